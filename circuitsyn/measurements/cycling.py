"""Endurance tables: a cell's two states, and its switching voltages, cycle by cycle."""

import re
from dataclasses import replace

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.chooser import CONDUCTING, counts, moves
from circuitsyn.measurements.names import STEP, words
from circuitsyn.measurements.parts import Part
from circuitsyn.measurements.selection import identity_of
from circuitsyn.measurements.shapes import alternates, direction_of, steps_evenly
from circuitsyn.measurements.table import Column, Table, listing

ROLES = ("cycle", "g_low", "g_high", "v_set", "v_reset")
_STATE = re.compile(
    r"[hl]rs|^(r|g|i|resistance|conductance|current)?(on|off|high|low)(r|g|i|state)?(ohms?)?$"
)
_BOTH = re.compile(r"hrs.*lrs|lrs.*hrs")
_AFTER_WRITE = re.compile(r"^[rgi]?(re)?set[rgi]?(ohms?)?$")


def _plain(column: Column) -> str:
    return "".join(words(STEP.sub(r"\1", column.name)))


def state_columns(part: Part) -> list[Column]:
    """The columns whose names say that they hold the high or the low state."""
    pool = part.given()[1] or part.chooser.of(*CONDUCTING, "current", None)
    return [c for c in pool if _STATE.search(_plain(c)) and (c.fault or not np.isnan(c.values).all())]


def cycle_column(part: Part) -> Column | None:
    named = [
        c for c in part.given()[0] or part.table.columns if identity_of(c) == "cycle" and c.labels is None
    ]
    return named[0] if named else None


def levels_by_cycle(part: Part) -> Table | None:
    """A table with columns named for ROLES, or None if this is no endurance table."""
    chooser, table, cycle = part.chooser, part.table, cycle_column(part)
    voltages = [c for c in chooser.of("voltage") if not c.fault and moves(c)]
    if any(steps_evenly(c.values) or not (cycle or "set" in _plain(c)) for c in voltages):
        return None
    if not cycle and (chooser.of("time") or chooser.named("pulse")) and not _alternating(part):
        return None
    if cycle and len(np.unique(cycle.values)) < table.rows / 2 - 1:
        return None  # many rows to a cycle
    found = {
        role: columns[0]
        for role in ("v_set", "v_reset")
        if len(columns := [c for c in chooser.of("voltage") if _is_switching_voltage(c, role[2:])]) == 1
    }
    numbers = cycle.values if cycle else np.arange(1.0, table.rows + 1)
    if states := _two_states(part, bool(cycle)):
        if len(states[0].values) < table.rows:
            count = len(states[0].values)
            numbers = (
                numbers[::2][:count] if cycle and numbers[0] == numbers[1] else np.arange(1.0, count + 1)
            )
            table, found = table.take(np.arange(count) * 2), {}
    elif len(found) < 2:
        return None
    for column in (*found.values(), *states, *filter(None, [cycle])):
        if column.fault:
            raise InputError(column.fault)
    if states:
        lower, higher = sorted(states, key=_conducting)
        found |= {"g_low": lower, "g_high": higher}
    columns = [replace(column, name=role, title=column.name) for role, column in found.items()]
    return replace(table, columns=[Column("cycle", numbers), *columns])


def _conducting(column: Column) -> float:
    sizes = np.abs(column.values[~np.isnan(column.values)])
    size = float(np.median(sizes)) if len(sizes) else 0.0
    return 1 / (size or 1e-300) if column.quantity == "resistance" else size


def _is_switching_voltage(column: Column, operation: str) -> bool:
    named = re.fullmatch(rf"(v|voltage){operation}v?|{operation}(v|voltage)v?", _plain(column))
    return bool(named) and not np.isnan(column.values).all()


def _readings(part: Part) -> list[Column]:
    counters = [column for column in part.chooser.usable[:1] if not column.quantity and counts(column)]
    return part.given()[1] or part.chooser.readings(counters)


def _alternating(part: Part) -> Column | None:
    pool = _readings(part)
    return pool[0] if len(pool) == 1 and not pool[0].fault and alternates(np.abs(pool[0].values)) else None


def _two_states(part: Part, has_cycles: bool) -> list[Column]:
    named = state_columns(part)
    if has_cycles and len(named) == 1 and _readings(part) == named and not _BOTH.search(_plain(named[0])):
        faults = [column.fault for column in part.table.columns if column.fault]
        raise InputError(
            faults[0]
            if faults
            else f'{part.table.source}: "{named[0].name}" is the only state with readings. Add the other.'
        )
    if column := _alternating(part):
        count = len(column.values) // 2
        return [replace(column, values=column.values[first::2][:count]) for first in (0, 1)]
    best = [c for quantity in (*CONDUCTING, "current", None) for c in named if c.quantity == quantity]
    named = [column for column in named if column.quantity == best[0].quantity]
    if len(named) > 2:
        names = listing([column.name for column in named])
        raise InputError(
            f"{part.table.source}: the two states may be any of {names}. Choose them with --y A,B."
        )
    pool = named if len(named) == 2 else _readings(part)
    if len(pool) != 2 or any(column.fault for column in pool):
        return named if len(named) == 2 else []
    if pool is named:
        return pool
    # Without such names, two states show in that one column stays clear of the other, and neither is a ramp.
    first, second = (np.abs(column.values[np.isfinite(column.values)]) for column in pool)
    written = all(_AFTER_WRITE.search(_plain(column)) for column in pool)
    if not (has_cycles or written) or min(len(first), len(second)) < 2:
        return []
    low, high = sorted((first, second), key=np.median)
    apart = np.quantile(low, 0.75) * 1.2 < np.quantile(high, 0.25)
    return pool if apart and (written or not direction_of(low) * direction_of(high) > 0) else []
