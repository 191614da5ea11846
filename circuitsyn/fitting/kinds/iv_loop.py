"""SET and RESET sweeps, or an endurance table: statistics over the cycles, and a cell that switches alike."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import zip_longest

import numpy as np
from pydantic import Field

from circuitsyn.devices.base import Device, Origin
from circuitsyn.devices.laws import Array
from circuitsyn.devices.sketches import Crossing, Sketch
from circuitsyn.errors import InputError
from circuitsyn.fitting import free, replay
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, Kind, assumed_in, labels
from circuitsyn.fitting.result import Fit, Panel, Replay, series_of
from circuitsyn.fitting.solver import Point, descend
from circuitsyn.fitting.switching import statistics
from circuitsyn.fitting.switching.endurance import fit_endurance
from circuitsyn.fitting.switching.sweeping import Switch, operations_by_direction, swept, typical
from circuitsyn.measurements.loops import find_excursions
from circuitsyn.measurements.recognition import TAKES
from circuitsyn.measurements.shapes import point_noise

USUAL_DWELL = 0.01  # illustrative
MOST_REPLAYED = 20  # sweeps of each direction
NAMES = {1: "set", -1: "reset"}


class Settings(free.Settings):
    dwell: float | None = Field(None, gt=0)
    compliance: float | None = Field(None, gt=0)


def fit_iv_loop(job: Job) -> Fit:
    if "cycle" in job.curves[0]:
        return fit_endurance(job)
    if job.range:
        raise InputError("a loop is fitted whole. Leave out --range, and choose cycles with --where.")
    operations, warnings = operations_by_direction(job.base.to_device()), list[str]()
    switches, is_timed = _switches(job, warnings)
    cycles = _by_cycle(switches)
    groups = {way: own for way in NAMES if (own := [s for s in switches if s.direction == way])}
    found = statistics.estimates(cycles, _resolution(switches))
    summary = ", ".join(
        f"{name} = {found[name].value:.4g}" for name in statistics.QUANTITIES if name in found
    )
    if not found.keys() >= {"g_low", "g_high"} or found["g_low"].value >= found["g_high"].value:
        raise InputError(f"the sweeps do not show both states ({summary}). Measure the way back to 0 V too.")
    low, high = found["g_low"].value, found["g_high"].value

    usual = {way: typical(own) for way, own in groups.items()}
    crossings = {way: _crossing(switch, job) for way, switch in usual.items()}
    either = next(iter(crossings.values()))
    job = free.guessed(job, Sketch(low, high, crossings.get(1, either), crossings.get(-1, either)))
    values, origins = _matched(job, usual, operations, (low, high)), dict[str, Origin]()
    measured = {name: value for name, value in values.items() if name not in job.given}
    job = replace(job, base=job.base.with_values(measured, "fitted"))
    for way, name in operations.items():
        # The card's pulse is one point of the sweep, at its peak.
        seen = usual.get(way) or usual[-way]
        pulse = {f"{name}_voltage": float(np.abs(seen.voltage).max()), f"{name}_width": seen.dwell}
        values |= {key: value for key, value in pulse.items() if key in job.base.parameters}
        origins |= {
            key: "given" if way in usual and (is_timed or "voltage" in key) else "illustrative"
            for key in pulse
        }
    card = job.card({}, values, statistics.population(job.base, cycles), origins)

    device = card.to_device()
    panels = [_panel(device, own, usual[way], (low, high)) for way, own in groups.items()]
    warnings += _polarity_warnings(device, operations, found)
    assumed = assumed_in(card, ["read_voltage"]) | ({} if is_timed else {"dwell": USUAL_DWELL})
    timing = "" if is_timed else f", taken as {USUAL_DWELL:g} s a point (give yours with --set dwell=SECONDS)"
    warnings.append(
        f"The card switches as the cell did at the speed of these sweeps{timing}. Faster pulses may differ."
    )
    if hidden := [s for s in groups.get(1, ()) if _creeps_into_the_limit(s)]:
        warnings.append(
            f"{len(hidden)} of the SET sweeps reach the compliance without a jump, which it may hide. "
            "Their v_set may be too low."
        )
    advice = "If the cell is not ohmic, try --base nonlinear-memristor."
    if not device.equations().reads_linearly:
        advice = "Another --base, or more parameters in --free, may follow the sweeps better."
    why = "the data hold no {} sweep. The card's mirrors the other."
    return Fit(
        card,
        found,
        panels + statistics.distribution_panels(cycles),
        {},
        {"cycles": float(len(cycles["cycle"])), "window": high / low},
        {f"v_{name}": why.format(name.upper()) for way, name in NAMES.items() if way not in groups},
        warnings,
        {"read_voltage": device.read_voltage, "dwell": switches[0].dwell},
        assumed=assumed,
        advice=f"The medians hold: {summary}. " + advice,
        cycles=cycles,
    )


def _switches(job: Job, warnings: list[str]) -> tuple[list[Switch], bool]:
    """The trips that switched the cell, in the order measured, and whether their speed is known."""
    switches, idle, is_timed = [], [], True
    read_voltage = abs(job.base.parameters["read_voltage"].value)
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        voltage, current = curve["voltage"], curve["current"]
        steps = np.diff(curve["time"]) if "time" in curve else np.empty(0)
        dwell = job.settings.dwell or (float(np.median(steps[steps > 0])) if (steps > 0).any() else None)
        is_timed &= dwell is not None
        compliance = job.settings.compliance or float(curve.constants.get("compliance", 0))
        for trip in find_excursions(voltage, current, read_voltage, compliance) if voltage.any() else ():
            if not trip.direction:
                idle.append(curve.place(trip.out[0]))
                continue
            name = f"{label}, {curve.line_word} {curve.lines[trip.out[0]]}".removeprefix("data, ")
            points = voltage[trip.rows], np.abs(current[trip.rows])
            ends = float(voltage[trip.switch_row]), trip.before, trip.after
            switches.append(Switch(name, trip.direction, *points, dwell or USUAL_DWELL, trip.limit, *ends))
    if not switches:
        raise InputError(
            f"no sweep changes the cell's conductance at {read_voltage:g} V by a fifth. Check --x, --y and "
            "--read-voltage, or run `circuitsyn fit iv` for a curve without a loop."
        )
    if idle:
        count = "1 sweep" if len(idle) == 1 else f"{len(idle)} sweeps"
        warnings.append(f"Left out {count} in which the cell did not switch, from {idle[0]}.")
    return switches, is_timed


def _by_cycle(switches: Sequence[Switch]) -> dict[str, Array]:
    """A cycle has up to one SET and one RESET. A state is read just after it was made, or else before."""
    rows: list[dict[int, Switch]] = [{}]
    for switch in switches:
        if switch.direction in rows[-1] or len(rows[-1]) == 2:
            rows.append({})
        rows[-1][switch.direction] = switch
    if [s.direction for s in switches] in (sorted(s.direction for s in switches)[::way] for way in (1, -1)):
        # All the SETs and then all the RESETs, as from two files, pair up by their order.
        sides = ([s for s in switches if s.direction == way] for way in NAMES)
        rows = [{s.direction: s for s in pair if s} for pair in zip_longest(*sides)]

    def state(row: Mapping[int, Switch], way: int) -> float:
        made, left = row[way].after if way in row else np.nan, row[-way].before if -way in row else np.nan
        return left if np.isnan(made) else made

    cycles = {"cycle": np.arange(1.0, len(rows) + 1)}
    cycles |= {
        f"v_{name}": np.array([r[way].at if way in r else np.nan for r in rows])
        for way, name in NAMES.items()
    }
    return cycles | {
        name: np.array([state(r, way) for r in rows]) for name, way in (("g_low", -1), ("g_high", 1))
    }


def _resolution(switches: Sequence[Switch]) -> dict[str, float]:
    """A voltage is known to its step, and a conductance to the noise of one point."""
    errors = {
        f"v_{NAMES[s.direction]}": float(np.median(np.abs(np.diff(s.voltage)))) / np.sqrt(12)
        for s in switches
    }
    noise = np.median([point_noise(np.log((s.current + 1e-30) / np.abs(s.voltage))) for s in switches[:50]])
    return errors | dict.fromkeys(("g_low", "g_high"), max(float(noise), 1e-4) / np.sqrt(len(switches)))


def _creeps_into_the_limit(switch: Switch) -> bool:
    held = np.flatnonzero(switch.current[: np.abs(switch.voltage).argmax() + 1] > 0.98 * switch.limit)
    before = switch.current[: held[0] + 1] if len(held) else np.empty(0)
    return len(before) > 2 and bool(
        np.all(before[len(before) // 2 + 1 :] < 1.5 * before[len(before) // 2 : -1])
    )


def _crossing(switch: Switch, job: Job) -> Crossing:
    """An abrupt switch begins within one step. A gradual one begins earlier, and takes many."""
    volts = np.abs(switch.voltage)
    row = int(np.argmin(np.abs(volts[: volts.argmax() + 1] - abs(switch.at))))
    level = np.log((switch.current + 1e-30) / volts)
    is_abrupt = not abs(level[row] - level[row - 1]) < 0.4 * abs(np.log(switch.after / switch.before))
    if row and is_abrupt and volts[row - 1] < volts[row]:
        return Crossing(float(volts[row - 1]), float(volts[row]), switch.dwell / 10)
    onset = min(max(0.6 * volts[row], 1.2 * abs(job.base.parameters["read_voltage"].value)), 0.9 * volts[row])
    return Crossing(float(onset), float(volts[row]), switch.dwell * max(row / 3, 1))


def _matched(
    job: Job, usual: Mapping[int, Switch], operations: Mapping[int, str], ends: tuple[float, float]
) -> dict[str, float]:
    """The parameters with which the cell follows the typical sweeps. They have no errors to give."""
    device = job.base.to_device()
    laws = [*device.equations().model.rates.values(), *device.equations().currents]
    asked = free.Free.of(job, laws, ["read", *(operations[way] for way in usual)], may_be_none=True)
    knees = {way: 0.01 * ends[0] * np.abs(s.voltage).max() for way, s in usual.items()}

    def spanning(cell: Device) -> Device:
        """A freed parameter of the read may have moved the cell's range."""
        return cell.replace(**{k: v for k, v in cell.guess(Sketch(*ends)).items() if k not in job.given})

    def misses(trial: Device, _: Point) -> Array:
        cell = spanning(trial)
        runs = {way: (s.current, swept(cell, s, ends[way < 0])) for way, s in usual.items()}
        return np.concatenate([np.log((a + knees[way]) / (b + knees[way])) for way, (a, b) in runs.items()])

    residual = asked.residual(misses, asked.start)
    # Steps this coarse see past the engine's own choice of time steps.
    shifted = {name: value + 10 for name, value in asked.start.items()}
    bounds = {name: (value - 6, value + 6) for name, value in shifted.items()}
    bounds |= {name: (max(low, -30) + 10, min(high, 30) + 10) for name, (low, high) in asked.bounds.items()}

    def back(p: Point) -> dict[str, float]:
        return {name: value - 10 for name, value in p.items()}

    best = asked.start
    if asked.names:
        best = back(
            descend(lambda p: residual(back(p)), shifted, bounds, diff_step=1e-3, ftol=1e-3, max_nfev=25)
        )
    cell = spanning(asked.device(best))
    values = {name: getattr(cell, name) for name in asked.names}
    guessed = device.guess(Sketch(*ends, *(Crossing(1, 2, 1) if way in usual else None for way in (1, -1))))
    return {name: getattr(cell, name) for name in guessed} | values


def _panel(device: Device, switches: Sequence[Switch], usual: Switch, ends: tuple[float, float]) -> Panel:
    series, start = [], ends[usual.direction < 0]
    replayed = set(switches[:: -(-len(switches) // MOST_REPLAYED)])
    for switch in switches:
        card = swept(device, switch, start) if switch in replayed else None
        reasons = np.where(switch.current > 0, "", "no current").astype(object)
        fitted = switch.current * np.nan if card is None else card
        series.append(series_of(switch.label, switch.voltage, switch.current, reasons, fitted, True, card))

    def run(engine: str) -> list[Replay]:
        every = -(-len(usual.voltage) // replay.MOST_PULSES)
        coarse = replace(usual, voltage=usual.voltage[::every], dwell=usual.dwell * every)
        return [Replay(coarse.voltage, *(swept(device, coarse, start, e) for e in (engine, "fast")))]

    title = f"{NAMES[usual.direction].upper()}: {len(switches)} sweep{'s' * (len(switches) > 1)}"
    return Panel(
        title,
        "voltage (V)",
        "|current| (A)",
        "decades",
        series,
        run,
        "typical sweep",
        log_y=True,
        population=True,
    )


def _polarity_warnings(
    device: Device, operations: Mapping[int, str], found: Mapping[str, Estimate]
) -> list[str]:
    turned = [
        name.upper()
        for way, name in NAMES.items()
        if f"v_{name}" in found and found[f"v_{name}"].value * device.operation(operations[way]).amplitude < 0
    ]
    if len(turned) == 1 and found.keys() >= {"v_set", "v_reset"}:
        return [
            f"The cell is unipolar, and a {device.name} is not: the card's {turned[0]} has the other sign."
        ]
    return [f"A {device.name} switches at the other sign, so the card's top is your other electrode."] * bool(
        turned
    )


KIND = Kind(
    "iv-loop",
    fit_iv_loop,
    None,
    Settings,
    population="never",
    takes=TAKES["iv-loop"],
    usual_bases=("memristor", "nonlinear-memristor"),
)
