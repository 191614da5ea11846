"""Eq. 27 along whole ramps, where the difference of two readings is mostly noise."""

from collections.abc import Callable, Sequence

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fitting.job import Job
from circuitsyn.fitting.ramps import Ramp, find_ramps, with_errors_between_ramps
from circuitsyn.fitting.solver import Point, Solution, descend, rms, solve

MOST_PULSES = 5000
Step = Callable[[Point, Array, Array], Array]
"""From coefficients, conductances and temperatures to the conductances after a pulse."""


def ramps_of_one_polarity(job: Job, warnings: list[str]) -> tuple[str, list[Ramp]]:
    ramps = find_ramps(job, warnings)
    by_polarity = {
        name: [r for r in ramps if r.direction == way] for name, way in (("set", 1), ("reset", -1))
    }
    present = [name for name, own in by_polarity.items() if own]
    polarity = job.settings.polarity or present[0]
    if len(present) > 1 and not job.settings.polarity:
        raise InputError(
            "the ramps go both ways. Choose with --set polarity=set or reset, or fit both with "
            "`circuitsyn fit pulses`."
        )
    if polarity not in present:
        way = "rise" if present[0] == "set" else "fall"
        raise InputError(
            f"the ramps {way}, which {polarity.upper()} ramps do not. Give --set polarity={present[0]}."
        )
    if others := len(ramps) - len(by_polarity[polarity]):
        warnings.append(f"Left out {others} ramp{'s' * (others > 1)} of the other polarity.")
    for ramp in by_polarity[polarity]:
        if (ramp.counts % 1).any() or ramp.counts.sum() > MOST_PULSES:
            raise InputError(
                f"eq. 27 takes up to {MOST_PULSES:,} whole pulses a ramp. Run `circuitsyn fit pulses`."
            )
    return polarity, by_polarity[polarity]


def kelvin_of(ramp: Ramp, ambient: float) -> float:
    stated = ramp.stated("temperature")
    return ambient if stated is None else float(np.median(stated))


def traces(ramps: Sequence[Ramp], kelvin: Array, step: Step, p: Point) -> list[Array]:
    """Each ramp's conductance at its readings, pulse by pulse from its first."""
    numbers = [np.cumsum(ramp.counts).astype(int) for ramp in ramps]
    levels = [np.array([ramp.readings[0] for ramp in ramps])]
    for _ in range(max(own[-1] for own in numbers)):
        levels.append(step(p, levels[-1], kelvin))
    grid = np.array(levels)
    return [grid[own, n] for n, own in enumerate(numbers)]


def solve_ramps(ramps: Sequence[Ramp], kelvin: Array, step: Step, names: Sequence[str]) -> Solution:
    readings = np.concatenate([ramp.readings for ramp in ramps])

    def residual(p: Point) -> Array:
        return (readings - np.concatenate(traces(ramps, kelvin, step, p))) / np.ptp(readings)

    pace = np.log(np.median([abs(np.log(r.trend[-1] / r.trend[0])) / max(r.counts.sum(), 1) for r in ramps]))
    guesses = [
        {"ln_a": pace - b / 2 + shift, "b": b, "c": 1.0, "d": 0.0} for b in (0, 3, 8) for shift in (-2, 0, 1)
    ]
    with np.errstate(all="ignore"):
        starts = sorted(
            ({name: float(g[name]) for name in names} for g in guesses), key=lambda p: rms(residual(p))
        )
    bounds = {"ln_a": (-40.0, 10.0), "b": (-30.0, 40.0)}
    start = descend(residual, starts[0], bounds, max_nfev=100)
    solution = solve(residual, start, robust=False, bounds=bounds)
    return with_errors_between_ramps(solution.with_serial_errors(), ramps)
