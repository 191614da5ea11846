"""Finding the part of an I–V sweep that a law describes: the steepest stretch on which it is a line."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from circuitsyn.devices.laws import Array
from circuitsyn.fitting.job import exclude
from circuitsyn.fitting.result import Panel, Replay, series_of
from circuitsyn.fitting.solver import rms, robust_sigma

DECADE = float(np.log(10))
FEWEST_POINTS = 3
MOST_BINS = 120
END_LENGTH = 1.5  # e-folds of current at each end of a region that are tested for bending
NEGLIGIBLE_BEND = 0.005
FLOOR = "noise floor or leakage"

Straighten = Callable[[Array, Array], tuple[Array, Array]]
"""From drive and current to coordinates in which the law is a rising line, the second a logarithm."""


@dataclass(frozen=True, eq=False)
class Sweep:
    """Points in measured order, with signs turned so that a positive current grows with `drive`."""

    label: str
    voltage: Array
    drive: Array
    current: Array
    reasons: np.ndarray
    curve: object = None
    """The same for the branches of one sweep."""

    @property
    def used(self) -> np.ndarray:
        return self.reasons == ""

    def line(self, straighten: Straighten, where: np.ndarray | None = None) -> tuple[float, float]:
        """The slope of a line through the used points, and their robust scatter about it."""
        where = self.used if where is None else where
        u, w = straighten(self.drive[where], self.current[where])
        slope, offset = _line(u, w)
        for _ in range(3):
            misses = w - slope * u - offset
            kept = np.abs(misses) <= 4 * robust_sigma(misses) + 1e-9
            slope, offset = _line(u[kept], w[kept])
        return slope, rms((w - slope * u - offset)[kept])


def exclude_faults(sweep: Sweep, compliance: float | None) -> None:
    """Leave out the points at the instrument's limit, and all that follow a breakdown."""
    size = np.abs(sweep.current)
    level = np.log(np.maximum(median_filter(size, 3, mode="nearest"), 1e-30))
    if compliance:
        exclude(sweep.reasons, size > 0.98 * compliance, "at compliance")
    flat = np.abs(level - level.max()) < 0.003
    # A plateau is a limit only if the current runs into it; a transistor's own levels off gently.
    below = ~flat & (sweep.drive < sweep.drive[flat].min())
    if len(np.unique(sweep.drive[flat])) >= 3 and below.any():
        reach = np.ptp(sweep.drive[flat])
        before = below & (sweep.drive >= sweep.drive[below].max() - reach)
        if level[before].min() < level.max() - 0.2:
            exclude(sweep.reasons, flat, "at compliance")

    steps, rises = np.diff(sweep.drive), np.diff(level)
    well_above_floor = level[:-1] > np.percentile(level, 5) + 2 * DECADE
    for index in np.flatnonzero((rises > DECADE) & (steps > 0) & well_above_floor):
        past = slice(max(index - 4, 0), index)
        steady = index >= 4 and (steps[past] > 0).all() and (rises[past] > -0.5).all()
        if steady and rises[index] / steps[index] > 4 * abs(rises[past].sum()) / steps[past].sum():
            after = np.arange(len(size)) > index
            sweep.reasons[after & (sweep.reasons == "at compliance")] = "after breakdown, at compliance"
            exclude(sweep.reasons, after, "after breakdown")
            break


def exclude_bends(sweep: Sweep, straighten: Straighten, above: str) -> None:
    """Leave out what lies under and over the straight region; everything, if there is none."""
    low, high = straight_region(sweep, straighten) or (np.inf, np.inf)
    exclude(sweep.reasons, sweep.drive < low, FLOOR)
    exclude(sweep.reasons, sweep.drive > high, above)


def straight_region(sweep: Sweep, straighten: Straighten) -> tuple[float, float] | None:
    """The drives between which the usable points lie on a line."""
    order = np.flatnonzero(sweep.used)[np.argsort(sweep.drive[sweep.used], kind="stable")]
    if len(order) < FEWEST_POINTS:
        return None
    bins = np.array_split(order, min(len(order), MOST_BINS))
    drive, current = (np.array([np.median(v[rows]) for rows in bins]) for v in (sweep.drive, sweep.current))
    smooth = median_filter(current, 3, mode="nearest")
    first = 0
    if (wrong_sign := np.flatnonzero(smooth <= 0)).size:
        noise = robust_sigma(current[: wrong_sign[-1] + 1])
        first = int(np.flatnonzero(smooth <= 3 * noise)[-1]) + 1
    if len(bins) - first < FEWEST_POINTS:
        return None
    bins, drive, smooth = bins[first:], drive[first:], smooth[first:]
    u, w = straighten(drive, np.where(current[first:] > 0, current[first:], smooth))
    level = np.log(smooth)
    floor = level[0] if first else np.median(level[: max(len(level) // 10, 1)])
    seed = _steepest_band(*straighten(drive, smooth), level, floor)
    if seed is None:
        return None
    w = _despiked(u, w, *seed)
    low, high = _trimmed(u, w, level, *_grown(u, w, *seed))
    # A bend too small to see still biases the slope, so keep clear of each that was seen.
    for top in (True, False):
        new_low = low if top or low + first == 0 else int(np.argmax(level > level[low] + END_LENGTH))
        new_high = int(np.flatnonzero(level < level[high] - END_LENGTH).max(initial=0))
        new_high = new_high if top and high < len(u) - 1 else high
        if new_low >= low and new_high - new_low >= 6 and level[new_high] - level[new_low] > 2 * DECADE:
            low, high = new_low, min(new_high, high)
    return float(sweep.drive[bins[low]].min()), float(sweep.drive[bins[high]].max())


def _line(u: Array, w: Array) -> tuple[float, float]:
    centred = u - u.mean()
    slope = float(centred @ w / (centred @ centred)) if np.ptp(u) else 0.0
    return slope, float(w.mean() - slope * u.mean())


def _steepest_band(u: Array, w: Array, level: Array, floor: float) -> tuple[int, int] | None:
    height = min(2 * DECADE, (level.max() - floor) / 2)
    best, band = 0.0, None
    for low in np.flatnonzero(level[: 1 - FEWEST_POINTS] >= floor):
        reached = np.flatnonzero(level[low:] >= level[low] + height)
        if not reached.size:
            continue
        high = low + max(reached[0], FEWEST_POINTS - 1)
        if u[high] > u[low] and (slope := (w[high] - w[low]) / (u[high] - u[low])) > best:
            best, band = slope, (int(low), int(high))
    return band


def _point_noise(u: Array, w: Array) -> float:
    """The noise of one point, from how far each lies off the chord between its neighbours."""
    share = (u[1:-1] - u[:-2]) / np.maximum(u[2:] - u[:-2], 1e-30)
    return robust_sigma(w[1:-1] - w[:-2] - share * (w[2:] - w[:-2])) / np.sqrt(1.5)


def _repeated_median_slope(u: Array, w: Array) -> float:
    """Siegel's estimate. SciPy has it in `stats`, which takes longer to load than this fit takes to run."""
    return float(np.median([np.median((w - b)[u != a] / (u - a)[u != a]) for a, b in zip(u, w, strict=True)]))


def _despiked(u: Array, w: Array, low: int, high: int) -> Array:
    trend = _repeated_median_slope(u[low : high + 1], w[low : high + 1]) * u
    smooth = median_filter(w - trend, 5, mode="nearest") + trend
    return np.where(np.abs(w - smooth) > 5 * _point_noise(u[low : high + 1], w[low : high + 1]), smooth, w)


def _grown(u: Array, w: Array, low: int, high: int) -> tuple[int, int]:
    """The band, widened to all the neighbours that are within a factor of two of its line."""
    for _ in range(10):
        slope, offset = _line(u[low : high + 1], w[low : high + 1])
        far = np.flatnonzero(np.abs(w - slope * u - offset) > np.log(2))
        low, high = int(far[far < low].max(initial=-1)) + 1, int(far[far > high].min(initial=len(u))) - 1
    return low, high


def _trimmed(u: Array, w: Array, level: Array, low: int, high: int) -> tuple[int, int]:
    """Drop end points while a floor lifts the low end off the line, or the high end sags under it."""
    while high - low >= FEWEST_POINTS:
        inside = np.arange(low, high + 1)
        length = min(END_LENGTH, (level[high] - level[low]) / 4)
        bottom = inside[: max(np.sum(level[inside] < level[low] + length), 1)]
        top = inside[-max(np.sum(level[inside] > level[high] - length), 1) :]
        core = inside[len(bottom) : -len(top)]
        if len(core) < 3 or not np.ptp(u[core]):
            return _trimmed_by_steps(u, w, low, high)
        slope, offset = _line(u[core], w[core])
        misses = w - slope * u - offset
        noise = min(
            np.sqrt(np.sum(misses[core] ** 2) / (len(core) - 2)), 3 * _point_noise(u[inside], w[inside])
        )
        bends = []
        for end, sign in ((bottom, 1), (top, -1)):
            lever = (u[end].mean() - u[core].mean()) ** 2 / (len(core) * u[core].var())
            error = noise * np.sqrt(1 / len(end) + 1 / len(core) + lever)
            bends.append(sign * misses[end].mean() / max(2 * error, NEGLIGIBLE_BEND))
        if max(bends) < 1:
            break
        narrower = (low + 1, high) if bends[0] > bends[1] else (low, high - 1)
        if level[narrower[1]] - level[narrower[0]] < DECADE:
            break
        low, high = narrower
    return low, high


def _trimmed_by_steps(u: Array, w: Array, low: int, high: int) -> tuple[int, int]:
    """For points too few to test: drop an end whose step is much shallower than the steepest."""
    while high - low >= FEWEST_POINTS and np.diff(u[low : high + 1]).all():
        steps = np.diff(w[low : high + 1]) / np.diff(u[low : high + 1])
        if min(steps[0], steps[-1]) > 0.85 * steps.max():
            break
        low, high = (low + 1, high) if steps[0] < steps[-1] else (low, high - 1)
    return low, high


def sweep_panel(
    title: str,
    sweeps: Sequence[Sweep],
    fitted: Mapping[Sweep, Array],
    replayed: Mapping[Sweep, Array],
    replay: Callable[[str], list[Replay]],
) -> Panel:
    """All the sweeps, with the current that was `fitted` to those that have a region, and the card's."""
    series = [
        series_of(
            s.label,
            s.voltage,
            np.abs(s.current),
            s.reasons,
            fitted.get(s, s.drive * np.nan),
            True,
            replayed.get(s),
        )
        for s in sweeps
    ]
    return Panel(title, "voltage (V)", "|current| (A)", "decades", series, replay, log_y=True)


def family_warnings(slopes: list[float], shared: str) -> list[str]:
    """A warning if curves that share one slope do not agree on it."""
    disagreement = np.ptp(slopes) / np.median(slopes)
    if disagreement < 0.1:
        return []
    return [
        f"The curves share one {shared}, but on their own they differ in it by {100 * disagreement:.0f} %. "
        "Fit them apart, with --where or --range."
    ]
