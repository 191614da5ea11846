"""From ramps to a memristor's card: its range, its laws with their errors, and its spreads."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from circuitsyn.devices.base import Origin
from circuitsyn.devices.laws import Array
from circuitsyn.devices.memristor import STEEPNESSES_OVER_THRESHOLD, Memristor, drive
from circuitsyn.errors import InputError
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, assumed_in, assumption_warnings
from circuitsyn.fitting.memristor.curves import Pulses, Trains
from circuitsyn.fitting.memristor.cycles import steady_over_cycles
from circuitsyn.fitting.memristor.search import Cells, searched
from circuitsyn.fitting.memristor.spread import noise_of, population_of
from circuitsyn.fitting.ramps import Ramp, on_log_scale, ramp_panel, stated_pulses, with_errors_between_ramps
from circuitsyn.fitting.result import Fit
from circuitsyn.fitting.solver import Point, Solution, solve
from circuitsyn.measurements.shapes import point_noise
from circuitsyn.wiring import EDGES_PER_WIDTH

OPERATIONS = {"set": 1, "reset": -1}
MARGIN = 0.05  # how far past the readings the range may reach, as a share of them
EQUATION = (
    "G = floor_factor·g_min + level·span_factor·(g_max − g_min)",
    "d(level)/dt = ±rate·sinh((|V| − threshold)/steepness)·pace(x) above the threshold",
    "x = level for SET and 1 − level for RESET, which each have their own parameters",
    "pace(x) = ((x + foot)/(0.5 + foot))^onset·exp(bend·(x − 0.5))·2·(1 − x)·((1.01 − x)/0.51)^(taper − 1)",
)


def fit_memristor(job: Job, ramps: Sequence[Ramp], warnings: list[str]) -> Fit:
    groups = {
        name: own for name, way in OPERATIONS.items() if (own := [r for r in ramps if r.direction == way])
    }
    values, origins = _conditions(job, groups)
    base = job.card({}, values, origins=origins).to_device()
    trains = {name: Trains(own, _pulses(base, name)) for name, own in groups.items()}
    held = {name: _held_terms(job, name, own) for name, own in trains.items()}
    cells = _best_cells(job, trains, held, warnings)
    cells, solution = _solved(cells, held)

    parameters, undetermined, in_card = dict[str, Estimate](), dict[str, str](), dict[str, Estimate]()
    values |= dict(zip(("g_min", "g_max"), cells.ends, strict=True)) | {
        "floor_factor": 1.0,
        "span_factor": 1.0,
    }
    for name in OPERATIONS:
        if name in trains:
            found = _estimates(solution, name, cells)
            parameters |= found
            in_card |= {key: estimate for key, estimate in found.items() if key in job.base.parameters}
            law = cells.laws[name]
            values |= {f"{name}_{term}": law.get(term, 0.0) for term in ("bend", "taper", "onset")}
            if "ln_foot" in law:
                values[f"{name}_foot"] = float(np.exp(law["ln_foot"]))
            if "reach" in law:
                keys = [f"{name}_threshold", f"{name}_steepness"]
                values |= dict(zip(keys, trains[name].drive_of(law), strict=True))
                origins |= dict.fromkeys(keys[1 - ("threshold" in law) :], "fitted")
        elif job.base.parameters[f"{name}_rate"].origin not in ("fitted", "given"):
            undetermined[f"{name}_rate"] = (
                f"the data hold no {name.upper()} ramp. The card's is illustrative."
            )

    noise = noise_of(cells)
    population, by_cycle = population_of(cells, noise)
    card = job.card(in_card, values, population, origins)
    metrics = {"g_min": card.parameters["g_min"].value, "g_max": card.parameters["g_max"].value}
    if noise:
        reads = float(ramps[0].curve.constants.get("reads averaged", 1))
        metrics["read_noise"] = noise.read * abs(base.read_voltage) * np.sqrt(reads)
        metrics["cycle_spread"] = min(float(np.sqrt(np.log1p(noise.cycle**2))), 3.0)
        card = card.replace(read_noise=float(metrics["read_noise"]), cycle_spread=metrics["cycle_spread"])
    if population:
        metrics |= {f"{name}_spread": sigma for name, sigma in population.sigma.items()}
        if by_cycle:
            warnings.append(
                "The card's population is the spread between cycles, as there are under three cells."
            )

    panels, device = [], card.to_device()
    for name, train in trains.items():
        panels.append(
            ramp_panel(device, name, train.ramps, np.split(cells.levels(name), train.firsts[1:]), cells.log)
        )
        metrics[f"{name}_ramps"] = len(train.ramps)
        if (
            train.has_amplitudes
            and len({part.tobytes() for part in np.split(train.amplitude, train.firsts[1:])}) == 1
        ):
            warnings.append(
                f"One staircase of {name.upper()} amplitudes cannot well tell the effect of the "
                "voltage from that "
                "of the state. Add a ramp at a fixed amplitude before you trust the card with other pulses."
            )
    rests_on = ["read_voltage", *(f"{name}_{key}" for name in trains for key in ("voltage", "width"))]
    warnings += assumption_warnings(card, assumed_in(card, rests_on))
    conditions: dict[str, float | str] = {name: card.parameters[name].value for name in rests_on}
    rests_on += [f"{name}_{key}" for name in trains for key in ("threshold", "steepness")]
    return Fit(
        card,
        parameters,
        panels,
        {"pulses": solution.optimum},
        {name: float(value) for name, value in metrics.items()},
        undetermined,
        warnings,
        conditions,
        equation=EQUATION,
        assumed=assumed_in(card, rests_on),
        advice="If the ramps are of different cells or pulses, choose with --y, --where or --range.",
    )


def _conditions(job: Job, groups: Mapping[str, list[Ramp]]) -> tuple[dict[str, float], dict[str, Origin]]:
    """The pulses that the file states, and a threshold and a steepness that suit them."""
    values = {key: v for name, own in groups.items() for key, v in stated_pulses(job, own, name).items()}
    origins: dict[str, Origin] = dict.fromkeys(values, "given")
    entries = job.base.parameters
    read = abs(values.get("read_voltage", entries["read_voltage"].value))

    def offer(key: str, value: float) -> float:
        if key in values or entries[key].origin in ("given", "fitted"):
            return values.get(key, entries[key].value)
        values[key], origins[key] = value, "illustrative"
        return value

    for name in OPERATIONS:
        volts = offer(f"{name}_voltage", max(entries[f"{name}_voltage"].value, 4 * read))
        sizes = [
            own[own > 0] for ramp in groups.get(name, ()) if (own := ramp.stated("amplitude")) is not None
        ]
        steps = bool(sizes) and np.ptp(np.concatenate([[volts], *sizes])) > 0.02 * volts
        over_reads = min(1.2 * read, 0.9 * volts)
        threshold = offer(f"{name}_threshold", over_reads if steps else max(0.4 * volts, over_reads))
        if threshold >= volts:
            raise InputError(
                f"{name}_threshold is {threshold:g} V, so a pulse of {volts:g} V moves nothing. Lower it."
            )
        offer(f"{name}_steepness", (volts - threshold) / STEEPNESSES_OVER_THRESHOLD)
        if name not in groups:
            width = values.get(f"{name}_width", entries[f"{name}_width"].value)
            offer(f"{name}_rate", entries[f"{name}_rate"].value * Memristor().set_width / width)
    return values, origins


def _pulses(device: object, name: str) -> Pulses:
    return Pulses(
        *(getattr(device, f"{name}_{key}") for key in ("voltage", "width", "threshold", "steepness"))
    )


def _ln_rate(trains: Trains, law: Point) -> float:
    """A pulse's two edges write less than their halves do, and a cell that speeds up would multiply that."""
    on_edge = drive.evaluate(np.linspace(0, trains.pulses.voltage, 200), *trains.drive_of(law))
    strength = on_edge[-1] + (2 * on_edge.mean() - on_edge[-1]) / EDGES_PER_WIDTH
    return law["ln_step"] - float(np.log(strength * trains.pulses.width))


def _held_terms(job: Job, name: str, trains: Trains) -> dict[str, float]:
    """The user's values, as terms of the search."""
    given = {
        key.removeprefix(f"{name}_"): job.base.parameters[key].value
        for key in job.given
        if key.startswith(name)
    }
    if "rate" in given:
        raise InputError(f"--set {name}_rate: the fit finds this from the data. Leave it out, or use --free.")
    held: dict[str, float] = {
        term: given[term] for term in ("bend", "taper", "onset", "threshold") if term in given
    }
    if "foot" in given or "onset" in given:
        held["ln_foot"] = float(np.log(job.base.parameters[f"{name}_foot"].value))
    if "steepness" in given:
        pulses = trains.pulses
        held |= {
            "threshold": pulses.threshold,
            "reach": (pulses.voltage - pulses.threshold) / pulses.steepness,
        }
    return held


def _best_cells(
    job: Job, trains: Mapping[str, Trains], held: Mapping[str, Point], warnings: list[str]
) -> Cells:
    """All ramps share one range, unless each cell's own explains them far better."""
    ramps = [ramp for own in trains.values() for ramp in own.ramps]
    fixed = _fixed_ends(job, trains, ramps, warnings)
    extremes: dict[object, list[float]] = {}
    for ramp in ramps:
        extremes.setdefault(ramp.cell, []).extend([ramp.readings[0], *ramp.trend[[0, -1]]])
    ones = dict.fromkeys(extremes, (1.0, 1.0))
    shared = searched(_first_cells(trains, ones, fixed), held)
    lows, spans = np.array([(min(own), np.ptp(own)) for own in extremes.values()]).T
    if len(extremes) < 2 or fixed or lows.min() <= 0 or shared.error < 0.004:
        return shared
    factors = (values / np.exp(np.log(values).mean()) for values in (lows, spans))
    own = searched(
        _first_cells(trains, dict(zip(extremes, zip(*factors, strict=True), strict=True)), fixed), held
    )
    in_siemens = [
        np.concatenate([t.readings - c.levels(name) for name, t in trains.items()]).std()
        for c in (own, shared)
    ]
    return own if in_siemens[0] < 0.7 * in_siemens[1] else shared


def _fixed_ends(
    job: Job, trains: Mapping[str, Trains], ramps: Sequence[Ramp], warnings: list[str]
) -> dict[int, float]:
    """The ends that the user set, or on which the base's fit of the other operation rests."""
    ends = [job.base.parameters[name].value for name in ("g_min", "g_max")]
    readings = np.concatenate([ramp.trend for ramp in ramps])
    outside = max(ends[0] - readings.min(), readings.max() - ends[1]) / (ends[1] - ends[0])
    fixed = {side: ends[side] for side, name in enumerate(("g_min", "g_max")) if name in job.given}
    other = [name for name in OPERATIONS if name not in trains]
    if other and job.base.parameters[f"{other[0]}_rate"].origin == "fitted" and len(fixed) < 2:
        if outside < MARGIN:
            return dict(enumerate(ends))
        warnings.append(
            f"The range differs from that of the base's {other[0].upper()}. Fit both files together."
        )
    if fixed.get(0, -np.inf) >= readings.max() or fixed.get(1, np.inf) <= readings.min():
        raise InputError(
            f"the readings, {readings.min():.3g} to {readings.max():.3g} S, lie outside g_min to "
            "g_max. Correct those."
        )
    return fixed


def _first_cells(
    trains: Mapping[str, Trains], factors: Mapping[object, tuple[float, float]], fixed: Mapping[int, float]
) -> Cells:
    """The range holds every first reading, so that the card can start where each ramp did."""
    floors, spans = (
        {name: np.array([factors[ramp.cell][k] for ramp in own.ramps]) for name, own in trains.items()}
        for k in (0, 1)
    )
    ramps = [ramp for own in trains.values() for ramp in own.ramps]
    floor = float(np.median([ramp.trend.min() / factors[ramp.cell][0] for ramp in ramps]))

    def typical(ramp: Ramp, levels: Array) -> Array:
        own_floor, own_span = factors[ramp.cell]
        return floor + (levels - own_floor * floor) / own_span

    if any(factor != (1.0, 1.0) for factor in factors.values()):
        floor = min(min(ramp.trend.min(), ramp.readings[0]) / factors[ramp.cell][0] for ramp in ramps)
    starts = np.array([typical(ramp, ramp.readings[:1])[0] for ramp in ramps])
    trends = np.concatenate([typical(ramp, ramp.trend) for ramp in ramps])
    log = on_log_scale(np.concatenate([ramp.readings for ramp in ramps]))
    noise = 0.0 if log else 3 * float(np.median([point_noise(ramp.readings) for ramp in ramps]))
    bottom, top = min(trends.min(), starts.min()), max(trends.max(), starts.max())
    inner = (
        min(bottom + noise, starts.min(), (2 * bottom + top) / 3),
        max(top - noise, starts.max(), (bottom + 2 * top) / 3),
    )
    room = MARGIN * (top - bottom)
    limits = [(max(bottom - room, inner[0] / 2), inner[0]), (inner[1], top + room)]
    for side, value in fixed.items():
        limits[side] = value, value
    laws = {name: {"ln_step": 0.0} for name in trains}
    speeds = {name: np.zeros(len(own.ramps)) for name, own in trains.items()}
    ends = limits[0][1], limits[1][0]
    return Cells(trains, laws, ends, (limits[0], limits[1]), floors, spans, speeds, log)


def _solved(cells: Cells, held: Mapping[str, Point]) -> tuple[Cells, Solution]:
    """The final fit, with errors, in the range and with the terms that the search found."""

    def at(p: Point) -> Cells:
        laws = {
            name: {t: p.get(f"{name}_{t}", v) for t, v in law.items()} for name, law in cells.laws.items()
        }
        return replace(cells, laws=laws)

    start, bounds = {}, {}
    for name, law in cells.laws.items():
        for term, value in law.items():
            low, high = cells.bounds(name)[term]
            # A term that ended at its bound stays there: it has no error to give.
            if term == "ln_step" or (
                term not in held[name] and min(value - low, high - value) > 1e-3 * (high - low)
            ):
                start[f"{name}_{term}"], bounds[f"{name}_{term}"] = (
                    float(np.clip(value, low, high)),
                    (low, high),
                )

    def residual(p: Point) -> Array:
        trial = at(p)
        return np.concatenate([trial.misses(name) for name in cells.trains])

    solution = solve(residual, start, robust=False, bounds=bounds)
    ramps = [ramp for own in cells.trains.values() for ramp in own.ramps]
    solution = with_errors_between_ramps(solution.with_serial_errors(), ramps)
    # The typical speed is a mean over the ramps, and no surer than they agree.
    between = np.zeros((len(start), len(cells.trains)))
    for column, (name, speeds) in enumerate(cells.speeds.items()):
        count = len(speeds)
        between[list(start).index(f"{name}_ln_step"), column] = speeds.std() / np.sqrt(max(count - 1, 1))
    best = at(solution.values)
    free = {name: {t: v for t, v in law.items() if f"{name}_{t}" in start} for name, law in best.laws.items()}
    best = steady_over_cycles(best, free)
    values = {f"{name}_{term}": best.laws[name][term] for name, law in free.items() for term in law}
    return best, replace(solution, values=values, root=np.hstack([solution.root, between]))


def _estimates(solution: Solution, name: str, cells: Cells) -> dict[str, Estimate]:
    trains, fields = cells.trains[name], Memristor.model_fields

    def law(p: Point) -> Point:
        return {term: p.get(f"{name}_{term}", value) for term, value in cells.laws[name].items()}

    def estimate(key: str, of: str | Callable[[Point], float], logarithmic: bool = False) -> Estimate:
        return solution.estimate(of, Memristor.unit_of(key), str(fields[key].description), logarithmic)

    step = f"{name.upper()}: share of the range that one pulse moves a cell that is half way"
    found = {f"{name}_step": solution.estimate(f"{name}_ln_step", "1", step, logarithmic=True)}
    found[f"{name}_rate"] = estimate(f"{name}_rate", lambda p: _ln_rate(trains, law(p)), True)
    for term in ("bend", "taper", "onset", "threshold"):
        if f"{name}_{term}" in solution.values:
            found[f"{name}_{term}"] = estimate(f"{name}_{term}", f"{name}_{term}")
    if f"{name}_ln_foot" in solution.values:
        found[f"{name}_foot"] = estimate(f"{name}_foot", f"{name}_ln_foot", True)
    if f"{name}_reach" in solution.values:
        found[f"{name}_steepness"] = estimate(f"{name}_steepness", lambda p: trains.drive_of(law(p))[1])
    return found
