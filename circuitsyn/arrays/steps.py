"""The steps of a schedule. Rows and columns count from 0; columns are the physical ones."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arguments import check_extent
from circuitsyn.arrays import checks
from circuitsyn.arrays.bias import Mask, biased_lines, selecting_lines
from circuitsyn.arrays.converters import Periphery
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.wiring import FLOATING, Lines, Phase, Wiring

Indices = int | Sequence[int] | None

PLAIN = {int, float, str, bool, type(None)}
MAX_STEPS = 1_000_000
MAX_VOLTS = 1e3
SHORTEST, LONGEST = 1e-15, 1e12
USUAL_REST, LEAST_REST = 0.2, 0.005  # of the width


class Action(NamedTuple):
    """A phase, the cells that it is meant to change, and whether it is the bias half of a two-step read."""

    phase: Phase
    selected: tuple[Mask, Mask] | None = None
    is_bias: bool = False


def voltages_of(name: str, value: Any) -> Array:
    if checks.is_plain(value) and np.count_nonzero(np.abs(value) <= MAX_VOLTS) == value.size:
        return value
    voltages = checks.numbers(name, value)
    if np.abs(voltages).max(initial=0) > MAX_VOLTS:
        raise InputError(
            f"{checks.place(name, np.abs(voltages) > MAX_VOLTS)} is over {MAX_VOLTS:g} V. Lower it."
        )
    return voltages


def read_lines(
    wiring: Wiring,
    voltages: Array,
    floating_rows: Indices = None,
    floating_columns: Indices = None,
    rows: Indices = None,
    columns: Indices = None,
    scheme: str | None = None,
) -> Lines:
    """The lines of a read, for row voltages (..., rows). The input's come first."""
    (height, width), device, batch = wiring.shape, wiring.device, voltages.shape[:-1]
    first, gates = device.row_terminals[0], wiring.gates_on()
    lines = {first: voltages}
    if rows is not None or columns is not None:
        masks = checks.selection("rows", rows, height), checks.selection("columns", columns, width)
        if not (masks[0].any() and masks[1].any()):
            raise InputError("the read selects no cell. Name rows and columns, or leave them out for all.")
        lines = selecting_lines(wiring, voltages, "ground" if scheme is None else scheme, *masks)
        gates = wiring.gates_on(*masks)
    elif scheme is not None:
        raise InputError("a scheme biases the lines that are not selected. Name the rows or columns to read.")
    if floating_rows is not None:
        lines[first] = np.where(
            checks.selection("floating_rows", floating_rows, height), FLOATING, lines[first]
        )
    if floating_columns is not None:
        off, grounded = (
            checks.selection("floating_columns", floating_columns, width),
            np.zeros((*batch, width)),
        )
        lines |= {t: np.where(off, FLOATING, lines.get(t, grounded)) for t in device.equations().outputs}
    return lines | {gate: np.broadcast_to(volts, (*batch, len(volts))) for gate, volts in gates.items()}


def _everywhere(wiring: Wiring) -> tuple[Mask, Mask]:
    return np.ones(wiring.shape[0], bool), np.ones(wiring.shape[1], bool)


@dataclass(frozen=True, eq=False)
class Step:
    """`width` is the time at half height, `rest` the time at 0 V after it (by default, width/5)."""

    _: KW_ONLY
    width: float | None = None
    rest: float | None = None
    repeat: int = 1

    def __post_init__(self) -> None:
        self.__setstate__(dict(vars(self)))

    def __setstate__(self, values: dict[str, Any]) -> None:
        check_extent(values)
        for name, value in values.items():
            object.__setattr__(self, name, value if type(value) in PLAIN else checks.own_copy(name, value))

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        raise NotImplementedError

    def _phase(self, label: str, lines: Lines, usual_width: float | None, is_read: bool = False) -> Phase:
        width = checks.number("width", usual_width if self.width is None else self.width, SHORTEST, LONGEST)
        rest = USUAL_REST * width if self.rest is None else checks.number("rest", self.rest, 0, LONGEST)
        return Phase(label, lines, width, max(rest, LEAST_REST * width), is_read)


@dataclass(frozen=True, eq=False)
class Read(Step):
    """Put `voltages` on the rows, by default the device's read voltage, and sense the columns.

    With `small_signal` they ride on the read voltage, and a read of that alone is subtracted.
    `rows` and `columns` select cells, and `scheme` biases the other lines, as in `Crossbar.read`.
    """

    voltages: ArrayLike | None = None
    _: KW_ONLY
    small_signal: bool = False
    floating_rows: Indices = None
    floating_columns: Indices = None
    rows: Indices = None
    columns: Indices = None
    scheme: str | None = None

    def selection(self) -> dict[str, Any]:
        """Which lines are read, and what the others do."""
        return {
            k: getattr(self, k) for k in ("floating_rows", "floating_columns", "rows", "columns", "scheme")
        }

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        device, shape = network.device, network.shape[:1]
        two_step = checks.flag("small_signal", self.small_signal)
        if two_step and self.voltages is None:
            raise InputError("a small-signal read needs voltages. Add them.")
        given = voltages_of("voltages", device.read_voltage if self.voltages is None else self.voltages)
        voltages = periphery.applied(checks.shaped("voltages", given, shape))

        def read(label: str, row_voltages: Array) -> Phase:
            lines = read_lines(network, row_voltages, **self.selection())
            return self._phase(label, lines, device.read_width, is_read=True)

        if not two_step:
            return [Action(read("read", voltages))]
        bias = np.full(shape, device.read_voltage)
        return [Action(read("read bias", bias), is_bias=True), Action(read("read", bias + voltages))]


@dataclass(frozen=True, eq=False)
class Pulse(Step):
    """One of the device's write operations on the cells where `rows` and `columns` cross; None is all.

    `amplitude` is a size in volts. `scheme` biases the other lines: half, third, inhibit or floating.
    """

    operation: str
    rows: Indices = None
    columns: Indices = None
    _: KW_ONLY
    amplitude: float | None = None
    scheme: str | None = None

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        operation = network.device.operation(str(self.operation))
        rows = checks.selection("rows", self.rows, network.shape[0])
        columns = checks.selection("columns", self.columns, network.shape[1])
        if not (rows.any() and columns.any()):
            raise InputError("the pulse selects no cell. Name rows and columns, or leave them out for all.")
        if operation.whole_columns and not rows.all():
            raise InputError(f"{self.operation} acts on whole columns. Leave out rows.")
        given = abs(operation.amplitude) if self.amplitude is None else self.amplitude
        amplitude = checks.number("amplitude (a size; the operation gives the sign)", given, 1e-6, MAX_VOLTS)
        scheme = operation.scheme if self.scheme is None else str(self.scheme)
        lines = biased_lines(network, operation, amplitude, scheme, rows, columns)
        return [Action(self._phase(self.operation, lines, operation.width), (rows, columns))]


@dataclass(frozen=True, eq=False)
class Heat(Step):
    """The e-update of cells that have heaters: `f` on the rows, `psi` on the columns.

    In a differential array `psi` has one value for each pair, and its sign picks the heater.
    """

    f: ArrayLike
    psi: ArrayLike

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        device, (rows, cols) = network.device, network.shape
        if (heater := device.write_heater()) is None:
            raise InputError(f"{device.name} cells have no heater. Use thermal-reram, or drop the step.")
        psi = checks.shaped("psi", self.psi, (cols // 2 if periphery.differential else cols,))
        if periphery.differential:
            psi = np.maximum(np.column_stack([psi, -psi]), 0).ravel()
        on_rows, on_columns = heater.drive(checks.shaped("f", self.f, (rows,)), psi)
        lines = {
            heater.row: voltages_of(f"the {heater.row} voltage for f", on_rows),
            heater.column: voltages_of("psi's voltage", on_columns),
        }
        return [Action(self._phase("heat", lines, heater.width))]


def heating(
    wiring: Wiring, differential: bool, rows: int | Sequence[int], columns: int | Sequence[int]
) -> list[Step]:
    """What must go before a pulse on these cells: nothing, unless they have heaters."""
    if (heater := wiring.device.write_heater()) is None:
        return []
    f, psi = np.zeros(wiring.shape[0]), np.zeros(wiring.shape[1])
    f[np.asarray(rows)], psi[np.asarray(columns)] = heater.write_level, 1.0
    return [Heat(f, Periphery(differential).paired(psi))]


def cooling(device: Device, time_constants: float) -> list[Step]:
    """The wait after which heated cells are cold again, if the cells have heaters."""
    heater = device.write_heater()
    return [Wait(time_constants * heater.time_constant)] if heater else []


@dataclass(frozen=True, eq=False)
class Drive(Step):
    """Any voltages, by terminal: one for all its lines or one for each. "float" leaves a line floating."""

    lines: Mapping[str, Any]

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        if not isinstance(self.lines, Mapping) or self.width is None:
            raise InputError("a drive needs lines, a table of voltages by terminal, and a width.")
        lines = {}
        for terminal, given in self.lines.items():
            if terminal not in network.device.terminals():
                raise unknown("terminal", terminal, network.device.terminals())
            entries = given.tolist() if isinstance(given, np.ndarray) else given
            each = entries if isinstance(entries, list | tuple) else [entries]
            floats = [isinstance(entry, str) and entry == "float" for entry in each]
            numbers = [0.0 if is_off else entry for entry, is_off in zip(each, floats, strict=True)]
            volts = voltages_of(terminal, numbers if each is entries else numbers[0])
            volts = checks.shaped(terminal, volts, (network.line_count(terminal),))
            lines[terminal] = np.where(floats, FLOATING, volts)
        return [Action(self._phase("drive", lines, None), _everywhere(network))]


@dataclass(frozen=True, eq=False)
class Wait(Step):
    """All lines at 0 V for `time` seconds."""

    time: float

    def actions(self, network: Wiring, periphery: Periphery) -> list[Action]:
        if self.width is not None or self.rest is not None:
            raise InputError("a wait has only a time. Drop width and rest.")
        phase = Phase("wait", {}, 0.0, checks.number("time", self.time, SHORTEST, LONGEST))
        return [Action(phase, _everywhere(network))]


def expand(schedule: Iterable[Step], wiring: Wiring, periphery: Periphery) -> list[Action]:
    """Check a schedule against an array and write out its repeats."""
    actions: list[Action] = []
    try:
        steps = iter([schedule] if isinstance(schedule, Step) else schedule)
    except TypeError:
        raise InputError(f"a schedule must be a list of steps, not {schedule!r:.60}.") from None
    for serial, step in enumerate(steps, 1):
        with located(f"schedule step {serial}"):
            if not isinstance(step, Step):
                raise InputError(f"{type(step).__name__} is no step. Use Read, Pulse, Heat, Drive or Wait.")
            once, repeat = step.actions(wiring, periphery), checks.whole("repeat", step.repeat, 1)
            if len(actions) + repeat * len(once) > MAX_STEPS:
                raise InputError(f"the schedule is over the limit of {MAX_STEPS:,} steps. Run it in parts.")
            actions += once * repeat
    if not actions:
        raise InputError("the schedule is empty. Add a step.")
    return actions
