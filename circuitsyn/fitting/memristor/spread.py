"""What is left around the fitted ramps: read noise, spread from pulse to pulse, and spread between cells."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.linalg import cho_solve_banded, cholesky_banded
from scipy.optimize import minimize_scalar

from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.fitting.memristor.search import Cells
from circuitsyn.fitting.verdict import FEWEST_IN_A_POPULATION

FEWEST_STEPS, STEEPEST_STEPS = 10, 3
LEAST_SPREAD = 0.01
CLEARLY_LIKELIER = 4.0  # in the logarithm of the likelihood


@dataclass(frozen=True)
class Noise:
    """`read` is in siemens rms. `cycle` is the standard deviation of a pulse's effect over its mean."""

    read: float
    cycle: float


def _steps(cells: Cells, name: str) -> tuple[Array, Array, Array]:
    """At each reading: the share of the way, the siemens for a unit of dose, and the dose before it."""
    trains, law = cells.trains[name], cells.laws[name]
    low, span = cells.own_ranges(name)
    done = trains.done(law, low, span, cells.speeds[name])
    slope = trains.paces(law, done) * (span * np.exp(law["ln_step"] + cells.speeds[name]))[trains.owner]
    return done, slope, trains.doses(law)


def noise_of(cells: Cells) -> Noise | None:
    """Read noise comes back out of the next difference, and a fast pulse does not: that tells them apart.

    The differences of the misses have a tridiagonal covariance, whose likelihood gives both.
    """
    parts = []
    for name, trains in cells.trains.items():
        done, slope, _ = _steps(cells, name)
        levels = cells.levels(name)
        miss, change = trains.readings - levels, np.diff(levels)
        carried = np.clip(slope[1:] / slope[:-1], 0, 3)  # a cell that is ahead moves at the pace there
        kept = np.diff(trains.owner) == 0
        # A few steep steps would decide alone, and it is there that the law is least sure.
        kept[np.argsort(np.abs(change) * kept)[-STEEPEST_STEPS:]] = False
        news = (miss[1:] - carried * miss[:-1])[kept]
        # What the law misses in every ramp alike is no noise.
        smooth = change[kept, None] * chebvander(2 * done[1:][kept] - 1, min(kept.sum() // 8, 7))
        news = news - smooth @ np.linalg.lstsq(smooth, news)[0]
        linked = np.append(False, kept[:-1])[kept]
        parts.append((news, carried[kept], (change**2 / np.maximum(trains.counts[1:], 1))[kept], linked))
    news, carried, squares, linked = map(np.concatenate, zip(*parts, strict=True))
    if len(news) < FEWEST_STEPS or not (news.any() and squares.any()):
        return None

    def cost(ln_ratio: float) -> tuple[float, float]:
        """Minus the log-likelihood, and the variance of the reads, for this weight of the pulses' spread."""
        bands = np.array([-carried * linked, 1 + carried**2 + np.exp(ln_ratio) * squares / squares.mean()])
        root = cholesky_banded(bands + np.array([[0], [1e-9]]))
        variance = float(news @ cho_solve_banded((root, False), news)) / len(news)
        return float(np.log(root[1]).sum() + len(news) / 2 * np.log(variance)), variance

    ln_ratio = minimize_scalar(
        lambda x: cost(x)[0], bounds=(-12, 12), method="bounded", options={"xatol": 0.02}
    ).x
    (with_spread, variance), (without, alone) = cost(ln_ratio), cost(-40)
    if without - with_spread < CLEARLY_LIKELIER:
        return Noise(float(np.sqrt(alone)), 0.0)
    return Noise(float(np.sqrt(variance)), float(np.sqrt(variance * np.exp(ln_ratio) / squares.mean())))


def _chance_in_speeds(cells: Cells, name: str, noise: Noise) -> Array:
    """The variance that the two noises alone give each ramp's fitted speed."""
    trains = cells.trains[name]
    _, slope, dose = _steps(cells, name)
    lever = slope * trains.summed(dose)
    weight = np.bincount(trains.owner, lever**2)
    later = (
        np.bincount(trains.owner, lever * slope)[trains.owner] - trains.summed(lever * slope) + lever * slope
    )
    by_pulses = np.bincount(trains.owner, (dose * later) ** 2 / np.maximum(trains.counts, 1)) / weight**2
    by_start = (noise.read * (later / slope)[trains.firsts] / weight) ** 2
    return noise.cycle**2 * by_pulses + noise.read**2 / weight + by_start


def population_of(cells: Cells, noise: Noise | None) -> tuple[Population | None, bool]:
    """The spread between cells, and whether it had to be taken from the cycles of too few cells."""
    count = len({ramp.cell for trains in cells.trains.values() for ramp in trains.ramps})
    by_cycle = count < FEWEST_IN_A_POPULATION
    samples: dict[str, dict[object, list[float]]] = {"floor_factor": {}, "span_factor": {}}
    chance = dict.fromkeys(samples, 0.0)
    for name, trains in cells.trains.items():
        rate = f"{name}_rate"
        samples[rate] = {}
        for n, ramp in enumerate(trains.ramps):
            key = n if by_cycle else ramp.cell
            samples[rate].setdefault(key, []).append(cells.speeds[name][n])
            samples["floor_factor"][key] = [np.log(cells.floors[name][n])]
            samples["span_factor"][key] = [np.log(cells.spans[name][n])]
        each = float(np.median(_chance_in_speeds(cells, name, noise))) if noise else 0.0
        chance[rate] = each * len(samples[rate]) / len(trains.ramps)
    means = {
        name: {key: float(np.mean(own)) for key, own in found.items()} for name, found in samples.items()
    }
    sigma = {}
    for name, found in means.items():
        variance = np.var(list(found.values()), ddof=1) if len(found) >= FEWEST_IN_A_POPULATION else 0.0
        if variance > max(chance[name] * (1 + 2 * np.sqrt(2 / max(len(found) - 1, 1))), LEAST_SPREAD**2):
            sigma[name] = float(np.sqrt(variance - chance[name]))
    if not sigma:
        return None, by_cycle
    shared = [key for key in means[next(iter(sigma))] if all(key in means[name] for name in sigma)]
    correlation = None
    if len(sigma) > 1 and len(shared) > 2 * len(sigma):
        matrix = np.corrcoef([[means[name][key] for key in shared] for name in sigma])
        correlation = matrix.tolist() if np.isfinite(matrix).all() else None
    return Population(sigma=sigma, logarithmic=tuple(sigma), correlation=correlation), by_cycle
