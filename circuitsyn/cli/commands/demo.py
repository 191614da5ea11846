import sys
from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import FigureFormatOption, JsonFlag, print_json, print_table
from circuitsyn.files import check_folder

EXAMPLES = ("circuitsyn demo", "circuitsyn demo --out my-demo")


def command(
    out: Annotated[Path, typer.Option(help="Folder for cards, decks, plots and the report.")] = Path(
        "out/demo"
    ),
    figure_format: FigureFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Run the whole chain for three devices on synthetic lab files, then learning and a small network."""
    check_folder(out)

    from circuitsyn.demo.summary import run_demo
    from circuitsyn.validation import Case
    from circuitsyn.validation.plots import case_table

    summary = run_demo(out, lambda stage: print(stage, file=sys.stderr))
    if as_json:
        print_json(summary)
    else:
        print()
        print_table(
            *case_table([Case(c["name"], c["device"], c["error"], c["tolerance"]) for c in summary["cases"]])
        )
        if network := summary["network"]:
            print(
                f"\nA small network scores {network['accuracy']:.1%} on the fitted Y-flash card, and "
                f"{network['float_accuracy']:.1%} in floats."
            )
        print(f"\nOpen {out / 'report.html'}. Cards, decks and plots are beside it.")
    if not summary["passed"]:
        raise typer.Exit(1)
