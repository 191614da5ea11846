"""Runs under several conditions at once. Every condition meets the same mazes, weights and starts."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.learning.experiment import Context
from circuitsyn.learning.maze.agents import Agents, Flags, Rules
from circuitsyn.learning.maze.grid import MOVES, Indices, Mazes
from circuitsyn.learning.maze.settings import Settings
from circuitsyn.synapses.thermal import ThermalSynapses
from circuitsyn.synapses.thermal_spread import SWITCHING

FIRST_WEIGHTS = 0.05  # untrained weights are uniform within this share of the largest one
TEST_EPISODES = 50
MAX_VALUES = 50_000_000
MAZES, WEIGHTS, STARTS, TEST_STARTS, CELLS, TIES = range(6)  # random streams


class Condition(NamedTuple):
    gamma: float
    alpha: float
    rate: float


@dataclass(frozen=True, eq=False)
class Trial:
    """`episodes` and `reached` are (conditions, runs). A run that never got there counts the limit."""

    agents: Agents
    episodes: Indices
    reached: Flags

    def success(self, context: Context) -> Array:
        """(conditions, runs): the share of new episodes that the agents, as they are now, end well."""
        conditions, runs = self.episodes.shape
        mazes = Mazes(self.agents.mazes.side, self.agents.mazes.squares[:runs])
        starts = np.tile(mazes.starts(TEST_EPISODES, context.rng(TEST_STARTS)), conditions)
        return self.agents.success(starts).reshape(conditions, runs)


def check_size(settings: Settings, conditions: int) -> None:
    signals = settings.grid**2 * 2 * len(MOVES) * len(SWITCHING)
    values = conditions * settings.runs * max(signals, settings.episode_limit)
    if values > MAX_VALUES:
        raise InputError(
            f"that needs {values:,} values at once, over the limit of {MAX_VALUES:,}. Lower runs."
        )


def device_spread(device: ThermalReRAM, variability: float) -> Population:
    """That relative deviation of eq. 27's coefficients: normal, or log-normal if they must be positive."""
    names = SWITCHING if variability else ()
    positive = tuple(name for name in names if name[0] in "ac")
    sigma = {name: variability * abs(getattr(device, name)) for name in names}
    sigma |= dict.fromkeys(positive, float(np.sqrt(np.log1p(variability**2))))
    return Population(sigma=sigma, logarithmic=positive)


def _heat_share(settings: Settings, synapses: ThermalSynapses) -> float:
    """Of full power, so that a cell that is heated in every step and never cools stays under the limit."""
    if settings.max_temperature is None:
        return 1.0
    room = settings.max_temperature - synapses.device.t_ambient
    if room <= 0:
        raise InputError(f"max_temperature must be over the ambient {synapses.device.t_ambient:g} K.")
    return room / max(synapses.drive.step_rise * settings.step_limit, room)


def trial(
    settings: Settings,
    context: Context,
    device: ThermalReRAM,
    conditions: Sequence[Condition],
    variability: float,
    progress: Callable[[int], None],
) -> Trial:
    side, runs, count = settings.grid, settings.runs, len(conditions)
    check_size(settings, count)
    traps = side - 2 if settings.traps is None else settings.traps
    mazes = Mazes.random(side, traps, runs, context.rng(MAZES))
    weights = context.rng(WEIGHTS).uniform(-FIRST_WEIGHTS, FIRST_WEIGHTS, (runs, side**2, len(MOVES)))
    gamma, alpha, rate = np.repeat(conditions, runs, axis=0).T
    synapses = ThermalSynapses(
        np.tile(weights, (count, 1, 1)).astype(np.float32),
        device,
        decay=gamma,
        alpha=alpha,
        states=None if settings.bits is None else 2**settings.bits,
        device_spread=device_spread(device, variability),
        cycle_spread=variability,
        seed=int(context.rng(CELLS).integers(2**32)),
        layout=settings.layout,
        pair_correlation=settings.pair_correlation,
    )
    rules = Rules(
        settings.step_limit,
        settings.step_penalty,
        settings.leak,
        settings.chi,
        _heat_share(settings, synapses),
    )
    agents = Agents(
        Mazes(side, np.tile(mazes.squares, (count, 1))),
        synapses,
        gamma.copy(),
        alpha.copy(),
        rules,
        context.rng(TIES),
    )
    starts = np.tile(mazes.starts(settings.episode_limit, context.rng(STARTS)), count)
    episodes, reached = agents.train(starts, rate, progress)
    return Trial(agents, episodes.reshape(count, runs), reached.reshape(count, runs))
