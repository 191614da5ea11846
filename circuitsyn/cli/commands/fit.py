"""`circuitsyn fit`."""

import os
import re
from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.choices import FIT_KINDS, LOSSES, check_choice
from circuitsyn.cli import reading
from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    assignments,
    check_cards,
    print_json,
    print_table,
)
from circuitsyn.cli.loading import defer_numpy_tools
from circuitsyn.errors import InputError
from circuitsyn.files import check_folder, check_present
from circuitsyn.folders import claim_in

EXAMPLES = (
    "circuitsyn fit fits/memristor-pulses.csv",
    "circuitsyn fit iv-loop fits/memristor-loops.csv --base vteam",
    "circuitsyn fit retention fits/memristor-retention.csv",
    "circuitsyn fit fn-decay fits/fn-decay.csv",
    "circuitsyn fit fn-iv fits/fn-iv.csv --set capacitance=1e-11",
    "circuitsyn fit yflash-iv fits/yflash-iv.csv --set m=1.85",
    "circuitsyn fit yflash-pulses fits/yflash-pulses.csv --out out/cells",
    "circuitsyn fit reram-dg fits/reram-set.csv --out out/set",
    "circuitsyn fit reram-dg fits/reram-reset.csv --base out/set/card.json",
    "circuitsyn fit iv fits/fn-iv.csv --base fn-junction --free k2",
)


def command(
    arguments: Annotated[
        list[str],
        typer.Argument(
            metavar="[KIND] FILE...",
            help="Lab files, fitted together. The kind follows from what they measured, unless you name it: "
            "pulses, iv-loop, retention, iv, fn-decay, fn-iv, yflash-iv, yflash-pulses, yflash-vth or "
            "reram-dg.",
        ),
    ],
    x: reading.XOption = None,
    y: reading.YOption = None,
    where: reading.WhereOption = None,
    limits: Annotated[
        str | None,
        typer.Option("--range", metavar="LO:HI", help="Fit this part of x (SI units), not the region found."),
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--set",
            metavar="NAME=VALUE",
            help="A known value in SI units: capacitance, m, polarity, or a parameter of the device.",
        ),
    ] = None,
    base: Annotated[
        str | None,
        typer.Option(metavar="CARD|DEVICE|FILE.py", help="Take all that this fit does not find from here."),
    ] = None,
    free: Annotated[
        str | None,
        typer.Option(metavar="A,B", help="pulses, iv: the parameters to fit, if not the usual ones."),
    ] = None,
    reference: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="yflash-iv: a sweep of a transistor with a contacted gate, for cr."
        ),
    ] = None,
    each: Annotated[
        bool, typer.Option("--each", help="Fit each device alone, and put their population in the card.")
    ] = False,
    loss: Annotated[
        str, typer.Option(metavar="robust|linear", help="robust leaves outliers out; linear keeps them.")
    ] = "robust",
    measurement: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="What the files measured, such as pulse-ramp, if they do not show it."
        ),
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="Default: out/fit-KIND.")] = None,
    overlay: Annotated[bool, typer.Option(help="Run the card in ngspice, over the data.")] = True,
    read_voltage: reading.ReadVoltageOption = None,
    table: reading.TableOption = None,
    unit: reading.UnitOption = None,
    decimal: reading.DecimalOption = None,
    delimiter: reading.DelimiterOption = None,
    encoding: reading.EncodingOption = None,
    names: reading.NamesOption = None,
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Fit measurements, and write a device card, a plot and a report."""
    kind, files = _kind_and_files(arguments)
    if kind is not None:
        check_choice("kind of fit", kind, FIT_KINDS)
    check_choice("loss", loss, LOSSES)
    selection, span, given = assignments(where, "--where"), _limits(limits), assignments(settings, "--set")
    check_present(*files, reference)
    check_cards(base)
    if out:
        check_folder(out)

    defer_numpy_tools()
    from circuitsyn.fitting import fit
    from circuitsyn.fitting.page import PARAMETER_HEADER, fit_files, parameter_rows

    def folder_for(kind: str) -> Path:
        return out or Path("out") / f"fit-{kind}"

    result = fit(
        kind,
        files,
        x=x,
        y=y,
        where=selection,
        range=span,
        base=base,
        reference=reference,
        loss=loss,
        each=each,
        measurement=measurement,
        read_voltage=read_voltage,
        options=reading.read_options(
            table=table, unit=unit, decimal=decimal, delimiter=delimiter, encoding=encoding, names=names
        ),
        settings=given | ({"free": free} if free else {}),
        before=lambda kind: claim_in(folder_for(kind), fit_files()),
    )
    written = result.save(folder_for(result.kind), overlay)
    if as_json:
        print_json(result.as_json() | {"outputs": {name: str(path) for name, path in written.items()}})
        return
    print(f"{result.kind} fit, for a {result.card.device} card\n")
    print_table(PARAMETER_HEADER, parameter_rows(result))
    print()
    for name, value in result.metrics.items():
        print(f"{name.replace('_', ' ')}: {value:.4g}")
    for why, count in result.excluded.items():
        print(f"left out, {why}: {count}")
    if result.unused_columns:
        print(f"columns not used: {', '.join(result.unused_columns)}")
    for warning in result.warnings:
        typer.echo(f"warning: {warning}", err=True)
    print(f"wrote {', '.join(map(str, written.values()))}")


def _kind_and_files(arguments: list[str]) -> tuple[str | None, list[Path]]:
    first, *others = arguments
    if first in FIT_KINDS and not others and not Path(first).is_file():
        raise InputError(f"fit {first} needs a file. Name it after the kind.")
    is_word = re.fullmatch(r"[A-Za-z][\w-]*", first) and not os.path.lexists(first)
    if others and (first in FIT_KINDS or is_word):
        return first, [Path(name) for name in others]
    return None, [Path(name) for name in arguments]


def _limits(text: str | None) -> tuple[float, float] | None:
    if text is None:
        return None
    try:
        low, high = (part.strip() for part in text.split(":"))
        return float(low or "-inf"), float(high or "inf")
    except ValueError:
        raise InputError(f'--range "{text}": write it as LO:HI in SI units, such as 2.8:9.0.') from None
