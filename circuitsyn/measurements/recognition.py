"""What a table measured, from how its columns behave as well as from their names."""

import re
from dataclasses import dataclass, field
from pathlib import PurePath

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements import cycling, trains
from circuitsyn.measurements.chooser import CONDUCTING, counts, moves
from circuitsyn.measurements.loops import find_excursions
from circuitsyn.measurements.names import is_bare_t, operation_of, terminal_of, words
from circuitsyn.measurements.parts import Part
from circuitsyn.measurements.pulse_roles import amplitudes
from circuitsyn.measurements.retention import columns_in_time, is_threshold, stated_seconds
from circuitsyn.measurements.roles import swept_voltages
from circuitsyn.measurements.selection import identity_of, traces_in_rows
from circuitsyn.measurements.shapes import (
    FEWEST_IN_A_RUN,
    branches,
    despiked,
    direction_of,
    runs,
    steps_evenly,
)
from circuitsyn.measurements.table import Column

MEASUREMENTS = {
    "iv": "an I–V sweep",
    "iv-loop": "an I–V sweep that switches the cell",
    "transfer": "a transistor's transfer curve",
    "pulse-ramp": "a ramp of pulses",
    "pulse-change": "a table of changes by single pulses",
    "decay": "the decay of a voltage in time",
    "retention": "a retention measurement",
    "endurance": "an endurance table",
    "unknown": "not a measurement that circuitsyn knows",
}
TAKES = {
    "fn-decay": ("decay",),
    "fn-iv": ("iv",),
    "iv": ("iv", "transfer"),
    "iv-loop": ("iv-loop", "endurance"),
    "pulses": ("pulse-ramp",),
    "reram-dg": ("pulse-change", "pulse-ramp"),
    "retention": ("retention",),
    "yflash-iv": ("transfer", "iv"),
    "yflash-pulses": ("pulse-ramp",),
    "yflash-vth": ("pulse-ramp",),
}
"""The measurements for which each kind of fit has roles."""
MOST_ROWS = 50_000  # that are looked at
MOST_COLUMNS = 8
DECADE = float(np.log(10))
_PULSED = re.compile(r"lt[pd]|potentiation|depression|pulses?|epsc|psc")
_ALONE = "its readings move from row to row, and nothing else does"
_NAME_THEM = "Name its columns with --names, as in --names 'V,I (nA)', or choose them with --x and --y."


@dataclass(frozen=True)
class Measurement:
    """`why` gives the evidence or, for an unknown one, the option that settles it.

    `maybe` are other readings that the data allow. `traits` are details on which the choice of a fit turns:
    `ohmic`, `by shape`, `threshold`, `program and erase` and `amplitudes`.
    """

    name: str
    why: str
    maybe: tuple[str, ...] = ()
    traits: frozenset[str] = field(default_factory=frozenset)


def recognise(part: Part) -> Measurement:
    if part.table.rows > MOST_ROWS and not any(map(identity_of, part.table.columns)):
        part = Part(part.table.take(np.arange(MOST_ROWS)), part.x, part.y)
    try:
        with np.errstate(all="ignore"):
            found = _recognised(part)
    except InputError as error:
        return Measurement("unknown", str(error).removeprefix(part.table.source).lstrip(":, "))
    faults = [column.fault for column in part.table.columns if column.fault]
    # Readings "against nothing" may well be against the column that could not be read.
    if faults and (found.name == "unknown" or (found.why == _ALONE and not part.y)):
        return Measurement("unknown", faults[0].removeprefix(part.table.source).lstrip(":, "))
    return found


def _recognised(part: Part) -> Measurement:
    chooser, (xs, ys) = part.chooser, part.given()
    if any(column.fault or column.labels is not None for column in xs + ys):
        return Measurement("unknown", "a column of --x or --y does not hold numbers. Choose another.")
    if chooser.holds_changes() or (xs and ys and xs[0].quantity in CONDUCTING):
        return Measurement(
            "pulse-change", "each row has a conductance and its change", (), _pulse_traits(part)
        )
    if not (xs or ys or chooser.named("pulse")) and columns_in_time(chooser) and _has_cells_in_rows(part):
        return Measurement("retention", "its headings are times, and each row is a cell")
    if _follows_many_cells(part):
        return Measurement("retention", "it has a few readings each of many cells, against time")
    if len(cycling.state_columns(part)) > 2 and not chooser.of("time"):
        return Measurement("endurance", "it has columns for the high and the low state")
    if cycling.levels_by_cycle(part):
        return Measurement("endurance", "each cycle has a high and a low state")
    if trains.from_waveform(part):
        why = "its voltage takes turns between writing and reading"
        return Measurement("pulse-ramp", why, (), frozenset({"amplitudes"}))

    def readable(*quantities: str) -> list[Column]:
        return [c for c in chooser.of(*quantities) if not c.fault and c not in xs + ys]

    counter = [c for c in xs if counts(c) and not c.quantity] or ([] if xs else chooser.named("pulse"))
    clock = [c for c in xs or chooser.usable if c.quantity == "time" or (is_bare_t(c.name) and not c.unit)]
    voltages = [c for c in (xs if xs else readable("voltage")) if c.quantity == "voltage" and moves(c)]
    currents = readable("current") or readable("current per length", "current per area")
    responses = ys or currents or readable(*CONDUCTING) or chooser.normalised()
    unnamed = [c for c in chooser.unknown(counter + xs + ys) if not c.fault]
    if ys and ys[0].quantity == "voltage":
        return _voltage_series(ys[0], counter, clock)
    if voltages and not responses and (counter or clock or chooser.named("counter")) and not unnamed:
        return _voltage_series(voltages[0], counter, clock)
    if voltages and (responses := responses or unnamed[:1]) and _is_swept(voltages, counter, clock):
        if _steps_the_amplitude(part, voltages, responses, counter):
            return Measurement("pulse-ramp", "the amplitude of its pulses steps", (), _pulse_traits(part))
        return _sweep(part, swept_voltages(chooser, voltages, ys)[0], responses)
    if not (responses or counter or clock) or (xs and not (xs[0].quantity or counter)):
        return _unnamed(part, xs + ys + unnamed)
    readings = [c for c in ys or chooser.readings(counter) if not c.fault]
    if not readings:
        return Measurement("unknown", f"no column holds a reading. {_NAME_THEM}")
    if len(unnamed) == 1 and currents and not (counter or clock or counts(unnamed[0])):
        return (
            _sweep(part, unnamed[0], currents) if steps_evenly(unnamed[0].values) else _series(part, readings)
        )
    if clock and not counter:
        return _in_time(part, clock[0], readings)
    if counter:
        return Measurement("pulse-ramp", "it has readings against a count of pulses", (), _pulse_traits(part))
    return _series(part, readings)


def _has_cells_in_rows(part: Part) -> bool:
    """A column for each pulse width has times in its headings too, but none of 0."""
    times = [stated_seconds(column.title or column.name) for column in columns_in_time(part.chooser)]
    return 0 in times or any(identity_of(column) == "device" for column in part.table.columns)


def _follows_many_cells(part: Part) -> bool:
    chooser, table = part.chooser, part.table
    clocks = [column for column in chooser.of("time") if not column.fault]
    is_pulsed = (
        chooser.named("pulse")
        or amplitudes(chooser)
        or any(map(_PULSED.fullmatch, words(" ".join(table.names))))
    )
    if not clocks or is_pulsed or any(identity_of(c) in ("cycle", "operation") for c in table.columns):
        return False
    (time,) = _filled(clocks[0])
    return bool(
        np.ptp(time) and chooser.readings([]) and np.sum(time == time.min()) > max(10, len(time) / 20)
    )


def _filled(*columns: Column) -> list[np.ndarray]:
    known = np.logical_and.reduce([np.isfinite(column.values) for column in columns])
    return [column.values[known] for column in columns]


def _pulse_traits(part: Part) -> frozenset[str]:
    table, traits = part.table, set()
    labels = [c.labels[:200].tolist() for c in table.columns if c.labels is not None and identity_of(c)]
    names = {str(table.constants.get("operation")), *table.names[:200], *(x for own in labels for x in own)}
    if {"program", "erase"} & set(map(operation_of, names)) and not amplitudes(part.chooser):
        traits.add("program and erase")
    for column in amplitudes(part.chooser):
        (volts,) = _filled(column)
        sides = (side for side in (volts[volts > 0], volts[volts < 0]) if len(side))
        if any(np.ptp(side) > 0.02 * np.abs(side).max() for side in sides):
            traits.add("amplitudes")
    return frozenset(traits)


def _voltage_series(column: Column, counter: list[Column], clock: list[Column]) -> Measurement:
    if counter or (is_threshold(column) and not clock):
        return Measurement(
            "pulse-ramp", "it has a voltage against a count of pulses", (), frozenset({"threshold"})
        )
    if not clock:
        return Measurement("unknown", f"it has a voltage, but neither a time nor a current. {_NAME_THEM}")
    if is_threshold(column):
        return Measurement(
            "retention", "it has a threshold against time", ("decay",), frozenset({"threshold"})
        )
    return Measurement("decay", "it has a voltage against time")


def _is_swept(voltages: list[Column], counter: list[Column], clock: list[Column]) -> bool:
    """A voltage that holds for long stretches of pulses or of time is a condition, not a sweep."""
    for column in voltages:
        (volts,) = _filled(column)
        steps = np.abs(np.diff(volts)) / np.ptp(volts)
        changes = (
            len(volts) if len(np.unique(np.round(30 * volts / np.ptp(volts)))) > 25 else np.sum(steps > 1e-3)
        )
        scattered = (
            len(volts) > 10
            and np.abs(np.diff(np.sign(np.diff(volts)))).mean() > 0.8
            and np.median(steps) > 0.1
        )
        if not scattered and changes >= (
            max(len(volts) / 12, 4) if counter or clock else min(4, len(volts) - 1)
        ):
            return True
    return False


def _steps_the_amplitude(
    part: Part, voltages: list[Column], responses: list[Column], counter: list[Column]
) -> bool:
    """Whether the cell is read at one bias after each voltage, and not at that voltage itself."""
    named = [c for c in voltages if re.search(r"puls|amp|write|prog|height", "".join(words(c.name)))]
    reads = [c for c in part.chooser.read_voltages() if terminal_of(c.name) != "d" and c not in voltages]
    if any("pulse" in words(column.name) for column in counter) or (
        reads and terminal_of(voltages[0].name) != "g"
    ):
        return True
    if not named or responses[0].quantity != "current":
        return bool(named)
    # The current of a pulsed I–V falls to nothing with the voltage.
    volts, amps = map(np.abs, _filled(named[0], responses[0]))
    return bool(len(volts) and amps[volts.argmin()] > 3 * np.median(amps) * volts.min() / np.median(volts))


def _sweep(part: Part, swept: Column, responses: list[Column]) -> Measurement:
    if responses[0].quantity in CONDUCTING:
        return Measurement("iv", "its voltage is swept")
    gated, drains = terminal_of(swept.name) == "g", [c for c in responses if terminal_of(c.name) == "d"]
    at_swept = [c for c in responses if terminal_of(c.name) == terminal_of(swept.name) != ""]
    if gated and (drains or not at_swept):
        return Measurement("transfer", "a gate is swept", () if drains else ("iv",))
    filled = [_filled(swept, column) for column in (at_swept or responses)[:MOST_COLUMNS]]
    curves = [(volts, amps) for volts, amps in filled if len(volts) >= 3 and np.ptp(volts) and amps.any()]
    if not curves:
        return Measurement("iv", "its voltage is swept", ("transfer", "iv-loop"))
    volts, amps = curves[0]
    two_terminal = (
        gated or terminal_of(swept.name) in ("anode", "cathode") or (not drains and _is_pinched(volts, amps))
    )
    if not two_terminal and any(_turns_on(volts[own], amps[own]) for own in branches(volts)[:MOST_COLUMNS]):
        why = "its current rises exponentially and then levels off, as a transistor's does"
        return Measurement("transfer", why, ("iv",), frozenset(() if drains else {"by shape"}))
    switches = [trip for curve in curves for trip in find_excursions(*curve) if trip.direction]
    if switches and not drains:
        clear = [trip for trip in switches if not abs(np.log(trip.after / trip.before)) < np.log(2)]
        resets = any(trip.direction < 0 for trip in clear)
        if len(switches) > 1 or resets or len(switches[0].back):
            why = "its voltage is swept, and the cell's conductance switches on the way"
            # One jump upwards may as well be a breakdown, and a narrow loop the trapping of charge.
            return Measurement("iv-loop", why, () if resets else ("iv",))
    maybe = ("transfer", *["iv-loop"] * bool(switches))
    ohmic = np.std(amps - np.polyval(np.polyfit(volts, amps, 1), volts)) < 0.03 * np.std(amps)
    return Measurement("iv", "its voltage is swept", maybe, frozenset({"ohmic"} if ohmic else ()))


def _is_pinched(volts: np.ndarray, amps: np.ndarray) -> bool:
    """Whether a clear current dies away at 0 V: from both sides, or in proportion to the voltage."""
    size, peak = np.abs(amps), np.abs(volts).max()
    near = np.abs(volts) <= max(0.02 * peak, np.abs(volts).min())
    sides = [size[sign * volts > 0.3 * peak] for sign in (1, -1)]
    if all(len(side) and np.median(side) > 30 * np.median(size[near]) for side in sides):
        return True
    clear = (size > 1e-3 * size.max()) & ~near
    if clear.any() and np.ptp(np.sign(volts[clear])) and abs(np.sign(volts * amps)[clear].mean()) > 0.9:
        return True
    for rows in branches(volts)[:MOST_COLUMNS]:
        low = (np.abs(volts[rows]) > 0.01 * peak) & (np.abs(volts[rows]) < 0.2 * peak)
        if len(np.unique(volts[rows][low])) >= 3 and size[rows][low].min() > 100 * np.quantile(size, 0.05):
            power, scatter = _line(*np.log(np.abs([volts[rows][low], size[rows][low]])))
            if 0.7 < power < 1.5 and scatter < 0.1:
                return True
    return False


def _turns_on(volts: np.ndarray, amps: np.ndarray) -> bool:
    """Whether the current grows evenly over decades, and then far more slowly."""
    order = np.argsort(volts)
    order = order[:: 1 if np.abs(amps[order]).argmax() > len(order) / 2 else -1]
    drive, level = np.abs(volts[order] - volts[order[0]]), np.log(despiked(np.abs(amps[order])) + 1e-30)
    floor = max(np.quantile(level, 0.1), level.max() - 9 * DECADE) if len(level) else 0
    # A milliampere is a diode's, or a compliance.
    if len(level) < 10 or level.max() - floor < 3 * DECADE or level[-1] > np.log(1e-3):
        return False
    first = int(np.flatnonzero(level <= floor + DECADE)[-1])
    steep = np.arange(first, first + np.argmax(level[first:] > floor + 0.62 * (level.max() - floor)) + 1)
    top = np.flatnonzero(level > level[-1] - DECADE / 2)
    top = np.arange(min(top[0], len(level) - 3), len(level))
    if (
        len(steep) < 4
        or np.diff(level[first:]).max() > 2 * DECADE
        or not np.ptp(drive[steep]) * np.ptp(drive[top])
    ):
        return False
    slope, scatter = _line(drive[steep], level[steep])
    size = np.abs(volts[order][steep])
    tunnels = (
        size.min() > 0
        and np.ptp(size)
        and _line(1 / size, level[steep] - 2 * np.log(size))[1] < 0.7 * scatter
    )
    return bool(0 < _line(drive[top], level[top])[0] < 0.35 * slope and scatter < 0.3 and not tunnels)


def _line(x: np.ndarray, y: np.ndarray) -> tuple[float, float]:
    """The slope of a line through the points, and their scatter about it."""
    x, y = x - x.mean(), y - y.mean()
    slope = float(x @ y / (x @ x))
    return slope, float(np.std(y - slope * x))


def _in_time(part: Part, clock: Column, readings: list[Column]) -> Measurement:
    """Labs log pulses against time too. A cell at rest does not go up and down, and is read for long."""
    table = part.table
    said = {word for name in (*table.names, table.name, PurePath(table.source).stem) for word in words(name)}
    time, values = _filled(clock, readings[0])
    why = "it has readings against time"
    if len(time) < 2 or {"retention", "relaxation", "bake", "drift"} & said or cycling.state_columns(part):
        return Measurement("retention", why)
    legs = runs(values)
    if len(legs) > 1 and all(_is_gradual(values[leg]) for leg in legs[:20]):
        return Measurement("pulse-ramp", "its readings go up and down by steps", (), _pulse_traits(part))
    if any(map(_PULSED.fullmatch, said)) or amplitudes(part.chooser):
        return Measurement("pulse-ramp", "its names speak of pulses", ("retention",), _pulse_traits(part))
    if direction_of(values) and steps_evenly(time) and np.ptp(time) < 5 * len(time) and np.ptp(time) < 1000:
        question = (
            "Give --measurement pulse-ramp if each row follows a pulse, or else --measurement retention."
        )
        return Measurement("unknown", f"its readings move in time, by pulses or by themselves. {question}")
    return Measurement("retention", why)


def _is_gradual(values: np.ndarray) -> bool:
    steps = np.diff(values) * np.sign(values[-1] - values[0])
    return len(values) > FEWEST_IN_A_RUN and steps.max() < 0.8 * np.ptp(values) and np.mean(steps > 0) > 0.55


def _series(part: Part, readings: list[Column]) -> Measurement:
    """Readings alone, against nothing but their rows."""
    series = [_filled(column)[0] for column in readings[:MOST_COLUMNS]]
    moving = any(direction_of(values[leg]) for values in series if len(values) > 2 for leg in runs(values))
    if moving or traces_in_rows(part.table, readings):
        return Measurement("pulse-ramp", _ALONE, ("retention",), _pulse_traits(part))
    return Measurement(
        "unknown", f"its readings show no trend, and no column says what changed. {_NAME_THEM}"
    )


def _unnamed(part: Part, columns: list[Column]) -> Measurement:
    """Columns that say nothing of what they hold."""
    columns = [column for column in columns if len(_filled(column)[0]) > 2]
    counted = bool(columns) and counts(columns[0]) and steps_evenly(columns[0].values) and len(columns) > 1
    readings = columns[counted:]
    sizes = np.array([np.abs(_filled(column)[0]).max() for column in readings])
    if len(readings) == 2 and not sizes[0] < 30 * sizes[1] and steps_evenly(_filled(readings[0])[0]):
        volts = _filled(readings[0])[0]
        if len(branches(volts)) > 1 or volts.min() < 0:
            return _sweep(part, readings[0], readings[1:])
    elif len(sizes) and sizes.max() < 30 * sizes.min():
        found = _series(part, readings)
        return Measurement(
            found.name,
            found.why,
            (*found.maybe, "iv", "transfer", "decay") if counted else found.maybe,
            found.traits,
        )
    return Measurement("unknown", f"nothing says what its columns hold. {_NAME_THEM}")
