"""Conductance against pulse number: the population of many cells, or the ageing of one."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from circuitsyn.devices.base import Origin
from circuitsyn.devices.yflash import aged
from circuitsyn.errors import CircuitsynError
from circuitsyn.fitting import replay
from circuitsyn.fitting.estimates import Estimate, over_devices
from circuitsyn.fitting.job import Job, Kind, assumed_in, assumption_warnings
from circuitsyn.fitting.result import Fit, Panel, Replay, Series
from circuitsyn.fitting.solver import robust_sigma
from circuitsyn.fitting.yflash.ageing import FEWEST_CYCLES, Ageing, fit_ageing
from circuitsyn.fitting.yflash.cell import BARRIERS, Train
from circuitsyn.fitting.yflash.traces import Trace, TraceFit, find_traces, fit_trace, pulses_between
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.records import Record

LARGEST_ERROR_OF_LN_XI = 1.5
NOTABLE_MISS = 0.05  # decades


class Settings(Record):
    traces: Literal["auto", "devices", "cycles"] = "auto"


def fit_yflash_pulses(job: Job) -> Fit:
    traces, faults = find_traces(job)
    if not traces:
        raise job.error(f"nothing to fit: {faults[0]}. Check --x, --y and --range.")
    warnings: list[str] = []
    adapted = _stated_widths(traces)
    origins: dict[str, Origin] = dict.fromkeys(adapted, "given")
    cell = job.card({}, adapted).to_device().replace(va_drift=0.0, beta_drift=0.0)
    levels = np.concatenate([trace.levels for trace in traces])
    limits = float(levels.min()), float(levels.max())
    cycled = _are_cycles(job, traces)

    fits: dict[str, list[TraceFit]] = {}
    parameters: dict[str, Estimate] = {}
    undetermined: dict[str, str] = {}
    for operation, barrier in BARRIERS.items():
        own = [trace for trace in traces if trace.operation == operation]
        if cycled and all(trace.cycle is not None for trace in own):
            own.sort(key=lambda trace: trace.cycle or 0)
        train = Train(cell, operation, *limits)
        xi = _common_xi(job, own, train, cycled, parameters, undetermined) if operation == "erase" else None
        if found := _fit_all(own, train, job, xi, faults):
            fits[operation] = found
        else:
            undetermined[barrier] = (
                f"the data hold no usable {operation} trace. The card keeps the base's value."
            )
    if not fits:
        raise job.error(f"{faults[-1]}. Check the units, and --set the pulses' voltage and width.")
    warnings += [f"Left out: {fault}." for fault in faults[:5]]
    warnings += [f"Left out {len(faults) - 5} more traces."] * (len(faults) > 5)

    ageing: dict[str, Ageing] = {}
    spreads: dict[str, Estimate] = {}
    population = None
    if cycled:
        if min(map(len, fits.values())) < FEWEST_CYCLES:
            raise job.error(f"ageing takes {FEWEST_CYCLES} cycles. Measure more, or --set traces=devices.")
        for operation, found in fits.items():
            law = ageing[operation] = fit_ageing(found)
            parameters |= law.parameters
            undetermined |= law.undetermined
            adapted |= law.values
            warnings += [f"{law.panel.title}: {warning}" for warning in law.solution.misfit_warnings()]
    else:
        typical, spreads, population = over_devices(_by_device(fits))
        parameters |= typical
        for operation, found in fits.items():
            barrier = BARRIERS[operation]
            if f"{barrier}_sigma" not in spreads:
                undetermined[f"{barrier}_sigma"] = "a spread takes at least three devices."
            if len(found) == 1:
                warnings += found[0].solution.misfit_warnings()
            if job.base.parameters[f"{barrier}_drift"].value:
                warnings.append(
                    f"The card keeps the base's ageing of {barrier}, and takes these cells as fresh."
                )

    ends = np.array([train.charge(level) for level in limits])
    adapted |= dict(zip(("g_min", "g_max"), cell.conductance({"charge": ends}), strict=True))
    in_card = dict(parameters)
    if cycled and "xi" in parameters:
        adapted["xi"] = in_card.pop("xi").value
        warnings.append(
            "All cycles share one xi, and the errors of beta are at that xi. Use the two as a pair."
        )
    card = job.card(in_card, adapted, population, origins)
    stated = ["read_voltage", *(f"{op}_{what}" for op in fits for what in ("voltage", "width"))]
    assumed = assumed_in(card, stated)
    warnings = assumption_warnings(card, assumed) + warnings
    advice = "Check the pulse and read voltages" + (
        "." if job.earlier("yflash-iv") else ", or fit this cell's I–V and give its card with --base."
    )
    metrics: dict[str, float] = {}
    panels = []
    for operation, found in fits.items():
        fitted = card.to_device()
        ages = ageing[operation].ages if cycled else None
        metrics |= _metrics(fitted, found, limits, ages)
        noise = np.median([robust_sigma(np.diff(fit.solution.residual)) / np.sqrt(2) for fit in found])
        if (miss := metrics[f"{operation}_rms_decades"]) > max(2 * noise, NOTABLE_MISS):
            warnings.append(
                f"The cell misses the {operation} traces by {miss:.2g} decades rms, well over their noise. "
                + advice
            )
        panels.append(
            Panel(
                f"{operation.capitalize()}: {len(found)} trace{'s' * (len(found) > 1)}",
                "pulse",
                "conductance, I/V (S)",
                "decades",
                _with_replays(fitted, found, limits, ages),
                partial(_replay, fitted, found, limits, ages),
                "first and last cycle" if cycled else "typical cell",
                log_y=True,
                population=not cycled,
                monotonic=True,
            )
        )
    warnings += _count_warnings(metrics)
    results = {f"{op} {n}": fit.solution.optimum for op in fits for n, fit in enumerate(fits[op], 1)}
    results |= {f"{operation} ageing": law.solution.optimum for operation, law in ageing.items()}
    return Fit(
        card,
        parameters | spreads,
        panels + [law.panel for law in ageing.values()],
        results,
        metrics,
        undetermined,
        warnings,
        {"traces": "cycles" if cycled else "devices"} | {name: getattr(cell, name) for name in stated},
        assumed=assumed,
        advice=f"{advice} For another kind of cell, run `circuitsyn fit pulses`.",
    )


def _stated_widths(traces: Sequence[Trace]) -> dict[str, float]:
    """The pulse widths that the file states."""
    widths = {}
    for operation in BARRIERS:
        if stated := [trace.width for trace in traces if trace.operation == operation and trace.width]:
            widths[f"{operation}_width"] = float(np.median(stated))
    return widths


def _are_cycles(job: Job, traces: Sequence[Trace]) -> bool:
    if job.settings.traces != "auto":
        return job.settings.traces == "cycles"
    cycles = {trace.cycle for trace in traces}
    return (
        len({trace.device for trace in traces}) == 1 and None not in cycles and len(cycles) >= FEWEST_CYCLES
    )


def _fit_all(
    traces: Sequence[Trace], train: Train, job: Job, xi: float | None, faults: list[str]
) -> list[TraceFit]:
    fits = []
    for trace in traces:
        try:
            fits.append(fit_trace(trace, train, job.robust, xi))
        except CircuitsynError as error:
            faults.append(str(error) if trace.label in str(error) else f"{trace.label}: {error}")
    return fits


def _common_xi(
    job: Job,
    traces: Sequence[Trace],
    train: Train,
    cycled: bool,
    parameters: dict[str, Estimate],
    undetermined: dict[str, str],
) -> float | None:
    """The xi at which to hold every erase trace, or None if each can find its own."""
    if "xi" in job.given or not traces:
        return train.cell.xi
    sample = _fit_all(traces[:: -(-len(traces) // (24 if cycled else 5))], train, job, None, [])
    if not sample or np.median([fit.solution.sigma("ln_xi") for fit in sample]) > LARGEST_ERROR_OF_LN_XI:
        undetermined["xi"] = (
            "the erase traces are too short to tell it from beta, which is for the base's xi."
        )
        return train.cell.xi
    if not cycled:
        return None
    parameters["xi"] = over_devices([fit.estimates() for fit in sample])[0]["xi"]  # only beta ages
    return parameters["xi"].value


def _by_device(fits: dict[str, list[TraceFit]]) -> list[dict[str, Estimate]]:
    """Join a device's nth program trace to its nth erase trace. Unlabelled traces pair up by order."""
    paired_by_order = len(set(map(len, fits.values()))) == 1
    devices: dict[object, dict[str, Estimate]] = {}
    for operation, found in fits.items():
        seen: Counter[object] = Counter()
        for fit in found:
            device = fit.trace.device
            if device is None and not paired_by_order:
                device = operation
            seen[device] += 1
            devices.setdefault((device, seen[device]), {}).update(fit.estimates())
    return list(devices.values())


def _aged(cell: Any, operation: str, age: float) -> Any:
    name = BARRIERS[operation]
    fresh, drift, time = (getattr(cell, name + suffix) for suffix in ("", "_drift", "_time"))
    return cell.replace(**{name: float(aged.evaluate(fresh, drift, age, time))})


def _metrics(cell: Any, fits: Sequence[TraceFit], limits: tuple[float, float], ages: Any) -> dict[str, float]:
    operation = fits[0].trace.operation
    metrics = {"traces": len(fits), "rms_decades": np.median([fit.rms for fit in fits])}
    groups = {"": (fits, 0.0)}
    if ages is not None:
        groups = {"_first_cycle": (fits[:1], ages[0]), "_last_cycle": (fits[-1:], ages[-1])}
    for suffix, (group, age) in groups.items():
        start, end = (float(np.median([fit.trace.levels[index] for fit in group])) for index in (0, -1))
        counts = [np.ptp(fit.trace.pulse[fit.trace.reasons == ""]) for fit in group]
        metrics[f"pulses_measured{suffix}"] = np.median(counts)
        train = Train(_aged(cell, operation, age), operation, *limits)
        metrics[f"pulses_card{suffix}"] = pulses_between(train, start, end)
    return {f"{operation}_{name}": float(value) for name, value in metrics.items()}


def _count_warnings(metrics: dict[str, float]) -> list[str]:
    warnings = []
    for name, measured in metrics.items():
        modelled = metrics[name.replace("_measured", "_card")]
        if abs(modelled - measured) > max(0.15 * measured, 1):
            what = name.replace("_measured", "").replace("pulses_", "pulses in the ").replace("_", " ")
            warnings.append(f"The card's cell takes {modelled:.0f} {what}, where the data took {measured:g}.")
    return warnings


def _with_replays(
    cell: Any, fits: Sequence[TraceFit], limits: tuple[float, float], ages: Any
) -> list[Series]:
    """Each trace beside the card's cell, which starts at the trace's first reading and at its age."""
    operation = fits[0].trace.operation
    train, series = Train(cell, operation, *limits), [fit.series for fit in fits]
    for width in {fit.width for fit in fits}:
        members = [n for n, fit in enumerate(fits) if fit.width == width]
        firsts = [np.flatnonzero(series[n].used)[0] for n in members]
        since = [series[n].x - series[n].x[first] for n, first in zip(members, firsts, strict=True)]
        state = {
            "charge": [train.charge(np.log10(series[n].y[f])) for n, f in zip(members, firsts, strict=True)]
        }
        if ages is not None:
            state[f"{operation}_time"] = [
                max(ages[n] - own.max() * width / 2, 0) for n, own in zip(members, since, strict=True)
            ]
        count = max(int(np.ceil(max(own.max() for own in since))), 1)
        pulses, charge = replay.charges(
            cell.replace(**{f"{operation}_width": width}), state, operation, count, "fast"
        )
        levels = np.log(cell.chord_conductance({"charge": charge}))
        for k, (n, own) in enumerate(zip(members, since, strict=True)):
            series[n] = replace(series[n], replayed=np.exp(np.interp(own, pulses, levels[:, k], left=np.nan)))
    return series


def _replay(
    cell: Any, fits: Sequence[TraceFit], limits: tuple[float, float], ages: Any, engine: str
) -> list[Replay]:
    operation = fits[0].trace.operation
    replays = []
    for group, age in [(fits, 0.0)] if ages is None else [(fits[:1], ages[0]), (fits[-1:], ages[-1])]:
        used = [fit.trace.pulse[fit.trace.reasons == ""] for fit in group]
        start = float(np.median([fit.solution.values["start"] for fit in group]))
        width = cell.operation(operation).width
        count = max(
            round(np.median([np.ptp(p) * f.width / width for p, f in zip(used, group, strict=True)])), 1
        )
        train = Train(_aged(cell, operation, age), operation, *limits)
        state = {"charge": train.charge(start), f"{operation}_time": max(age - count * width / 2, 0)}
        pulses, charge = replay.charges(cell, state, operation, count, engine)
        first = np.median([pulse.min() for pulse in used])
        expected = 10 ** train.after(start, pulses * width)
        replays.append(Replay(first + pulses, cell.chord_conductance({"charge": charge[:, 0]}), expected))
    return replays


KIND = Kind(
    "yflash-pulses",
    fit_yflash_pulses,
    "yflash:wang-2022",
    Settings,
    fitted=("va", "beta"),
    population="always",
    takes=TAKES["yflash-pulses"],
    equation=(
        "program: dQ/dt = −I·p0·exp(−va/Vfg), with I the current of the injection transistor",
        "erase: dQ/dt = xi·x²·exp(−beta/x), with x = Vs − Vfg − vbi",
        "Vfg = (Q + cgd·Vd + cgsr·Vsr + cgsi·Vsi)/(cgd + cgsr + cgsi)",
    ),
)
