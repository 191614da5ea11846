"""The change that one pulse makes in a ReRAM, against its conductance and temperature: eq. 27."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import compress
from typing import Any, Literal

import numpy as np

from circuitsyn.arrays import Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import relative_change
from circuitsyn.fitting import replay
from circuitsyn.fitting.job import Job, Kind, assumed_in, exclude
from circuitsyn.fitting.ramps import Ramp, ramp_panel, stated_pulses
from circuitsyn.fitting.reram_ramps import kelvin_of, ramps_of_one_polarity, solve_ramps, traces
from circuitsyn.fitting.result import OUTLIER, Fit, Panel, Replay, mark_outliers, series_of
from circuitsyn.fitting.solver import Point, Solution, rms, robust_sigma, solve
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.records import Record

FEWEST_POINTS = 6
SAME_TEMPERATURE = 2.0  # kelvin
SCALES = ("g_min", "g_max", "t_zero", "t_span")
MEANINGS = {
    "a": "relative change at x = 0 and θ = 1",
    "b": "growth of the change with x",
    "c": "exponent of θ at x = 0",
    "d": "growth of that exponent with x",
}


class Settings(Record):
    polarity: Literal["set", "reset"] | None = None


@dataclass(frozen=True, eq=False)
class Pulses:
    """`change` is ΔG/G0, positive in the direction of the polarity."""

    polarity: str
    g0: Array
    kelvin: Array
    change: Array
    reasons: np.ndarray

    @property
    def used(self) -> np.ndarray:
        return self.reasons == ""


def fit_reram_dg(job: Job) -> Fit:
    warnings: list[str] = []
    ambient = job.base.parameters["t_ambient"].value
    has_kelvin = all("temperature" in curve or "temperature" in curve.constants for curve in job.curves)
    assumed = {} if has_kelvin else assumed_in(job.base, ["t_ambient"])
    if assumed:
        warnings.append(
            f"No temperature is stated, so {ambient:g} K is taken. If not, --set t_ambient=KELVIN."
        )
    ramps: list[Ramp] = []
    if "g0" in job.curves[0]:
        pulses = _pulses(job, ambient)
    else:
        polarity, ramps = ramps_of_one_polarity(job, warnings)
        job = replace(job, base=job.base.with_values(stated_pulses(job, ramps, polarity), "given"))
        pulses = _along(polarity, ramps, ambient)
    scales = _conductance_range(job, pulses, warnings)
    hottest = float(pulses.kelvin[pulses.used].max())
    if np.ptp(pulses.kelvin[pulses.used]) < SAME_TEMPERATURE:
        scales |= _unit_theta(job, pulses.polarity, hottest, warnings)
    cell: Any = job.base.with_values(scales, "fitted").to_device()
    exclude(
        pulses.reasons,
        (pulses.g0 < 0.98 * cell.g_min) | (pulses.g0 > 1.02 * cell.g_max),
        "outside g_min to g_max",
    )
    cold = pulses.used & (pulses.kelvin <= cell.t_zero)
    exclude(pulses.reasons, cold, "at or under t_zero")
    if pulses.used.sum() < FEWEST_POINTS:
        raise job.error(
            f"under {FEWEST_POINTS} pulses lie between g_min and g_max and over t_zero. "
            "Check the units, or give those with --set."
        )
    if cold.any() and np.median(pulses.change[cold]) > 0.05 * np.median(pulses.change[pulses.used]):
        warnings.append(
            "The cell switches at t_zero, where the law cannot. To use those pulses, lower t_zero."
        )

    undetermined: dict[str, str] = {}
    if np.ptp(pulses.g0[pulses.used]) < 0.02 * np.median(pulses.g0[pulses.used]):
        undetermined |= dict.fromkeys("bd", "all pulses start at one conductance; the rest holds only there.")
    if np.ptp(pulses.kelvin[pulses.used]) < SAME_TEMPERATURE:
        kelvin = float(np.median(pulses.kelvin[pulses.used]))
        undetermined |= dict.fromkeys("cd", "all pulses are at one temperature. Measure at two or more.")
        if abs(kelvin - cell.t_zero - cell.t_span) > SAME_TEMPERATURE:
            scales |= _unit_theta(job, pulses.polarity, kelvin, warnings)
            cell = cell.replace(**scales)
    held = {name: 0.0 for name in undetermined if name != "c"}
    if "c" in undetermined:
        held["c"] = getattr(cell, f"c_{pulses.polarity}")

    kelvins = np.array([kelvin_of(ramp, ambient) for ramp in ramps])

    def step(p: Point, g0: Array, kelvin: Array) -> Array:
        g0 = np.clip(g0, cell.g_min, cell.g_max)
        return g0 * (1 + ramps[0].direction * _law(cell, pulses.polarity, {**p, **held}, g0, kelvin, True))

    if ramps:
        free = [name for name in ("ln_a", "b", "c", "d") if name not in held]
        solution, clipped = solve_ramps(ramps, kelvins, step, free), True
    else:
        solution, clipped = _solve(job, cell, pulses, held)
        mark_outliers([pulses.reasons], solution.outliers)

    parameters = {"a": solution.estimate("ln_a", "1", MEANINGS["a"], logarithmic=True)}
    parameters |= {name: solution.estimate(name, "1", MEANINGS[name]) for name in "bcd" if name not in held}
    if "c" in parameters and parameters["c"].interval[0] <= 0:
        raise job.error(
            "the change does not clearly grow with temperature, as eq. 27 needs. "
            "Check the temperature column, or fit one temperature with --where."
        )
    if parameters["a"].sigma > 1 and not ramps:
        raise job.error(
            "the changes are lost in the noise, or θ = 1 is far from the data. Check --y and t_span."
        )
    if not clipped:
        warnings.append(
            "Some pulses end outside g_min to g_max, where the card's cell stops. Widen the range."
        )

    flat = {f"{name}_{pulses.polarity}": value for name, value in held.items() if name != "c"}
    card = replace(job, base=job.base.with_values(scales, "fitted").with_values(flat, "illustrative")).card(
        {f"{name}_{pulses.polarity}": estimate for name, estimate in parameters.items()},
    )
    device, values = card.to_device(), solution.values | held
    if ramps:
        fitted = traces(ramps, kelvins, step, solution.values)
        panel = _ramp_panel(device, pulses.polarity, ramps, kelvins, fitted)
        metrics = {"rms_relative_change": _relative_miss(ramps, partial(step, solution.values), kelvins)}
    else:
        panel = _change_panel(device, pulses, partial(_law, cell, pulses.polarity, values), clipped)
        metrics = {"rms_relative_change": solution.rms * _typical(pulses)}
        warnings += solution.misfit_warnings()
    return Fit(
        card,
        parameters,
        [panel],
        {"reram-dg": solution.optimum},
        metrics,
        undetermined,
        warnings,
        {"polarity": pulses.polarity} | {name: getattr(cell, name) for name in SCALES},
        assumed=assumed | assumed_in(card, [f"{pulses.polarity}_voltage", "pulse_width", *SCALES]),
        advice="Eq. 27 is made for ΔG against temperature. For ramps, run `circuitsyn fit pulses`.",
    )


def _relative_miss(ramps: Sequence[Ramp], step: Callable[[Array, Array], Array], kelvins: Array) -> float:
    """The rms miss of ΔG/G0 from one reading to the next."""
    misses = [
        ((r.readings[1:] - step(r.readings[:-1], kelvin)) / r.readings[:-1])[r.counts[1:] == 1]
        for r, kelvin in zip(ramps, kelvins, strict=True)
    ]
    return rms(np.concatenate([*misses, [0.0]]))


def _ramp_panel(
    device: Device, polarity: str, ramps: list[Ramp], kelvins: Array, fitted: list[Array]
) -> Panel:
    """The ramps of each temperature are replayed on a cell at that ambient."""
    panels = [
        ramp_panel(
            device.replace(t_ambient=float(kelvin)),
            polarity,
            list(compress(ramps, kelvins == kelvin)),
            list(compress(fitted, kelvins == kelvin)),
            log=False,
        )
        for kelvin in np.unique(kelvins)
    ]
    series = [own for panel in panels for own in panel.series]
    return replace(panels[0], title=f"{polarity.upper()} ramps", series=series, population=len(panels) == 1)


def _change_panel(
    device: Any, pulses: Pulses, law: Callable[[Array, Array, bool], Array], clipped: bool
) -> Panel:
    def simulated(g0: Array, kelvin: Array, engine: str) -> Array:
        g0 = np.clip(g0, device.g_min, device.g_max)
        row = replay.row_of(device, device.state_for(g0), t_ambient=kelvin)
        return np.abs(row.run([Pulse(pulses.polarity)], engine=engine).states["conductance"][-1, 0] / g0 - 1)

    def run(engine: str) -> list[Replay]:
        g0 = np.clip(
            np.quantile(pulses.g0[pulses.used], np.linspace(0.02, 0.98, 8)), device.g_min, device.g_max
        )
        kelvins = np.unique(np.quantile(pulses.kelvin[pulses.used], [0, 0.5, 1], method="nearest"))
        g0, kelvin = np.tile(g0, len(kelvins)), np.repeat(kelvins, len(g0))
        return [Replay(g0 * 1e6, simulated(g0, kelvin, engine), law(g0, kelvin, True))]

    fitted, card = law(pulses.g0, pulses.kelvin, clipped), np.full(len(pulses.g0), np.nan)
    chosen = replay.sample(np.isin(pulses.reasons, ("", OUTLIER)))
    card[chosen] = simulated(pulses.g0[chosen], pulses.kelvin[chosen], "fast")
    series = [
        series_of(
            label,
            pulses.g0[rows] * 1e6,
            pulses.change[rows],
            pulses.reasons[rows],
            fitted[rows],
            False,
            card[rows],
        )
        for label, rows in _by_temperature(pulses.kelvin).items()
    ]
    share = "ΔG/G0" if pulses.polarity == "set" else "−ΔG/G0"
    return Panel(
        f"{pulses.polarity.upper()} pulses",
        "conductance before, G0 (µS)",
        f"change, {share}",
        share,
        series,
        run,
    )


def _along(polarity: str, ramps: Sequence[Ramp], ambient: float) -> Pulses:
    """The ramps' trends as pulses, from which the scales of the law are chosen."""
    g0 = np.concatenate([np.append(ramp.readings[0], ramp.trend[1:]) for ramp in ramps])
    kelvin = np.concatenate([np.full(len(ramp.trend), kelvin_of(ramp, ambient)) for ramp in ramps])
    change = np.concatenate([np.abs(np.gradient(np.log(ramp.trend))) for ramp in ramps])
    return Pulses(polarity, g0, kelvin, change, np.full(len(g0), "", dtype=object))


def _pulses(job: Job, ambient: float) -> Pulses:
    g0, dg = (np.concatenate([curve[role] for curve in job.curves]) for role in ("g0", "dg"))
    kelvin = np.concatenate(
        [c["temperature"] if "temperature" in c else np.full(len(c), ambient) for c in job.curves]
    )
    order = np.lexsort((g0, kelvin))  # so that a misfit shows as a pattern in the residuals
    g0, dg, kelvin = g0[order], dg[order], kelvin[order]
    reasons = job.reasons(g0)
    exclude(reasons, g0 <= 0, "no conductance")
    used = reasons == ""
    if used.sum() < FEWEST_POINTS:
        raise job.error(
            f"a fit needs {FEWEST_POINTS} pulses with G0 over 0. Check --x, and --range in siemens."
        )
    change = np.divide(dg, g0, out=np.full(len(g0), np.nan), where=g0 > 0)
    # Sizes are capped so that a few wild readings cannot outvote the rest.
    cap = np.quantile(np.abs(change[used]), 0.8)
    up, down = (np.clip(sign * change[used], 0, cap).sum() for sign in (1, -1))
    if not up + down:
        raise job.error("the pulses do not change the conductance. Check --y.")
    polarity = job.settings.polarity or ("set" if up > down else "reset")
    sign = 1 if polarity == "set" else -1
    if min(up, down) > 0.3 * max(up, down):
        if not job.settings.polarity:
            raise job.error("the changes go both ways. Choose the pulses with --set polarity=set or reset.")
        exclude(reasons, sign * change < 0, "other polarity")
    elif polarity == "set" and down > up:
        raise job.error("the pulses lower the conductance, which SET does not. Give --set polarity=reset.")
    elif polarity == "reset" and up > down:
        sign = 1  # the file holds sizes
    return Pulses(polarity, g0, kelvin, sign * change, reasons)


def _shares_scales(job: Job, polarity: str) -> bool:
    """Whether the base holds a fit of the other polarity, which other scales would spoil."""
    other = "reset" if polarity == "set" else "set"
    return job.base.parameters[f"a_{other}"].origin == "fitted"


def _conductance_range(job: Job, pulses: Pulses, warnings: list[str]) -> dict[str, float]:
    """The base's g_min and g_max, unless nobody chose them and the data do not suit them."""
    if _shares_scales(job, pulses.polarity):
        earlier = (job.earlier("reram-dg") or [{}])[-1].get("conditions", {})
        for name in job.given & earlier.keys() & set(SCALES):
            if earlier[name] != job.base.parameters[name].value:
                raise job.error(
                    f"the base's other polarity was fitted with {name} = {earlier[name]}. Keep that."
                )
        return {}
    low, high = (job.base.parameters[name].value for name in ("g_min", "g_max"))
    g0 = pulses.g0[pulses.used]
    # A ramp shows where the cell stops, and single pulses do not.
    if "g0" in job.curves[0] and 0.98 * low <= g0.min() and g0.max() <= 1.02 * high:
        return {}
    margin = 0.1 * max(np.ptp(g0), 0.1 * g0.max())
    wanted = {"g_min": max(g0.min() - margin, g0.min() / 2), "g_max": g0.max() + margin}
    scales = {name: float(f"{value:.3g}") for name, value in wanted.items() if name not in job.given}
    if scales:
        chosen = " and ".join(f"{name} = {value:g} S" for name, value in scales.items())
        warnings.append(f"Took {chosen} from the data. The coefficients hold for this range only.")
    return scales


def _unit_theta(job: Job, polarity: str, kelvin: float, warnings: list[str]) -> dict[str, float]:
    """Scales that put θ = 1 at the one temperature, where c and d drop out of the law."""
    zero, span = (job.base.parameters[name].value for name in ("t_zero", "t_span"))
    if abs(kelvin - zero - span) <= SAME_TEMPERATURE:
        return {}
    if _shares_scales(job, polarity):
        raise job.error(f"the base's other polarity has θ = 1 at {zero + span:g} K. Fit this without --base.")
    name, value = (
        ("t_span", kelvin - zero) if kelvin > zero + SAME_TEMPERATURE else ("t_zero", max(kelvin - span, 0))
    )
    warnings.append(f"a and b are for {kelvin:g} K: {name} is set to {value:g} K, so that θ = 1 there.")
    return {"t_span": min(span, kelvin)} | {name: value}


def _law(cell: Any, polarity: str, p: Point, g0: Array, kelvin: Array, clip: bool) -> Array:
    level = (g0 - cell.g_min) / (cell.g_max - cell.g_min)
    x = level + cell.mirror_set * (1 - 2 * level) if polarity == "set" else level
    theta = (kelvin - cell.t_zero) / cell.t_span
    with np.errstate(all="ignore"):
        change = relative_change.evaluate(x, theta, np.exp(p["ln_a"]), p["b"], p["c"], p["d"])
        room = np.maximum(cell.g_max / g0 - 1 if polarity == "set" else 1 - cell.g_min / g0, 0)
    return np.minimum(change, room) if clip else change


def _typical(pulses: Pulses) -> float:
    return float(np.mean(np.abs(pulses.change[np.isin(pulses.reasons, ("", "outlier"))])))


def _solve(job: Job, cell: Any, pulses: Pulses, held: Point) -> tuple[Solution, bool]:
    """The fit, and whether the data stop at the ends of the range as the cell does."""
    g0, kelvin, change = (values[pulses.used] for values in (pulses.g0, pulses.kelvin, pulses.change))
    typical = _typical(pulses)

    def model(p: Point, clip: bool) -> Array:
        return _law(cell, pulses.polarity, {**p, **held}, g0, kelvin, clip)

    # With d = 0 the logarithm of the law is linear in ln a, b and c.
    zero = dict.fromkeys(("ln_a", "b", "c", "d"), 0.0)
    linear = [name for name in ("ln_a", "b", "c") if name not in held]
    columns = [np.log(_law(cell, pulses.polarity, zero | {name: 1.0}, g0, kelvin, False)) for name in linear]
    rows = change > 0
    guess = np.linalg.lstsq(np.column_stack(columns)[rows], np.log(change[rows]))[0]
    start = {name: 0.0 for name in zero if name not in held} | dict(zip(linear, guess.tolist(), strict=True))

    def fitted(clip: bool) -> Solution:
        return solve(
            lambda p: (change - model(p, clip)) / typical,
            start,
            robust=job.robust,
            noise_grows_with=lambda p: model(p, clip),
        )

    free = fitted(False)
    overshoots = model(free.values, False) > model(free.values, True)
    if not overshoots.any():
        return free, True
    stopped = fitted(True)
    past = (change - model(stopped.values, True))[overshoots] / typical
    goes_past = np.mean(past) > 3 * robust_sigma(free.residual[overshoots]) / np.sqrt(len(past))
    return (
        (free, False)
        if goes_past and np.abs(free.residual).sum() < np.abs(stopped.residual).sum()
        else (stopped, True)
    )


def _by_temperature(kelvin: Array) -> dict[str, np.ndarray]:
    """Rows by temperature; in bands where there are many."""
    levels = np.unique(kelvin)
    if len(levels) <= 10:
        return {f"{level:g} K": kelvin == level for level in levels}
    return {
        f"{b[0]:.1f} to {b[-1]:.1f} K": (kelvin >= b[0]) & (kelvin <= b[-1])
        for b in np.array_split(levels, 5)
    }


KIND = Kind(
    "reram-dg",
    fit_reram_dg,
    "thermal-reram",
    Settings,
    fitted=tuple(f"{letter}_{polarity}" for letter in "abcd" for polarity in ("set", "reset")),
    takes=TAKES["reram-dg"],
    equation=(
        "|ΔG|/G0 = a·exp(b·x)·θ^(c·exp(d·x)), with θ = (T − t_zero)/t_span",
        "x = 1 − g for SET and g for RESET, with g = (G0 − g_min)/(g_max − g_min)",
    ),
)
