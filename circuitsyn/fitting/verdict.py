"""How far the card's own simulation misses the data, and whether the card may be handed over."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import binary_opening
from scipy.optimize import isotonic_regression

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.fitting.result import OUTLIER, Fit, Panel
from circuitsyn.fitting.solver import rms
from circuitsyn.measurements.shapes import point_noise

WARNED, DECLINED = 0.05, 0.20
WIDE_POPULATION = 0.15
FEWEST_IN_A_POPULATION = 3


@dataclass(frozen=True)
class Miss:
    """Each is an rms, as a share of the measured range: of the replay, along a curve, and between curves."""

    title: str
    error: float
    noise: float
    between: float

    @property
    def scatter(self) -> float:
        return max(self.noise, self.between)

    @property
    def excess(self) -> float:
        return float(np.sqrt(max(self.error**2 - self.scatter**2, 0)))


class MissError(InputError):
    """The best card is too far from the data to be handed over."""


def misses_the_data(fit: Fit) -> bool:
    return any((miss := miss_of(panel)) and miss.excess >= WARNED for panel in fit.panels)


def judge(fit: Fit) -> list[str]:
    """Put `replay_error` in the metrics. Give the warnings that go first, or decline the fit."""
    misses = [miss for panel in fit.panels if (miss := miss_of(panel))]
    if not misses:
        return []
    if not all(np.isfinite(miss.error) for miss in misses):
        raise SimulationError(
            "the fitted card gives values that are not finite. Narrow the fit with --range."
        )
    fit.metrics["replay_error"] = max(miss.error for miss in misses)
    worst = max(misses, key=lambda miss: miss.excess)
    said = (
        f'card misses the data ("{worst.title}") by {worst.error:.0%} of their range, rms, when it is '
        "replayed; "
        f"their own scatter is {worst.scatter:.1%}. {fit.advice}"
    )
    if worst.excess >= DECLINED:
        raise MissError(f"declined, as the best {said}")
    if worst.excess >= WARNED:
        return [f"The {said}"]
    widest = max(misses, key=lambda miss: miss.between**2 - miss.noise**2)
    if widest.between**2 - widest.noise**2 < (WIDE_POPULATION if fit.card.population else WARNED) ** 2:
        return []
    return [
        f'The curves ("{widest.title}") differ among themselves, so that the replay of the typical '
        "cell misses "
        f"them by {widest.error:.0%} of their range. If their conditions differ, choose with --y or --where."
    ]


def miss_of(panel: Panel) -> Miss | None:
    curves = list(_on_scale(panel))
    if not curves:
        return None
    measured = np.concatenate([y for y, _ in curves])
    span = max(float(np.ptp(measured)), panel.least_range) or float(np.abs(measured).max()) or 1.0
    misses = [y - replayed for y, replayed in curves]
    variances = [
        max(_white_variance(miss), _wander_variance(y) if panel.monotonic else 0)
        for (y, _), miss in zip(curves, misses, strict=True)
    ]
    noise = np.sqrt(np.average(variances, weights=[len(miss) for miss in misses]))
    between = _between(misses) if panel.population and len(misses) >= FEWEST_IN_A_POPULATION else 0.0
    return Miss(panel.title, rms(np.concatenate(misses)) / span, float(noise) / span, between / span)


def _on_scale(panel: Panel) -> Iterator[tuple[Array, Array]]:
    for series in panel.series:
        if series.replayed is None:
            continue
        # A lone outlier is a bad reading. Several in a row are something that the card fails to follow.
        rows = series.used | binary_opening(series.reasons == OUTLIER, np.ones(3, bool))
        rows &= ~np.isnan(series.replayed) & ((series.y > 0) | (not panel.log_y))
        if rows.any():
            y, replayed = series.y[rows], series.replayed[rows]
            if panel.log_y:
                y, replayed = (np.log10(np.hypot(v, panel.floor or 1e-3 * y.min())) for v in (y, replayed))
            yield y, replayed


def _white_variance(miss: Array) -> float:
    """A few large bends are where the card fails, and must not pass for noise."""
    if len(miss) < 5:
        return 0.0
    return min(float(np.mean(np.diff(miss, 2) ** 2)) / 6, (3 * point_noise(miss)) ** 2)


def _wander_variance(y: Array) -> float:
    """What no rising or falling curve could follow: slow noise too, which differences do not show."""
    nearest = min((isotonic_regression(y, increasing=up).x for up in (True, False)), key=lambda x: rms(y - x))
    return float(np.sum((y - nearest) ** 2)) / max(len(y) - len(np.unique(nearest)), len(y) / 2)


def _between(misses: list[Array]) -> float:
    """The part of the misses that the curves do not share.

    Labs stop a trace at its target, so only the slow cells are left at the end. The shared part is therefore
    taken where most curves have a point.
    """
    longest = int(np.quantile([len(miss) for miss in misses], 0.25))
    grid = np.array(
        [np.pad(m[:longest], (0, max(longest - len(m), 0)), constant_values=np.nan) for m in misses]
    )
    shared = min(rms(np.nanmean(grid, axis=0)), rms(np.nanmedian(grid, axis=0)))
    by_chance = float(np.nanvar(grid, axis=0, ddof=1).mean()) / len(misses)
    return float(np.sqrt(max(rms(np.concatenate(misses)) ** 2 - max(shared**2 - by_chance, 0), 0)))
