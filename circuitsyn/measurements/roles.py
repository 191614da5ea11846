"""Deciding which column plays which role in each kind of fit."""

import re

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.chooser import (
    CONDUCTING,
    Cast,
    Choice,
    Chooser,
    is_named,
    moves,
    span_of,
    varies,
)
from circuitsyn.measurements.names import is_bare_t, terminal_of, words
from circuitsyn.measurements.pulse_roles import cast_changes, cast_protocol, cast_trains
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

_ACCEPTED = {
    "conductance": (*CONDUCTING, "current", ARBITRARY),
    "g0": CONDUCTING,
    "g1": CONDUCTING,
    "dg": ("conductance",),
    "amplitude": ("voltage",),
    "width": ("time",),
    "threshold": ("voltage",),
}


def cast_columns(table: Table, kind: str, x: Choice, y: Choice) -> list[Cast]:
    """The columns of each curve, by role. Ramps for `reram-dg` are cast as `pulse` and `conductance`."""
    chooser = Chooser(table)
    xs, ys = chooser.given(x, "--x"), chooser.given(y, "--y")
    x_role, y_role = KINDS[kind]
    if kind == "reram-dg" and (chooser.holds_changes() or (xs and ys and not is_named(xs[0], "pulse"))):
        casts = [cast_changes(chooser, xs, ys)]
    elif kind in ("yflash-pulses", "reram-dg", "pulses"):
        casts = cast_trains(chooser, xs, ys)
    else:
        xs, ys = _abscissa_and_ordinate(chooser, kind, xs, ys)
        if len(xs) not in (1, len(ys)):
            raise chooser.error("give --x one column, or as many as --y")
        casts = [{x_role: xs[n % len(xs)], y_role: column} for n, column in enumerate(ys)]
    if kind == "reram-dg":
        casts = [cast | temperature_of(chooser, cast) for cast in casts]
    elif kind == "pulses":
        casts = [cast | cast_protocol(chooser, cast) for cast in casts]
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


def swept_voltages(chooser: Chooser, voltages: list[Column], ys: list[Column]) -> list[Column]:
    if declared := [column for column in voltages if column.name == chooser.table.swept]:
        return declared
    # A column that cannot be read may be the sweep, unless another one is.
    voltages = (
        [c for c in voltages if not c.fault and moves(c)] or [c for c in voltages if c.fault][:1] or voltages
    )
    if len(voltages) < 2:
        return voltages
    widest = max(map(span_of, voltages))
    moving = [column for column in voltages if span_of(column) > 0.02 * widest]
    # The inner sweep travels its span once for each step of an outer one.
    travel = {column: np.nansum(np.abs(np.diff(column.values))) / span_of(column) for column in moving}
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
