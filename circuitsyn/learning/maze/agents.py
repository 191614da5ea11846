"""Four LIF action neurons for each agent, and the episodes in which they act and learn."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit

from circuitsyn.devices.laws import Array
from circuitsyn.learning.maze.grid import CHEESE, FREE, MOVES, Indices, Mazes
from circuitsyn.learning.synapses.thermal import ThermalSynapses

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


@dataclass(frozen=True, eq=False)
class Agents:
    """Agent k has maze k and array k of `synapses`, whose rows are squares and whose outputs are actions."""

    mazes: Mazes
    synapses: ThermalSynapses
    rules: Rules
    rng: np.random.Generator

    def episode(self, starts: Indices, rates: Array, playing: Flags) -> Array:
        """Walk from `starts`, then pulse by eq. 6. Returns each agent's reward over that of the cheese."""
        reward = self._walk(starts, playing) / self.mazes.side
        self.synapses.pulse(playing * rates * (expit(reward) - self.rules.chi))
        self.synapses.cool()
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
        return np.mean([self.episode(squares, np.zeros(len(squares)), everyone) > 0 for squares in starts], 0)

    def _walk(self, square: Indices, walking: Flags) -> Array:
        """The summed rewards. Each array is left as warm as it was after its own agent's last step."""
        synapses, mazes, rules = self.synapses, self.mazes, self.rules
        agent = np.arange(len(square))
        potential, reward = np.zeros((len(agent), len(MOVES))), np.zeros(len(agent))
        last_rise = synapses.snapshot()["rise"]
        for step in range(1, rules.steps + 1):
            place = np.zeros(mazes.squares.shape)
            place[agent, square] = walking
            potential = rules.leak * potential + synapses.read(place)
            action = np.argmax(potential + TIE * self.rng.random(potential.shape), axis=1)
            # Homeostasis. Plain halving would favour a winner whose potential is negative.
            potential[agent, action] -= np.abs(potential[agent, action]) / 2
            synapses.heat(place, np.eye(len(MOVES))[action] * walking[:, None])

            square = mazes.moves[square, action]
            found = mazes.squares[agent, square]
            reward += walking * (found * mazes.side - (found != CHEESE) * rules.step_penalty)
            ended = walking & ((found != FREE) | (step == rules.steps))
            if ended.any():
                last_rise[ended] = synapses.snapshot()["rise"][ended]
                walking = walking & ~ended
            if not walking.any():
                break
        # An agent's pulse follows its last step at once; it must not cool while the batch walks on.
        synapses.restore(synapses.snapshot() | {"rise": last_rise})
        return reward
