"""The one place that decides which column plays which role in each kind of fit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from functools import cached_property

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.names import is_bare_t, is_derived, terminal_of, words
from circuitsyn.measurements.selection import identity_of, readback_noise
from circuitsyn.measurements.table import Column, Table, listing, quoted
from circuitsyn.measurements.units import ARBITRARY

KINDS = {
    "fn-decay": ("time", "voltage"),
    "fn-iv": ("voltage", "current"),
    "yflash-iv": ("voltage", "current"),
    "yflash-vth": ("pulse", "voltage"),
    "yflash-pulses": ("pulse", "conductance"),
    "reram-dg": ("g0", "dg"),
    "pulses": ("pulse", "conductance"),
    "iv-loop": ("voltage", "current"),
    "retention": ("time", "conductance"),
}
"""The roles that --x and --y set."""

Cast = dict[str, Column]
Choice = str | int | None

CONDUCTING = ("conductance", "resistance")
_ACCEPTED = {
    "conductance": (*CONDUCTING, "current", ARBITRARY),
    "g0": CONDUCTING,
    "g1": CONDUCTING,
    "dg": ("conductance",),
    "amplitude": ("voltage",),
    "width": ("time",),
    "threshold": ("voltage",),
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


def cast_columns(table: Table, kind: str, x: Choice, y: Choice) -> list[Cast]:
    """The columns of each curve, by role. Ramps for `reram-dg` are cast as `pulse` and `conductance`."""
    chooser = Chooser(table)
    xs, ys = chooser.given(x, "--x"), chooser.given(y, "--y")
    x_role, y_role = KINDS[kind]
    if kind == "reram-dg" and (chooser.holds_changes() or (xs and ys and not is_named(xs[0], "pulse"))):
        casts = [_changes(chooser, xs, ys)]
    elif kind in ("yflash-pulses", "reram-dg", "pulses"):
        casts = _trains(chooser, xs, ys)
    else:
        xs, ys = _abscissa_and_ordinate(chooser, kind, xs, ys)
        if len(xs) not in (1, len(ys)):
            raise chooser.error("give --x one column, or as many as --y")
        casts = [{x_role: xs[n % len(xs)], y_role: column} for n, column in enumerate(ys)]
    if kind == "reram-dg":
        casts = [cast | temperature_of(chooser, cast) for cast in casts]
    elif kind == "pulses":
        casts = [cast | _protocol(chooser, cast) for cast in casts]
    elif kind == "iv-loop" and len(clocks := [c for c in chooser.of("time") if not c.fault]) == 1:
        casts = [cast | {"time": clocks[0]} for cast in casts if np.isfinite(clocks[0].values).all()] or casts
    for cast in casts:
        check_cast(chooser, cast, x_role)
    return casts


def _abscissa_and_ordinate(
    chooser: Chooser, kind: str, xs: list[Column], ys: list[Column]
) -> tuple[list[Column], list[Column]]:
    x_role, y_role = KINDS[kind]
    if x_role == "voltage":
        known_x = swept_voltages(
            chooser, [column for column in chooser.of("voltage") if column not in ys], ys
        )
    elif x_role == "time":
        known_x = chooser.of("time") or [c for c in chooser.usable if is_bare_t(c.name) and not c.unit]
        known_x = [c for c in known_x if {"relative", "elapsed"} & set(words(c.name))] or known_x
    else:
        known_x = chooser.named("pulse") or chooser.named("counter")
    known_x = xs or known_x
    known_y = [c for c in chooser.of(y_role) or chooser.of(*_per_size(y_role)) if c not in known_x]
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
    known_y = (thresholds if kind == "yflash-vth" else []) or [c for c in known_y if varies(c)] or known_y
    return xs, [chooser.one(known_y, y_role, "--y (several: --y A,B)")]


def _per_size(quantity: str) -> tuple[str, str]:
    return f"{quantity} per length", f"{quantity} per area"


def moves(column: Column) -> bool:
    """Whether a column changes by more than a held value wanders when it is read back."""
    return _span(column) > readback_noise(column)


def varies(column: Column) -> bool:
    return bool(column.fault) or _span(column) > 0


def _span(column: Column) -> float:
    return float(np.fmax.reduce(column.values) - np.fmin.reduce(column.values))


def swept_voltages(chooser: Chooser, voltages: list[Column], ys: list[Column]) -> list[Column]:
    if declared := [column for column in voltages if column.name == chooser.table.swept]:
        return declared
    # A column that cannot be read may be the sweep, unless another one is.
    voltages = (
        [c for c in voltages if not c.fault and moves(c)] or [c for c in voltages if c.fault][:1] or voltages
    )
    if len(voltages) < 2:
        return voltages
    widest = max(map(_span, voltages))
    moving = [column for column in voltages if _span(column) > 0.02 * widest]
    # The inner sweep travels its span once for each step of an outer one.
    travel = {column: np.nansum(np.abs(np.diff(column.values))) / _span(column) for column in moving}
    moving = [column for column in moving if travel[column] > max(travel.values()) / 1.5]
    if moving and all(np.array_equal(column.values, moving[0].values, equal_nan=True) for column in moving):
        return moving[:1]
    paired = [column for column in moving if ys and terminal_of(column.name) == terminal_of(ys[0].name) != ""]
    return paired or moving or voltages


def _restates(column: Column, earlier: Column) -> bool:
    """Whether a column is an earlier one with another sign or scale, as instruments add them."""
    is_sibling = re.sub(r"\d+", "", column.name) == re.sub(r"\d+", "", earlier.name)
    if is_sibling or terminal_of(column.name) not in ("", terminal_of(earlier.name)):
        return False
    with np.errstate(all="ignore"):
        ratios = np.abs(column.values / earlier.values)
    ratios = ratios[np.isfinite(ratios)]
    return len(ratios) > 5 and np.ptp(ratios) < 2e-3 * ratios.mean()


def _currents(chooser: Chooser, kind: str, currents: list[Column], swept: Column) -> list[Column]:
    currents = [
        c for n, c in enumerate(currents) if not any(_restates(c, other) for other in currents[: min(n, 8)])
    ]

    def at(terminal: str) -> list[Column]:
        return [column for column in currents if terminal and terminal_of(column.name) == terminal]

    if kind in ("fn-iv", "iv-loop"):
        # Tunnelling flows through the swept terminal, which may well be a gate.
        if at("d") and terminal_of(swept.name) == "g":
            return [chooser.one(currents, "tunnelling current", "--y")]
        if (
            kind == "iv-loop"
            and len(currents) > 1
            and not any(terminal_of(c.name).isalpha() for c in currents)
        ):
            return at(terminal_of(swept.name)) or currents  # a column for each cycle
        return [chooser.one(at(terminal_of(swept.name)) or currents, "current", "--y (several: --y A,B)")]
    if drains := at("d"):
        return [c for c in drains if "abs" not in words(c.name)] or drains
    currents = [column for column in currents if terminal_of(column.name) not in ("g", "b")]
    return [chooser.one(currents, "drain current", "--y (several: --y A,B)")]


def _trains(chooser: Chooser, xs: list[Column], ys: list[Column]) -> list[Cast]:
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


def _protocol(chooser: Chooser, cast: Cast) -> Cast:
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


def counts(column: Column) -> bool:
    values = column.values
    return bool(
        len(values) > 1
        and values[1] > values[0] >= 0
        and (values == np.round(values)).all()
        and varies(column)
    )


def _changes(chooser: Chooser, xs: list[Column], ys: list[Column]) -> Cast:
    after = ys or chooser.named("dg") or chooser.named("relative_dg") or chooser.named("g1")
    change = chooser.one(after, "change of conductance", "--y")
    starts = (
        xs or chooser.named("g0") or [column for column in chooser.of(*CONDUCTING) if column is not change]
    )
    role = next((role for role in ("relative_dg", "g1") if is_named(change, role)), "dg")
    return {"g0": chooser.one(starts, "starting conductance", "--x"), role: change}


def temperature_of(chooser: Chooser, cast: Cast) -> Cast:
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


def check_cast(chooser: Chooser, cast: Cast, x_role: str) -> None:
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
            if column.quantity in _per_size("current"):
                mend = f'Multiply it by the size, or give --unit "{column.name}=UNIT" for a device of size 1.'
            raise InputError(
                f'{chooser.table.source}: "{column.name}" is in {column.unit}, not a unit of {role}. '
                f"{mend} {other}"
            )
