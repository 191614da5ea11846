"""Fowler–Nordheim current against voltage: one k2, and a prefactor for each curve and polarity."""

import numpy as np
from pydantic import Field

from circuitsyn.devices.fn_junction import tunnel_current
from circuitsyn.devices.laws import Array
from circuitsyn.fitting import region, replay
from circuitsyn.fitting.job import Job, Kind, exclude, labels, numbered
from circuitsyn.fitting.region import DECADE, FLOOR, Straighten, Sweep
from circuitsyn.fitting.result import Fit, Replay, mark_outliers
from circuitsyn.fitting.solver import Point, solve
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.records import Record

FEWEST_POINTS = 5


class Settings(Record):
    capacitance: float | None = Field(None, gt=0)


def _fowler_nordheim(volts: Array, current: Array) -> tuple[Array, Array]:
    return -1 / volts, np.log(current / volts**2)


RIVALS: dict[str, Straighten] = {
    "an exponential of the voltage, as in a diode or a transistor": lambda v, i: (v, np.log(i)),
    "a power of the voltage": lambda v, i: (np.log(v), np.log(i)),
}


def fit_fn_iv(job: Job) -> Fit:
    everything = _sweeps(job)
    verdicts = [_find_region(sweep, job) for sweep in everything]
    sweeps = [sweep for sweep, fault in zip(everything, verdicts, strict=True) if not fault]
    if not sweeps:
        raise job.error(f"this is not Fowler–Nordheim tunnelling: {verdicts[0]}")
    warnings = [f"Left out {s.label}: {why}" for s, why in zip(everything, verdicts, strict=True) if why]
    slopes = [sweep.line(_fowler_nordheim)[0] for sweep in sweeps]
    warnings += region.family_warnings(slopes, "k2")

    names = [numbered("ln_a", n) for n in range(len(sweeps))]
    volts, current = (
        np.concatenate([getattr(s, key)[s.used] for s in sweeps]) for key in ("drive", "current")
    )
    owner = np.repeat(np.arange(len(sweeps)), [s.used.sum() for s in sweeps])

    def model(p: Point) -> Array:
        return tunnel_current.evaluate(volts, np.exp([p[name] for name in names])[owner], p["k2"])

    start = {"k2": float(np.median(slopes))}
    offsets = np.log(current / volts**2) + start["k2"] / volts
    start |= {name: float(np.median(offsets[owner == n])) for n, name in enumerate(names)}
    # Leakage too small to see at the region's low end still biases k2. Where the points allow, it is fitted.
    floored = any((sweep.reasons == FLOOR).any() for sweep in sweeps) and not job.range
    if floored and len(current) >= 12 * len(sweeps) and np.ptp(np.log10(current)) > 2.5:
        start["leak"] = 0.0
    nearness = model(start).min() / model(start)
    solution = solve(
        lambda p: np.log(current / model(p)) - p.get("leak", 0.0) * nearness,
        start,
        robust=job.robust,
        noise_grows_with=lambda p: 1 / model(p),
    )
    mark_outliers([sweep.reasons for sweep in sweeps], solution.outliers)

    k2 = solution.estimate("k2", "V", "barrier voltage")
    parameters = {"k2": k2}
    for n, (name, sweep) in enumerate(zip(names, sweeps, strict=True)):
        meaning = "prefactor" + f" of {sweep.label}" * (len(everything) > 1)
        parameters[numbered("a", n)] = solution.estimate(name, "A/V^2", meaning, logarithmic=True)
    undetermined, conditions = {}, {}
    if capacitance := job.settings.capacitance:
        conditions["capacitance"] = capacitance
        parameters["k1"] = solution.estimate(
            lambda p: p["ln_a"] + np.log(p["k2"] / capacitance), "1/s", "tunnelling rate", logarithmic=True
        )
    else:
        undetermined["k1"] = "an I–V gives only a = C·k1/k2. Give C with --set capacitance=FARADS."

    fitted = {"k2": k2, "a": parameters["a"]}
    read_voltage = float(sweeps[0].drive[sweeps[0].used].max())
    own = job.card(fitted, {"read_voltage": read_voltage}).to_device().conductance({"size": 1.0})
    card = job.card(fitted, {"read_voltage": read_voltage, "g_max": 10 * float(own)})

    def law(n: int, drive: Array) -> Array:
        return tunnel_current.evaluate(drive, parameters[numbered("a", n)].value, k2.value)

    def run(engine: str) -> list[Replay]:
        replays = []
        for n, sweep in replay.few(list(enumerate(sweeps))):
            at = np.linspace(sweep.voltage[sweep.used].min(), sweep.voltage[sweep.used].max(), 12)
            size = parameters[numbered("a", n)].value / parameters["a"].value
            simulated = replay.read(card.to_device(), {"size": size}, at, engine)
            replays.append(Replay(at, np.abs(simulated), law(n, np.abs(at))))
        return replays

    laws = {sweep: law(n, sweep.drive) for n, sweep in enumerate(sweeps)}
    device, sizes = card.to_device(), [parameters[numbered("a", n)].value for n in range(len(sweeps))]
    replayed = {
        s: replay.read_at(device, {"size": size / sizes[0]}, s.drive, s.drive > 0)
        for s, size in zip(sweeps, sizes, strict=True)
    }
    return Fit(
        card,
        parameters,
        [region.sweep_panel("Fowler–Nordheim I–V", everything, laws, replayed, run)],
        {"fn-iv": solution.optimum},
        {"rms_decades": solution.rms / DECADE, "lowest_voltage": volts.min(), "highest_voltage": volts.max()},
        undetermined,
        warnings + solution.misfit_warnings(),
        conditions,
    )


def _sweeps(job: Job) -> list[Sweep]:
    """Each polarity of each curve, as real junctions are seldom symmetric."""
    sweeps = []
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        voltage, current = curve["voltage"], curve["current"]
        reasons = job.reasons(voltage)
        if (reasons != "").all():
            reasons = job.reasons(-voltage)  # a range of sizes, for a sweep of the other sign
        negative = voltage < 0
        sides = [s for s in (~negative, negative) if np.sum(s & (reasons == "")) >= FEWEST_POINTS]
        if not sides:
            continue
        for side in sides:
            own = side if len(sides) == 2 else np.ones_like(side)
            name = label + (", negative" if side is negative else ", positive") * (len(sides) == 2)
            largest = np.argsort(np.abs(voltage[side]))[-max(side.sum() // 5, 1) :]
            sign = np.sign(np.median(current[side][largest])) or 1
            drive = voltage[own] * (-1 if side is negative else 1)
            sweep = Sweep(name, voltage[own], drive, sign * current[own], reasons[own])
            exclude(sweep.reasons, drive <= 0, FLOOR)
            region.exclude_faults(sweep, float(curve.constants.get("compliance", 0)))
            sweeps.append(sweep)
    if not sweeps:
        raise job.error(
            f"a fit needs {FEWEST_POINTS} points of one polarity. Measure more, or widen --range."
        )
    return sweeps


def _find_region(sweep: Sweep, job: Job) -> str | None:
    """Narrow the sweep to its tunnelling region. If it has none, leave all of it out and say why."""
    rivals = {name: region.straight_region(sweep, straighten) for name, straighten in RIVALS.items()}
    usable = sweep.used & (sweep.current > 0)
    power = sweep.line(RIVALS["a power of the voltage"], usable)[0] if usable.sum() > 1 else 0
    if not job.range:
        region.exclude_bends(sweep, _fowler_nordheim, "bends away at high current")
    exclude(sweep.reasons, sweep.current <= 0, FLOOR)
    fault = None
    if len(np.unique(sweep.drive[sweep.used])) < FEWEST_POINTS or (
        sweep.line(_fowler_nordheim)[0] * np.ptp(1 / sweep.drive[sweep.used]) < 1.5
    ):
        fault = "nowhere does I/V² rise steeply along a line in 1/V."
        if abs(power - 1) < 0.2:
            fault = "the current is proportional to the voltage, as in a resistor."
    else:
        for name, limits in rivals.items():
            both = (
                sweep.used | (usable & (sweep.drive >= limits[0]) & (sweep.drive <= limits[1]))
                if limits
                else sweep.used
            )
            if sweep.line(RIVALS[name], both)[1] < 0.5 * sweep.line(_fowler_nordheim, both)[1]:
                fault = f"the current is much closer to {name}."
    if fault:
        sweep.reasons[usable] = "no tunnelling region"
        return f"{fault} Check --x and --y, or give the tunnelling region with --range."
    return None


KIND = Kind(
    "fn-iv",
    fit_fn_iv,
    "fn-junction",
    Settings,
    fitted=("a", "k2"),
    takes=TAKES["fn-iv"],
    equation=("I = a·V²·exp(−k2/|V|)",),
)
