"""One circuit on both engines, and the errors between them."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from circuitsyn.arrays import Crossbar, Read
from circuitsyn.arrays.steps import Step, expand
from circuitsyn.devices.laws import Array
from circuitsyn.wiring import Phase

READ_TOLERANCE = 1e-5
CHANGE_TOLERANCE = 0.01
ENERGY_TOLERANCE = 0.01
# ngspice resolves about 1e-6 of a state. A change is measured against at least this share of it.
RESOLVED_CHANGE = 1e-5
LEAST_CHANGE = 1e-7  # of a state's scale: a microkelvin of a heated cell's rise, or a picosiemens
# A current counts from a femtoampere, and from a picovolt across a wire segment: rounding hides less.
LEAST_AMPERES, LEAST_VOLTS = 1e-15, 1e-12
MAX_READS = 8
MOST_CELLS_FOR_READ_ENERGY = 256  # energy takes a transient run, far slower than a read


@dataclass(frozen=True)
class Case:
    name: str
    device: str
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.error <= self.tolerance

    def to_json(self) -> dict[str, Any]:
        return asdict(self) | {"passed": self.passed}


@dataclass(frozen=True, eq=False)
class Overlay:
    """Curves (point, curve) of a model over those of ngspice."""

    x_label: str
    y_label: str
    x: Array
    model: Array
    ngspice: Array
    model_name: str = "fast"
    log_x: bool = False


@dataclass(frozen=True, eq=False)
class Comparison:
    name: str
    device: str
    cases: Sequence[Case]
    overlays: Sequence[Overlay]


def relative_error(found: Array, reference: Array, floor: float = 0.0) -> float:
    """The largest difference, over the largest reference value."""
    difference = float(np.abs(found - reference).max())
    return difference and difference / max(float(np.abs(reference).max()), floor, 1e-6 * difference)


def _faintest_current(array: Crossbar) -> float:
    """The halves of a signed cell or of a pair can cancel, to below the rounding of either."""
    return 1e-6 * abs(array.device.read_voltage * array.device.weight_range()[0])


def _resolved_current(array: Crossbar) -> float:
    wires = array.wiring.wires
    stiffest = min(filter(None, (wires.row, wires.column, wires.driver, wires.sense)), default=np.inf)
    return max(LEAST_AMPERES, LEAST_VOLTS / stiffest)


def _summed_volts(phase: Phase) -> float:
    return sum(float(np.nansum(np.abs(volts))) for volts in phase.lines.values())


def _unblurred(array: Crossbar) -> Crossbar:
    """Without its ADC, which would turn the least difference into a whole code, and its noise."""
    return array.with_periphery(replace(array.periphery, adc=None, read_noise=0.0))


def compare_reads(
    name: str, array: Crossbar, reads: Sequence[Read], model: Crossbar | None = None
) -> Comparison:
    """Steady reads of the array as it stands. `model` takes its place on the fast engine."""
    array, model = array.analogue(), (model or array).analogue()
    found, reference = [], []
    for read in reads:
        voltages = np.broadcast_to(
            array.device.read_voltage if read.voltages is None else read.voltages, array.shape[0]
        )
        options: dict[str, Any] = read.selection() | {"small_signal": read.small_signal}
        found.append(model.read(voltages, **options))
        reference.append(array.read(voltages, "ngspice", **options))
    # A floating or biased column stands far from 0 V, so rounding in its wires shows in its current.
    is_raised = any(
        read.floating_rows is not None
        or read.floating_columns is not None
        or read.scheme not in (None, "ground")
        for read in reads
    )
    rounding = is_raised * _resolved_current(array) * CHANGE_TOLERANCE / READ_TOLERANCE
    floor = max(_faintest_current(array), rounding, LEAST_AMPERES)
    error = max(relative_error(a, b, floor) for a, b in zip(found, reference, strict=True))
    outputs = np.arange(len(found[0]), dtype=float)
    overlay = Overlay("output", "read current (A)", outputs, np.transpose(found), np.transpose(reference))
    if len(outputs) == 1 and all(np.isscalar(read.voltages) for read in reads):
        swept = np.array([read.voltages for read in reads], dtype=float)
        overlay = Overlay("read voltage (V)", overlay.y_label, swept, np.array(found), np.array(reference))
    device = array.device.name
    return Comparison(name, device, [Case(f"{name}: read", device, error, READ_TOLERANCE)], [overlay])


def compare(
    name: str, array: Crossbar, schedule: Sequence[Step], model: Crossbar | None = None
) -> Comparison:
    """Compare a schedule's changes of state and its energy, and its reads at the state where ngspice ends.

    `model` takes the array's place on the fast engine.
    """
    device, reads = array.device, [step for step in schedule if isinstance(step, Read)][:MAX_READS]
    writes, reads = not all(isinstance(step, Read) for step in schedule), reads or [Read()]
    if not writes and array.shape[0] * array.shape[1] > MOST_CELLS_FOR_READ_ENERGY:
        return compare_reads(name, array, reads, model)
    model = model or array
    fast, spice = _unblurred(model).run(schedule), _unblurred(array).run(schedule, "ngspice")
    steady = compare_reads(name, spice.array, reads, model.in_state(spice.array.state))
    cases, overlays = list(steady.cases), list(steady.overlays)
    tracked = device.tracked(fast.states) if writes else {}
    scales = {state.name: state.scale for state in device.states}
    for quantity, (values, unit) in tracked.items():
        reference = device.tracked(spice.states)[quantity][0]
        found, wanted = ((v - v[0]).reshape(len(v), -1) for v in (values, reference))
        floor = max(RESOLVED_CHANGE * float(np.abs(reference).max()), LEAST_CHANGE * scales.get(quantity, 0))
        error = relative_error(found, wanted, floor)
        label = quantity.replace("_", " ")
        cases.append(Case(f"{name}: {label} change", device.name, error, CHANGE_TOLERANCE))
        overlays.append(
            Overlay("step", f"change of {label} ({unit})", np.arange(len(found), dtype=float), found, wanted)
        )
    amperes = _resolved_current(array)
    if len(spice.currents):
        floor = max(_faintest_current(array), amperes)
        error = max(relative_error(a, b, floor) for a, b in zip(fast.currents, spice.currents, strict=True))
        cases.append(Case(f"{name}: reads in the schedule", device.name, error, CHANGE_TOLERANCE))
    phases = [action.phase for action in expand(schedule, array.wiring, array.periphery)]
    floors = amperes * np.array([phase.width * _summed_volts(phase) for phase in phases])
    # A step that drives no line has no energy, only rounding.
    used = (spice.energy > 1e-9 * spice.energy.max()) & (floors > 0)
    if used.any():
        error = float(
            (np.abs(fast.energy - spice.energy)[used] / np.maximum(spice.energy, floors)[used]).max()
        )
        cases.append(Case(f"{name}: energy", device.name, error, ENERGY_TOLERANCE))
    return Comparison(name, device.name, cases, overlays)
