"""Single program or erase traces of a Y-flash cell: cutting them out of curves, and fitting each."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import scipy
from scipy.ndimage import median_filter

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, exclude
from circuitsyn.fitting.result import Series, mark_outliers, series_of
from circuitsyn.fitting.solver import Point, Solution, rms, robust_sigma, solve
from circuitsyn.fitting.yflash.cell import BARRIERS, Train
from circuitsyn.measurements import Curve

FEWEST_POINTS = 5
MEANINGS = {"va": "hot-electron barrier voltage", "beta": "hot-hole barrier voltage"}
BARRIER_LIMITS = (0.05, 150.0)


@dataclass(frozen=True, eq=False)
class Trace:
    """`width` is None if neither the file nor the user states it."""

    label: str
    operation: str
    pulse: Array
    conductance: Array
    reasons: np.ndarray
    width: float | None
    device: object
    cycle: float | None

    @property
    def levels(self) -> Array:
        return np.log10(self.conductance[self.reasons == ""])


@dataclass(frozen=True, eq=False)
class TraceFit:
    trace: Trace
    solution: Solution
    series: Series
    width: float

    @property
    def rms(self) -> float:
        """In decades, outliers included."""
        return rms(self.solution.residual)

    def estimates(self) -> dict[str, Estimate]:
        barrier = BARRIERS[self.trace.operation]
        found = {barrier: self.solution.estimate(barrier, "V", MEANINGS[barrier])}
        if "ln_xi" in self.solution.values:
            found["xi"] = self.solution.estimate("ln_xi", "A/V^2", "hot-hole prefactor", logarithmic=True)
        return found


def monotonic_parts(values: Array) -> list[slice]:
    """The runs of a curve that goes up and down. Each turning point ends one run and starts the next."""
    smooth = median_filter(values, 3, mode="nearest")
    turns = [
        scipy.signal.find_peaks(sign * smooth, prominence=np.ptp(smooth) / 2, plateau_size=1)[1]
        for sign in (1, -1)
    ]
    ends = [0, len(values) - 1]
    for sign, found in zip((1, -1), turns, strict=True):
        for left, right in zip(found["left_edges"], found["right_edges"], strict=True):
            ends.append(left - 1 + int(np.argmax(sign * values[left - 1 : right + 2])))
    return [slice(start, stop + 1) for start, stop in pairwise(sorted(set(ends)))] or [slice(None)]


def stated_width(job: Job, curve: Curve, operation: str) -> float | None:
    if f"{operation}_width" in job.given:
        return job.base.parameters[f"{operation}_width"].value
    width = curve.constants.get("pulse_width")
    return width if isinstance(width, float) and width > 0 else None


def find_traces(job: Job) -> tuple[list[Trace], list[str]]:
    """The traces that can be fitted, and what was wrong with each of the others."""
    traces, faults = [], []
    for curve in job.curves:
        conductance = curve["conductance"] * (np.sign(np.median(curve["conductance"])) or 1)
        level = np.log10(np.maximum(conductance, conductance[conductance > 0].min(initial=1.0)))
        parts = monotonic_parts(level)
        for number, part in enumerate(parts):
            label = curve.name + f", run {number + 1}" * (len(parts) > 1)
            pulse, values = curve["pulse"][part], conductance[part]
            reasons = job.reasons(pulse)
            exclude(reasons, values <= 0, "noise floor")
            levels = level[part][reasons == ""]
            if len(np.unique(pulse[reasons == ""])) < FEWEST_POINTS:
                faults.append(f"{label} has under {FEWEST_POINTS} usable points")
                continue
            change = np.median(levels[-3:]) - np.median(levels[:3])
            if abs(change) < max(0.1, 2 * robust_sigma(np.diff(levels, 2))):
                faults.append(f"the pulses of {label} hardly change the conductance")
                continue
            operation = "erase" if change > 0 else "program"
            _exclude_floor(values, reasons, operation)
            cycle = curve.constants.get("cycle") if len(parts) == 1 else number // 2 + 1.0
            traces.append(
                Trace(
                    label,
                    operation,
                    pulse - pulse[0] * (number > 0),
                    values,
                    reasons,
                    stated_width(job, curve, operation),
                    curve.constants.get("device", curve.name if len(parts) > 1 else None),
                    cycle if isinstance(cycle, float) else None,
                )
            )
    return traces, faults


def _exclude_floor(conductance: Array, reasons: np.ndarray, operation: str) -> None:
    """A cell moves briskly at its lowest conductance, so a trace that rests there has met the floor."""
    falling = np.abs(conductance if operation == "program" else conductance[::-1])
    floor = np.median(falling[-5:])
    resting = int(np.sum(falling < 3 * floor))
    if 5 <= resting < len(falling) and floor > 0:
        pace = np.log10(falling.max() / floor) / (len(falling) - resting)
        if resting * pace > 1.5 and np.sum(falling > 10 * floor) >= FEWEST_POINTS:
            exclude(reasons, conductance < 10 * floor, "noise floor")


def fit_trace(trace: Trace, train: Train, robust: bool, xi: float | None = None) -> TraceFit:
    """Fit the starting level and the barrier; for erase also the prefactor, unless `xi` holds it."""
    barrier, reasons = BARRIERS[trace.operation], trace.reasons.copy()
    width = trace.width or train.cell.operation(trace.operation).width
    pulse, levels = trace.pulse[reasons == ""], trace.levels
    times = (pulse - pulse.min()) * width
    held = {"xi": xi} if xi else {}

    def model(p: Point, at: Array) -> Array:
        prefactor = {"xi": np.exp(p["ln_xi"])} if "ln_xi" in p else held
        return train.after(p["start"], at, {barrier: p[barrier], **prefactor})

    start = {"start": levels[0], barrier: getattr(train.cell, barrier)}
    speed, limits = barrier, BARRIER_LIMITS
    if trace.operation == "erase" and not xi:
        speed, limits = "ln_xi", (-5.0, -45.0)
    # Bisect on the parameter that sets the speed, until the model meets the trace half way.
    fast, slow = limits
    middle = slice(len(times) // 2 - 1, len(times) // 2 + 2)
    direction = 1 if trace.operation == "erase" else -1
    for _ in range(9):
        start[speed] = (fast + slow) / 2
        ahead = direction * np.median(model(start, times[middle]) - levels[middle]) > 0
        fast, slow = (start[speed], slow) if ahead else (fast, start[speed])

    bounds = {barrier: BARRIER_LIMITS, "ln_xi": (-60.0, 30.0), "start": (train.levels[0], train.levels[-1])}
    solution = solve(lambda p: levels - model(p, times), start, robust=robust, bounds=bounds)
    if solution.rms > max(0.1 * np.ptp(levels), 2 * robust_sigma(np.diff(levels, 2)) / np.sqrt(6)):
        raise InputError(
            f"{trace.label} is not shaped like a Y-flash {trace.operation} trace at this pulse voltage and "
            f"width: the best fit misses by {solution.rms:.2g} decades rms"
        )
    mark_outliers([reasons], solution.outliers)
    fitted = 10 ** model(solution.values, np.maximum(trace.pulse - pulse.min(), 0) * width)
    series = series_of(trace.label, trace.pulse, trace.conductance, reasons, fitted, log=True)
    return TraceFit(trace, solution, series, width)


def pulses_between(
    train: Train, start: float, end: float, varied: Mapping[str, float] | None = None
) -> float:
    """The number of pulses, not rounded, that takes the cell from one level to another."""
    counts = np.concatenate([[0], np.geomspace(1e-2, 1e7, 2000)])
    levels = train.after(start, counts * train.cell.operation(train.operation).width, varied)
    direction = np.sign(end - start)
    return float(np.interp(direction * end, direction * levels, counts))
