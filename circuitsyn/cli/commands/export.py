from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.choices import check_choice
from circuitsyn.cli.console import JsonFlag, LoadOption, check_cards, print_json
from circuitsyn.errors import InputError
from circuitsyn.files import claim, write_text

EXAMPLES = (
    "circuitsyn export yflash:wang-2022 --format spice -o yflash.lib",
    "circuitsyn export out/fit-fn-decay/card.json --format verilog-a -o synapse.va",
)
FORMATS = ("spice", "verilog-a", "card")


def command(
    device: Annotated[
        str, typer.Argument(metavar="DEVICE|CARD", help="A device's name, DEVICE:PRESET, a card or FILE.py.")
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
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Write one cell, for use in your own circuits.

    Devices: fn-junction, fn-synapse, yflash, thermal-reram, memristor, nonlinear-memristor, vteam, filament,
    resistor, and those that you install.
    """
    check_choice("format", language, FORMATS)
    if name is not None and language == "card":
        raise InputError("--name is for spice and verilog-a; a card has none. Drop it.")
    check_cards(device)
    if output:
        claim(output)

    from circuitsyn.devices.cards import find_card
    from circuitsyn.spice.subcircuit import library
    from circuitsyn.veriloga import verilog_a

    card = find_card(device)
    text = (
        card.to_json() if language == "card" else (library if language == "spice" else verilog_a)(card, name)
    )
    made = {"file": str(write_text(output, text))} if output else {"text": text}
    if as_json:
        print_json(made)
    else:
        print(f"wrote {output}\n" if output else text, end="")
