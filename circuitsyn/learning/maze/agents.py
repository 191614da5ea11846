"""Four LIF action neurons for each agent, and the episodes in which they act and learn."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.learning.maze.grid import MOVES, Indices, Mazes
from circuitsyn.learning.maze.walking import Cells, Walk, walk_all
from circuitsyn.synapses.thermal import LAYOUTS, ThermalSynapses
from circuitsyn.synapses.thermal_loops import by_sign, with_crosstalk

Flags = NDArray[np.bool_]

STREAK = 5


@dataclass(frozen=True)
class Rules:
    """The cheese is worth the grid's side, and a trap costs as much. `heat` is a share of full power."""

    steps: int
    step_penalty: float
    leak: float
    chi: float
    heat: float = 1.0


@dataclass(frozen=True, eq=False)
class Agents:
    """Agent k has maze k and array k of `synapses`, whose rows are squares and whose outputs are actions.

    `endings` counts the episodes of training that were cut short, and those that ended.
    """

    mazes: Mazes
    synapses: ThermalSynapses
    gamma: Array
    alpha: Array
    rules: Rules
    rng: np.random.Generator
    endings: Indices = field(default_factory=lambda: np.zeros(2, np.intp))

    def episode(self, starts: Indices, rates: Array, playing: Flags) -> Array:
        """Walk from `starts`, then pulse by eq. 6. Returns r: the rewards over that of the cheese."""
        walk = self.walk(starts, playing)
        self._heat(walk)
        self.endings[:] += np.bincount(walk.ended[playing], minlength=2)
        reward = walk.reward / self.mazes.side
        factor = playing * rates * (expit(reward) - self.rules.chi)
        self.synapses.pulse(factor * np.where(factor > 0, *self._lengthening))
        self.synapses.cool()
        if not np.isfinite(self.synapses.conductance).all():
            raise SimulationError("eq. 27 overflowed in a hot cell. Lower variability, gamma or max_steps.")
        return reward

    def train(self, starts: Indices, rates: Array, progress: Callable[[int], None]) -> tuple[Indices, Flags]:
        """Episodes until each agent has STREAK positive rewards in a row, and whether it ever had."""
        episodes, streak = np.zeros((2, len(rates)), dtype=np.intp)
        for done, squares in enumerate(starts):
            playing = streak < STREAK
            if not playing.any():
                break
            rewarded = self.episode(squares, rates, playing) > 0
            streak = np.where(playing, rewarded * (streak + 1), streak)
            episodes += playing
            progress(done + 1)
        return episodes, streak == STREAK

    def success(self, starts: Indices) -> Array:
        """Each agent's share of episodes with a positive reward, while it does not learn."""
        everyone = np.ones(starts.shape[1], dtype=bool)
        return np.mean([self.walk(squares, everyone).reward > 0 for squares in starts], axis=0)

    def tile_error(self, starts: Indices) -> float:
        """That of the arrays at the end of a walk, while they are warm, on the row of the last square."""
        walk = self.walk(starts, np.ones(len(starts), dtype=bool))
        self._heat(walk)
        error = self.synapses.tile_error(np.eye(self.synapses.shape[0])[walk.last])
        self.synapses.cool()
        return error

    def walk(self, starts: Indices, walking: Flags) -> Walk:
        """One episode's moves. It changes nothing in the arrays."""
        synapses, rules, count = self.synapses, self.rules, len(starts)
        weights = synapses.conductance * np.tile([1.0, -1.0], len(MOVES)) / synapses.weight_scale
        cells = Cells(weights, self.gamma, self.alpha * rules.heat * synapses.drive.step_rise, self._felt)
        totals = np.zeros(count), np.zeros((count, synapses.shape[0])), np.zeros((count, *synapses.shape))
        walk = Walk(np.zeros(count, np.intp), starts.copy(), np.zeros(count, bool), *totals)
        numbers = rules.steps, float(self.mazes.side), float(rules.step_penalty), float(rules.leak)
        walk_all(cells, self.mazes.squares, self.mazes.moves, numbers, walking, self.rng, walk)
        return walk

    @cached_property
    def _felt(self) -> Array:
        """See `Cells`. The array's own stencil gives it, from one warm plus cell in the middle row."""
        warm = np.zeros((len(MOVES), 3, 2 * len(MOVES)))
        warm[:, 1] = by_sign(np.eye(len(MOVES)))
        shares = np.tile([1.0, *self.synapses.device.crosstalk()], (len(MOVES), 1))
        return with_crosstalk(warm, shares, LAYOUTS[self.synapses.layout]).transpose(1, 2, 0).copy()

    @cached_property
    def _lengthening(self) -> tuple[float, float]:
        """Of SET and of RESET, so that one step's heat writes a cell in mid-range as at full power."""
        device = self.synapses.device
        middle, rises = (
            (device.g_min + device.g_max) / 2,
            self.synapses.drive.step_rise * np.array([1, self.rules.heat]),
        )
        changes = [device.pulsed(np.full(2, middle), rises, name) - middle for name in ("set", "reset")]
        up, down = (float(full / part) if part else 1.0 for full, part in changes)
        return up, down

    def _heat(self, walk: Walk) -> None:
        self.synapses.count_reads(np.sqrt(walk.visits))
        self.synapses.warm(self.rules.heat * by_sign(walk.held), self.rules.heat * float(walk.steps.sum()))
