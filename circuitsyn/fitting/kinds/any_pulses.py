"""Conductance against pulse number, for any device with write operations."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise

import numpy as np
from scipy.signal import find_peaks

from circuitsyn.arrays import Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.inversion import invert
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fitting import free, replay
from circuitsyn.fitting.job import Job, Kind, exclude, labels
from circuitsyn.fitting.result import Fit, Panel, Replay, mark_outliers, series_of
from circuitsyn.fitting.solver import Point, Solution, rms, solve

FEWEST_POINTS = 4
MANY_RAMPS = 5
MOST_CELL_PULSES = 200_000


class Settings(free.Settings):
    operation: str | None = None


@dataclass(frozen=True, eq=False)
class Ramp:
    """Readings of I/V under one operation. `counts` are the pulses since the first that is used."""

    label: str
    operation: str
    pulse: Array
    level: Array
    reasons: np.ndarray
    used: np.ndarray

    @property
    def counts(self) -> np.ndarray:
        return np.rint(self.pulse[self.used] - self.pulse[self.used][0]).astype(int)

    @property
    def first(self) -> float:
        """The starting level, from a line through the first readings where those move little."""
        levels = self.level[self.used]
        if np.ptp(levels[:FEWEST_POINTS]) > 0.05 * np.ptp(levels):
            return float(levels[0])
        return float(np.polyfit(self.counts[:FEWEST_POINTS], levels[:FEWEST_POINTS], 1)[1])


def fit_pulses(job: Job) -> Fit:
    base = job.base.to_device()
    groups = _ramps(job, base)
    ramps = [ramp for group in groups.values() for ramp in group]
    measured = np.concatenate([ramp.level[ramp.used] for ramp in ramps])
    if _share_outside(base, measured) > 0.9:
        raise InputError(_out_of_range(base, measured))
    # Relative misses, but for cells whose conductance passes through 0.
    knee = 1e-3 * measured.min() if measured.min() > 0 else np.abs(measured).max()
    # A few ramps each get their start fitted. With many, the scatter between ramps gives the errors.
    fitted_starts = {
        ramp: f"start__{n}" for n, ramp in enumerate(ramps) if len(groups[ramp.operation]) < MANY_RAMPS
    }
    firsts = {ramp: ramp.first for ramp in ramps}

    def start_of(ramp: Ramp, point: Point) -> float:
        shift = point[fitted_starts[ramp]] if ramp in fitted_starts else 0.0
        return firsts[ramp] + shift * float(np.hypot(knee, firsts[ramp]))

    def curves(device: Device, point: Point) -> list[Array]:
        found = []
        for operation, group in groups.items():
            starts, longest = [start_of(ramp, point) for ramp in group], max(r.counts[-1] for r in group)
            levels = _train(device, operation, starts, longest, "fast")
            found += [levels[ramp.counts, k] for k, ramp in enumerate(group)]
        return found

    def misses(device: Device, point: Point) -> Array:
        return np.arcsinh(measured / knee) - np.arcsinh(np.concatenate(curves(device, point)) / knee)

    asked, starts = (
        free.Free.of(job, base.equations().model.rates.values()),
        dict.fromkeys(fitted_starts.values(), 0.0),
    )
    chosen = asked.felt(asked.residual(misses, asked.start | starts), asked.start | starts)
    residual = chosen.residual(misses, chosen.start | starts)
    guess = chosen.scanned(residual, chosen.start | starts)
    solution = solve(residual, guess, robust=job.robust, bounds=chosen.bounds)
    warnings = solution.misfit_warnings() if fitted_starts else []
    if not fitted_starts:
        solution = _with_errors_between_ramps(solution, ramps)
    estimates, undetermined, stand_ins = chosen.results(solution)
    unfelt = [name for name in asked.names if name not in chosen.names]
    undetermined |= dict.fromkeys(
        unfelt, "these pulses do not depend on it. The card keeps the base's value."
    )

    device = chosen.device(solution.values)
    modelled = dict(zip(ramps, curves(device, solution.values), strict=True))
    mark_outliers([ramp.reasons for ramp in ramps], solution.outliers)
    panels, metrics, log = [], dict[str, float](), _spans_decades(measured)
    for operation, group in groups.items():
        series = [
            series_of(
                r.label, r.pulse, r.level, r.reasons, np.interp(r.pulse, r.pulse[r.used], modelled[r]), log
            )
            for r in group
        ]
        miss = rms(np.concatenate([ramp.level[ramp.used] - modelled[ramp] for ramp in group]))
        share = miss / float(np.ptp(np.concatenate([ramp.level[ramp.used] for ramp in group])))
        metrics |= {f"{operation}_ramps": len(group), f"{operation}_rms_share_of_range": share}
        if share > 0.05:
            warnings.append(f"The cell misses the {operation} ramps by {share:.0%} of their range, rms.")
        middle = group[len(group) // 2]
        run = partial(_replay, device, middle, start_of(middle, solution.values))
        title = f"{operation}: {len(group)} ramp{'s' * (len(group) > 1)}"
        panels.append(
            Panel(title, "pulse", "I/V (S)", "decades" if log else "S", series, run, "one ramp", log_y=log)
        )

    if _share_outside(device, measured) > 0.02:
        warnings.append(_out_of_range(device, measured))
    conditions: dict[str, float | str] = {"read_voltage": device.read_voltage}
    for operation in groups:
        pulse = device.operation(operation)
        conditions[f"{operation} pulse"] = f"{pulse.amplitude:g} V for {pulse.width:g} s"
    stated = "; ".join(f"{name}, {conditions[f'{name} pulse']}" for name in groups)
    warnings.append(f"Took the device's own pulses: {stated}. If yours differ, give them with --set.")
    card = job.card(estimates, stand_ins)
    return Fit(
        card, estimates, panels, {"pulses": solution.lmfit}, metrics, undetermined, warnings, conditions
    )


def _spans_decades(levels: Array) -> bool:
    return bool(0 < 30 * levels.min() < levels.max())


def _ramps(job: Job, device: Device) -> dict[str, list[Ramp]]:
    """The ramps by operation. A curve that goes up and down is cut at its turns."""
    if not device.operations():
        raise InputError(f"a {device.name} has no write operation, so pulses cannot be fitted to it.")
    groups: dict[str, list[Ramp]] = {}
    # The reader guesses each curve's operation in a Y-flash cell's terms.
    unnamed = [
        replace(c, constants={k: v for k, v in c.constants.items() if k != "operation"}) for c in job.curves
    ]
    for label, curve in zip(labels(unnamed), job.curves, strict=True):
        pulse, level = curve["pulse"], curve["conductance"]
        if (faulty := (np.diff(pulse) <= 0) | (np.diff(pulse) % 1 != 0)).any():
            raise InputError(f"{curve.place(faulty.argmax() + 1)}: pulse numbers must rise in whole steps.")
        shape = np.log(level) if _spans_decades(level) else level
        turns = [find_peaks(sign * shape, prominence=0.5 * np.ptp(shape))[0] for sign in (1, -1)]
        ends = sorted({0, *np.concatenate(turns).tolist(), len(level) - 1})
        for first, last in pairwise(ends):
            part = slice(first, last + 1)
            reasons = job.reasons(pulse[part])
            exclude(reasons, (level[part] <= 0) & (device.conductance_range()[0] > 0), "not above 0")
            used = reasons == ""
            if used.sum() >= FEWEST_POINTS and np.ptp(level[part][used]):
                direction = 1 if level[last] > level[first] else -1
                operation = _operation(job, device, direction, curve.place(first))
                name = label + f", from pulse {pulse[first]:g}" * (len(ends) > 2)
                groups.setdefault(operation, []).append(
                    Ramp(name, operation, pulse[part], level[part], reasons, used)
                )
    if not groups:
        raise InputError(f"no ramp has {FEWEST_POINTS} readings that change. Check --x, --y and --range.")
    size = sum(len(group) * max(ramp.counts[-1] for ramp in group) for group in groups.values())
    if size > MOST_CELL_PULSES:
        raise InputError(
            f"{size:,} pulses are over the limit of {MOST_CELL_PULSES:,}. "
            "Choose fewer with --y, --where or --range."
        )
    return groups


def _operation(job: Job, device: Device, direction: int, place: str) -> str:
    if job.settings.operation:
        device.operation(job.settings.operation)
        return job.settings.operation
    names = [name for name, operation in device.operations().items() if operation.direction == direction]
    if len(names) != 1:
        raise InputError(
            f"{place}: {len(names)} operations {'raise' if direction > 0 else 'lower'} a {device.name} "
            "cell's conductance. Say which this ramp is with --set operation=NAME."
        )
    return names[0]


def _chord(device: Device, state: dict[str, Array]) -> Array:
    return device.read_current(device.read_voltage, state) / device.read_voltage


def _fresh(device: Device, conductance: Array) -> Array:
    return _chord(device, device.state_for(conductance))


def _reach(device: Device) -> tuple[float, float]:
    low, high = _fresh(device, np.array(device.conductance_range()))
    return float(low), float(high)


def _share_outside(device: Device, measured: Array) -> float:
    low, high = _reach(device)
    return float(np.mean((measured < low) | (measured > high)))


def _out_of_range(device: Device, measured: Array) -> str:
    low, high = _reach(device)
    return (
        f"The data span {measured.min():.3g} to {measured.max():.3g} S, but the cell {low:.3g} to "
        f"{high:.3g} S. Check --read-voltage and the units, or --set the cell's range."
    )


def _train(device: Device, operation: str, starts: Sequence[float], pulses: int, engine: str) -> Array:
    """I/V (pulse, cell) of fresh cells that begin at `starts`, with the start as pulse 0."""
    conductance, (low, high) = np.clip(starts, *_reach(device)), device.conductance_range()
    if not device.equations().reads_linearly:
        conductance = invert(lambda trial, _: _fresh(device, trial), conductance, (low, high), {})
    array = replay.row_of(device, device.state_for(np.clip(conductance, low, high)))
    states = array.run([Pulse(operation, repeat=int(pulses))], engine).states
    return _chord(device, dict(states))[:, 0]


def _with_errors_between_ramps(solution: Solution, ramps: Sequence[Ramp]) -> Solution:
    """Cluster-robust errors: readings along a ramp miss together, so each ramp counts as one observation."""
    owner = np.repeat(np.arange(len(ramps)), [ramp.used.sum() for ramp in ramps])[~solution.outliers]
    scores = np.zeros((len(ramps), len(solution.values)))
    np.add.at(scores, owner, np.asarray(solution.lmfit.jac) * solution.lmfit.residual[:, None])
    inverse = solution.root @ solution.root.T / max(solution.lmfit.redchi, 1e-300)
    fewest = min(sum(other.operation == ramp.operation for other in ramps) for ramp in ramps)
    # The readings' own noise stays in, so that a direction which the data do not see keeps its huge error.
    root = np.hstack([inverse @ scores.T * np.sqrt(fewest / (fewest - 1)), solution.root])
    return replace(solution, root=root, dof=fewest - 1)


def _replay(device: Device, ramp: Ramp, start: float, engine: str) -> list[Replay]:
    pulses = min(ramp.counts[-1], 2 * replay.MOST_PULSES)
    simulated, expected = (_train(device, ramp.operation, [start], pulses, e)[:, 0] for e in (engine, "fast"))
    return [Replay(ramp.pulse[ramp.used][0] + np.arange(pulses + 1.0), simulated, expected)]


KIND = Kind("pulses", fit_pulses, None, Settings, curves_of="yflash-pulses")
