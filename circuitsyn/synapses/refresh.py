"""Bringing pairs of thermal cells back to the middle of their range, by write-verify."""

from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.controller import Controller

AT_ONCE = 4096  # pairs
# Of the range. Where a pair lands matters little, but its difference is the weight.
COARSE, FINE = 0.02, 5e-4
FOLLOWINGS = 2


class Rewritten(NamedTuple):
    conductance: Array
    energy: float
    pulses: int


class Refresher:
    """Heats, pulses and reads each cell alone, through its own law. `varied` names its own parameters."""

    def __init__(
        self, device: Device, varied: tuple[str, ...], cycle_spread: float, rng: np.random.Generator
    ) -> None:
        ends, count = device.weight_range(), 2 * AT_ONCE
        parameters = {name: np.full(count, getattr(device, name)) for name in varied}
        self._cells = Cells(device, device.state_for(np.full(count, sum(ends) / 2)), parameters)
        self._span = ends[1] - ends[0]
        self._controller: Controller | None = None
        with suppress(InputError):  # a cell that one heating leaves too cold cannot be refreshed
            self._controller = Controller(
                self._cells, ends, VerifyRead(device.read_voltage), cycle_spread, rng
            )

    def rewrite(self, conductance: Array, aim: Array, parameters: Mapping[str, Array]) -> Rewritten:
        """Cold pairs, each array of shape (pairs, 2), as near `aim` as they go with its difference kept."""
        controller, device = self._controller, self._cells.device
        if controller is None:
            return Rewritten(conductance, 0.0, 0)
        reached, controller.energy, controller.pulses = [], 0.0, 0
        for first in range(0, len(aim), AT_ONCE):
            part = slice(first, first + AT_ONCE)
            targets = aim[part].ravel()
            cells, own = np.arange(len(targets)), {name: x[part].ravel() for name, x in parameters.items()}
            self._cells.replace(cells, device.state_for(conductance[part].ravel()), own)
            controller.readings.update(cells)
            controller.write_verify(cells, targets, COARSE * self._span)
            # A second following brings the first cell back, if its partner would not come.
            for _ in range(FOLLOWINGS):
                targets = controller.following(cells, targets, 0.0)
                if not controller.write_verify(cells, targets, FINE * self._span):
                    break
            reached.append(device.conductance(self._cells.state)[cells])
        return Rewritten(np.concatenate(reached).reshape(-1, 2), controller.energy, controller.pulses)
