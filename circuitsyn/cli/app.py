"""The commands, gathered into one Typer application."""

import pkgutil
from importlib import import_module
from typing import Annotated

import typer

from circuitsyn import __version__
from circuitsyn.cli import commands

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

for _found in pkgutil.iter_modules(commands.__path__):
    _module = import_module(f"{commands.__name__}.{_found.name}")
    _examples = "".join(f"\n  {line}" for line in _module.EXAMPLES)
    app.command(_found.name, epilog=f"\b\nExamples:{_examples}")(_module.command)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"circuitsyn {__version__}")
        raise typer.Exit


@app.callback()
def _program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """From a lab file to a fitted device, a crossbar netlist and a fast model checked by ngspice.

    Exit status: 0 done, 1 a check or a simulation failed, 2 bad input, 130 interrupted.
    """
