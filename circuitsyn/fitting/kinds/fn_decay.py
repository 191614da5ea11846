"""The free decay of floating gates: one k1 and k2, and a starting voltage for each curve."""

from dataclasses import dataclass

import numpy as np

from circuitsyn.arrays import Wait
from circuitsyn.devices.base import Device
from circuitsyn.devices.fn_junction import free_decay
from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.fitting import replay
from circuitsyn.fitting.job import Job, Kind, exclude, labels, numbered
from circuitsyn.fitting.result import Fit, Panel, Replay, mark_outliers, series_of
from circuitsyn.fitting.solver import Point, Solution, robust_sigma, solve
from circuitsyn.measurements.recognition import TAKES

FEWEST_POINTS = 5
# The exponent k2/V. Under the first nothing is tunnelling; over the second k1 overflows.
EXPONENTS = (3.0, 400.0)


@dataclass(frozen=True, eq=False)
class Decay:
    label: str
    time: Array
    volts: Array
    reasons: np.ndarray

    def usable(self) -> tuple[Array, Array]:
        used = self.reasons == ""
        return self.time[used], self.volts[used]

    def ends(self) -> tuple[float, float]:
        """The first and last voltage, each a median of a few points."""
        volts = self.usable()[1]
        count = min(max(len(volts) // 20, 3), len(volts) // 2)
        return float(np.median(volts[:count])), float(np.median(volts[-count:]))

    def noise(self) -> float:
        return robust_sigma(np.diff(self.usable()[1], 2)) / np.sqrt(6)


def fit_fn_decay(job: Job) -> Fit:
    warnings: list[str] = []
    decays = _decays(job, warnings)
    base = job.base.parameters
    held = {"k2": base["k2"].value} if "k2" in job.given else {}
    solution, held, undetermined = _identifiable(job, decays, held)
    values = solution.values | held
    first, last = decays[0].ends()
    drop = max(d.ends()[0] - d.ends()[1] for d in decays)
    noise = max(decay.noise() for decay in decays)
    if values["k2"] < 1.01 * EXPONENTS[0] * first or solution.rms > max(2 * noise, 0.02 * drop):
        raise job.error(
            "this is not a Fowler–Nordheim decay, which falls evenly with the logarithm of time: the best "
            f"fit needs k2/V = {values['k2'] / first:.3g} and misses by {solution.rms:.2g} V rms. "
            "Check --x and --y, or give the tunnelling part with --range."
        )
    mark_outliers([decay.reasons for decay in decays], solution.outliers)

    parameters = {"k1": solution.estimate("ln_k1", "1/s", "tunnelling rate", logarithmic=True)}
    if "k2" not in held:
        parameters["k2"] = solution.estimate("k2", "V", "barrier voltage")
    for n, decay in enumerate(decays):
        if (name := numbered("v0", n)) not in held:
            meaning = "voltage at time 0" + f" of {decay.label}" * (len(decays) > 1)
            parameters[name] = solution.estimate(name, "V", meaning)
    parameters = {name: estimate for name, estimate in parameters.items() if name not in undetermined}
    if "k1" in parameters and parameters["k1"].sigma > 0.5:
        warnings.append(
            "k1 is known on a logarithmic scale only, and moves with k2. Quote its interval, not its "
            "standard error, and use the two as a pair."
        )

    adapted = {"k1": np.exp(values["ln_k1"]), "k2": values["k2"], "v0": values["v0"]}
    if (span := 1.5 * (values["v0"] - last)) > base["read_span"].value:
        adapted["read_span"] = min(span, values["v0"])  # or the read port would be off late in the decay
    card = job.card({name: parameters[name] for name in adapted if name in parameters}, adapted)

    def law(n: int, time: Array) -> Array:
        return free_decay(np.maximum(time, 0), values["ln_k1"], values["k2"], values[numbered("v0", n)])

    log_time = bool(np.median(decays[0].time) < 0.2 * decays[0].time.max())

    def run(engine: str) -> list[Replay]:
        replays = []
        for n, decay in replay.few(list(enumerate(decays))):
            time = decay.usable()[0]
            time = time[time > 1e-6 * time.max()]  # one ngspice run resolves no wider a span
            at = np.unique(np.quantile(time, np.linspace(0, 1, 12), method="nearest"))
            volts = _simulated(card.to_device(), values[numbered("v0", n)], at, engine)
            replays.append(Replay(at, volts, law(n, at)))
        return replays

    def replayed(n: int, decay: Decay) -> Array:
        rows, v0 = replay.sample(decay.time >= 0), values[numbered("v0", n)]
        times = np.unique(decay.time[rows][decay.time[rows] > 1e-12])
        volts = np.full(len(decay.time), np.nan)
        simulated = _simulated(card.to_device(), v0, times, "fast")
        volts[rows] = np.interp(decay.time[rows], np.append(0, times), np.append(v0, simulated))
        return volts

    series = [
        series_of(d.label, d.time, d.volts, d.reasons, law(n, d.time), replayed=replayed(n, d))
        for n, d in enumerate(decays)
    ]
    return Fit(
        card,
        parameters,
        [
            Panel(
                "Floating-gate decay",
                "time (s)",
                "|voltage| (V)",
                "V",
                series,
                run,
                log_x=log_time,
            )
        ],
        {"fn-decay": solution.optimum},
        {"rms_volts": solution.rms},
        undetermined,
        warnings + solution.misfit_warnings(),
    )


def _simulated(device: Device, v0: float, times: Array, engine: str) -> Array:
    schedule = [Wait(max(float(step), 1e-15)) for step in np.diff(times, prepend=0)]
    result = replay.row_of(device, {"w_plus": v0, "w_minus": v0}).run(schedule, engine=engine)
    return result.states["w_plus"][1:, 0, 0]


def _decays(job: Job, warnings: list[str]) -> list[Decay]:
    decays = []
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        order = np.argsort(curve["time"], kind="stable")
        time, volts = curve["time"][order], curve["voltage"][order]
        reasons = job.reasons(time)
        if time[0] > 10 * np.ptp(time):
            warnings.append(
                f"Time starts at {time[0]:.6g} s, like a clock. It is counted from the first row."
            )
            time = time - time[0]
        volts = volts * (np.sign(np.median(volts)) or 1)
        exclude(reasons, time < 0, "before time 0")
        exclude(reasons, volts <= 0, "zero, or of the other sign")
        decay = Decay(label, time, volts, reasons)
        which = f" ({label})" * (len(job.curves) > 1)
        if len(np.unique(decay.usable()[0])) < FEWEST_POINTS:
            raise job.error(f"a decay{which} needs {FEWEST_POINTS} points. Measure more, or widen --range.")
        first, last = decay.ends()
        if first - last <= 3 * decay.noise():
            raise job.error(
                f"the voltage{which} does not decay: it goes from {first:.5g} to {last:.5g} V. "
                "Check --x and --y, or measure for longer."
            )
        decays.append(decay)
    return decays


def _identifiable(
    job: Job, decays: list[Decay], held: dict[str, float]
) -> tuple[Solution, dict[str, float], dict[str, str]]:
    """Fit; then hold what the data do not determine at a value that serves, and fit again."""
    undetermined = {}
    try:
        solution = _solve(job, decays, held)
        vague = "k2" not in held and solution.sigma("k2") > solution.values["k2"] / 3
    except SimulationError:
        vague = True  # it wandered along the valley of equally good k1 and k2
    if vague:
        why = "the decay is too short to bend, so it fixes only its own speed. Measure longer, or --set k2=V."
        undetermined = {"k1": why, "k2": why}
        base = job.base.parameters
        held = held | {"k2": base["k2"].value / base["v0"].value * decays[0].ends()[0]}
        solution = _solve(job, decays, held)
    values = solution.values | held
    for n, decay in enumerate(decays):
        name, begins = numbered("v0", n), decay.usable()[0][0]
        # v0 acts only through exp(k2/v0), which must stand clear of 0.
        if begins > 0 and solution.sigma(name) * values["k2"] / values[name] ** 2 > 1:
            if values["k2"] / values[name] > values["ln_k1"] + np.log(begins):
                continue
            undetermined[name] = "the data begin after the gate has forgotten its start. Measure earlier."
            held = held | {name: values["k2"] / (values["ln_k1"] + np.log(begins / 1000))}
    if held.keys() & solution.values.keys():
        solution = _solve(job, decays, held)
    return solution, held, undetermined


def _solve(job: Job, decays: list[Decay], held: Point) -> Solution:
    time, volts = (np.concatenate(parts) for parts in zip(*(d.usable() for d in decays), strict=True))
    owner = np.repeat(np.arange(len(decays)), [len(d.usable()[0]) for d in decays])
    starts = {numbered("v0", n): decay.ends()[0] for n, decay in enumerate(decays)}

    def residual(trial: Point) -> Array:
        p = {**trial, **held}
        return volts - free_decay(time, p["ln_k1"], p["k2"], np.array([p[name] for name in starts])[owner])

    first, last = decays[0].ends()
    end = float(np.median(decays[0].usable()[0][-3:]))

    def through_the_ends(k2: float) -> Point:
        ln_k1 = k2 / last + np.log1p(-np.exp(k2 / first - k2 / last)) - np.log(end)
        return {"ln_k1": ln_k1, "k2": k2, **starts}

    barriers = [held["k2"]] if "k2" in held else np.geomspace(EXPONENTS[0] * first, EXPONENTS[1] * last, 25)
    guess = min(map(through_the_ends, barriers), key=lambda p: float(np.abs(residual(p)).mean()))
    bounds = {"k2": (EXPONENTS[0] * first, EXPONENTS[1] * first), "ln_k1": (-200.0, 600.0)}
    bounds |= {name: (value / 2, value * 2) for name, value in starts.items()}
    start = {name: value for name, value in guess.items() if name not in held}
    return solve(residual, start, robust=job.robust, bounds=bounds)


KIND = Kind(
    "fn-decay",
    fit_fn_decay,
    "fn-synapse",
    fitted=("k1", "v0"),
    takes=TAKES["fn-decay"],
    equation=("V = k2/ln(k1·t + exp(k2/v0))",),
)
