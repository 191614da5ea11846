"""Choosing blocks and rows with --where, and parting a table into its sweeps."""

import re
import unicodedata
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.limits import MAX_TABLES, check_size
from circuitsyn.measurements.names import STEP, operation_of, quantity_of, words
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.table import Column, Table, listing
from circuitsyn.measurements.units import parse_unit

Where = Mapping[str, float | str]
_IDENTITIES = {
    "device": "(device|dev|cell|dut|sample)(id|name|no|number)?",
    "cycle": "(endurance|switching|numberof|noof)?cycles?(no|num|number|index|count)?",
    "operation": "operation|op|mode|phase|polarity|direction|type|kind",
    "trace": "(trace|curve|run|ramp|sweep|series|state|dataset|label)(id|no|number)?",
}


def identity_of(column: Column) -> str | None:
    """`device`, `cycle`, `operation` or `trace`, for a column that says which curve a row belongs to."""
    name = "".join(words(column.name))
    if column.labels is not None and name == "id":
        return "device"
    return next((identity for identity, pattern in _IDENTITIES.items() if re.fullmatch(pattern, name)), None)


def _folded(label: str) -> str:
    """One spelling for labels that differ only as typing makes them differ."""
    return unicodedata.normalize("NFKC", label).casefold().strip("(). ")


def side_by_side(table: Table) -> list[Table]:
    """A table for each block between empty columns, or each step of `I(1), V(1), I(2), ...`."""
    groups = _blocks(table) or _numbered_steps(table)
    return [
        replace(
            table,
            name=f"{table.name}: step {n}",
            columns=[replace(c, name=STEP.sub(r"\1", c.name), title=c.name) for c in columns],
            constants={**table.constants, "step": float(n)},
        )
        for n, columns in groups.items()
    ] or [table]


def _blocks(table: Table) -> dict[int, list[Column]]:
    """Blocks stand alone if each opens with the same quantity, against which the rest was measured."""
    blocks = [list(columns) for _, columns in groupby(table.columns, key=lambda column: column.block)]
    alike = len({columns[0].quantity for columns in blocks}) == 1
    distinct = all(len({STEP.sub(r"\1", c.name) for c in columns}) == len(columns) > 1 for columns in blocks)
    return dict(enumerate(blocks, 1)) if len(blocks) > 1 and alike and distinct else {}


def _numbered_steps(table: Table) -> dict[int, list[Column]]:
    """Columns without a number are shared."""
    found = [STEP.fullmatch(column.name) for column in table.columns]
    stems = [step[1] for step in found if step]
    if len(stems) == len(set(stems)):
        return {}
    numbers = [step and int(step[2]) for step in found]
    return {
        n: [column for column, own in zip(table.columns, numbers, strict=True) if own in (None, n)]
        for n in dict.fromkeys(numbers)
        if n is not None
    }


def select(tables: Sequence[Table], where: Where) -> list[Table]:
    """The blocks whose constants match, cut to the rows whose columns match."""
    chosen = list(tables)
    for name, wanted in where.items():
        offered = [(table, column) for table in chosen if (column := _column_or_constant(table, name))]
        source = chosen[0].source
        if not offered:
            known = list(dict.fromkeys(key for table in chosen for key in (*table.names, *table.constants)))
            raise InputError(
                f'{source}: --where names no column or constant "{name}". There are: {listing(known, 30)}.'
            )
        masks = [(table, _matches(column, str(wanted))) for table, column in offered]
        chosen = [table if mask.all() else table.take(mask) for table, mask in masks if mask.any()]
        if not chosen:
            cells = (c.values[~np.isnan(c.values)] if c.labels is None else c.labels for _, c in offered)
            values = list(dict.fromkeys(value for part in cells for value in part.tolist()))
            raise InputError(
                f"{source}: nothing has {name}={wanted}. Give --where one of: {listing(values)}."
            )
    return chosen


def _column_or_constant(table: Table, name: str) -> Column | None:
    column = table.find(name)
    if column and column.fault:
        raise InputError(column.fault)
    keys = [key for key in table.constants if key == name] or [
        k for k in table.constants if k.casefold() == name.casefold()
    ]
    if column or not keys:
        return column or next((c for c in table.columns if identity_of(c) == name.lower()), None)
    value = table.constants[keys[0]]
    if isinstance(value, str):
        return Column(name, np.array([np.nan]), labels=np.array([value], dtype=object))
    return Column(name, np.array([value]), quantity=quantity_of(name))


def _matches(column: Column, wanted: str) -> np.ndarray:
    if column.labels is not None:
        operation = (
            operation_of(wanted) if len(words(wanted)) == 1 and identity_of(column) == "operation" else None
        )
        good = {
            label
            for label in set(column.labels)
            if _folded(label) == _folded(wanted) or (operation and operation_of(label) == operation)
        }
        return np.array([label in good for label in column.labels])
    ends = [setting_value(end, column.quantity) for end in wanted.split(":")]
    if len(ends) > 2 or not all(isinstance(end, float) for end in ends):
        raise InputError(f"--where {column.name}={wanted}: give a number, or a range as LO:HI.")
    readings = [np.array(ends)]
    # A bare number may be meant in the file's own unit, as T=85 is for a column in °C.
    with suppress(InputError):
        if wanted[-1].isdigit() and (unit := parse_unit(column.unit, column.quantity)):
            readings.insert(0, unit.to_si(readings[0]))
    # Instruments keep single precision, and read a bias back only nearly as it was set.
    for slack in (
        (2e-7, 2e-3) if column.quantity in ("voltage", "temperature") and len(ends) == 1 else (2e-7,)
    ):
        for reading in readings:
            margin = slack * np.abs(reading).max() or slack / 10 * (column.quantity == "voltage")
            mask = (column.values >= reading.min() - margin) & (column.values <= reading.max() + margin)
            if mask.any():
                return mask
    return mask


def sweeps(table: Table, used: Sequence[Column], along: Column | None) -> list[np.ndarray]:
    """The rows of each curve of a table in long form. `along` is the column that each curve runs along."""
    keys = [
        key
        for column in table.columns
        if column not in used and (key := _curve_key(column, along)) is not None
    ]
    parts = [np.arange(table.rows)]
    if keys:
        _, first, group = np.unique(np.column_stack(keys), axis=0, return_index=True, return_inverse=True)
        check_size(table.source, len(first), MAX_TABLES, "curves")
        order = np.argsort(first[group.ravel()], kind="stable")
        parts = np.split(order, np.flatnonzero(np.diff(group.ravel()[order])) + 1)
    if along is None:
        return [piece for rows in parts for piece in unbroken(rows)]
    return [piece for rows in parts for piece in _between_restarts(rows, along.values[rows])]


def unbroken(rows: np.ndarray) -> list[np.ndarray]:
    """Part a label that comes back after another one, unless the labels take turns row by row."""
    pieces = np.split(rows, np.flatnonzero(np.diff(rows) > 1) + 1)
    return pieces if min(map(len, pieces)) >= 3 else [rows]


def _curve_key(column: Column, along: Column | None) -> np.ndarray | None:
    if identity_of(column):
        if column.fault:
            raise InputError(column.fault)  # it says whose each row is, so every fit needs it
        cells = column.values if column.labels is None else column.labels
        filled = ~np.isnan(column.values) if column.labels is None else column.labels != ""
        # A label written once holds until the next, as under merged cells.
        cells = cells[np.maximum.accumulate(np.where(filled, np.arange(len(cells)), 0))]
        if column.labels is not None:
            folded = {label: _folded(label) for label in set(cells)}
            cells = np.array([folded[label] for label in cells], dtype=object)
        levels, key = np.unique(cells, return_inverse=True)
        repeats = len(levels) <= len(key) / 2 or identity_of(column) == "operation"
        return key if len(levels) > 1 and repeats else None
    if column.quantity not in ("voltage", "temperature") or not np.isfinite(column.values).all():
        return None
    values = column.values
    levels, key = np.unique(values, return_inverse=True)
    apart = np.diff(levels) > readback_noise(column)
    key = np.concatenate([[0], np.cumsum(apart)])[key]
    if not apart.any() or np.bincount(key).min() < 3:
        return None
    in_runs = np.count_nonzero(np.diff(key)) <= len(key) / 3
    if not in_runs and (column.quantity == "temperature" or np.ptp(np.bincount(key))):
        return None
    if along is not None:
        # A stepped bias repeats the sweep; a coarsely read voltage merely follows it.
        first, second = along.values[key == 0], along.values[key == 1]
        if np.fmax.reduce(first) < np.fmin.reduce(second) or np.fmax.reduce(second) < np.fmin.reduce(first):
            return None
    return key


def readback_noise(column: Column) -> float:
    """How far a held voltage or temperature may wander and still count as one value."""
    if column.quantity not in ("voltage", "temperature"):
        return 0.0
    return max(5e-3 * float(np.fmax.reduce(np.abs(column.values))), 5e-4)


def traces_in_rows(table: Table, columns: Sequence[Column]) -> list[Table]:
    """A table for each row, if the pulses run along the rows: rows then span far more than columns do."""
    if len(columns) < 3:
        return []
    grid = np.column_stack([column.values for column in columns])
    down, along = (
        np.nansum(np.fmax.reduce(grid, a) - np.fmin.reduce(grid, a)) / grid.shape[1 - a] for a in (0, 1)
    )
    steps = np.diff(grid, axis=1)
    one_way = np.abs(np.nansum(steps, axis=1)).sum() > 0.6 * np.nansum(np.abs(steps))
    if along <= 2 * down or not one_way or table.rows > 50 * len(columns):
        return []
    check_size(table.source, table.rows, MAX_TABLES, "curves")
    traces = []
    for row, values in enumerate(grid):
        repeated = np.full(len(values), row)
        context = [column.take(repeated) for column in table.columns if column not in columns]
        trace = replace(columns[0], name=f"{table.line_word} {table.lines[row]}", values=values)
        traces.append(replace(table, name=trace.name, columns=[trace, *context], lines=table.lines[repeated]))
    return traces


def _between_restarts(rows: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Part where a steady sweep flies back to its start. A sweep that turns round stays whole."""
    steps = np.diff(values)
    if len(steps) < 5 or not np.isfinite(steps).all():
        return [rows]
    backward = steps * np.sign(np.median(steps)) < 0
    pieces = np.split(rows, np.flatnonzero(backward) + 1)
    clean = (np.abs(steps[backward]) > 0.3 * np.ptp(values)).all() and min(map(len, pieces)) >= 3
    return pieces if clean else [rows]


def stepped_levels(table: Table) -> dict[str, list[float | str]]:
    """The values of each column that steps from one curve to the next, side by side or in long form."""
    levels: dict[str, list[float | str]] = {}
    steps = side_by_side(table)
    for column in (column for step in steps for column in step.columns if not column.fault):
        cells = column.values[np.isfinite(column.values)] if column.labels is None else column.labels
        if len(cells) < 2 or not (identity_of(column) or column.quantity in ("voltage", "temperature")):
            continue
        changes = np.count_nonzero(cells[1:] != cells[:-1])
        if changes <= len(cells) / 3 and (changes or len(steps) > 1):
            found = (
                cell if isinstance(cell, str) else float(f"{cell:.7g}")
                for cell in dict.fromkeys(cells.tolist())
            )
            levels.setdefault(column.name, []).extend(found)
    return {name: list(dict.fromkeys(values))[:1000] for name, values in levels.items()}
