"""Bringing pairs of thermal cells back to the middle of their range, by write-verify."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.synapses.controller import Controller
from circuitsyn.synapses.heated_cells import HeatedCells
from circuitsyn.synapses.thermal_loops import sums_outside

# Shares of the range. A pair is due once its mean leaves the first two, and goes to the other two. Pairs
# that are nearly due share in their array's next refresh.
LOWEST, HIGHEST, FROM_BELOW, FROM_ABOVE, NEARLY = 0.3, 0.6, 0.5, 0.4, 0.05
COARSE, FINE = 0.02, 5e-4  # where a pair lands matters little, but its difference is the weight
FOLLOWINGS, ROUNDS = 2, 12
AT_ONCE = 4096  # pairs


def pair_around(device: Device, level: Any, difference: Array) -> Array:
    """(..., 2): cells that differ by `difference`, with their mean nearest to `level` of the range."""
    (low, high), half = device.weight_range(), np.abs(difference) / 2
    mean = low + np.clip(level * (high - low), half, high - low - half)
    return np.stack([mean + difference / 2, mean - difference / 2], axis=-1)


class Refresher:
    """Heats, pulses and reads each cell alone, through its own law and its own `parameters`.

    `shape` is (..., inputs, outputs), with an independent array for each leading index. `error` is the
    standard deviation of where a cell is steered, as a share of the range. `spacing` is that of its states.
    """

    def __init__(
        self,
        device: Device,
        shape: tuple[int, ...],
        parameters: Mapping[str, Array],
        cycle_spread: float,
        error: float,
        spacing: float | None,
        rng: np.random.Generator,
    ) -> None:
        self._device, self._parameters, self._cycle_spread = device, parameters, cycle_spread
        self._error, self._spacing, self._rng = error, spacing, rng
        self._low, self._high = device.weight_range()
        self._span = self._high - self._low
        self.given_up = np.zeros(shape, bool)
        self.refreshes = self.pulses = 0

    def refresh(self, pairs: Array) -> float:
        """Refresh in place those of the cold `pairs` (count, 2) that need it. Gives joules."""
        hopeful = ~self.given_up.reshape(-1, self.given_up.shape[-2] * self.given_up.shape[-1])
        due = self._astray(pairs).reshape(hopeful.shape) & hopeful
        if not due.any():
            return 0.0
        nearly = self._astray(pairs, NEARLY).reshape(hopeful.shape) & hopeful
        chosen = np.flatnonzero(nearly & due.any(axis=1, keepdims=True))
        return sum(self._rewrite(pairs, chosen[k : k + AT_ONCE]) for k in range(0, len(chosen), AT_ONCE))

    def _astray(self, pairs: Array, margin: float = 0.0) -> Any:
        ends = (2 * (self._low + share * self._span) for share in (LOWEST + margin, HIGHEST - margin))
        return sums_outside(pairs.ravel(), *ends)

    def _rewrite(self, pairs: Array, chosen: Any) -> float:
        controller, old = self._controller, pairs[chosen].astype(float)
        if controller is None:
            self.given_up.flat[chosen] = True
            return 0.0
        level = np.where(old.sum(axis=1) > self._low + self._high, FROM_ABOVE, FROM_BELOW)
        aim = pair_around(self._device, level, old[:, 0] - old[:, 1])
        if self._error:
            aim += self._error * self._span * self._rng.standard_normal(aim.shape)
        aim = aim.clip(self._low, self._high)
        own = {name: values.reshape(-1, 2)[chosen].ravel() for name, values in self._parameters.items()}
        controller.energy, controller.pulses = 0.0, 0
        new = self._steer(controller, old.ravel(), aim.ravel(), own).reshape(-1, 2)

        torn = np.abs(np.diff(new - aim)).ravel() > COARSE * self._span
        self.given_up.flat[chosen] = torn | (self._astray(new) & ~self._astray(aim))
        if self._spacing:  # the nearest states with the nearest difference
            moved = (new - old) / self._spacing
            new = old + self._spacing * (np.rint(moved[:, :1]) + np.rint(moved - moved[:, :1]))
        pairs[chosen] = new.clip(self._low, self._high)
        self.refreshes, self.pulses = self.refreshes + len(chosen), self.pulses + controller.pulses
        return controller.energy

    def _steer(self, controller: Controller, start: Array, aim: Array, own: Mapping[str, Array]) -> Array:
        cells = np.arange(len(aim))
        controller.cells.replace(cells, self._device.state_for(start), own)
        controller.readings.update(cells)
        controller.write_verify(cells, aim, COARSE * self._span, rounds=ROUNDS)
        # A second following brings the first cell back, if its partner would not come.
        for _ in range(FOLLOWINGS):
            aim = controller.following(cells, aim, 0.0)
            if not controller.write_verify(cells, aim, FINE * self._span, rounds=ROUNDS):
                break
        return self._device.conductance(controller.cells.state)[cells]

    @cached_property
    def _controller(self) -> Controller | None:
        """Its cells are places that the pairs take in turn. None if heating leaves them too cold to move."""
        device, count = self._device, 2 * min(AT_ONCE, self.given_up.size)
        parameters = {name: np.full(count, getattr(device, name)) for name in self._parameters}
        cells = HeatedCells(device, device.state_for(np.full(count, self._low)), parameters)
        try:
            verify = VerifyRead(device.read_voltage)
            return Controller(cells, (self._low, self._high), verify, self._cycle_spread, self._rng)
        except InputError:
            return None
