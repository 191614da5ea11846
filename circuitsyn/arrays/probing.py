"""Reads that look into an array or go against its usual direction. They run on the fast engine."""

from typing import Any

import numpy as np

from circuitsyn.arrays.steps import read_lines
from circuitsyn.devices.laws import Array
from circuitsyn.wiring import Wiring


def row_currents(wiring: Wiring, solver: Any, batch: Array) -> Array:
    """(n, rows), out of the rows, for voltages (n, cols) on the columns."""
    device, first = wiring.device, wiring.device.row_terminals[0]
    bias = 0.0 if device.equations().reads_linearly else device.read_voltage

    def out_of_rows(columns: Array) -> Array:
        lines = {terminal: sign * columns for terminal, sign in device.equations().outputs.items()}
        at = solver.voltages({first: np.full(wiring.shape[0], bias)} | lines)
        return -solver.cell_currents(at)[first].sum(axis=1)

    return np.array([(out_of_rows(v) - out_of_rows(-v)) / 2 if bias else out_of_rows(v) for v in batch])


def conductance_through_wires(wiring: Wiring, solver: Any, swing: float) -> Array:
    """Of each cell, from reads of one row at a time."""
    bias, half = wiring.device.read_voltage, swing / 2
    levels = (swing, 0.0) if wiring.device.equations().reads_linearly else (bias + half, bias - half)
    high, low = (solver.read(read_lines(wiring, v * np.eye(wiring.shape[0]))) for v in levels)
    return (high - low) / swing


def maps_of(wiring: Wiring, solver: Any, applied: Array) -> dict[str, Array]:
    device, outputs = wiring.device, wiring.device.equations().outputs
    at = solver.voltages(read_lines(wiring, applied))
    through = device.currents(at, wiring.state, wiring.parameters)
    current = -sum((sign * through[terminal] for terminal, sign in outputs.items()), np.zeros(wiring.shape))
    ideal = device.read_current(applied[:, None], wiring.state, wiring.parameters)
    drop = applied[:, None] - at[device.row_terminals[0]] + at[next(iter(outputs))]
    return {"drop": drop, "current": current, "error": (current - ideal) / (np.abs(ideal).max() or 1.0)}
