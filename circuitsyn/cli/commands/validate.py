from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    check_cards,
    print_json,
    print_table,
    progress_bar,
)
from circuitsyn.errors import InputError
from circuitsyn.files import check_folder, check_present

EXAMPLES = (
    "circuitsyn validate",
    "circuitsyn validate netlists/yflash.toml",
    "circuitsyn validate --device yflash",
    "circuitsyn validate --random 100 --seed 1 --device out/fit-pulses/card.json",
)


def command(
    designs: Annotated[
        list[Path] | None, typer.Argument(metavar="[DESIGN.toml]...", help="Without any, the built-in cases.")
    ] = None,
    device: Annotated[
        list[str] | None,
        typer.Option(help="Check just this DEVICE, DEVICE:PRESET, card or FILE.py. May be repeated."),
    ] = None,
    count: Annotated[
        int | None,
        typer.Option("--random", metavar="N", help="Check N random designs, not the built-in cases."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Of the random designs.  [default: 0]")] = None,
    out: Annotated[
        Path, typer.Option(help="Folder for the overlays, and for random designs that miss.")
    ] = Path("out/validate"),
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run the same circuits on the fast engine and in ngspice, and compare. Exits 1 on a miss."""
    if count is None and seed is not None:
        raise InputError("--seed is for random designs. Give --random N too.")
    if count is not None and designs:
        raise InputError("--random draws its own designs. Drop it, or the design files.")
    check_present(*designs or ())
    check_cards(*device or ())
    check_folder(out)

    from circuitsyn.folders import results_folder
    from circuitsyn.validation import validate
    from circuitsyn.validation.plots import case_table, save_overlays
    from circuitsyn.validation.random_suite import validate_random, worst_cases

    misses: dict[Path, str] = {}
    with results_folder(out, "validate", [f"*.{figure_format}"]), progress_bar("circuits") as progress:
        if count is None:
            comparisons = validate(designs or (), device or (), progress)
        else:
            comparisons, misses = validate_random(count, seed or 0, device or (), out, progress)
        save_overlays([comparison for comparison in comparisons if comparison.overlays], out)
    cases = [case for comparison in comparisons for case in comparison.cases]
    missed = sum(not case.passed for case in cases)
    if as_json:
        files = {} if count is None else {"misses": {str(path): what for path, what in misses.items()}}
        print_json({"cases": [case.to_json() for case in cases], "passed": not missed} | files)
    elif count is None:
        print_table(*case_table(cases))
        print(f"\n{len(cases) - missed} of {len(cases)} checks passed. Overlays are in {out}.")
    else:
        print_table(*case_table(worst_cases(comparisons)))
        print(
            f"\nThese are the worst of each kind. {count - len(misses):,} of {count:,} designs passed every "
            "check."
        )
        for path, what in misses.items():
            print(f"{path}: {what}")
    if missed:
        raise typer.Exit(1)
