"""The roles of the columns in a table of write pulses."""

import re

from circuitsyn.measurements.chooser import (
    CONDUCTING,
    Cast,
    Chooser,
    counts,
    is_named,
    moves,
)
from circuitsyn.measurements.names import words
from circuitsyn.measurements.table import Column, listing


def cast_trains(chooser: Chooser, xs: list[Column], ys: list[Column]) -> list[Cast]:
    in_pairs = len(xs) == len(ys) > 0
    xs = xs or chooser.named("pulse") or [c for c in chooser.named("counter") if counts(c)][:1]
    if not xs and len(chooser.usable) > 1 and not chooser.usable[0].quantity and counts(chooser.usable[0]):
        xs = chooser.usable[:1]
    ys = ys or chooser.readings(xs) or [chooser.one([], "conductance", "--y")]
    reads, order = chooser.read_voltages(), list(chooser.table.columns)
    casts = []
    for number, column in enumerate(ys):
        cast = {}
        if xs and (in_pairs or len(xs) == 1):
            cast["pulse"] = xs[number % len(xs)]
        elif xs:  # each counter serves the columns to its right
            before = [counter for counter in xs if order.index(counter) < order.index(column)]
            cast["pulse"] = chooser.one(before[-1:] or xs, "pulse number", "--x")
        cast["conductance"] = column
        if column.quantity == "current" and len(reads) == 1:
            cast["read_voltage"] = reads[0]
        casts.append(cast)
    return casts


def amplitudes(chooser: Chooser) -> list[Column]:
    """The voltages that may be those of write pulses, where each row is a pulse."""
    reads = chooser.read_voltages()
    others = [column for column in chooser.of("voltage") if column not in reads]
    named = [c for c in others if re.search(r"puls|amp|write|prog|height|stress", "".join(words(c.name)))]
    return named or [column for column in others if not column.fault and moves(column)]


def cast_protocol(chooser: Chooser, cast: Cast) -> Cast:
    """The amplitude and the width of each pulse, where the table gives them."""
    widths = [
        column
        for column in chooser.table.columns
        if column.labels is None and column.quantity in ("time", None) and is_named(column, "width")
    ]
    found = {"amplitude": [c for c in amplitudes(chooser) if c not in cast.values()], "width": widths}
    for role, columns in found.items():
        if len(columns) > 1:
            names = listing([column.name for column in columns])
            raise chooser.error(f"the pulses' {role} may be any of {names}. Rename the others with --names")
    return {role: columns[0] for role, columns in found.items() if columns}


def cast_changes(chooser: Chooser, xs: list[Column], ys: list[Column]) -> Cast:
    after = ys or chooser.named("dg") or chooser.named("relative_dg") or chooser.named("g1")
    change = chooser.one(after, "change of conductance", "--y")
    starts = (
        xs or chooser.named("g0") or [column for column in chooser.of(*CONDUCTING) if column is not change]
    )
    role = next((role for role in ("relative_dg", "g1") if is_named(change, role)), "dg")
    return {"g0": chooser.one(starts, "starting conductance", "--x"), role: change}
