"""The matrices and the energy of a large array's reads on ideal wires, kept up with its cells."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import compiled
from circuitsyn.synapses.readings import Readings

# Of a read, as in `READING`, summed over some cells.
ENERGY = np.dtype([("fixed", float), ("linear", float), ("square", float)])


@compiled
def _gather(
    synapses: Index,
    readings: NDArray[np.void],
    scales: Array,
    linear: Array,
    square: Array,
    by_synapse: NDArray[np.void],
    by_row: NDArray[np.void],
    by_output: NDArray[np.void],
) -> None:
    for synapse in synapses:
        (i, j), counted = divmod(synapse, len(by_output)), by_synapse[synapse]
        slope = bend = 0.0
        more_fixed, more_linear, more_square = -counted["fixed"], -counted["linear"], -counted["square"]
        for n, scale in enumerate(scales):
            cell = readings[synapse * len(scales) + n]
            slope += scale * cell["conductance"]
            bend += scale * cell["curvature"]
            more_fixed += cell["fixed_energy"]
            more_linear += cell["linear_energy"]
            more_square += cell["square_energy"]
        linear[i, j], square[i, j] = slope, bend
        for total in (counted, by_row[i], by_output[j]):
            total["fixed"] += more_fixed
            total["linear"] += more_linear
            total["square"] += more_square


@compiled
def _joules(signals: Array, linear: Array, square: Array) -> float:
    total = 0.0
    for x in signals:
        for i in range(len(x)):
            total += x[i] * (linear[i] + x[i] * square[i])
    return total


class ReadSums:
    """A read of inputs x gives x @ linear + x² @ square. `scales` turn a weight's cells into that weight."""

    def __init__(self, readings: Readings, shape: tuple[int, int], scales: Array, dtype: Any) -> None:
        self._readings, self._scales = readings, scales
        self.linear, self.square = np.zeros((2, *shape), dtype)
        self._by_row, self._by_output = np.zeros(shape[0], ENERGY), np.zeros(shape[1], ENERGY)
        self._by_synapse = np.zeros(shape[0] * shape[1], ENERGY)

    def update(self, synapses: Index) -> None:
        sums = self.linear, self.square, self._by_synapse, self._by_row, self._by_output
        _gather(synapses, self._readings.table, self._scales, *sums)

    def energy(self, inputs: Array) -> float:
        rows = self._by_row
        return len(inputs) * float(rows["fixed"].sum()) + _joules(
            inputs, rows["linear"].copy(), rows["square"].copy()
        )

    def energy_back(self, errors: Array, reads: int) -> float:
        """Of reading backwards. On a bias that takes two `reads`, whose linear terms cancel."""
        varying = reads * float(np.square(errors).sum(axis=0) @ self._by_output["square"])
        return len(errors) * float(self._by_output["fixed"].sum()) + varying
