from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import JsonFlag, print_json, print_table, progress_bar

EXAMPLES = (
    "circuitsyn validate",
    "circuitsyn validate netlists/yflash.toml",
    "circuitsyn validate --device yflash",
)


def command(
    designs: Annotated[
        list[Path] | None, typer.Argument(metavar="[DESIGN.toml]...", help="Without any, the built-in cases.")
    ] = None,
    device: Annotated[
        list[str] | None, typer.Option(help="Check just this DEVICE, DEVICE:PRESET or card. May be repeated.")
    ] = None,
    out: Annotated[Path, typer.Option(help="Folder for the overlays.")] = Path("out/validate"),
    as_json: JsonFlag = False,
) -> None:
    """Run the same circuits on the fast engine and in ngspice, and compare. Exits 1 on a miss."""
    from circuitsyn.validation import validate
    from circuitsyn.validation.plots import case_table, save_overlays

    with progress_bar("circuits") as progress:
        comparisons = validate(designs or (), device or (), progress)
    save_overlays(comparisons, out)
    cases = [case for comparison in comparisons for case in comparison.cases]
    missed = sum(not case.passed for case in cases)
    if as_json:
        print_json({"cases": [case.to_json() for case in cases], "passed": not missed})
    else:
        print_table(*case_table(cases))
        print(f"\n{len(cases) - missed} of {len(cases)} checks passed. Overlays are in {out}.")
    if missed:
        raise typer.Exit(1)
