from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import JsonFlag, print_json
from circuitsyn.files import check_folder

EXAMPLES = ("circuitsyn examples", "circuitsyn examples my-folder")


def command(
    folder: Annotated[Path, typer.Argument(help="Where they go.")] = Path(),
    as_json: JsonFlag = False,
) -> None:
    """Copy out the examples: lab files, designs, models, programs and a notebook. Nothing is overwritten."""
    check_folder(folder)

    from circuitsyn.demo.examples import FOLDERS, copy_examples

    written, kept = copy_examples(folder)
    if as_json:
        return print_json({"files": [str(path) for path in written], "kept": [str(path) for path in kept]})
    for path in kept:
        print(f"kept your own {path}")
    print(f"wrote {len(written)} files into {', '.join(str(folder / name) for name in FOLDERS)}")
