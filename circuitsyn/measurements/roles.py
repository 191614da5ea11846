"""The one place that decides which column plays which role in each kind of fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.names import is_bare_t, is_derived, terminal_of, words
from circuitsyn.measurements.selection import identity_of
from circuitsyn.measurements.table import Column, Table, listing, quoted

KINDS = {
    "fn-decay": ("time", "voltage"),
    "fn-iv": ("voltage", "current"),
    "yflash-iv": ("voltage", "current"),
    "yflash-vth": ("pulse", "voltage"),
    "yflash-pulses": ("pulse", "conductance"),
    "reram-dg": ("g0", "dg"),
}
"""The roles that --x and --y set."""

Cast = dict[str, Column]
Choice = str | int | None

_CONDUCTING = ("conductance", "resistance")
_ACCEPTED = {
    "conductance": (*_CONDUCTING, "current"),
    "g0": _CONDUCTING,
    "g1": _CONDUCTING,
    "dg": ("conductance",),
}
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
}
_NAMED = {
    "pulse": r"(n|num|no|number)?(of)?(pulses?)(n|no|num|number|count|index|idx)?|n",
    "counter": r"index|idx|point|step|no|item|number|unnamed0|#?",
    "g0": r"[gr](0|o|i|init|initial|before|start|pre)|(initial|start)(g|conductance)|conductance(0|before)",
    "g1": r"[gr](1|f|after|final|end|post)|final(g|conductance|resistance)|conductanceafter",
    "dg": r"(d|delta)(g|conductance)|conductancechange|changeinconductance",
    "relative_dg": r"(d|delta)g(over)?g0?(percent|pct)?",
}


def _is_named(column: Column, role: str) -> bool:
    name = column.name.removesuffix(f"_{column.unit}") if column.unit else column.name
    return re.fullmatch(_NAMED[role], "".join(words(name))) is not None


@dataclass(frozen=True)
class _Chooser:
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
        return [column for column in self.usable if _is_named(column, role)]

    def unknown(self, taken: list[Column]) -> list[Column]:
        """Columns that say nothing of what they hold."""
        counters = self.named("pulse") + self.named("counter")
        return [c for c in self.of(None) if c not in taken + counters and not (c.unit or is_derived(c.name))]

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


def cast_columns(table: Table, kind: str, x: Choice, y: Choice) -> list[Cast]:
    """The columns of each curve, by role. Ramps for `reram-dg` are cast as `pulse` and `conductance`."""
    chooser = _Chooser(table)
    xs, ys = chooser.given(x, "--x"), chooser.given(y, "--y")
    x_role, y_role = KINDS[kind]
    changes = any(chooser.named(role) for role in ("dg", "relative_dg")) or (
        chooser.named("g0") and chooser.named("g1") and len(chooser.of(*_CONDUCTING)) == 2
    )
    if kind == "reram-dg" and (changes or (xs and ys and not _is_named(xs[0], "pulse"))):
        casts = [_changes(chooser, xs, ys)]
    elif kind in ("yflash-pulses", "reram-dg"):
        casts = _trains(chooser, xs, ys)
    else:
        xs, ys = _abscissa_and_ordinate(chooser, kind, xs, ys)
        if len(xs) not in (1, len(ys)):
            raise chooser.error("give --x one column, or as many as --y")
        casts = [{x_role: xs[n % len(xs)], y_role: column} for n, column in enumerate(ys)]
    if kind == "reram-dg":
        casts = [cast | _temperature(chooser, cast) for cast in casts]
    for cast in casts:
        _check(chooser, cast, x_role)
    return casts


def _abscissa_and_ordinate(
    chooser: _Chooser, kind: str, xs: list[Column], ys: list[Column]
) -> tuple[list[Column], list[Column]]:
    x_role, y_role = KINDS[kind]
    if x_role == "voltage":
        known_x = _swept(chooser, [column for column in chooser.of("voltage") if column not in ys], ys)
    elif x_role == "time":
        known_x = chooser.of("time") or [c for c in chooser.usable if is_bare_t(c.name) and not c.unit]
        known_x = [c for c in known_x if {"relative", "elapsed"} & set(words(c.name))] or known_x
    else:
        known_x = chooser.named("pulse") or chooser.named("counter")
    known_x = xs or known_x
    known_y = [column for column in chooser.of(y_role) if column not in known_x]
    # Two bare columns can only be x then y.
    spare = chooser.unknown(known_x + ys)
    if len(chooser.usable) - len(chooser.named("counter")) == 2:
        known_x = known_x or spare[:1]
        known_y = known_y or [column for column in spare if column not in known_x]
    xs = xs or [chooser.one(known_x, x_role, "--x")]
    if ys:
        return xs, ys
    if y_role == "current":
        return xs, _currents(chooser, kind, known_y, xs[0])
    thresholds = [
        c for c in known_y if re.search(r"vth?\b|threshold", " ".join(words(c.name)).replace("v t", "vt"))
    ]
    known_y = (thresholds if kind == "yflash-vth" else []) or [c for c in known_y if _varies(c)] or known_y
    return xs, [chooser.one(known_y, y_role, "--y (several: --y A,B)")]


def _varies(column: Column) -> bool:
    return bool(column.fault) or _span(column) > 0


def _span(column: Column) -> float:
    return float(np.fmax.reduce(column.values) - np.fmin.reduce(column.values))


def _swept(chooser: _Chooser, voltages: list[Column], ys: list[Column]) -> list[Column]:
    if declared := [column for column in voltages if column.name == chooser.table.swept]:
        return declared
    if len(voltages) < 2 or any(column.fault for column in voltages):
        return [column for column in voltages if column.fault][:1] or voltages
    widest = max(map(_span, voltages))
    moving = [column for column in voltages if _span(column) > 0.02 * widest]
    # The inner sweep travels its span once for each step of an outer one.
    travel = {column: np.nansum(np.abs(np.diff(column.values))) / _span(column) for column in moving}
    moving = [column for column in moving if travel[column] > max(travel.values()) / 1.5]
    if moving and all(np.array_equal(column.values, moving[0].values, equal_nan=True) for column in moving):
        return moving[:1]
    paired = [column for column in moving if ys and terminal_of(column.name) == terminal_of(ys[0].name) != ""]
    return paired or moving or voltages


def _currents(chooser: _Chooser, kind: str, currents: list[Column], swept: Column) -> list[Column]:
    def at(terminal: str) -> list[Column]:
        return [column for column in currents if terminal and terminal_of(column.name) == terminal]

    if kind == "fn-iv":
        # Tunnelling flows through the swept terminal, which may well be a gate.
        if at("d") and terminal_of(swept.name) == "g":
            return [chooser.one(currents, "tunnelling current", "--y")]
        return [chooser.one(at(terminal_of(swept.name)) or currents, "current", "--y (several: --y A,B)")]
    if drains := at("d"):
        return [c for c in drains if "abs" not in words(c.name)] or drains
    currents = [column for column in currents if terminal_of(column.name) not in ("g", "b")]
    return [chooser.one(currents, "drain current", "--y (several: --y A,B)")]


def _trains(chooser: _Chooser, xs: list[Column], ys: list[Column]) -> list[Cast]:
    xs = xs or chooser.named("pulse") or [c for c in chooser.named("counter") if _counts(c)][:1]
    if not xs and len(chooser.usable) > 1 and not chooser.usable[0].quantity and _counts(chooser.usable[0]):
        xs = chooser.usable[:1]
    ys = ys or chooser.of("conductance") or chooser.of("resistance") or chooser.of("current")
    if ys and ys[0].quantity == "current" and len({terminal_of(c.name) for c in ys} & set("dgsb")) > 1:
        ys = _currents(chooser, "yflash-iv", ys, ys[0])
    ys = ys or chooser.unknown(xs) or [chooser.one([], "conductance", "--y")]
    if len(xs) not in (0, 1, len(ys)):
        chooser.one(xs, "pulse number", "--x")
    reads = [column for column in chooser.of("voltage") if "read" in "".join(words(column.name))]
    plain = [
        column
        for column in chooser.of("voltage")
        if not _varies(column) and words(column.name) in (["v"], ["voltage"])
    ]
    casts = []
    for number, column in enumerate(ys):
        cast = {"pulse": xs[number % len(xs)]} if xs else {}
        cast["conductance"] = column
        if column.quantity == "current" and len(reads or plain) == 1:
            cast["read_voltage"] = (reads or plain)[0]
        casts.append(cast)
    return casts


def _counts(column: Column) -> bool:
    values = column.values
    return bool(
        len(values) > 1
        and values[1] > values[0] >= 0
        and (values == np.round(values)).all()
        and _varies(column)
    )


def _changes(chooser: _Chooser, xs: list[Column], ys: list[Column]) -> Cast:
    after = ys or chooser.named("dg") or chooser.named("relative_dg") or chooser.named("g1")
    change = chooser.one(after, "change of conductance", "--y")
    starts = (
        xs or chooser.named("g0") or [column for column in chooser.of(*_CONDUCTING) if column is not change]
    )
    role = next((role for role in ("relative_dg", "g1") if _is_named(change, role)), "dg")
    return {"g0": chooser.one(starts, "starting conductance", "--x"), role: change}


def _temperature(chooser: _Chooser, cast: Cast) -> Cast:
    bare = [
        column for column in chooser.usable if is_bare_t(column.name) and not column.unit and "g0" in cast
    ]
    found = [column for column in chooser.of("temperature") or bare if column not in cast.values()]
    if not found and "g0" in cast and len(chooser.usable) == 3:
        found = chooser.unknown(list(cast.values()))
    if len(found) > 1:
        found = [c for c in found if not {"ambient", "amb", "room", "chuck"} & set(words(c.name))] or found
    if len(found) > 1:
        raise chooser.error("several columns are temperatures. Keep one of them")
    return {"temperature": found[0]} if found else {}


def _check(chooser: _Chooser, cast: Cast, x_role: str) -> None:
    if len(set(cast.values())) < len(cast):
        raise chooser.error("one column cannot play two roles. Give both --x and --y")
    for role, column in cast.items():
        flag = "--x" if role in (x_role, "pulse") else "--y"
        other = f"Or choose another column with {flag}; the file has {listing(chooser.table.names)}."
        if column.fault:
            raise InputError(f"{column.fault} {other}")
        if column.labels is not None:
            cell = quoted(column.labels[0])
            place = f'{chooser.table.place(0)}, column "{column.name}"'
            raise InputError(f"{place}: {cell} is not a number. Write plain numbers. {other}")
        if (
            column.unit
            and role not in ("pulse", "relative_dg")
            and column.quantity not in _ACCEPTED.get(role, (role.removeprefix("read_"),))
        ):
            mend = f'Correct it with --unit "{column.name}=UNIT".'
            raise InputError(
                f'{chooser.table.source}: "{column.name}" is in {column.unit}, not a unit of {role}. '
                f"{mend} {other}"
            )
