"""Readings in time, of one cell or thousands. A table gives one curve, whose role `cell` tells them apart."""

import re
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.chooser import Chooser, is_named
from circuitsyn.measurements.names import is_bare_t, words
from circuitsyn.measurements.parts import Part
from circuitsyn.measurements.selection import identity_of
from circuitsyn.measurements.table import Column, Table

_PLACE = re.compile(r"(cell)?(addr|address|row|col|column|wl|bl|wordline|bitline|level|id)")
_HEAT = re.compile(
    r"(?<![\d.])((?<![A-Za-z\d])-?\d+(?:\.\d+)?|\d+(?:\.\d+)?)[ _]?(?:°|deg ?)?(C|K)(?![A-Za-zΩ])"
)
_TIME = re.compile(
    r"(?<![\d.])(\d+(?:\.\d+)?(?:e[+-]?\d+)?)[ _]?(ms|s|sec|min|h|hrs?|hours?|d|days?)(?![a-z])",
    re.IGNORECASE,
)
_SECONDS = {"ms": 1e-3, "s": 1.0, "m": 60.0, "h": 3600.0, "d": 86400.0}
SAME_KELVIN = 2.0


def stated_kelvin(text: str) -> float | None:
    """From a heading or a file's name, such as `R at 85 °C`. A bare 10K is a resistance."""
    for number, unit in _HEAT.findall(text):
        if 150 <= (kelvin := float(number) + 273.15 * (unit == "C")) <= 1000:
            return kelvin
    return None


def stated_seconds(text: str) -> float | None:
    if not (found := _TIME.search(text)):
        return None
    unit = found[2].lower()
    return float(found[1]) * _SECONDS[unit if unit == "ms" else unit[0]]


def is_threshold(column: Column) -> bool:
    return bool(re.search(r"\bv ?th?\b|threshold", " ".join(words(column.name))))


def _is_start(column: Column) -> bool:
    return is_named(column, "g0") or bool({"first", "initial"} & set(words(column.name)))


def columns_in_time(chooser: Chooser) -> list[Column]:
    """Readings whose headings give their times, so that each row is a cell."""
    timed = [c for c in chooser.usable if stated_seconds(c.title or c.name) is not None]
    return timed if len({stated_seconds(c.title or c.name) for c in timed}) == len(timed) > 1 else []


def _lengthwise(table: Table, timed: list[Column]) -> Table:
    rows = np.tile(np.arange(table.rows), len(timed))
    seconds = np.repeat([stated_seconds(c.title or c.name) for c in timed], table.rows)
    reading = replace(timed[0], values=np.concatenate([c.values for c in timed]))
    if reading.quantity == "time":  # the heading was the time alone
        reading = replace(reading, quantity=None, unit="")
    heat = [c.take(rows) for c in table.columns if c.quantity == "temperature"]
    made = [Column("cell", rows * 1.0), Column("time", seconds, "s", "time"), reading, *heat]
    return replace(table, columns=made, lines=table.lines[rows])


def retention_casts(part: Part) -> tuple[Table, list[dict[str, Column]], list[Column]]:
    """The table, the columns of each reading by role, and the columns that name the cell."""
    table, chooser, (xs, ys) = part.table, part.chooser, part.given()
    if not (xs or ys) and (timed := columns_in_time(chooser)):
        for column in timed:
            if column.fault:
                raise InputError(column.fault)
        chooser = Chooser(table := _lengthwise(table, timed))
        xs, ys = [table.columns[1]], [table.columns[2]]
    keys = [
        c
        for c in table.columns
        if c not in xs + ys and (identity_of(c) or _PLACE.fullmatch("".join(words(c.name))))
    ]
    clocks = xs or chooser.of("time") or [c for c in chooser.usable if is_bare_t(c.name) and not c.unit][:1]
    if not xs and len(clocks) > 1:
        exact = [c for c in clocks if not {"nominal", "planned", "set", "timestamp"} & set(words(c.name))]
        clocks = [c for c in clocks if {"relative", "elapsed"} & set(words(c.name))] or exact or clocks
    if not clocks and len(spare := chooser.unknown(keys + ys)) >= 2 - bool(
        ys or chooser.of("conductance", "resistance", "current")
    ):
        clocks = spare[:1]
    readings = ys or [c for c in chooser.of("voltage") if is_threshold(c)] or chooser.readings(clocks + keys)
    starts = [c for c in readings if _is_start(c)] if len(readings) > 1 and not ys else []
    readings = [c for c in readings if c not in starts] or [chooser.one([], "reading", "--y")]
    if len(clocks) != len(readings):
        clocks = [chooser.one(clocks, "time", "--x")] * len(readings)
    heats = [c for c in chooser.of("temperature") if c not in clocks]
    if len(heats) > 1:
        heats = [c for c in heats if {"bake", "storage", "stress"} & set(words(c.name))] or heats
    if len(heats) > 1:
        raise chooser.error(
            "several columns are temperatures. Rename all but that of the storage with --names"
        )
    casts = []
    for clock, reading in zip(clocks, readings, strict=True):
        cast = {"time": clock, "threshold" if reading.quantity == "voltage" else "conductance": reading}
        cast |= {"temperature": heats[0]} if heats else {}
        cast |= {"g0": starts[0]} if len(starts) == len(readings) == 1 else {}
        if reading.quantity == "current" and len(reads := chooser.read_voltages()) == 1:
            cast["read_voltage"] = reads[0]
        casts.append(cast)
    return table, casts, keys


def kelvin_of_cast(table: Table, reading: Column, in_constants: object) -> float | None:
    """Where no column gives it."""
    given = in_constants if isinstance(in_constants, float) else None
    return (
        stated_kelvin(reading.title or reading.name)
        or given
        or stated_kelvin(f"{table.name} {PurePath(table.source).stem}")
    )


def merged_kelvin(kelvin: np.ndarray) -> np.ndarray:
    """An oven's readings scatter about the value that was set."""
    levels, place = np.unique(kelvin, return_inverse=True)
    group = np.concatenate([[0], np.cumsum(np.diff(levels) > SAME_KELVIN)])[place]
    return np.round(np.bincount(group, kelvin) / np.bincount(group), 2)[group]


def _groups(*keys: np.ndarray) -> np.ndarray:
    return np.unique(np.column_stack(keys), axis=0, return_inverse=True)[1].ravel()


def cells_of(
    table: Table, keys: list[Column], time: np.ndarray, kelvin: np.ndarray, rows: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the `rows`: the number of its trace, and the temperature at which that was stored."""
    codes: list[np.ndarray] = [np.zeros(len(time))]
    for column in keys:
        if column.fault:
            raise InputError(column.fault)
        cells = column.values if column.labels is None else column.labels
        filled = ~np.isnan(column.values) if column.labels is None else column.labels != ""
        # A label written once holds until the next.
        cells = cells[np.maximum.accumulate(np.where(filled, np.arange(len(cells)), 0))][rows]
        levels, code = np.unique(cells, return_inverse=True)
        codes += [code] if len(levels) <= len(code) / 2 else []
    group = _groups(*codes, kelvin)
    if len(codes) > 1 and np.mean(np.bincount(group) == 1) >= 0.5:
        # The reading before a bake may carry the room's temperature.
        group, by_time = _groups(*codes), np.argsort(time, kind="stable")
        last = np.zeros(group.max() + 1)
        last[group[by_time]] = kelvin[by_time]
        if ((kelvin != last[group]) & (time > time.min())).any():
            raise InputError(
                f"{table.source}: a cell's temperature changes from reading to reading. Choose one with "
                "--where."
            )
        kelvin = last[group]
    order = np.argsort(group, kind="stable")
    times, opens = time[order], np.diff(group[order], prepend=-1) > 0
    earliest = np.minimum.reduceat(times, np.flatnonzero(opens))[group[order]]
    early = times <= earliest + 0.5 * np.abs(earliest)
    # Time that falls back to where it began opens another trace.
    opens |= early & early[opens][group[order]] & (np.diff(times, prepend=np.inf) < 0)
    trace = np.empty(len(time))
    trace[order] = np.cumsum(opens) - 1
    if len(np.unique(np.column_stack([trace, time]), axis=0)) <= len(time) / 2:
        raise InputError(
            f"{table.source}: most times have several readings, and nothing tells their cells apart. Name "
            "the "
            "column that does `cell`, with --names."
        )
    return trace, kelvin
