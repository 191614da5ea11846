"""Write-verify of a `Crossbar`, by pulses through its wires and with no model of its cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.arrays.crossbar import Crossbar
from circuitsyn.arrays.result import write_csv
from circuitsyn.arrays.steps import Heat, Pulse, Step, Wait, cooling, heating
from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.arrays.write_verify import Index, Pacer, Pulses, Targets, write_verify
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.files import PathLike

MAX_CELLS = 128 * 128
AIM = 0.6  # of the tolerance, which leaves room for later disturb
COOLING = 6.0  # time constants before a read, as a warm cell reads high


@dataclass(frozen=True, eq=False)
class Tuning:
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
        """One line for each pulse or wait. An empty row field means the whole column."""
        lines = []
        for step in self.schedule:
            if isinstance(step, Pulse):
                operation = self.start.device.operation(step.operation)
                scheme = step.scheme or operation.scheme
                lines.append(
                    [step.operation, step.rows, step.columns, abs(operation.amplitude), step.width, scheme]
                )
            elif isinstance(step, Heat) and (heater := self.start.device.write_heater()):
                psi = np.asarray(step.psi)
                column = int(np.abs(psi).argmax()) * (self.start.shape[1] // len(psi)) + int(psi.min() < 0)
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


class _Session:
    """A crossbar under write-verify, with the record of its pulses. Cells count along the rows."""

    def __init__(self, array: Crossbar, verify: VerifyRead, scheme: str | None) -> None:
        self.array, self.verify, self._scheme = array, verify, scheme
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
        steps = [step for group in pulses for step in self._steps(group)]
        steps += cooling(self.array.device, COOLING)
        result = self.array.run(steps, history=False)
        self.array, self.energy = result.array, self.energy + float(result.energy.sum())
        self.schedule += steps

    def _steps(self, pulses: Pulses) -> list[Step]:
        operation, array, steps = pulses.operation, self.array, list[Step]()
        name = self.names[operation.direction]
        for cell, width in zip(pulses.cells.tolist(), pulses.widths.tolist(), strict=True):
            i, j = divmod(cell, array.shape[1])
            if not operation.whole_columns:
                rest = max(width, operation.width) / 5
                steps += heating(array.wiring, array.differential, i, j)
                steps.append(Pulse(name, i, j, width=width, rest=rest, scheme=self._scheme))
            elif i == 0:
                steps += heating(array.wiring, array.differential, range(array.shape[0]), j)
                steps.append(Pulse(name, None, j, width=width, scheme=self._scheme))
        return steps


@checked
def tune(
    array: Crossbar,
    target: ArrayLike,
    tolerance: float = 0.01,
    *,
    scheme: str | None = None,
    verify: str = "cell",
    max_rounds: int = 200,
    progress: Callable[[int, int], None] | None = None,
) -> Tuning:
    """Bring every cell to the conductance `target`, by pulses through the wires.

    `tolerance` is relative to each target or, for cells with a signed conductance, to the largest.
    `verify` is "cell" for each cell's own conductance, or "array" for what a read of its row through the
    wires shows, so that tuning makes up for the wires. Either goes through the array's read noise and its
    ADC. "exact" does without all three, as a bench instrument would.
    """
    if array.shape[0] * array.shape[1] > MAX_CELLS:
        raise InputError(f"write-verify takes at most {MAX_CELLS:,} cells. Split the array into tiles.")
    session = _Session(array, VerifyRead.of(array.device, array.periphery, verify), scheme)
    reach = AIM * checks.number("tolerance", tolerance, 1e-6, 1)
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

        return Pacer(array.device.operation(session.names[sign]), gauge, columns)

    most = checks.whole("max_rounds", max_rounds, 1, 10_000)
    rounds = write_verify(session, [pacer(+1), pacer(-1)], targets, most, recheck=True, progress=progress)
    error = (session.array.verified(replace(session.verify, noise=0.0, adc=None)) - target) / unit
    missed = tuple((i, j) for i, j in np.argwhere(np.abs(error) > tolerance).tolist())
    return Tuning(array, session.array, tuple(session.schedule), error, missed, rounds, session.energy)
