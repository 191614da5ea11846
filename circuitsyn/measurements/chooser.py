"""Finding a table's columns by their names, their units and how their values move."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.names import is_derived, terminal_of, words
from circuitsyn.measurements.selection import identity_of, readback_noise
from circuitsyn.measurements.table import Column, Table, listing
from circuitsyn.measurements.units import ARBITRARY

Cast = dict[str, Column]
Choice = str | int | None

CONDUCTING = ("conductance", "resistance")
_AUXILIARY = {
    "compliance",
    "limit",
    "range",
    "error",
    "err",
    "std",
    "sigma",
    "stdev",
    "status",
    "width",
    "delay",
    "target",
    "min",
    "max",
}
_NAMED = {
    "pulse": r"(n|num|no|number)?(of)?(lt[pd]|potentiation|depression|set|reset|total|write|up|down)?"
    r"(pulses?|spikes?)(n|no|nr|num|number|count|index|idx|id|\d+)?(lt[pd])?|n",
    "counter": r"index|idx|point|step|no|item|number|unnamed0|#?",
    "width": r"(pulse|write)?(width|duration)|pulselength|pw|tpulse|tprog",
    "g0": r"[gr](0|o|i|init|initial|before|start|pre)|(initial|start)(g|conductance)|conductance(0|before)",
    "g1": r"[gr](1|f|after|final|end|post)|final(g|conductance|resistance)|conductanceafter",
    "dg": r"(d|delta)(g|conductance)|conductancechange|changeinconductance",
    "relative_dg": r"(d|delta)g(over)?g0?(percent|pct)?",
}


def is_named(column: Column, role: str) -> bool:
    name = column.name.removesuffix(f"_{column.unit}") if column.unit else column.name
    return re.fullmatch(_NAMED[role], "".join(words(name))) is not None


@dataclass(frozen=True)
class Chooser:
    table: Table

    @cached_property
    def usable(self) -> list[Column]:
        return [
            column
            for column in self.table.columns
            if column.labels is None
            and not identity_of(column)
            and not _AUXILIARY & set(words(column.name))
            and (column.fault or not np.isnan(column.values).all())
        ]

    def of(self, *quantities: str | None) -> list[Column]:
        return [column for column in self.usable if column.quantity in quantities]

    def named(self, role: str) -> list[Column]:
        return [column for column in self.usable if is_named(column, role)]

    def unknown(self, taken: list[Column]) -> list[Column]:
        """Columns that say nothing of what they hold."""
        counters = self.named("pulse") + self.named("counter")
        return [c for c in self.of(None) if c not in taken + counters and not (c.unit or is_derived(c.name))]

    def normalised(self) -> list[Column]:
        named = [c for c in self.of(None) if any(word.startswith("norm") for word in words(c.name))]
        return self.of(ARBITRARY) or named

    def readings(self, taken: list[Column]) -> list[Column]:
        """The columns that may hold the state of a cell: of the best quantity that the table has."""
        found = self.of("conductance") or self.of("resistance") or self.of("current")
        if (
            found
            and found[0].quantity == "current"
            and len({terminal_of(c.name) for c in found} & set("dgsb")) > 1
        ):
            found = [column for column in found if terminal_of(column.name) == "d"] or found
        return found or self.normalised() or self.unknown(taken)

    def read_voltages(self) -> list[Column]:
        """The columns that may give the bias at which a current was read."""
        voltages = self.of("voltage")
        named = [c for c in voltages if "read" in "".join(words(c.name))]
        steady = [c for c in voltages if not c.fault and not moves(c) and np.nanmax(np.abs(c.values)) > 1e-3]
        plain = (
            {"v"},
            {"voltage"},
            {"meas", "v"},
            {"vmeas"},
            {"av"},
            {"vd"},
            {"vds"},
            {"drain", "v"},
            {"v", "ds"},
        )
        return named or [c for c in steady if set(words(c.name)) in plain]

    def holds_changes(self) -> bool:
        """Whether each row is one pulse, with the conductance before it and the change."""
        before_and_after = self.named("g0") and self.named("g1") and len(self.of(*CONDUCTING)) == 2
        return bool(self.named("dg") or self.named("relative_dg") or before_and_after)

    def given(self, choice: Choice, flag: str) -> list[Column]:
        """The columns of --x or --y: a name, a number, several with commas, or a pattern."""
        if choice is None:
            return []
        if column := self.table.find(choice):
            return [column]
        found = []
        for key in str(choice).split(","):
            column = self.table.find(key)
            pattern = key.strip().casefold()
            matched = (
                [column]
                if column
                else [c for c in self.table.columns if fnmatchcase(c.name.casefold(), pattern)]
            )
            if not matched:
                raise self.error(f'{flag} names no column "{key}"')
            found += matched
        return found

    def one(self, candidates: Sequence[Column], role: str, flag: str) -> Column:
        if len(candidates) == 1:
            return candidates[0]
        if not candidates:
            raise self.error(f"no column is known to be the {role}. Choose one with {flag}")
        names = listing([column.name for column in candidates])
        raise InputError(f"{self.table.source}: the {role} may be any of {names}. Choose with {flag}.")

    def error(self, message: str) -> InputError:
        return InputError(f"{self.table.source}: {message}; the file has {listing(self.table.names)}.")


def moves(column: Column) -> bool:
    """Whether a column changes by more than a held value wanders when it is read back."""
    return span_of(column) > readback_noise(column)


def varies(column: Column) -> bool:
    return bool(column.fault) or span_of(column) > 0


def span_of(column: Column) -> float:
    return float(np.fmax.reduce(column.values) - np.fmin.reduce(column.values))


def counts(column: Column) -> bool:
    values = column.values
    return bool(
        len(values) > 1
        and values[1] > values[0] >= 0
        and (values == np.round(values)).all()
        and varies(column)
    )
