"""A mouse learns a maze on thermal synapses, whose cooling is the discount γ.

Section 5.1 of Pande et al. `episodes` is the mean number of episodes until five positive rewards in a row;
the `frozen_` metrics are those of the same agents without learning.
"""

from collections.abc import Sequence
from typing import Any

from scipy import stats

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.maze.maps import HeatMap, best_gamma
from circuitsyn.learning.maze.plots import map_figure, training_figure
from circuitsyn.learning.maze.settings import Settings
from circuitsyn.learning.maze.trials import STARTS, Condition, Trial, check_size, trial
from circuitsyn.synapses.thermal_drive import HeaterDrive

OPTIONS = ("device",)
ALPHA_MAP_VARIABILITY = 0.5


def run(settings: Settings, context: Context) -> Findings:
    device = context.device("thermal-reram", ThermalReRAM)
    gamma = HeaterDrive(device).decay if settings.gamma is None else settings.gamma
    alpha = device.alpha if settings.alpha is None else settings.alpha
    gammas, limit = _map_gammas(settings), settings.episode_limit
    batches = 2 + settings.maps * (len(settings.variabilities) + len(settings.alphas))
    serials = iter(range(batches))

    def batch(
        gammas: Sequence[float], alpha: float, variability: float, rate: float = settings.rate
    ) -> Trial:
        before, conditions = next(serials) * limit, [Condition(gamma, alpha, rate) for gamma in gammas]
        return trial(
            settings,
            context,
            device,
            conditions,
            variability,
            lambda episodes: context.progress(before + episodes, batches * limit),
        )

    learner, frozen = (batch([gamma], alpha, settings.variability, rate) for rate in (settings.rate, 0.0))
    energy = learner.agents.synapses.energy.total / settings.runs
    metrics = _summary(learner, context) | {"gamma": gamma, "energy": energy}
    metrics["peak_temperature"] = learner.agents.synapses.peak_temperature
    metrics["cut_short"] = learner.agents.endings[0] / learner.agents.endings.sum()
    metrics |= {f"frozen_{name}": value for name, value in _summary(frozen, context).items()}
    figures = {"training": training_figure(learner, frozen, limit)}
    columns = (learner.episodes, learner.reached, frozen.episodes, frozen.reached)
    tables: dict[str, Any] = {
        "runs": (
            ["run", "episodes", "reached", "frozen_episodes", "frozen_reached"],
            [[run, *(int(column[0, run]) for column in columns)] for run in range(settings.runs)],
        )
    }
    notes = [
        "The mazes are random and the rewards illustrative.",
        f"A run that never has five positive rewards in a row counts as {limit} episodes; `reached` is the "
        "share that had them.",
        f"An episode ends at the cheese or a trap. A mouse that goes round in circles is stopped after "
        f"{settings.step_limit} steps, which ended {metrics['cut_short']:.0%} of the episodes.",
    ]
    metrics["tile_error"] = learner.agents.tile_error(learner.agents.mazes.starts(1, context.rng(STARTS))[0])
    notes += learner.agents.synapses.notes
    if settings.maps:
        spread = HeatMap.of("variability", gammas, settings.variabilities, lambda v: batch(gammas, alpha, v))
        maps = [spread]
        if settings.alphas:
            maps.append(
                HeatMap.of(
                    "alpha", gammas, settings.alphas, lambda a: batch(gammas, a, ALPHA_MAP_VARIABILITY)
                )
            )
        notes.append(
            f"In the maps, cells were pulsed at up to {max(m.peak_temperature for m in maps):.0f} K."
        )
        for found in maps:
            metrics[f"{found.across}_map"] = found.metrics()
            figures[f"gamma-{found.across}"] = map_figure(found, frozen, limit)
            tables[f"gamma-{found.across}"] = found.table()
        metrics["discount"] = verdict = best_gamma(gammas, spread.episodes.mean(axis=1))
        notes.append(
            f"Over all variabilities γ = {verdict['best']:g} took the fewest episodes. A middle γ "
            f"{'beats' if verdict['middle_is_best'] else 'does not beat'} both ends by more than chance."
        )
    context.progress(batches * limit, batches * limit)
    return Findings(metrics, figures, notes, tables)


def _map_gammas(settings: Settings) -> list[float]:
    gammas = sorted(set(settings.gammas))
    if settings.maps:
        if len(gammas) < 3:
            raise InputError("gammas: a middle γ needs three different values. Add some.")
        check_size(settings, len(gammas))
    for name in settings.model_fields_set & {"gammas", "variabilities", "alphas"}:
        if not settings.maps and getattr(settings, name) != getattr(Settings(), name):
            raise InputError(f"{name} is an axis of the heat maps. Add --set maps=true, or drop it.")
    return gammas


def _summary(done: Trial, context: Context) -> dict[str, Any]:
    return {
        "episodes": done.episodes.mean(),
        "episodes_stderr": stats.sem(done.episodes[0]),
        "reached": done.reached.mean(),
        "success": done.success(context).mean(),
    }
