"""Write-verify: pulse, read, and pulse again until each cell is at its target.

The controller knows no model. It learns how fast each cell moves from the last pulse it gave it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import checks
from circuitsyn.arrays.bias import Mask
from circuitsyn.arrays.crossbar import Crossbar
from circuitsyn.arrays.result import write_csv
from circuitsyn.arrays.steps import Heat, Pulse, Step, Wait
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError, unknown
from circuitsyn.files import PathLike

MAX_CELLS = 128 * 128
VERIFY_MODES = ("cell", "array")
AIM = 0.6  # of the tolerance, which leaves room for later disturb
APPROACH, LEAST_APPROACH = 0.7, 0.15  # of the way that is left, in one pulse; less after each overshoot
GROWTH = 4.0
FIRST_WIDTH, LEAST_WIDTH, MOST_WIDTH = 1 / 8, 1e-3, 3e3  # of the operation's own
STRIKES = 5  # pulses without effect, after which a cell counts as stuck
HEATING_F = 0.6
COOLING = 6.0  # thermal time constants


@dataclass(frozen=True, eq=False)
class Tuning:
    """`schedule`, run on `start`, gives `array`. `error` is each cell's relative miss, free of read noise,
    and `unconverged` the (row, column) of each cell that is outside the tolerance.
    """

    start: Crossbar
    array: Crossbar
    schedule: tuple[Step, ...]
    error: Array
    unconverged: tuple[tuple[int, int], ...]
    rounds: int
    energy: float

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
            elif isinstance(step, Heat) and isinstance(device := self.start.device, ThermalReRAM):
                psi = np.asarray(step.psi)
                column = int(np.abs(psi).argmax()) * (self.start.shape[1] // len(psi)) + int(psi.min() < 0)
                lines.append(
                    ["heat", int(np.argmax(step.f)), column, device.heater_voltage, device.heat_width, ""]
                )
            elif isinstance(step, Wait):
                lines.append(["wait", None, None, 0.0, step.time, ""])
        return write_csv(path, ["operation", "row", "column", "amplitude (V)", "width (s)", "scheme"], lines)

    def write_netlist(self, path: PathLike) -> Path:
        """A deck that plays the pulses on the array as it was."""
        return self.start.write_netlist(
            path, self.schedule or [Wait(self.start.device.read_width)], "write-verify"
        )


class _Direction:
    """What the controller has learnt about one operation, cell by cell."""

    def __init__(self, array: Crossbar, sign: int) -> None:
        found = [(name, op) for name, op in array.device.operations().items() if op.direction == sign]
        if not found:
            raise InputError(
                f"{array.device.name} cells cannot be written both ways, so they cannot be tuned."
            )
        self.name, self.operation = found[0]
        self.sign, self.approach = sign, APPROACH
        self.last = np.full(array.shape, FIRST_WIDTH / GROWTH * self.operation.width)
        self.speed = np.zeros(array.shape)
        self.strikes = np.zeros(array.shape, int)
        self.given = np.zeros(array.shape)

    def plan(self, distance: Array, wanted: Mask) -> None:
        """Choose this round's widths for the cells that are `wanted` and `distance` from their targets."""
        whole = self.operation.whole_columns
        with np.errstate(divide="ignore", invalid="ignore"):
            # A column pulse aims past the target, because single cells can be brought back.
            needed = (1.2 if whole else self.approach) * np.abs(distance) / self.speed
        width = np.clip(
            np.fmin(needed, GROWTH * self.last), *np.multiply((LEAST_WIDTH, MOST_WIDTH), self.operation.width)
        )
        self.given = np.where(wanted & (self.strikes < STRIKES), width, 0.0)
        if whole:
            self.given[:] = self.given.max(axis=0)

    def learn(self, moved: Array, noise: Array, overshot: Mask) -> None:
        pulsed, progress = self.given > 0, self.sign * moved
        felt = progress > noise
        self.last[pulsed] = self.given[pulsed]
        seen = np.where(felt, progress, 0.0)[pulsed] / self.given[pulsed]
        # One weak pulse is believed only in part: too low a speed makes the next overshoot.
        self.speed[pulsed] = np.maximum(seen, np.sqrt(seen * self.speed[pulsed]))
        if (pulsed & overshot).any():
            self.approach = max(0.7 * self.approach, LEAST_APPROACH)
        blamed = pulsed & (self.given >= FIRST_WIDTH * self.operation.width)
        self.strikes[blamed & (np.abs(moved) <= noise)] += 1  # a cell that disturb pushes back is not stuck
        self.strikes[pulsed & felt] = 0

    def steps(self, array: Crossbar, scheme: str | None) -> list[Step]:
        if self.operation.whole_columns:
            widths = enumerate(self.given[0].tolist())
            return [Pulse(self.name, None, j, width=width, scheme=scheme) for j, width in widths if width]
        steps: list[Step] = []
        for i, j in np.argwhere(self.given).tolist():
            if isinstance(array.device, ThermalReRAM):
                steps.append(_heat(array, i, j))
            width = float(self.given[i, j])
            rest = max(width, self.operation.width) / 5
            steps.append(Pulse(self.name, i, j, width=width, rest=rest, scheme=scheme))
        return steps


def _heat(array: Crossbar, i: int, j: int) -> Heat:
    f, psi = np.zeros(array.shape[0]), np.zeros(array.shape[1])
    f[i], psi[j] = HEATING_F, 1.0
    return Heat(f, psi[0::2] - psi[1::2] if array.differential else psi)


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
    wires shows, so that tuning makes up for the wires. Either has the array's read noise.
    """
    if array.shape[0] * array.shape[1] > MAX_CELLS:
        raise InputError(f"write-verify takes at most {MAX_CELLS:,} cells. Split the array into tiles.")
    if verify not in VERIFY_MODES:
        raise unknown("verify mode", verify, VERIFY_MODES)
    checks.number("tolerance", tolerance, 1e-6, 1)
    target, (low, high) = checks.shaped("target", target, array.shape), array.device.conductance_range()
    checks.within("target", target, low, high, "S")
    up, down = _Direction(array, +1), _Direction(array, -1)
    unit = target if low > 0 else np.full(array.shape, np.abs(target).max() or 0.01 * high)

    def level(conductance: Array) -> Array:
        return np.log(np.maximum(conductance, 1e-3 * low) / unit) if low > 0 else conductance / unit

    start, schedule, energy, rounds = array, [], 0.0, 0
    measured, noise = array._measure(through_wires=verify == "array")
    while rounds < checks.whole("max_rounds", max_rounds, 1, 10_000):
        distance = level(target) - level(measured)
        off = np.abs(distance) > AIM * tolerance
        up.plan(distance, off & (distance > 0))
        # A cell rests while its column is pulsed the other way, so that each change has one cause.
        down.plan(distance, off & (distance < 0) & (up.given == 0))
        up.given[down.given > 0] = 0.0
        steps = up.steps(array, scheme) + down.steps(array, scheme)
        if not steps:
            break
        if isinstance(array.device, ThermalReRAM):
            steps.append(Wait(COOLING * array.device.thermal_time))  # a warm cell reads high
        result = array.run(steps, history=False)
        array, before = result.array, level(measured)
        measured, noise = array._measure(through_wires=verify == "array")
        now = level(measured)
        blur = level(measured + 3 * noise) - now + 1e-7
        for direction in (up, down):
            overshot = direction.sign * (now - level(target)) > AIM * tolerance + blur
            direction.learn(now - before, blur, overshot)
        schedule += steps
        energy, rounds = energy + float(result.energy.sum()), rounds + 1
        if progress:
            progress(int((~off).sum()), off.size)
    error = (array._measure(through_wires=verify == "array", noisy=False)[0] - target) / unit
    missed = tuple((i, j) for i, j in np.argwhere(np.abs(error) > tolerance).tolist())
    return Tuning(start, array, tuple(schedule), error, missed, rounds, energy)
