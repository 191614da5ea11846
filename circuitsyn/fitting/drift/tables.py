"""Tables of drift from readings: a smooth mean, its scatter and that scatter's shape."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.special import ndtr, ndtri

from circuitsyn.devices.drift import SCORES, DriftTable, hats
from circuitsyn.devices.laws import VOLTS_PER_KELVIN, Array
from circuitsyn.fitting.drift.traces import Storage
from circuitsyn.fitting.solver import rms

MOST_LEVELS, MOST_TIMES = 24, 20
ONE_TIME = 0.3  # decades within which readings count as taken at one time, if a gap as wide lies beside them
ONE_LEVEL = 0.1  # of their size, within which single cells count as started alike
FEWEST_FOR_A_SHAPE = 200  # readings
STIFFNESSES = 10.0 ** np.arange(-3, 5)
ENERGIES = np.arange(0, 3, 0.005)  # eV
LEAST_OVERLAP, ALIKE = 0.5, 0.25  # decades; and the rms miss over the change, for curves that are one


class Fitted(NamedTuple):
    """`residual` is that of each used reading, and `freedom` the number of values that the mean took."""

    table: DriftTable
    residual: Array
    freedom: float


def _clusters(ordered: Array, gap: float) -> list[Array]:
    return np.split(ordered, np.flatnonzero(np.diff(ordered) > gap) + 1)


def _time_knots(times: Array) -> Array:
    knots: list[float] = []
    for cluster in _clusters(np.sort(np.log10(times)), ONE_TIME / 2):
        count = min(int(np.ceil(3 * np.ptp(cluster))) + 1, len(np.unique(cluster)))
        knots += (
            [np.median(cluster)]
            if np.ptp(cluster) < ONE_TIME
            else np.linspace(cluster[0], cluster[-1], count).tolist()
        )
    return 10 ** (
        np.array(knots) if len(knots) <= MOST_TIMES else np.linspace(knots[0], knots[-1], MOST_TIMES)
    )


def _level_knots(storage: Storage, in_proportion: bool) -> Array:
    starts = np.sort(storage.starts)
    scale = np.log(starts) if in_proportion else starts
    gap = max(np.ptp(scale) / MOST_LEVELS, ONE_LEVEL / 2) if storage.is_population else ONE_LEVEL
    # Cells that were programmed to a few levels get a knot at each. A stray cell joins its neighbours.
    edges = [0]
    for edge in np.flatnonzero(np.diff(scale) > gap) + 1:
        if not storage.is_population or min(edge - edges[-1], len(starts) - edge) >= max(5, len(starts) / 50):
            edges.append(int(edge))
    each, knots = 5 * np.sqrt(len(starts)), []
    for cluster in np.split(starts, edges[1:]):
        count = round(len(cluster) / each) + 1 if storage.is_population else 1
        is_narrow = np.ptp(np.quantile(cluster, [0.1, 0.9])) < ONE_LEVEL * abs(np.median(cluster))
        shares = [0.5] if count == 1 or is_narrow else np.linspace(0.25 / count, 1 - 0.25 / count, count)
        knots += np.quantile(cluster, shares).tolist()
    levels = np.unique(knots)
    return levels[
        np.unique(np.linspace(0, len(levels) - 1, min(len(levels), MOST_LEVELS)).round().astype(int))
    ]


def _basis(knots: Array, values: Array) -> tuple[np.ndarray, Array]:
    under, over, weight = hats(knots, values)
    return np.column_stack([under, over]), np.column_stack([1 - weight, weight])


def _design(times: Array, levels: Array, time: Array, start: Array) -> sparse.csr_array:
    """From a table (time, level), flattened, to its value at each reading."""
    (at, along), (beside, across) = _basis(np.log(times), np.log(time)), _basis(levels, start)
    places, weights = at[:, :, None] * len(levels) + beside[:, None], along[:, :, None] * across[:, None]
    shape = len(time), len(times) * len(levels)
    return sparse.csr_array((weights.ravel(), (np.repeat(np.arange(len(time)), 4), places.ravel())), shape)


def _size(design: sparse.csr_array, values: Array, times: Array) -> Array:
    """A table whose interpolation has, around each knot, the mean square of the values."""
    squares, counts = design.T @ values**2, design.T @ np.ones(len(values))
    size = np.sqrt(squares / np.maximum(counts, 1e-12))
    for _ in range(3):
        size *= np.sqrt(squares / np.maximum(design.T @ (design @ size) ** 2, 1e-300))
    size, known = size.reshape(len(times), -1), (counts > 0.5).reshape(len(times), -1)
    for level, seen in zip(size.T, known.T, strict=True):
        level[:] = np.interp(np.log(times), np.log(times[seen]), level[seen]) if seen.any() else level
    return size.ravel()


def _smooth(design: sparse.csr_array, change: Array, noise: Array, times: Array) -> tuple[Array, float]:
    """Weighted least squares, as nearly straight in the logarithm of time as cross-validation allows."""
    weighted, aim = design.multiply(1 / noise[:, None]).tocsr(), change / noise
    normal, pull = (weighted.T @ weighted).toarray(), weighted.T @ aim
    count = design.shape[1] // len(times)
    slopes = np.diff(np.eye(len(times)), axis=0) / np.diff(np.log10(times))[:, None]
    weight = np.diag(np.diag(normal).reshape(len(times), count).mean(axis=0))
    # The faint pull towards a level line settles knots that no reading reaches.
    bends, level = (np.kron(rows.T @ rows, weight) for rows in (np.diff(slopes, axis=0), 1e-3 * slopes))
    best = []
    for stiffness in STIFFNESSES:
        inverse = np.linalg.inv(
            normal + stiffness * bends + level + np.diag(1e-12 * np.diag(normal) + 1e-300)
        )
        mean, freedom = inverse @ pull, float(np.sum(inverse * normal))
        score = np.sum((aim - weighted @ mean) ** 2) / max(len(aim) - 1.4 * freedom, 1e-3) ** 2
        best.append((score, mean, freedom))
    return min(best, key=lambda trial: trial[0])[1:]


def _shape(deviations: Array) -> Array:
    """Their quantiles, with the mean 0 and the variance 1 for normal draws."""
    if len(deviations) < FEWEST_FOR_A_SHAPE or not np.ptp(np.quantile(deviations, [0.01, 0.99])):
        return SCORES
    shape = np.quantile(deviations, ndtr(SCORES))
    drawn = np.interp(ndtri((np.arange(4000) + 0.5) / 4000), SCORES, shape)
    return (shape - drawn.mean()) / drawn.std()


def _rounded(rows: Array) -> tuple[tuple[float, ...], ...]:
    return tuple(tuple(float(f"{value:.5g}") for value in row) for row in rows.tolist())


def table_of(storage: Storage, in_proportion: bool) -> Fitted:
    used = storage.used
    time, start = storage.time[used], storage.start[used]
    times, levels = _time_knots(time), _level_knots(storage, in_proportion)
    beyond = start / np.clip(start, levels[0], levels[-1]) if in_proportion else 1.0
    design, change = _design(times, levels, time, start), (storage.value[used] - start) / beyond
    sizes = _size(design, change, times).reshape(len(times), -1)
    least = 1e-9 * np.abs(start) + 1e-30
    noise = np.interp(start, levels, sizes.max(axis=0)) + least
    mean, freedom = _smooth(design, change, noise, times)
    scatter, shape = np.zeros(len(mean)), None
    if storage.is_population:
        noise = design @ _size(design, change - design @ mean, times) + 0.02 * noise
        mean, freedom = _smooth(design, change, noise, times)
        lost = min(len(levels) / len(storage.starts), 0.5)  # to the mean
        scatter = _size(design, change - design @ mean, times) / np.sqrt(1 - lost)
        deviations, late = (change - design @ mean) / (design @ scatter + least), time >= np.median(time)
        nearest = np.rint(np.interp(start, levels, np.arange(len(levels))))
        shape = _rounded(np.array([_shape(deviations[late & (nearest == k)]) for k in range(len(levels))]))
    table = DriftTable(
        temperature=storage.kelvin,
        span=(float(start.min()), float(start.max())),
        levels=levels.tolist(),
        times=times.tolist(),
        mean=_rounded(mean.reshape(len(times), -1)),
        scatter=_rounded(scatter.reshape(len(times), -1)),
        shape=shape,
    )
    return Fitted(table, (change - design @ mean) * beyond, freedom)


def activation_of(tables: Sequence[DriftTable], in_proportion: bool) -> tuple[float, float] | None:
    """The energy, with its error, at which the mean curves of the temperatures are one. None if none is."""
    starts = np.unique(np.concatenate([table.levels for table in tables]))
    pairs = list(
        pairwise(table for table in tables if np.log10(table.times[-1] / table.times[0]) >= LEAST_OVERLAP)
    )
    if not pairs:
        return None
    misses, sizes = np.zeros((2, len(ENERGIES), len(pairs)))
    for k, (cold, hot) in enumerate(pairs):
        slow, fast = (
            np.array([t.at(starts, time, in_proportion)[0] for time in t.times]) for t in (cold, hot)
        )
        slow_at, fast_at = np.log10(cold.times), np.log10(hot.times)
        shifts = ENERGIES / VOLTS_PER_KELVIN * (1 / cold.temperature - 1 / hot.temperature) / np.log(10)
        for n, shift in enumerate(shifts):
            first, last = max(slow_at[0], fast_at[0] + shift), min(slow_at[-1], fast_at[-1] + shift)
            at = np.linspace(first, last, 16)
            a, b = (
                np.array([np.interp(where, knots, column) for column in rows.T])
                for where, knots, rows in ((at, slow_at, slow), (at - shift, fast_at, fast))
            )
            misses[n, k], sizes[n, k] = (
                rms(a - b) if last - first >= LEAST_OVERLAP else np.inf,
                rms(a + b) / 2,
            )
    with np.errstate(all="ignore"):
        shares = np.nan_to_num(np.sqrt(np.sum(misses**2, axis=1) / np.sum(sizes**2, axis=1)), nan=np.inf)
    best = int(shares.argmin())
    is_inside = 0 < best < len(ENERGIES) - 1 and np.isfinite(shares[best + 1])
    if not (is_inside and shares[best] < min(ALIKE, shares[0] / 2)):
        return None
    plausible = ENERGIES[shares <= np.sqrt(2) * shares[best]]
    return float(ENERGIES[best]), float(np.ptp(plausible) / 2 + ENERGIES[1])
