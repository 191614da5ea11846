"""The options of every command that reads lab files."""

from typing import TYPE_CHECKING, Annotated

import typer

from circuitsyn.cli.console import assignments

if TYPE_CHECKING:
    from circuitsyn.measurements import ReadOptions

XOption = Annotated[
    str | None, typer.Option("--x", metavar="COL", help="The swept column, by name or by number from 1.")
]
YOption = Annotated[
    str | None,
    typer.Option("--y", metavar="COL", help="The measured column; several as A,B or a pattern as 'I*'."),
]
WhereOption = Annotated[
    list[str] | None,
    typer.Option(
        "--where", metavar="NAME=VALUE", help="Keep the blocks or rows with this value, or in LO:HI."
    ),
]
ReadVoltageOption = Annotated[
    float | None,
    typer.Option(
        "--read-voltage", metavar="VOLTS", help="Turn read currents into conductances at this voltage."
    ),
]
TableOption = Annotated[
    str | None,
    typer.Option("--table", "--sheet", metavar="NAME", help="One table or sheet, by name or number."),
]
UnitOption = Annotated[
    list[str] | None,
    typer.Option(
        "--unit", metavar="COL=UNIT", help="A column's unit, such as I=nA, if the file lacks it or errs."
    ),
]
DecimalOption = Annotated[
    str | None, typer.Option("--decimal", metavar="point|comma", help="The decimal mark.")
]
DelimiterOption = Annotated[
    str | None, typer.Option("--delimiter", metavar="NAME", help="comma, semicolon, tab, space or pipe.")
]
EncodingOption = Annotated[
    str | None, typer.Option("--encoding", metavar="NAME", help="The text encoding, such as cp1252.")
]
NamesOption = Annotated[
    str | None,
    typer.Option("--names", metavar="A,B,C", help="Headings for a file that has none, such as 'V,I (nA)'."),
]


def read_options(
    *,
    table: str | None,
    unit: list[str] | None,
    decimal: str | None,
    delimiter: str | None,
    encoding: str | None,
    names: str | None,
) -> "ReadOptions":
    from circuitsyn.measurements import ReadOptions

    return ReadOptions(encoding, decimal, delimiter, assignments(unit, "--unit"), table, names or ())
