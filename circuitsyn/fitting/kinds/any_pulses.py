"""Conductance against pulse number, for any device with write operations."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.devices.memristor import Memristor
from circuitsyn.devices.sketches import Crossing, Sketch
from circuitsyn.errors import InputError
from circuitsyn.fitting import free, replay
from circuitsyn.fitting.job import Job, Kind, assumed_in
from circuitsyn.fitting.memristor.ramps import fit_memristor
from circuitsyn.fitting.ramps import (
    MANY_RAMPS,
    Ramp,
    find_ramps,
    ramp_panel,
    replayed,
    stated_pulses,
    with_errors_between_ramps,
)
from circuitsyn.fitting.result import Fit
from circuitsyn.fitting.solver import Point, rms, solve
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.measurements.shapes import FEWEST_IN_A_RUN, spans_decades

MOST_CELL_PULSES = 200_000


class Settings(free.Settings):
    operation: str | None = None


def fit_pulses(job: Job) -> Fit:
    base, warnings = job.base.to_device(), list[str]()
    if not base.operations():
        raise InputError(f"a {base.name} has no write operation, so pulses cannot be fitted to it.")
    groups: dict[str, list[Ramp]] = {}
    found = find_ramps(job, warnings, signed=base.conductance_range()[0] <= 0)
    for ramp in found:
        groups.setdefault(_operation(job, base, ramp), []).append(ramp)
    if type(base) is Memristor and not job.settings.free:
        return fit_memristor(job, found, warnings)
    size = sum(len(group) * max(len(ramp.counts) for ramp in group) for group in groups.values())
    if size > MOST_CELL_PULSES:
        raise InputError(
            f"{size:,} pulses are over the limit of {MOST_CELL_PULSES:,}. Choose fewer with --y, "
            "--where or --range."
        )
    stated = {
        key: value for name, own in groups.items() for key, value in stated_pulses(job, own, name).items()
    }
    job = replace(job, base=job.base.with_values(stated, "given"))
    return _fit_through_the_engine(free.guessed(job, _sketch(job.base.to_device(), groups)), groups, warnings)


def _fit_through_the_engine(job: Job, groups: Mapping[str, Sequence[Ramp]], warnings: list[str]) -> Fit:
    base = job.base.to_device()
    ramps = [ramp for group in groups.values() for ramp in group]
    measured = np.concatenate([ramp.readings for ramp in ramps])
    if _share_outside(base, measured) > 0.9:
        raise InputError(_out_of_range(base, measured))
    # Relative misses, but for cells whose conductance passes through 0.
    knee = 1e-3 * measured.min() if measured.min() > 0 else np.abs(measured).max()
    # A few ramps each get their start fitted. With many, the scatter between ramps gives the errors.
    few = [ramp for group in groups.values() if len(group) < MANY_RAMPS for ramp in group]
    fitted_starts = {ramp: f"start__{n}" for n, ramp in enumerate(few)}
    firsts = {ramp: _first_level(ramp) for ramp in ramps}

    def start_of(ramp: Ramp, point: Point) -> float:
        shift = point[fitted_starts[ramp]] if ramp in fitted_starts else 0.0
        return firsts[ramp] + shift * float(np.hypot(knee, firsts[ramp]))

    def curves(device: Device, point: Point) -> dict[str, list[Array]]:
        return {
            name: replayed(device, name, group, starts=[start_of(ramp, point) for ramp in group])
            for name, group in groups.items()
        }

    def misses(device: Device, point: Point) -> Array:
        modelled = np.concatenate([curve for group in curves(device, point).values() for curve in group])
        return np.arcsinh(measured / knee) - np.arcsinh(modelled / knee)

    asked = free.Free.of(job, base.equations().model.rates.values(), groups)
    starts = dict.fromkeys(fitted_starts.values(), 0.0)
    chosen = asked.felt(asked.residual(misses, asked.start | starts), asked.start | starts)
    residual = chosen.residual(misses, chosen.start | starts)
    guess = chosen.scanned(residual, chosen.start | starts)
    solution = solve(residual, guess, robust=False, bounds=chosen.bounds)
    warnings += solution.misfit_warnings() if fitted_starts else []
    solution = with_errors_between_ramps(solution, ramps)

    estimates, undetermined, stand_ins = chosen.results(solution)
    unfelt = [name for name in asked.names if name not in chosen.names]
    undetermined |= dict.fromkeys(
        unfelt, "these pulses do not depend on it. The card keeps the base's value."
    )
    device, card = chosen.device(solution.values), job.card(estimates, stand_ins)
    panels, metrics = [], dict[str, float]()
    conditions: dict[str, float | str] = {"read_voltage": device.read_voltage}
    assumed = assumed_in(card, conditions)
    for name, modelled in curves(device, solution.values).items():
        readings, pulse = np.concatenate([ramp.readings for ramp in groups[name]]), device.operation(name)
        share = rms(readings - np.concatenate(modelled)) / float(np.ptp(readings))
        metrics |= {f"{name}_ramps": len(modelled), f"{name}_rms_share_of_range": share}
        panels.append(ramp_panel(device, name, groups[name], modelled, spans_decades(measured)))
        conditions[f"{name} pulse"] = f"{pulse.amplitude:g} V for {pulse.width:g} s"
        if any(groups[name][0].stated(role) is None for role in ("amplitude", "width")):
            assumed[f"{name} pulse"] = conditions[f"{name} pulse"]
    if _share_outside(device, measured) > 0.02:
        warnings.append(_out_of_range(device, measured))
    if own := "; ".join(
        f"{name}, {assumed[f'{name} pulse']}" for name in groups if f"{name} pulse" in assumed
    ):
        warnings.append(f"Took the device's own pulses: {own}. If yours differ, give them with --set.")
    results, advice = {"pulses": solution.optimum}, "Free more with --free, or try --base memristor."
    return Fit(
        card,
        estimates,
        panels,
        results,
        metrics,
        undetermined,
        warnings,
        conditions,
        assumed=assumed,
        advice=advice,
    )


def _first_level(ramp: Ramp) -> float:
    """From a line through the first readings, where those move little."""
    levels, counts = ramp.readings[:FEWEST_IN_A_RUN], np.cumsum(ramp.counts[:FEWEST_IN_A_RUN])
    if np.ptp(levels) > 0.05 * np.ptp(ramp.readings) or not counts[-1]:
        return float(levels[0])
    return float(np.polyfit(counts, levels, 1)[1])


def _sketch(device: Device, groups: Mapping[str, Sequence[Ramp]]) -> Sketch:
    readings = np.concatenate([ramp.readings for group in groups.values() for ramp in group])
    crossings = {}
    for name, group in groups.items():
        pulse = device.operation(name)
        seconds = pulse.width * float(np.median([ramp.counts.sum() for ramp in group]))
        crossings[pulse.direction] = Crossing(abs(pulse.amplitude) / 2, abs(pulse.amplitude), seconds)
    return Sketch(float(readings.min()), float(readings.max()), crossings.get(1), crossings.get(-1))


def _operation(job: Job, device: Device, ramp: Ramp) -> str:
    if job.settings.operation:
        device.operation(job.settings.operation)
        return job.settings.operation
    names = [name for name, operation in device.operations().items() if operation.direction == ramp.direction]
    if len(names) != 1:
        raise InputError(
            f"{ramp.curve.place(ramp.rows.start)}: {len(names)} operations "
            f"{'raise' if ramp.direction > 0 else 'lower'} a {device.name} cell's conductance. "
            "Say which this ramp is with --set operation=NAME."
        )
    return names[0]


def _share_outside(device: Device, measured: Array) -> float:
    low, high = replay.reach(device)
    slack = 1e-6 * (high - low)
    return float(np.mean((measured < low - slack) | (measured > high + slack)))


def _out_of_range(device: Device, measured: Array) -> str:
    low, high = replay.reach(device)
    return (
        f"The data span {measured.min():.3g} to {measured.max():.3g} S, but the cell {low:.3g} to "
        f"{high:.3g} S. Check --read-voltage and the units, or --set the cell's range."
    )


KIND = Kind("pulses", fit_pulses, None, Settings, takes=TAKES["pulses"], usual_bases=("memristor",))
