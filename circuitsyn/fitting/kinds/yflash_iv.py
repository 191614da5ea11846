"""Subthreshold I–V curves, I = 1 nA·exp((V − vth)/slope): one slope, and a vth for each curve."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
from pydantic import Field

from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.fitting import region, replay
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, Kind, assumed_in, exclude, labels, numbered
from circuitsyn.fitting.region import DECADE, FEWEST_POINTS, FLOOR, Sweep
from circuitsyn.fitting.result import Fit, Replay, mark_outliers
from circuitsyn.fitting.solver import Point, Solution, descend, solve
from circuitsyn.fitting.yflash.cell import THRESHOLD_CURRENT, charge_at
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.measurements.shapes import branches
from circuitsyn.records import Record

ABOVE = "above threshold"
FEWEST_IN_A_BRANCH = 5
SHALLOWEST_SLOPE = 1.0
LOWEST_DRAIN_VOLTAGE = 0.12  # under about 4·V_T, a cell's current is no longer a pure exponential


class Settings(Record):
    m: float | None = Field(None, ge=1)
    reference_slope: float | None = Field(None, gt=0)
    temperature: float | None = Field(None, gt=0)


def subthreshold(drive: Array, vth: Array | float, slope: float) -> Array:
    """Eq. 1 of Danial et al. (2019), with the threshold referred to the swept terminal."""
    return THRESHOLD_CURRENT * np.exp(np.minimum((drive - vth) / slope, 100))


def _semilog(drive: Array, current: Array) -> tuple[Array, Array]:
    return drive, np.log(current)


def fit_yflash_iv(job: Job) -> Fit:
    everything, sweeps, solution, warnings = _fit_family(job)
    slope = solution.estimate("slope", "V", "swept voltage for each e-fold of current")
    parameters = {"slope": slope}
    thresholds = [solution.values[numbered("vth", n)] for n in range(len(sweeps))]
    for n, sweep in enumerate(sweeps):
        meaning = "swept voltage at 1 nA" + f", {sweep.label}" * (len(everything) > 1)
        name = numbered("vth", n)
        parameters[name] = solution.estimate(name, "V", meaning).scaled(_sign(sweep))
    parameters |= _windows(sweeps, solution)

    thermal = _thermal_voltage(job)
    if slope.interval[1] < thermal:
        warnings.append(f"The slope is under kT/q = {thermal:.4f} V. Check the units and the temperature.")
    coupling = _coupling(job, slope, thermal)
    undetermined = {}
    if not coupling:
        undetermined["cr"] = "a curve gives only m·V_T/cr. Give --set m=VALUE, or a sweep with --reference."
    elif coupling["cr"].value >= 1:
        warnings.append(
            "cr is 1 or more, which no floating gate has. The card keeps the base's capacitances."
        )
    parameters |= coupling
    if any(_sign(sweep) < 0 for sweep in sweeps):
        warnings.append("The current grows towards negative voltages. The card's cell mirrors the sweep.")
    lowest = min(sweep.drive[sweep.used].min() for sweep in sweeps)
    shift = max(LOWEST_DRAIN_VOLTAGE - lowest, 0)
    if shift:
        warnings.append(
            f"A cell needs a positive drain voltage, so the card's curves lie {shift:.3g} V higher."
        )
    if job.earlier("yflash-pulses") or job.earlier("yflash-vth"):
        warnings.append("The base's pulse fit used other transistors. Fit the pulses again, on this card.")
    card, charges = _card(job, sweeps, thresholds, parameters, thermal, shift)

    def run(engine: str) -> list[Replay]:
        replays = []
        for sweep, vth, charge in replay.few(list(zip(sweeps, thresholds, charges, strict=True))):
            at = np.linspace(sweep.drive[sweep.used].min(), sweep.drive[sweep.used].max(), 8)
            current = replay.read(card.to_device(), {"charge": charge}, at + shift, engine)
            replays.append(Replay(_sign(sweep) * at, current, subthreshold(at, vth, slope.value)))
        return replays

    laws = {s: subthreshold(s.drive, vth, slope.value) for s, vth in zip(sweeps, thresholds, strict=True)}
    device = card.to_device()
    replayed = {
        s: replay.read_at(device, {"charge": charge}, s.drive + shift, s.drive + shift > 0)
        for s, charge in zip(sweeps, charges, strict=True)
    }
    return Fit(
        card,
        parameters,
        [region.sweep_panel("Subthreshold I–V", everything, laws, replayed, run)],
        {"yflash-iv": solution.optimum},
        {"rms_decades": solution.rms / DECADE, "millivolts_per_decade": 1e3 * DECADE * slope.value},
        undetermined,
        warnings + solution.misfit_warnings(),
        {"vt": thermal} | job.settings.model_dump(exclude_none=True),
        assumed=assumed_in(card, ["vt", *["cgd", "cgsr", "cgsi"] * (not coupling)]),
    )


def _windows(sweeps: Sequence[Sweep], solution: Solution) -> dict[str, Estimate]:
    """For each dual sweep, how far the threshold has moved on the way back."""
    windows, n = dict[str, Estimate](), 0
    while n + 1 < len(sweeps):
        if sweeps[n].curve is sweeps[n + 1].curve:
            out, back = numbered("vth", n), numbered("vth", n + 1)
            way = np.sign(solution.values[back] - solution.values[out]) or 1.0
            windows[numbered("memory_window", len(windows))] = solution.estimate(
                partial(_difference, back, out), "V", f"distance between {out} and {back}"
            ).scaled(way)
            n += 1
        n += 1
    return windows


def _difference(first: str, second: str, p: Point) -> float:
    return p[first] - p[second]


def _sign(sweep: Sweep) -> int:
    return 1 if np.array_equal(sweep.drive, sweep.voltage) else -1


def _kelvin(job: Job) -> float | str | None:
    return job.settings.temperature or job.curves[0].constants.get("temperature")


def _thermal_voltage(job: Job) -> float:
    from scipy.constants import e, k

    kelvin = _kelvin(job)
    return k * float(kelvin) / e if kelvin and "vt" not in job.given else job.base.parameters["vt"].value


def _fit_family(job: Job) -> tuple[list[Sweep], list[Sweep], Solution, list[str]]:
    """All sweeps, those with a subthreshold region, their joint fit, and warnings."""
    everything = []
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        voltage, current = curve["voltage"], curve["current"]
        largest = np.argsort(np.abs(current))[-max(len(current) // 10, 3) :]
        rising = np.median(voltage[largest]) >= np.median(voltage)
        sign = np.sign(np.median(current[largest])) or 1
        ways = [rows for rows in branches(voltage) if len(voltage[rows]) >= FEWEST_IN_A_BRANCH]
        # A sweep that turns round may come back along another curve, as that of a memory cell does.
        for number, rows in enumerate(ways if len(ways) > 1 else [slice(None)]):
            volts = voltage[rows]
            way = "up" if volts[-1] > volts[0] else "down"
            name = label + f", {way}" * (len(ways) > 1) + f" {number // 2 + 1}" * (len(ways) > 2)
            sweep = Sweep(
                name, volts, volts if rising else -volts, sign * current[rows], job.reasons(volts), curve
            )
            region.exclude_faults(sweep, float(curve.constants.get("compliance", 0)))
            everything.append(sweep)
    verdicts = [_find_region(sweep, job) for sweep in everything]
    sweeps = [sweep for sweep, fault in zip(everything, verdicts, strict=True) if not fault]
    if not sweeps:
        raise job.error(
            f"found no subthreshold region: {verdicts[0]}. Check --x and --y, sweep to lower currents, "
            "or give the region with --range."
        )
    warnings = [f"Left out {s.label}: {why}." for s, why in zip(everything, verdicts, strict=True) if why]
    slopes = [1 / sweep.line(_semilog)[0] for sweep in sweeps]
    warnings += region.family_warnings(slopes, "slope")
    if min(np.ptp(np.log10(s.current[s.used])) for s in sweeps) < 2:
        warnings.append(
            "A region spans under two decades. Its ends may bend it, and the slope come out high."
        )

    drive, current = (
        np.concatenate([getattr(s, key)[s.used] for s in sweeps]) for key in ("drive", "current")
    )
    owner = np.repeat(np.arange(len(sweeps)), [s.used.sum() for s in sweeps])
    names = [numbered("vth", n) for n in range(len(sweeps))]

    def model(p: Point) -> Array:
        return subthreshold(drive, np.array([p[name] for name in names])[owner], p["slope"])

    start = {"slope": float(np.median(slopes))}
    crossings = drive - start["slope"] * np.log(current / THRESHOLD_CURRENT)
    start |= {name: float(np.median(crossings[owner == n])) for n, name in enumerate(names)}
    # A soft knee bends the curve decades under itself, by √I in the EKV law: too little to see, enough to
    # bias the slope. Where the points allow, that sag is fitted too.
    knee = any((sweep.reasons == ABOVE).any() for sweep in sweeps)
    if knee and len(current) >= 12 * len(sweeps) and np.ptp(np.log10(current)) > 2.5:
        start["sag"] = 0.0
    nearness = np.sqrt(model(start) / model(start).max())
    solution = solve(
        lambda p: np.log(current / model(p)) + p.get("sag", 0.0) * nearness,
        start,
        robust=job.robust,
        noise_grows_with=lambda p: 1 / model(p),
    )
    mark_outliers([sweep.reasons for sweep in sweeps], solution.outliers)
    return everything, sweeps, solution, warnings


def _find_region(sweep: Sweep, job: Job) -> str | None:
    """Narrow the sweep to its subthreshold region. If it has none, leave all of it out and say why."""
    usable = sweep.used
    if not job.range:
        region.exclude_bends(sweep, _semilog, ABOVE)
    exclude(sweep.reasons, sweep.current <= 0, FLOOR)
    drives = np.unique(sweep.drive[sweep.used])
    if len(drives) < FEWEST_POINTS or sweep.line(_semilog)[0] * np.ptp(drives) < 0.8 * DECADE:
        fault = f"nowhere do {FEWEST_POINTS} points rise exponentially through a decade"
    elif (slope := 1 / sweep.line(_semilog)[0]) > SHALLOWEST_SLOPE:
        fault = f"the current takes {slope:.2g} V for each e-fold, far more than a transistor under threshold"
    else:
        lower = sweep.line(_semilog, sweep.used & (sweep.drive <= drives[len(drives) // 2]))[0]
        upper = sweep.line(_semilog, sweep.used & (sweep.drive >= drives[(len(drives) - 1) // 2]))[0]
        if 0.7 * lower < upper < lower / 0.6:
            return None
        fault = "the logarithm of the current bends all the way, as it does above threshold or in a resistor"
    sweep.reasons[usable] = "no subthreshold region"
    return fault


def _coupling(job: Job, slope: Estimate, thermal: float) -> dict[str, Estimate]:
    """cr, which is the slope with the gate contacted over the cell's; and m, if a reference gives it."""
    settings = job.settings
    if sum(map(bool, (settings.m, settings.reference_slope, job.reference))) > 1:
        raise job.error("m, reference_slope and --reference each fix cr. Give only one of them.")
    contacted, error, dof = settings.reference_slope or (settings.m or 0) * thermal, 0.0, np.inf
    found = {}
    if job.reference:
        solution = _fit_family(replace(job, curves=job.reference, range=None))[2]
        contacted, error, dof = solution.values["slope"], solution.sigma("slope"), solution.dof
        found["m"] = solution.estimate(lambda p: p["slope"] / thermal, "1", "slope factor of the reference")
    if not contacted:
        return {}
    cr = contacted / slope.value
    loadings = -cr * slope.loadings / slope.value
    if error:
        # The reference's error is independent, so cr leaves the basis of the cell's fit.
        loadings = np.append(loadings, cr * error / contacted)
    basis = object() if error else slope.basis
    return {"cr": Estimate(cr, "1", "coupling ratio", loadings, min(dof, slope.dof), basis), **found}


def _card(
    job: Job,
    sweeps: Sequence[Sweep],
    thresholds: Sequence[float],
    parameters: dict[str, Estimate],
    thermal: float,
    shift: float,
) -> tuple[Card, list[float]]:
    """A cell with this slope, and the charge at which it follows each curve."""
    cell, slope = job.base.to_device(), parameters["slope"]
    base = {name: entry.value for name, entry in job.base.parameters.items()}
    total = base["cgd"] + base["cgsr"] + base["cgsi"]
    cr = base["cgd"] / total
    adapted = {"vt": thermal}
    if "cr" in parameters and parameters["cr"].value < 1 and not job.given & {"cgd", "cgsr", "cgsi"}:
        cr = parameters["cr"].value
        sources = (1 - cr) * total / (base["cgsr"] + base["cgsi"])
        adapted |= {"cgd": cr * total, "cgsr": base["cgsr"] * sources, "cgsi": base["cgsi"] * sources}
    factor = slope.scaled(cr / thermal)
    drives = np.concatenate([sweep.drive[sweep.used] for sweep in sweeps]) + shift
    if not drives.min() <= cell.read_voltage <= drives.max():
        adapted["read_voltage"] = float(drives.max())
    cell = job.card({"n_read": factor}, adapted | {"n_injection": factor.value}).to_device()

    first = sweeps[0]
    transistor = _above_threshold(
        lambda volts, varied: cell.read_current(
            volts, {"charge": charge_at(cell, thresholds[0] + shift, varied=varied)}, varied
        ),
        replace(first, drive=first.drive + shift),
        subthreshold(first.drive, thresholds[0], slope.value),
        base["k_read"],
    )
    adapted |= transistor | {"n_injection": factor.value}
    cell = job.card({"n_read": factor}, adapted).to_device()
    currents = np.concatenate([sweep.current[sweep.used] for sweep in sweeps])
    ends = [charge_at(cell, cell.read_voltage, current) for current in (currents.min(), currents.max())]
    adapted |= dict(zip(("g_min", "g_max"), cell.conductance({"charge": np.array(ends)}), strict=True))
    card = job.card({"n_read": factor}, adapted, origins={"vt": "given"} if _kelvin(job) else None)
    return card, [charge_at(cell, vth + shift) for vth in thresholds]


def _above_threshold(
    read: Callable[[Array, Point], Array], sweep: Sweep, line: Array, k_read: float
) -> dict[str, float]:
    """The read transistor's is0 and k: it keeps to the fitted line first, and to the data above it next."""
    highest = np.log(sweep.current[sweep.used].max())
    above = (sweep.reasons == ABOVE) & (sweep.current > 0)
    rows = np.flatnonzero(sweep.used | above)
    rows = rows[:: -(-len(rows) // 200)]
    target = np.log(np.where(above, sweep.current, line)[rows])
    weights = np.where(above[rows], 0.02, 1.0)

    def residual(p: Point) -> Array:
        current = read(sweep.drive[rows], {name: np.exp(value) for name, value in p.items()})
        # The last term settles k where no point is above threshold.
        return np.append(weights * (np.log(current) - target), 1e-4 * (p["k_read"] - np.log(k_read)))

    start = {"is0_read": highest + 3, "k_read": np.log(k_read)}
    found = descend(residual, start, {"is0_read": (highest, highest + 5), "k_read": (-25, 0)}, ftol=1e-4)
    return {name: float(np.exp(value)) for name, value in found.items()}


KIND = Kind(
    "yflash-iv",
    fit_yflash_iv,
    "yflash:wang-2022",
    Settings,
    fitted=("n_read", "n_injection", "is0_read", "k_read"),
    takes_reference=True,
    population="never",
    takes=TAKES["yflash-iv"],
    equation=("I = 1 nA·exp((V − vth)/slope), with a vth for each curve",),
)
