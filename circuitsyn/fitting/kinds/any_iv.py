"""Read current against voltage, for any device. Each curve is one state, which the sweep must not change."""

from functools import partial

import numpy as np

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.devices.sketches import Sketch
from circuitsyn.errors import InputError
from circuitsyn.fitting import free, replay
from circuitsyn.fitting.job import Job, Kind, exclude, labels, numbered
from circuitsyn.fitting.result import Fit, Panel, Replay, Series, mark_outliers
from circuitsyn.fitting.solver import Point, Residual, robust_sigma, solve
from circuitsyn.measurements.recognition import TAKES

FEWEST_POINTS = 3
REPLAYED_POINTS = 25
CLEAR_OF_NOISE = 100
MOST_UNEXPLAINED = 0.4  # the rms miss over the spread of the data


def fit_iv(job: Job) -> Fit:
    reasons = [job.reasons(curve["voltage"]) for curve in job.curves]
    for curve, own in zip(job.curves, reasons, strict=True):
        size = np.abs(curve["current"])
        # A file need not state its limit: a plateau at the very top gives it away.
        plateau = size.max() if (size > (1 - 1e-4) * size.max()).sum() > 4 else np.inf
        exclude(
            own, size > 0.98 * float(curve.constants.get("compliance", plateau)), "at the compliance limit"
        )
        if (own == "").sum() < FEWEST_POINTS or not curve["current"][own == ""].any():
            raise InputError(
                f"{curve.place(0)}: this curve has too few usable points. Check --range and --where."
            )
    volts, amps = (
        [curve[role][own == ""] for curve, own in zip(job.curves, reasons, strict=True)]
        for role in ("voltage", "current")
    )
    knees = [_knee(current) for current in amps]
    job = _with_range_for(job, volts, amps)
    base = job.base.to_device()

    # A state is a mix of those at the two ends of the cell's range, which is what a fresh cell can be.
    def state_of(device: Device, position: float | Array) -> dict[str, Array]:
        return {name: low + position * (high - low) for name, (low, high) in _ends(device).items()}

    def miss(device: Device, n: int, position: float | Array) -> Array:
        return _miss(amps[n], device.read_current(volts[n], state_of(device, position)), knees[n])

    # Past 1 too: the base's range may be far off, and a freed parameter can bring it back.
    grid = np.concatenate(
        [np.geomspace(1e-12, 0.01, 20, endpoint=False), np.linspace(0.01, 1, 100), np.geomspace(2, 1e12, 24)]
    )
    keys = [f"state__{n}" for n in range(len(volts))]
    with np.errstate(all="ignore"):
        costs = [np.abs(miss(base, n, grid[:, None])).sum(axis=1) for n in range(len(keys))]
    units = [grid[np.argmin(np.nan_to_num(cost, nan=np.inf))] for cost in costs]
    units = [unit if unit > grid[0] else 0.01 for unit in units]

    def misses(device: Device, point: Point) -> Array:
        return np.concatenate([miss(device, n, point[key] * units[n]) for n, key in enumerate(keys)])

    is_ohmic, states = base.equations().reads_linearly, dict.fromkeys(keys, 1.0)
    asked = free.Free.of(job, base.equations().currents, ["read"], may_be_none=is_ohmic)
    chosen = asked.felt(asked.residual(misses, asked.start | states), asked.start | states)
    scaling = _like_the_states(chosen.residual(misses, chosen.start | states), chosen.start, states)
    chosen = free.Free(base, tuple(name for name in chosen.names if name not in scaling))
    residual = chosen.residual(misses, chosen.start | states)
    solution = solve(residual, chosen.start | states, robust=job.robust, bounds=chosen.bounds)
    variation = np.concatenate([np.arcsinh(i / knee) for i, knee in zip(amps, knees, strict=True)]).std()
    if not solution.rms < MOST_UNEXPLAINED * variation:
        raise InputError(
            f"the {base.name} law does not describe this curve: its best fit is little better than a "
            "constant. Check --base, --x, --y and --range."
        )
    estimates, undetermined, stand_ins = chosen.results(solution)
    unfelt = [name for name in asked.names if name not in (*chosen.names, *scaling)]
    undetermined |= dict.fromkeys(
        scaling, "it does what the cell's state does. The card keeps the base's value."
    )
    undetermined |= dict.fromkeys(unfelt, "these curves cannot show it. The card keeps the base's value.")
    mark_outliers(reasons, solution.outliers)

    device = chosen.device(solution.values)
    positions = [solution.values[key] * unit for key, unit in zip(keys, units, strict=True)]
    found = [state_of(device, position) for position in positions]
    log = max(np.abs(current).max() for current in amps) > 300 * min(knees)
    series = []
    for label, curve, own, state, knee in zip(
        labels(job.curves), job.curves, reasons, found, knees, strict=True
    ):
        given, fitted = curve["current"], device.read_current(curve["voltage"], state)
        on_scale = np.where(np.abs(fitted) > 1e-3 * knee, np.abs(fitted), np.nan)
        shown = (np.abs(given), on_scale) if log else (given, fitted)
        missed = _miss(given, fitted, knee) / np.log(10) if log else given - fitted
        simulated = replay.read_at(
            device, {k: float(v) for k, v in state.items()}, curve["voltage"], np.isfinite(given)
        )
        series.append(
            Series(
                label,
                curve["voltage"],
                shown[0],
                own,
                shown[1],
                missed,
                np.abs(simulated) if log else simulated,
            )
        )
    warnings = solution.misfit_warnings()
    if not all(-0.02 < position < 1.02 for position in positions):
        warnings.append("A curve needs a state outside the cell's range. Widen the range with --set.")
    sweeps = [v[np.abs(i) >= knee] if log else v for v, i, knee in zip(volts, amps, knees, strict=True)]
    run = partial(_replay, device, replay.few([c for c in zip(sweeps, found, strict=True) if len(c[0])]), log)
    units_shown = ("|current| (A)", "decades") if log else ("current (A)", "A")
    panel = Panel(
        "Read current", "voltage (V)", *units_shown, series, run, "fitted states", log_y=log, floor=min(knees)
    )
    metrics = {"curves": len(series), "rms_relative": solution.rms}
    card = job.card(estimates, stand_ins)
    for n, label in enumerate(labels(job.curves) if is_ohmic else ()):

        def conductance(p: Point, n: int = n) -> float:
            cell = chosen.device(p)
            return float(cell.conductance(state_of(cell, p[keys[n]] * units[n])))

        meaning = "conductance" + f" of {label}" * (len(keys) > 1)
        estimates[numbered("conductance", n)] = solution.estimate(conductance, "S", meaning)
    results, advice = {"iv": solution.optimum}, "Free more with --free, or choose another --base."
    return Fit(card, estimates, [panel], results, metrics, undetermined, warnings, advice=advice)


def _like_the_states(residual: Residual, parameters: Point, states: Point) -> list[str]:
    """The parameters whose effect the states could undo, so that a fit would wander with them."""
    start = {**parameters, **states}
    here = residual(start)
    slopes = {
        name: np.nan_to_num(residual(start | {name: value + 1e-6}) - here) for name, value in start.items()
    }
    others = np.column_stack([slopes[name] for name in states])
    own = {name: slopes[name] - others @ np.linalg.lstsq(others, slopes[name])[0] for name in parameters}
    return [name for name in parameters if np.linalg.norm(own[name]) < 1e-4 * np.linalg.norm(slopes[name])]


def _with_range_for(job: Job, volts: list[Array], amps: list[Array]) -> Job:
    """With the range that the device guesses from the curves' conductances, if its own misses them."""
    device, levels = job.base.to_device(), []
    for v, i in zip(volts, amps, strict=True):
        near = np.abs(v) <= max(abs(device.read_voltage), np.quantile(np.abs(v), 0.3))
        near |= device.equations().reads_linearly
        levels.append(float(abs(v[near] @ i[near]) / (v[near] @ v[near] or 1)))
    low, high = replay.reach(device)
    if not min(levels) > 0 or (low > 0 and low <= min(levels) and max(levels) <= high):
        return job
    is_free = not low > 0  # a resistor takes any conductance, and its range is only that of weights
    return free.guessed(job, Sketch(min(levels) / (1 if is_free else 2), max(levels) * (1 if is_free else 2)))


def _miss(measured: Array, modelled: Array, knee: float) -> Array:
    return np.arcsinh(measured / knee) - np.arcsinh(modelled / knee)


def _knee(current: Array) -> float:
    """Misses count as relative above this current, and as absolute among the faint and noisy points below."""
    faint = float(np.quantile(np.abs(current[current != 0]), 0.25))
    bends = np.diff(current, 2)[np.abs(current[1:-1]) <= faint]
    return max(faint, CLEAR_OF_NOISE * robust_sigma(bends) / np.sqrt(6) if len(bends) > 4 else 0)


def _ends(device: Device) -> dict[str, Array]:
    return device.state_for(np.array(device.weight_range()))


def _replay(
    device: Device, curves: list[tuple[Array, dict[str, Array]]], log: bool, engine: str
) -> list[Replay]:
    replays = []
    for volts, state in curves:
        swept = np.sort(volts)[:: -(-len(volts) // REPLAYED_POINTS)]
        simulated = replay.read(device, {name: float(value) for name, value in state.items()}, swept, engine)
        currents = np.array([simulated, device.read_current(swept, state)])
        replays.append(Replay(swept, *(np.abs(currents) if log else currents)))
    return replays


KIND = Kind("iv", fit_iv, None, free.Settings, curves_of="fn-iv", takes=TAKES["iv"])
