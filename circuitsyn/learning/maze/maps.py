"""The paper's heat maps, and the question that it asks of them: is a middle γ best?"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import stats

from circuitsyn.devices.laws import Array
from circuitsyn.learning.maze.agents import Flags
from circuitsyn.learning.maze.trials import Trial

SIGNIFICANCE = 0.05


@dataclass(frozen=True, eq=False)
class HeatMap:
    """`episodes` and `reached` are (gammas, values, runs), `values` being those of the setting `across`."""

    across: str
    gammas: Sequence[float]
    values: Sequence[float]
    episodes: Array
    reached: Flags
    peak_temperature: float

    @classmethod
    def of(
        cls, across: str, gammas: Sequence[float], values: Sequence[float], column: Callable[[float], Trial]
    ) -> Self:
        found = ((t.episodes, t.reached, t.agents.synapses.peak_temperature) for t in map(column, values))
        episodes, reached, peaks = zip(*found, strict=True)
        return cls(across, gammas, values, np.stack(episodes, axis=1), np.stack(reached, axis=1), max(peaks))

    def metrics(self) -> dict[str, Any]:
        return {
            "gamma": self.gammas,
            self.across: self.values,
            "episodes": self.episodes.mean(axis=-1),
            "reached": self.reached.mean(axis=-1),
            "peak_temperature": self.peak_temperature,
        }

    def table(self) -> tuple[list[str], list[list[object]]]:
        rows: list[list[object]] = [
            [self.gammas[g], self.values[v], run, int(episodes), int(self.reached[g, v, run])]
            for (g, v, run), episodes in np.ndenumerate(self.episodes)
        ]
        return ["gamma", self.across, "run", "episodes", "reached"], rows


def best_gamma(gammas: Sequence[float], episodes: Array) -> dict[str, Any]:
    """Set the best inner γ against the two ends, for rising `gammas` and `episodes` (gammas, runs).

    The runs are paired by maze. The inner γ was picked for being best, so its t-tests take Bonferroni's
    correction for the number of inner ones.
    """
    means, runs = episodes.mean(axis=1), episodes.shape[1]
    middle = 1 + int(means[1:-1].argmin())
    savings = episodes[[0, -1]] - episodes[middle]
    saved, errors = savings.mean(axis=1), stats.sem(savings, axis=1)
    needed = stats.t.isf(SIGNIFICANCE / (len(gammas) - 2), runs - 1)
    return {
        "best": gammas[int(means.argmin())],
        "best_middle": gammas[middle],
        "episodes": means,
        "saved_over_lowest": {"value": saved[0], "stderr": errors[0]},
        "saved_over_highest": {"value": saved[1], "stderr": errors[1]},
        "middle_is_best": bool((saved > needed * errors).all()),
    }
