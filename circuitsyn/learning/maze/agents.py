"""Four LIF action neurons for each agent, and the episodes in which they act and learn."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.learning.maze.grid import CHEESE, FREE, MOVES, Indices, Mazes
from circuitsyn.learning.maze.reads import RowReader
from circuitsyn.synapses.thermal import ThermalSynapses

Flags = NDArray[np.bool_]

STREAK = 5
TIE = 1e-9  # noise far under one conductance state, which settles equal potentials by chance


@dataclass(frozen=True)
class Rules:
    """The cheese is worth the grid's side, and a trap costs as much."""

    steps: int
    step_penalty: float
    leak: float
    chi: float


class Walk(NamedTuple):
    """(steps, agents): where each was, what it did, and whether its episode still ran.

    `reward` is each episode's sum over the reward of the cheese: r of eq. 6.
    """

    squares: Indices
    actions: Indices
    taken: Flags
    reward: Array


@dataclass(frozen=True, eq=False)
class Agents:
    """Agent k has maze k and array k of `synapses`, whose rows are squares and whose outputs are actions."""

    mazes: Mazes
    synapses: ThermalSynapses
    reader: RowReader
    rules: Rules
    rng: np.random.Generator

    def episode(self, starts: Indices, rates: Array, playing: Flags) -> Array:
        """Walk from `starts`, then pulse by eq. 6. Returns the rewards."""
        walk = self.walk(starts, playing)
        self._heat(walk)
        self.synapses.pulse(playing * rates * (expit(walk.reward) - self.rules.chi))
        self.synapses.cool()
        if not np.isfinite(self.synapses.conductance).all():
            raise SimulationError("eq. 27 overflowed in a hot cell. Lower variability, gamma or max_steps.")
        return walk.reward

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
        last = walk.squares[walk.taken.sum(axis=0) - 1, np.arange(len(starts))]
        error = self.synapses.tile_error(np.eye(self.synapses.shape[0])[last])
        self.synapses.cool()
        return error

    def walk(self, square: Indices, walking: Flags) -> Walk:
        """One episode's moves. It changes nothing in the arrays."""
        mazes, rules, agent = self.mazes, self.rules, np.arange(len(square))
        potential, reward = np.zeros((len(agent), len(MOVES))), np.zeros(len(agent))
        path = []
        self.reader.start()
        for _ in range(rules.steps):
            potential = rules.leak * potential + self.reader.read(square)
            action = np.argmax(potential + TIE * self.rng.random(potential.shape), axis=1)
            # Homeostasis. Plain halving would favour a winner whose potential is negative.
            potential[agent, action] -= np.abs(potential[agent, action]) / 2
            self.reader.heat(square, action)
            path.append((square, action, walking))

            square = mazes.moves[square, action]
            found = mazes.squares[agent, square]
            reward += walking * (found * mazes.side - (found != CHEESE) * rules.step_penalty)
            walking = walking & (found == FREE)
            if not walking.any():
                break
        squares, actions, taken = map(np.array, zip(*path, strict=True))
        return Walk(squares, actions, taken, reward / mazes.side)

    def _heat(self, walk: Walk) -> None:
        """Put the walks on the arrays so that all end together: each agent's pulse follows its last step."""
        steps, agents = walk.taken.shape
        step, agent = np.nonzero(walk.taken)
        late = step + steps - walk.taken.sum(axis=0)[agent]
        f, psi = (np.zeros((agents, steps, size), np.float32) for size in self.synapses.shape)
        f[agent, late, walk.squares[step, agent]] = psi[agent, late, walk.actions[step, agent]] = 1
        self.synapses.count_reads(f)  # type: ignore[arg-type]
        self.synapses.heat_dataframe(f, psi)
