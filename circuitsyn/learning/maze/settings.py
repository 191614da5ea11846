"""The settings of `learn maze`. The paper's own table of them is in a figure, so the defaults are ours."""

from typing import Annotated

from pydantic import Field

from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.thermal import Layout

Share = Annotated[Number, Field(ge=0, le=1)]
Alpha = Annotated[Number, Field(ge=-0.1, le=0.1)]


class Settings(Record):
    grid: Whole = setting(5, "squares along a side; the paper has 3, 5, 7 and 10", ge=2, le=20)
    traps: Whole | None = setting(None, "traps in a maze; by default grid - 2", ge=0)
    runs: Whole = setting(100, "agents for each condition, each in a maze of its own", ge=2, le=1000)
    max_episodes: Whole | None = setting(None, "when a run is given up; by default 100·grid", ge=5, le=10_000)
    max_steps: Whole | None = setting(
        None, "when a walk in circles is ended; by default 8·grid²", ge=1, le=100_000
    )
    step_penalty: Number = setting(0.1, "cost of a step; cheese and traps are worth ±grid", ge=0, le=100)
    gamma: Share | None = setting(None, "share of a cell's heat left after a step; by default the device's")
    alpha: Alpha | None = setting(None, "conductance's temperature coefficient, 1/K; by default the device's")
    variability: Share = setting(0.0, "relative spread from device to device, and from pulse to pulse")
    pair_correlation: Share = setting(0.0, "correlation of the device spread of a pair's two cells")
    layout: Layout = setting("separate", "plus and minus cells in separate arrays, or interleaved in one")
    max_temperature: Number | None = setting(
        None,
        "kelvin that no cell may pass: the heaters are turned down, and the pulses made longer",
        gt=0,
        le=1e4,
    )
    bits: Whole | None = setting(7, "precision of each cell of a pair, or none", ge=1, le=12)
    rate: Number = setting(4.0, "pulse width, in reference pulses, for a factor of 1 in eq. 6", ge=0, le=100)
    chi: Share = setting(0.5, "χ of eq. 6; at 0.5 a reward of zero changes nothing")
    leak: Share = setting(0.5, "share of a membrane potential left after a step")
    maps: bool = setting(False, "also make the heat maps over γ × variability and γ × α")
    gammas: tuple[Share, ...] = setting(
        (0.0, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0), "γ in the maps", min_length=3, max_length=21
    )
    variabilities: tuple[Share, ...] = setting(
        (0.0, 0.25, 0.5, 1.0), "variability in the first map", min_length=1, max_length=11
    )
    alphas: tuple[Alpha, ...] = setting(
        (0.0, 1e-4, 1e-3, 1e-2),
        "α in the second map, at a variability of 0.5; [] for no such map",
        max_length=11,
    )

    @property
    def episode_limit(self) -> int:
        return self.max_episodes or 100 * self.grid

    @property
    def step_limit(self) -> int:
        return self.max_steps or 8 * self.grid**2
