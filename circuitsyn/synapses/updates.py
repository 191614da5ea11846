"""From the changes that learning asks for to those that are worth a pulse: the two ways of training."""

from typing import Any

import numpy as np

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.compiling import compiled
from circuitsyn.synapses.ideal import NOT_FINITE

Due = tuple[Index, Array]  # synapses, counted along the rows, and the change of each
MOST_SLOTS = 1 << 24  # samples times pulse slots times lines, held at once


@compiled
def _collect(pending: Array, change: Array, step: float, due: Index) -> int:
    """Add `change` to what is pending, and list the synapses that have a step or more (or no number)."""
    count = 0
    for first in range(0, len(pending), 32):
        block, added, hits = pending[first : first + 32], change[first : first + 32], 0
        for n in range(len(block)):
            block[n] += added[n]
            hits += not abs(block[n]) < step
        for n in range(len(block) if hits else 0):
            if not abs(block[n]) < step:
                due[count] = first + n
                count += 1
    return count


def _finite(values: Array) -> Array:
    if not np.isfinite(values).all():
        raise InputError(NOT_FINITE)
    return values


class MixedPrecision:
    """Changes are summed in a float for each weight, and a synapse is due when its sum reaches `step`."""

    remembers = True

    def __init__(self, size: int, step: float, dtype: Any) -> None:
        self._step, self._pending, self._due = step, np.zeros(size, dtype), np.empty(size, np.int64)

    def forget(self) -> None:
        self._pending[:] = 0

    def of_matrix(self, change: Array) -> list[Due]:
        pending = self._pending
        added = np.ascontiguousarray(change, dtype=pending.dtype).reshape(-1)
        due = self._due[: _collect(pending, added, pending.dtype.type(self._step), self._due)]
        wanted = pending[due].astype(float)
        pending[due] = 0
        return [(due, _finite(wanted))]

    def of_product(self, inputs: Array, errors: Array) -> list[Due]:
        return self.of_matrix(inputs.T @ errors)


class Stochastic:
    """Whole steps by chance, right on average. Nothing is kept from one update to the next."""

    remembers = False

    def __init__(self, step: float, most_steps: int, rng: np.random.Generator) -> None:
        self._step, self._most_steps, self._rng = step, most_steps, rng

    def forget(self) -> None:
        """There is nothing to forget."""

    def of_matrix(self, change: Array) -> list[Due]:
        """Each change goes to one of the two nearest whole numbers of steps, the nearer the likelier."""
        steps = _finite(change).reshape(-1) / self._step
        return [self._due(np.floor(steps + self._rng.random(len(steps))))]

    def of_product(self, inputs: Array, errors: Array) -> list[Due]:
        """Rows and columns fire at random, in proportion to their signals, and a synapse takes a step where
        both fire at once. So the product is never computed, and steps up and down do not cancel beforehand.
        """
        row_peaks, column_peaks = (np.abs(_finite(x)).max(axis=1) for x in (inputs, errors))
        most = row_peaks.astype(float) * column_peaks / self._step
        # More steps than cross the whole range would add nothing.
        slots = np.ceil(np.minimum(most, self._most_steps)).astype(int)
        samples = np.repeat(np.arange(len(slots)), slots)
        net, total = np.zeros((2, inputs.shape[1], errors.shape[1]), np.float32)
        at_once = max(MOST_SLOTS // sum(net.shape), 1)
        for first in range(0, len(samples), at_once):
            chosen = samples[first : first + at_once]
            chance = np.sqrt(np.minimum(most[chosen] / slots[chosen], 1))
            rows = self._fired(inputs[chosen], chance / row_peaks[chosen])
            columns = self._fired(errors[chosen], chance / column_peaks[chosen])
            net += rows.T @ columns
            total += np.abs(rows).T @ np.abs(columns)
        return [self._due((net + sign * total).reshape(-1) / 2) for sign in (1, -1)]

    def _fired(self, signals: Array, scales: Array) -> Array:
        fires = self._rng.random(signals.shape) < np.abs(signals) * scales[:, None]
        return np.copysign(fires, signals, dtype=np.float32)

    def _due(self, steps: Array) -> Due:
        due = np.flatnonzero(steps != 0)
        return due, self._step * steps[due].astype(float)
