"""Pulse measurements in which a row is not one pulse and its reading, brought to that form."""

import re
from dataclasses import replace

import numpy as np

from circuitsyn.measurements.chooser import moves
from circuitsyn.measurements.parts import Part
from circuitsyn.measurements.shapes import point_noise
from circuitsyn.measurements.table import Column, listing

FEWEST_READS = 5


def one_reading_a_row(part: Part) -> Part:
    return from_waveform(part) or _with_repeats_averaged(part)


def from_waveform(part: Part) -> Part | None:
    """A row for each read, if the table logs a voltage that takes turns between writing and reading."""
    xs, ys = part.given()
    voltages = [c for c in part.chooser.of("voltage") if not c.fault and moves(c) and c not in ys]
    currents = ys or part.chooser.of("current")
    if not voltages or len(currents) != 1 or currents[0].fault or currents[0].quantity != "current":
        return None
    volts, amps = (xs if xs and xs[0] in voltages else voltages)[0].values, currents[0].values
    if not np.isfinite(volts).all():
        return None
    slack = 0.01 * np.abs(volts).max()
    starts = np.flatnonzero(np.abs(np.diff(volts, prepend=np.inf)) > slack)
    ends = np.append(starts[1:], len(volts))
    levels = volts[(starts + ends) // 2]
    biased = np.abs(levels) > slack / 2
    starts, ends, levels = starts[biased], ends[biased], levels[biased]
    if len(levels) < 2 * FEWEST_READS - 1:
        return None
    low = levels[np.argsort(np.abs(levels))[len(levels) // 10]]
    is_read = np.abs(levels - low) <= slack
    is_write = np.abs(levels) > 1.5 * abs(low)
    # A sweep passes each level twice in a cycle of many; a train is back at its read every few levels.
    if is_read.sum() < max(FEWEST_READS, len(levels) / 4) or is_write.sum() < max(np.sum(~is_read) / 2, 4):
        return None
    readings = np.flatnonzero(is_read)
    settled = [slice((starts[n] + ends[n]) // 2, ends[n]) for n in readings]
    last_write = np.maximum.accumulate(np.where(is_write, np.arange(len(levels)), np.argmax(is_write)))
    table = part.table.take(ends[readings] - 1)
    columns = [
        Column("pulse", np.cumsum(is_write)[readings].astype(float)),
        Column("pulse amplitude", levels[last_write[readings]], "V", "voltage"),
        Column("read voltage", np.full(len(readings), np.median(levels[is_read])), "V", "voltage"),
        replace(currents[0], values=np.array([amps[rows].mean() for rows in settled])),
    ]
    note = f"{table.source}: took the rows at {low:.3g} V as reads, and each stretch above as a pulse."
    return Part(replace(table, columns=columns, notes=(*table.notes, note)))


def _with_repeats_averaged(part: Part) -> Part:
    """Columns such as i_0, i_1 and i_2 that differ only by white noise are reads of one cell."""
    columns = part.chooser.of("current")
    stems = {re.sub(r"\d+", "", column.name) for column in columns}
    if part.y is not None or len(columns) < 2 or len(stems) > 1 or part.table.rows < 8:
        return part
    grid = np.array([column.values for column in columns])
    if not np.isfinite(grid).all():
        return part
    mean = grid.mean(axis=0)
    apart = grid - mean
    serial = np.sum(apart[:, 1:] * apart[:, :-1]) / (np.sum(apart**2) or 1)
    if serial > 0.4 or apart.std() > 3 * max(map(point_noise, grid)):
        return part
    table, names = part.table, listing([column.name for column in columns])
    merged = replace(columns[0], values=mean)
    kept = [merged if c is columns[0] else c for c in table.columns if c not in columns[1:]]
    note = f"{table.source}: took {names} as repeated reads of one cell, and averaged them."
    constants = {**table.constants, "reads averaged": float(len(columns))}
    return Part(replace(table, columns=kept, constants=constants, notes=(*table.notes, note)), part.x)
