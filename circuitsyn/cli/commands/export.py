from collections.abc import Callable
from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.cli.console import JsonFlag, print_json

EXAMPLES = (
    "circuitsyn export yflash:wang-2022 --format spice -o yflash.lib",
    "circuitsyn export out/fit-fn-decay/card.json --format verilog-a -o synapse.va",
)


def command(
    device: Annotated[
        str, typer.Argument(metavar="DEVICE|CARD", help="A device's name, DEVICE:PRESET, or a card file.")
    ],
    language: Annotated[
        str, typer.Option("--format", help="spice, verilog-a, or card for the values as JSON.")
    ] = "spice",
    output: Annotated[
        Path | None, typer.Option("--output", "-o", help="Write it here, not to standard output.")
    ] = None,
    name: Annotated[
        str | None, typer.Option(help="Of the subcircuit or module, so that two cards can share a deck.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one cell, for use in your own circuits.

    Devices: fn-junction, fn-synapse, yflash, thermal-reram, memristor, nonlinear-memristor, vteam, filament,
    resistor, and those that you install.
    """
    from circuitsyn.devices.cards import Card, find_card
    from circuitsyn.errors import InputError, unknown
    from circuitsyn.files import claim, write_text
    from circuitsyn.spice.subcircuit import library
    from circuitsyn.veriloga import verilog_a

    writers: dict[str, Callable[[Card, str | None], str]] = {
        "spice": library,
        "verilog-a": verilog_a,
        "card": lambda card, _: card.to_json(),
    }
    if language not in writers:
        raise unknown("format", language, writers)
    if name is not None and language == "card":
        raise InputError("--name is for spice and verilog-a; a card has none. Drop it.")
    if output:
        claim(output)
    text = writers[language](find_card(device), name)
    made = {"file": str(write_text(output, text))} if output else {"text": text}
    if as_json:
        print_json(made)
    else:
        print(f"wrote {output}\n" if output else text, end="")
