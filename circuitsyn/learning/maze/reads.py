"""Reads during an episode, without working out the whole of every array at each step."""

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.devices.laws import Array
from circuitsyn.learning.maze.grid import Indices
from circuitsyn.synapses.thermal import ThermalSynapses

NEAR = np.arange(3)


class RowReader:
    """A read meets one row, which is warmed only by itself and the rows on either side.

    Those three are copied into a small array of the same cells, which gives the warm weights.
    """

    def __init__(self, synapses: ThermalSynapses, gamma: ArrayLike, alpha: ArrayLike) -> None:
        self._synapses, self._agent = synapses, np.arange(*synapses.batch)
        self._gamma = np.asarray(gamma, np.float32).reshape(-1, 1, 1)
        rows = np.zeros((*synapses.batch, len(NEAR), synapses.shape[1]), np.float32)
        self._window = ThermalSynapses(rows, synapses.device, alpha=alpha)
        self._blank = self._window.snapshot()
        self.start()

    def start(self) -> None:
        """Take the cold array's conductances, which stay as they are until its next pulse."""
        self._conductance = np.pad(self._synapses.conductance, ((0, 0), (1, 1), (0, 0)))
        self._eligibility = np.zeros_like(self._conductance)

    def read(self, rows: Indices) -> Array:
        near = self._agent[:, None], rows[:, None] + NEAR
        rise = self._eligibility[near] * self._synapses.drive.step_rise
        self._window.restore(self._blank | {"conductance": self._conductance[near], "rise": rise})
        return self._window.weights[:, 1]

    def heat(self, rows: Indices, actions: Indices) -> None:
        """Eqs. 4 and 5: all fade, and the plus cell of the action taken gains 1."""
        self._eligibility *= self._gamma
        self._eligibility[self._agent, rows + 1, 2 * actions] += 1
