"""What each cell of a large array gives in a read, as a parabola in its input."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.compiling import compiled, inlined
from circuitsyn.synapses.cells import Cells, stored_energy

INPUTS = np.array([-1.0, 0.0, 1.0])
WORST_PARABOLA = 0.02  # of the largest cell's signal


# For an input x from -1 to 1, and over the voltage that x = 1 stands for:
READING = np.dtype(
    [
        # The output current is bias + conductance·x + curvature·x². Ohmic cells have only the second term.
        ("bias", float),
        ("conductance", float),
        ("curvature", float),
        # The conductance that the row meets. In a signed cell that is the sum of two halves.
        ("load", float),
        # The joules of a read are fixed_energy + linear_energy·x + square_energy·x².
        ("fixed_energy", float),
        ("linear_energy", float),
        ("square_energy", float),
    ]
)


@inlined
def _parabola(low: Any, middle: Any, high: Any) -> tuple[Any, Any, Any]:
    """From values at the `INPUTS` to the coefficients of 1, x and x²."""
    return middle, (high - low) / 2, (high + low) / 2 - middle


@compiled
def _fill(
    table: NDArray[np.void],
    cells: Index,
    output: Array,
    drawn: Array,
    joules: Array,
    volts: float,
    reads: int,
) -> None:
    for n, number in enumerate(cells):
        cell = table[number]
        bias, slope, bend = _parabola(output[0, n], output[1, n], output[2, n])
        cell["bias"], cell["conductance"], cell["curvature"] = bias / volts, slope / volts, bend / volts
        cell["load"] = _parabola(drawn[0, n], drawn[1, n], drawn[2, n])[1] / volts
        fixed, cell["linear_energy"], cell["square_energy"] = _parabola(
            joules[0, n], joules[1, n], joules[2, n]
        )
        cell["fixed_energy"] = reads * fixed


@compiled
def _energy(table: NDArray[np.void], cells: Index) -> float:
    total = 0.0
    for number in cells:
        total += (
            table[number]["fixed_energy"] + table[number]["linear_energy"] + table[number]["square_energy"]
        )
    return total


class Readings:
    """`table` has a `READING` for each cell, with an input of 1 at `volts`."""

    def __init__(self, cells: Cells, volts: float) -> None:
        device = cells.device
        self._cells, self._volts, self._reads = cells, volts, 1 if device.equations().reads_linearly else 2
        self._levels = (self._reads - 1) * device.read_voltage + volts * INPUTS
        self._volt_seconds = self._levels[:, None] * device.read_width
        self._stored = np.array([[stored_energy(device, {device.row_terminals[0]: v})] for v in self._levels])
        self.table = np.zeros(len(cells), READING)
        self.update(np.arange(len(cells)))

    @property
    def conductance(self) -> Array:
        return self.table["conductance"]

    def update(self, cells: Index) -> None:
        """Take in the present state of these cells."""
        output, drawn = self._cells.currents(cells, self._levels)
        joules = self._volt_seconds * drawn + self._stored
        _fill(self.table, cells, output, drawn, joules, self._volts, self._reads)

    def energy(self, cells: Index) -> float:
        """The joules of reading these cells at the full input."""
        return _energy(self.table, cells)


def check_input_voltage(device: Device, ends: tuple[float, float], volts: float) -> None:
    """Refuse inputs so large that a cell's current is no parabola in them."""
    if device.equations().reads_linearly:
        return
    inputs = np.r_[INPUTS, -0.58, 0.58][:, None]  # a cubic leaves its parabola most at ±1/√3
    currents = device.read_current(
        device.read_voltage + volts * inputs, device.state_for(np.linspace(*ends, 9))
    )
    miss = inputs[3:] ** np.arange(3) @ np.array(_parabola.py_func(*currents[:3])) - currents[3:]
    if not np.abs(miss).max() <= WORST_PARABOLA * volts * np.abs(ends).max():
        raise InputError(
            f"input_voltage {volts:g} V is no small signal for this {device.name} cell. "
            "Lower it, or use CrossbarSynapses, which solves every read."
        )
