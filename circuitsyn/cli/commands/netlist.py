from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import DesignArgument, JsonFlag, LoadOption, print_json, progress_bar
from circuitsyn.errors import located
from circuitsyn.files import check_present, claim

EXAMPLES = ("circuitsyn netlist netlists/yflash.toml -o yflash.cir", "ngspice -b yflash.cir")


def command(
    design: DesignArgument,
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write the deck here, not to standard output.")
    ] = None,
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write a design's array and schedule as a deck that `ngspice -b` runs."""
    check_present(design)
    if output:
        claim(output)

    from circuitsyn.designs.design import Design

    with progress_bar("write-verify") as progress:
        loaded = Design.load(design, progress)
    with located(design):
        made = {"file": str(loaded.write_netlist(output))} if output else {"netlist": loaded.netlist()}
    if as_json:
        print_json(made)
    else:
        print(f"wrote {output}\n" if output else made["netlist"], end="")
