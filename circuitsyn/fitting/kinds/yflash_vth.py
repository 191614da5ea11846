"""Threshold voltage against pulse number, by eqs. 6, 8 and 9 of Danial et al. (2019).

Traces in one direction share every parameter but their start. Time is counted in pulses.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from pydantic import Field

from circuitsyn.devices.base import Origin
from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.fitting import replay
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, Kind, assumed_in, labels, numbered
from circuitsyn.fitting.result import Fit, Panel, Replay, mark_outliers, series_of
from circuitsyn.fitting.solver import Bounds, Point, Solution, descend, rms, robust_sigma, solve
from circuitsyn.fitting.yflash.cell import BARRIERS, GRID_POINTS, charge_at, travel
from circuitsyn.fitting.yflash.traces import BARRIER_LIMITS, monotonic_parts, stated_width
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.records import Record

IN_WORDS = {"eq. 6": "hot electrons", "eq. 8": "hot holes", "eq. 9": "an exponential"}
FEWEST_POINTS = 6
PREFACTORS = {"program": "p0", "erase": "xi"}

Law = Callable[[Point, float, Array], Array]
"""Vth from shared parameters, the starting Vth and pulse counts."""


class Settings(Record):
    cr: float | None = Field(None, gt=0, le=1)
    v_ox: float = 0.0


@dataclass(frozen=True, eq=False)
class Run:
    label: str
    pulse: Array
    vth: Array
    reasons: np.ndarray
    width: float | None

    @property
    def usable(self) -> tuple[Array, Array]:
        """Pulses since the first usable point, and Vth."""
        used = self.reasons == ""
        return self.pulse[used] - self.origin, self.vth[used]

    @property
    def origin(self) -> float:
        return float(self.pulse[self.reasons == ""].min())


def fit_yflash_vth(job: Job) -> Fit:
    directions = _runs(job)
    result = Fit(job.base, {}, [], {})
    adapted, origins = dict[str, float](), dict[str, Origin]()
    for operation, runs in directions.items():
        suffix = f"_{operation}" * (len(directions) > 1)
        cell: Any = job.base.to_device()
        width = runs[0].width or cell.operation(operation).width
        if not runs[0].width:
            result.warnings.append(f"The card assumes {width:g} s pulses. If not, --set {operation}_width=S.")
        cr = job.settings.cr or cell.coupling_ratio
        drive = cr * abs(cell.operation(operation).amplitude)
        result.conditions |= {"cr": cr, f"{operation}_voltage": drive / cr, f"{operation}_width": width}
        path = _path(runs, operation)
        barrier_law = _eq6(drive, path) if operation == "program" else _eq8(drive + job.settings.v_ox, path)
        misses = []
        for equation in (_eq9(runs), barrier_law):
            found, panel, solution = _fit_equation(job, runs, equation)
            result.parameters |= {name + suffix: estimate for name, estimate in found.items()}
            why = f"the {operation} traces do not bend enough to fix {equation.title}. Apply more pulses."
            result.undetermined |= {name + suffix: why for name in equation.names if name not in found}
            if panel and solution:
                title = f"{operation.capitalize()}: {IN_WORDS[equation.title]} ({equation.title})"
                result.panels.append(replace(panel, title=title))
                result.lmfit_results[f"{operation}, {equation.title}"] = solution.optimum
                result.metrics[f"{operation}_rms_volts_{equation.title.replace('. ', '')}"] = solution.rms
                result.warnings += [f"{result.panels[-1].title}: {w}" for w in solution.misfit_warnings()]
                misses.append(solution.rms)
        swing = np.ptp(np.concatenate([run.usable[1] for run in runs]))
        noise = robust_sigma(np.diff(runs[0].usable[1], 2)) / np.sqrt(6)
        if min(misses, default=np.inf) > max(0.05 * swing, 2 * noise):
            raise job.error(
                f"the {operation} traces do not approach a limit as these laws do. Check --x and --y."
            )

        cell = cell.replace(**{f"{operation}_width": width})
        values, miss, run_card, replayed = _match_cell(cell, operation, runs, path)
        adapted |= values | {f"{operation}_width": width}
        result.metrics[f"{operation}_rms_volts_card"] = miss
        series = [replace(s, replayed=own) for s, own in zip(result.panels[-1].series, replayed, strict=True)]
        result.panels[-1] = replace(
            result.panels[-1], series=series, replay=run_card, replay_label="card's cell"
        )
        if runs[0].width:
            origins[f"{operation}_width"] = "given"
        if miss > max(2 * min(misses), 0.02 * swing):
            result.warnings.append(
                f"The card's cell follows the {operation} traces only to {miss:.2g} V rms."
            )
    result.card = job.card({}, adapted, origins=origins)
    result.assumed = assumed_in(
        result.card, (f"{op}_{what}" for op in directions for what in ("voltage", "width"))
    )
    return result


def _runs(job: Job) -> dict[str, list[Run]]:
    """The traces by operation. Programming raises the threshold."""
    directions: dict[str, list[Run]] = {}
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        for part in monotonic_parts(curve["voltage"]):
            pulse, vth = curve["pulse"][part], curve["voltage"][part]
            reasons = job.reasons(pulse)
            used = vth[reasons == ""]
            if len(np.unique(pulse[reasons == ""])) < FEWEST_POINTS:
                raise job.error(
                    f"a trace needs {FEWEST_POINTS} points in one direction. Check --y and --range."
                )
            change = np.median(used[-3:]) - np.median(used[:3])
            if abs(change) <= 2 * robust_sigma(np.diff(used, 2)):
                raise job.error(f"the pulses hardly move the threshold of {label}. Check --x and --y.")
            if part.start or pulse[0] > np.ptp(pulse) / 10:
                pulse = pulse - pulse[0]  # a counter that ran on from earlier pulses
            operation = "program" if change > 0 else "erase"
            run = Run(label, pulse, vth, reasons, stated_width(job, curve, operation))
            directions.setdefault(operation, []).append(run)
    for operation, runs in directions.items():
        if len({run.width for run in runs}) > 1:
            raise job.error(f"the {operation} traces differ in pulse width. Choose one width with --where.")
    return directions


def _path(runs: Sequence[Run], operation: str) -> Array:
    """Thresholds over and a little past those measured, in the order of travel."""
    vth = np.concatenate([run.usable[1] for run in runs])
    path = np.linspace(vth.min() - 0.2 * np.ptp(vth), vth.max() + 0.2 * np.ptp(vth), 2 * GRID_POINTS)
    return path if operation == "program" else path[::-1]


@dataclass(frozen=True)
class Equation:
    """`report` gives the estimates called `names`, or none if the data do not fix them."""

    title: str
    names: tuple[str, ...]
    law: Law
    guesses: Sequence[Point]
    bounds: Bounds
    report: Callable[[Solution], dict[str, Estimate]]


def _eq9(runs: Sequence[Run]) -> Equation:
    pulses, vth = runs[0].usable

    def law(p: Point, start: float, count: Array) -> Array:
        return (start - p["gamma"]) * np.exp(-count / np.exp(p["ln_tau"])) + p["gamma"]

    def alpha(p: Point) -> float:
        return float(law(p, p["vth0"], np.array(-runs[0].origin)) - p["gamma"])

    def report(solution: Solution) -> dict[str, Estimate]:
        if solution.sigma("ln_tau") > 0.5:
            return {}
        return {
            "alpha": solution.estimate(alpha, "V", "eq. 9: threshold at pulse 0 less the limit"),
            "tau": solution.estimate("ln_tau", "pulses", "eq. 9: time constant", logarithmic=True),
            "gamma": solution.estimate("gamma", "V", "eq. 9: limit of the threshold"),
        }

    longest = np.log(pulses.max())
    guesses = [{"gamma": vth[-1], "ln_tau": longest - fall} for fall in range(8)]
    return Equation("eq. 9", ("alpha", "tau", "gamma"), law, guesses, {"ln_tau": (-5, longest + 5)}, report)


def _eq6(drive: float, path: Array) -> Equation:
    """dVth/dt = rate·(CR·V_DS − Vth)^n."""
    room = np.maximum(drive - path, 1e-6)
    return _rate_law("eq. 6", path, np.log(room), ("n", "1", "exponent"), "V^(1-n)/pulse", 1.0, 150.0)


def _eq8(drive: float, path: Array) -> Equation:
    """−dVth/dt = rate·x·exp(−b_ox/x). Here x = CR·V_S + V_ox + Vth, so that erasing weakens its own field."""
    field = np.maximum(drive + path, 1e-3)
    return _rate_law("eq. 8", path, -1 / field, ("b_ox", "V", "barrier voltage"), "1/pulse", field, 3000.0)


def _rate_law(
    title: str, path: Array, shape: Array, exponent: tuple[str, str, str], unit: str, factor: Any, most: float
) -> Equation:
    """A speed of rate·factor·exp(exponent·shape), fitted about mid-path, where the two are uncorrelated."""
    name, centre = exponent[0], shape[len(shape) // 2]

    def law(p: Point, start: float, count: Array) -> Array:
        speed = factor * np.exp(np.minimum(p["ln_speed"] + p[name] * (shape - centre), 200))
        return travel(path, speed, start, count)

    def report(solution: Solution) -> dict[str, Estimate]:
        if not 2 * solution.sigma(name) < solution.values[name] < 0.99 * most:
            return {}
        return {
            "rate": solution.estimate(
                lambda p: p["ln_speed"] - p[name] * centre, unit, f"{title}: prefactor", True
            ),
            name: solution.estimate(name, exponent[1], f"{title}: {exponent[2]}"),
        }

    guesses = [{"ln_speed": float(s), name: most * share} for s in range(-16, 2) for share in (0.01, 0.05)]
    return Equation(title, ("rate", name), law, guesses, {name: (0, most)}, report)


def _joint(runs: Sequence[Run], law: Law) -> tuple[Callable[[Point], Array], dict[str, float]]:
    """The residual of all runs, and a guess at each one's start."""
    data = {numbered("vth0", n): run.usable for n, run in enumerate(runs)}

    def residual(p: Point) -> Array:
        return np.concatenate([vth - law(p, p[name], count) for name, (count, vth) in data.items()])

    return residual, {name: float(vth[0]) for name, (_, vth) in data.items()}


def _fit_equation(
    job: Job, runs: Sequence[Run], equation: Equation
) -> tuple[dict[str, Estimate], Panel | None, Solution | None]:
    residual, starts = _joint(runs, equation.law)
    start = min(({**guess, **starts} for guess in equation.guesses), key=lambda p: rms(residual(p)))
    try:
        solution = solve(residual, start, robust=job.robust, bounds=equation.bounds)
    except SimulationError:
        return {}, None, None
    reasons = [run.reasons.copy() for run in runs]
    mark_outliers(reasons, solution.outliers)
    series = []
    for name, run, own in zip(starts, runs, reasons, strict=True):
        fitted = equation.law(solution.values, solution.values[name], np.maximum(run.pulse - run.origin, 0))
        series.append(series_of(run.label, run.pulse, run.vth, own, fitted))
    return equation.report(solution), Panel("", "pulse", "threshold (V)", "V", series), solution


def _match_cell(
    cell: Any, operation: str, runs: Sequence[Run], path: Array
) -> tuple[dict[str, float], float, Callable[[str], list[Replay]], list[Array]]:
    """The barrier and prefactor with which the two-transistor cell follows the runs, and its rms miss.

    Then its run on an engine, and its threshold at each point.
    """
    pulse, barrier, prefactor = cell.operation(operation), BARRIERS[operation], PREFACTORS[operation]
    at_zero = charge_at(cell, 0.0)  # Q + Cgd·Vth is the same at every threshold

    def values(p: Point) -> dict[str, float]:
        return {barrier: p[barrier], prefactor: float(np.exp(p["ln_prefactor"]))}

    def law(p: Point, start: float, count: Array) -> Array:
        rate = cell.rates(pulse.voltages(), {"charge": at_zero - cell.cgd * path}, values(p))["charge"]
        return travel(path, pulse.direction * rate / cell.cgd, start, count * pulse.width)

    residual, starts = _joint(runs, law)
    guesses = [
        {barrier: getattr(cell, barrier), "ln_prefactor": float(size), **starts} for size in range(-40, 1)
    ]
    bounds = {barrier: BARRIER_LIMITS, "ln_prefactor": (-60.0, 30.0)}
    loss = {"loss": "soft_l1", "f_scale": 0.02 * np.ptp(path)}
    best = descend(residual, min(guesses, key=lambda p: rms(residual(p))), bounds, **loss)

    def simulate(run: Run, name: str, engine: str) -> Replay:
        state, count = {"charge": at_zero - cell.cgd * best[name]}, max(round(run.usable[0].max()), 1)
        pulses, charge = replay.charges(cell.replace(**values(best)), state, operation, count, engine)
        return Replay(run.origin + pulses, (at_zero - charge[:, 0]) / cell.cgd, law(best, best[name], pulses))

    pairs = list(zip(runs, starts, strict=True))
    chosen, fast = replay.few(pairs), [simulate(run, name, "fast") for run, name in pairs]
    return (
        values(best),
        rms(residual(best)),
        lambda engine: [simulate(run, name, engine) for run, name in chosen],
        [
            np.interp(run.pulse, own.x, own.simulated, np.nan, np.nan)
            for run, own in zip(runs, fast, strict=True)
        ],
    )


KIND = Kind(
    "yflash-vth",
    fit_yflash_vth,
    "yflash:danial-2019",
    Settings,
    fitted=("va", "beta", "p0", "xi"),
    population="never",
    takes=TAKES["yflash-vth"],
    equation=(
        "eq. 9: Vth = alpha·exp(−pulse/tau) + gamma",
        "eq. 6, program: dVth/dpulse = rate·(cr·V_DS − Vth)^n",
        "eq. 8, erase: dVth/dpulse = −rate·x·exp(−b_ox/x), with x = cr·V_S + v_ox + Vth",
    ),
)
