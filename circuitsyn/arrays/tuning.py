"""Write-verify of a `Crossbar`, by pulses through its wires and with no model of its cells."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arguments import checked
from circuitsyn.arrays import checks, display
from circuitsyn.arrays.crossbar import Crossbar
from circuitsyn.arrays.steps import Heat, Pulse, Step, Wait, cooling
from circuitsyn.arrays.trains import Train
from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.arrays.write_verify import Index, Pacer, Pulses, Targets, write_verify
from circuitsyn.devices.base import Operation
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, unknown
from circuitsyn.files import PathLike, write_csv
from circuitsyn.plotting.display import Displayed, Draw, Outline, quantity, span

MAX_CELLS = 256 * 256
AT_ONCE = ("cell", "row")
USUAL_TOLERANCE = 0.01
AIM = 0.6  # of the tolerance, which leaves room for later disturb
SHARED_DROP = 0.02  # of a pulse's amplitude: what the cells that share it may lose in their row
COOLING = 6.0  # time constants before a read, as a warm cell reads high


@dataclass(frozen=True, eq=False, repr=False)
class Tuning(Displayed):
    """`schedule`, run on `start`, gives `array`. `error` is each cell's relative miss, free of read noise
    and the ADC, and `unconverged` the (row, column) of each cell that is outside the tolerance.
    """

    start: Crossbar
    array: Crossbar
    schedule: tuple[Step, ...]
    error: Array
    unconverged: tuple[tuple[int, int], ...]
    rounds: int
    energy: float

    @checked
    def write_csv(self, path: PathLike) -> Path:
        """One line for each pulse or wait. An empty row field means the whole column.

        Columns that share a pulse are separated by spaces.
        """
        lines, device = [], self.start.wiring.device
        for step in self.schedule:
            if isinstance(step, Pulse):
                operation = device.operation(step.operation)
                scheme = step.scheme or operation.scheme
                lines.append(
                    [
                        step.operation,
                        step.rows,
                        _listed(step.columns),
                        abs(operation.amplitude),
                        step.width,
                        scheme,
                    ]
                )
            elif isinstance(step, Heat) and (heater := self.start.device.write_heater()):
                psi = np.asarray(step.psi)
                column = _listed(np.flatnonzero(psi) * (self.start.shape[1] // len(psi)) + (psi.min() < 0))
                volts = heater.write_voltages()[heater.column]
                rows = np.flatnonzero(step.f).tolist()
                lines.append(["heat", rows[0] if len(rows) == 1 else None, column, volts, heater.width, ""])
            elif isinstance(step, Wait):
                lines.append(["wait", None, None, 0.0, step.time, ""])
        return write_csv(path, ["operation", "row", "column", "amplitude (V)", "width (s)", "scheme"], lines)

    def write_netlist(self, path: PathLike) -> Path:
        """A deck that plays the pulses on the array as it was."""
        return self.start.write_netlist(
            path, self.schedule or [Wait(self.start.device.read_width)], "write-verify"
        )

    def _outline(self) -> Outline:
        (rows, cols), pulses = self.array.shape, sum(isinstance(step, Pulse) for step in self.schedule)
        facts = [
            ("pulses", f"{pulses:,} in {self.rounds} round(s)"),
            ("energy", quantity(self.energy, "J")),
            ("largest miss", f"{np.abs(self.error).max():.2%}"),
            ("conductance", span(self.array.conductance, "S")),
        ]
        return Outline(
            f"Tuning of {rows}×{cols} {self.array.device.name} cells: {len(self.unconverged)} outside the "
            "tolerance",
            facts,
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.arrays import plots

        return [
            partial(plots.draw_tuning_error, self),
            partial(plots.draw_conductance, self.array.conductance),
        ]

    def _columns(self) -> dict[str, Any]:
        converged = np.ones(self.array.shape, bool)
        converged[tuple(np.array(self.unconverged, int).reshape(-1, 2).T)] = False
        planes: dict[str, Any] = {
            "start (S)": self.start.conductance,
            "conductance (S)": self.array.conductance,
        }
        return display.cell_columns(planes | {"error": self.error, "converged": converged})


def _listed(columns: Any) -> str:
    return " ".join(map(str, np.atleast_1d(columns)))


class _Session:
    """A crossbar under write-verify, with the record of its pulses. Cells count along the rows."""

    def __init__(
        self, array: Crossbar, verify: VerifyRead, scheme: str | None, by_row: bool, tolerance: float
    ) -> None:
        self.array, self.verify, self._scheme, self._by_row = array, verify, scheme, by_row
        self._wiring, self._fineness = array.wiring, min(tolerance / USUAL_TOLERANCE, 1.0)
        self.schedule: list[Step] = []
        self.energy = 0.0
        self.names = {op.direction: name for name, op in reversed(list(array.device.operations().items()))}
        if not self.names.keys() >= {1, -1}:
            raise InputError(
                f"{array.device.name} cells cannot be written both ways, so they cannot be tuned."
            )

    def read(self, cells: Index) -> Array:
        return self.array.verified(self.verify).ravel()[cells]

    def write(self, pulses: Sequence[Pulses]) -> None:
        for train in map(self._train, pulses):
            self.array, energy = self.array.after_train(train)
            self.energy += energy
            self.schedule += train.steps(self._wiring, self.array.differential)
        if wait := cooling(self.array.device, COOLING):
            self.array = self.array.run(wait, history=False).array
            self.schedule += wait

    def _train(self, pulses: Pulses) -> Train:
        operation, cells, widths = pulses
        rows, columns = np.divmod(cells, self.array.shape[1])
        if operation.whole_columns:
            rows, columns, widths = rows[rows == 0] - 1, columns[rows == 0], widths[rows == 0]
        groups = list(columns[:, None])
        if self._by_row:
            leaders, groups = self._shared_pulses(operation, rows, columns, widths)
            rows, widths = rows[leaders], widths[leaders]
        least_time = self._fineness * operation.width
        return Train(self.names[operation.direction], self._scheme, rows, groups, widths, least_time)

    def _shared_pulses(
        self, operation: Operation, rows: Index, columns: Index, widths: Array
    ) -> tuple[list[int], list[Index]]:
        """For cells of one row that need one width: each pulse's first cell, and its columns."""
        # One heating cannot warm both columns of a pair.
        side = columns % 2 * (self.array.differential and self.array.device.write_heater() is not None)
        order = np.lexsort((columns, widths, side, rows))
        starts = np.flatnonzero(np.diff([rows[order], side[order], widths[order]], prepend=-2).any(axis=0))
        most = len(columns) if operation.whole_columns else self._most_in_a_row(operation)
        shared = []
        for cell, group in zip(order[starts], np.split(columns[order], starts[1:]), strict=True):
            count = math.ceil(len(group) / most)
            shared += [(cell, group[k::count]) for k in range(count)]
        # Pulses on equally many columns go together, as the engine then sets them up once.
        shared.sort(key=lambda pulse: len(pulse[1]))
        return [cell for cell, _ in shared], [group for _, group in shared]

    def _most_in_a_row(self, operation: Operation) -> int:
        """Cells that share a pulse slow each other through their row, which would spoil the next widths."""
        wiring, device = self._wiring, self._wiring.device
        strongest = device.state_for(device.weight_range()[1])
        currents = device.currents({**device.gate_voltages(), **operation.voltages()}, strongest)
        amperes = max(abs(float(currents[terminal])) for terminal in device.row_terminals)
        drop = amperes * (wiring.wires.driver + wiring.wires.row * wiring.shape[1] / 2)
        return int(np.clip(SHARED_DROP * abs(operation.amplitude) / (drop or 1e-30), 1, wiring.shape[1]))


@checked
def tune(
    array: Crossbar,
    target: ArrayLike,
    tolerance: float = 0.01,
    *,
    scheme: str | None = None,
    verify: str = "cell",
    max_rounds: int = 200,
    at_once: str = "cell",
    progress: Callable[[int, int], None] | None = None,
) -> Tuning:
    """Bring every cell to the conductance `target`, by pulses through the wires.

    `tolerance` is relative to each target or, for cells with a signed conductance, to the largest.
    `verify` is "cell" for each cell's own conductance, or "array" for what a read of its row through the
    wires shows, so that tuning makes up for the wires. Either goes through the array's read noise and its
    ADC. "exact" does without all three, as a bench instrument would.
    `at_once` is "cell" for a pulse on each cell in turn, or "row" for pulses that the cells of a row share.
    """
    if array.shape[0] * array.shape[1] > MAX_CELLS:
        raise InputError(f"write-verify takes at most {MAX_CELLS:,} cells. Split the array into tiles.")
    if at_once not in AT_ONCE:
        raise unknown("at_once", at_once, AT_ONCE)
    reach, by_row = AIM * checks.number("tolerance", tolerance, 1e-6, 1), at_once == "row"
    session = _Session(
        array, VerifyRead.of(array.wiring.device, array.periphery, verify), scheme, by_row, tolerance
    )
    target, (low, high) = checks.shaped("target", target, array.shape), array.device.conductance_range()
    checks.within("target", target, low, high, "S")
    aim, columns = target.ravel(), np.arange(target.size) % array.shape[1]
    if low > 0:
        unit, targets = target, Targets(aim, aim * np.exp(-reach), aim * np.exp(reach))
    else:
        unit = np.full(array.shape, np.abs(target).max() or 0.01 * high)
        targets = Targets.around(aim, reach * unit.item(0))

    def pacer(sign: int) -> Pacer:
        def gauge(conductance: Array) -> Array:
            return sign * (
                np.log(np.maximum(conductance, 1e-3 * low)) if low > 0 else conductance / unit.item(0)
            )

        return Pacer(array.device.operation(session.names[sign]), gauge, columns, in_octaves=by_row)

    most = checks.whole("max_rounds", max_rounds, 1, 10_000)
    rounds = write_verify(session, [pacer(+1), pacer(-1)], targets, most, recheck=True, progress=progress)
    error = (session.array.verified(replace(session.verify, noise=0.0, adc=None)) - target) / unit
    missed = tuple((i, j) for i, j in np.argwhere(np.abs(error) > tolerance).tolist())
    return Tuning(array, session.array, tuple(session.schedule), error, missed, rounds, session.energy)
