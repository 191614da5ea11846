"""The write controller of a large array: it turns wanted conductances into pulses, and reads the result."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.arrays.write_verify import (
    GROWTH,
    LEAST_APPROACH,
    LEAST_WIDTH,
    MOST_WIDTH,
    Index,
    Pacer,
    Pulses,
    Targets,
    write_verify,
)
from circuitsyn.devices.laws import Array
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.readings import Readings
from circuitsyn.synapses.response import Response
from circuitsyn.synapses.wires import TileWires
from circuitsyn.synapses.writing import write_operations

ROUNDS = 40
APPROACH, TWO_WAY_APPROACH = 0.85, 0.5  # of the pulse time that seems to be left


class Controller:
    """It knows a typical cell's response, and of each cell only what `verify` reads have shown.

    `readings` is what the cells truly give. `known` is the last reading of each that the controller took
    for a single pulse. Those reads have the noise and the ADC, but the wires' share is taken as calibrated.
    """

    def __init__(
        self,
        cells: Cells,
        ends: tuple[float, float],
        verify: VerifyRead,
        cycle_spread: float,
        rng: np.random.Generator,
    ) -> None:
        self.cells, self.ends, self.verify, self.rng = cells, ends, verify, rng
        self.operations = {direction: op for direction, (_, op) in write_operations(cells.device).items()}
        self.response = Response(cells.device, *ends)
        self.readings = Readings(cells, abs(verify.swing))
        self.known = self.readings.conductance.copy()
        self.wires: TileWires | None = None
        self.energy, self.pulses = 0.0, 0
        self._cycle_spread = cycle_spread
        self._pace = {direction: np.ones(len(cells)) for direction in self.operations}

    def read(self, cells: Index, tolerance: float | None = None) -> Array:
        """A verify read of each of these cells. With a `tolerance` in siemens it goes through the wires, if
        verify reads do, which are solved to suit it.
        """
        self.energy += self.readings.energy(cells)
        if self.wires and self.verify.through_wires and tolerance is not None:
            return self.verify.reading(self.wires.seen(cells, max(tolerance, self.verify.blur / 2)), self.rng)
        return self.verify.reading(self.readings.conductance[cells], self.rng)

    def shares(self, cells: Index, tolerance: float) -> Array:
        """How much of each cell's conductance the wires let through, as a calibration would find it."""
        own = self.readings.conductance[cells]
        seen = self.wires.seen(cells, tolerance) if self.wires else own
        return np.divide(seen, own, out=np.ones_like(own), where=own != 0)

    def look(self, cells: Index) -> None:
        self.known[cells] = self.read(cells)

    def pulse(self, cells: Index, direction: int, widths: Array) -> None:
        gains, sigma = None, self._cycle_spread
        if sigma:
            gains = self.rng.lognormal(-(sigma**2) / 2, sigma, len(cells))
        self.energy += self.cells.pulse(cells, direction, widths, gains)
        self.pulses += len(cells)
        self.readings.update(cells)
        if self.wires:
            self.wires.touch(cells)

    def aim(self, cells: Index, direction: int, distance: Array, learn: bool) -> None:
        """One pulse for each cell, as long as `distance` takes from where the cell is known to be.

        With `learn`, a read follows, and the next pulse goes by the pace that the cell showed.
        """
        before, pace, usual = (
            self.known[cells],
            self._pace[direction][cells],
            self.operations[direction].width,
        )
        start = self.response.clock(direction, before)
        widths = (self.response.clock(direction, before + direction * distance) - start) / pace
        widths = np.minimum(np.maximum(widths, LEAST_WIDTH * usual), MOST_WIDTH * usual)
        self.pulse(cells, direction, widths)
        if learn:
            self.look(cells)
            shown = (self.response.clock(direction, self.known[cells]) - start) / widths
            ratio = np.minimum(np.maximum(shown / pace, 1 / GROWTH), GROWTH)
            # One pulse says little when pulses differ, and nothing when the read cannot resolve it.
            trust = (distance > self.verify.blur) / (1 + 10 * self._cycle_spread)
            self._pace[direction][cells] = np.maximum(pace * ratio**trust, 1e-9)

    def reset(self, cells: Index, aim: Array, tolerance: float, columns: Index) -> None:
        """If one direction's pulse takes whole columns, give it until no cell is short of `aim`.

        `cells` is made of such columns, numbered by `columns`. These reads are without the wires.
        """
        pacers = self._pacers(cells, columns, APPROACH, whole_columns=True)
        if pacers:
            # Stuck cells are known from a test of the array, so that none gets its column pulsed without end.
            reach = np.where(self.cells.stuck[cells], np.inf, tolerance + 3 * self.verify.noise)
            targets = Targets(aim, aim - reach, aim + reach)
            write_verify(_Chosen(self, cells, None), pacers, targets, ROUNDS)

    def write_verify(
        self,
        cells: Index,
        aim: Array,
        tolerance: float,
        approach: float = APPROACH,
        rounds: int = ROUNDS,
        wired: bool = True,
    ) -> bool:
        """Pulse single cells until they read within `tolerance` siemens of `aim`. Say whether any needed it.

        Where only one direction selects single cells, one that is carried past its target stays there.
        """
        caution = max(1 - 3 * self._cycle_spread, 0.3)  # so that a fast pulse seldom overshoots
        pacers = self._pacers(cells, cells, min(approach, caution * APPROACH), whole_columns=False)
        targets = Targets.around(aim, max(tolerance, self.verify.noise))  # less is met only by chance
        return write_verify(_Chosen(self, cells, tolerance if wired else None), pacers, targets, rounds) > 0

    def following(self, cells: Index, aim: Array, tolerance: float) -> Array:
        """New targets for pairs of `cells`, so that a partner follows a cell that missed its own."""
        misses = (self.read(cells, tolerance) - aim).reshape(-1, 2)
        for direction, operation in self.operations.items():
            if operation.whole_columns:  # a cell can then follow only the other way
                misses[direction * misses > 0] = 0.0
        worse = np.take_along_axis(misses, np.abs(misses).argmax(axis=1)[:, None], axis=1)
        return aim + np.repeat(np.where(np.abs(worse) > tolerance + self.verify.blur, worse, 0.0), 2)

    def _pacers(self, cells: Index, columns: Index, approach: float, whole_columns: bool) -> list[Pacer]:
        chosen = {sign: op for sign, op in self.operations.items() if op.whole_columns == whole_columns}
        if len(chosen) == 2:  # an overshoot then costs only one more pulse
            approach = least = max(approach, TWO_WAY_APPROACH)
        else:
            least = LEAST_APPROACH
        return [
            Pacer(
                op, partial(self._gauge, sign), columns, self._pace[sign][cells] / op.width, approach, least
            )
            for sign, op in chosen.items()
        ]

    def _gauge(self, direction: int, conductance: Array) -> Array:
        """The number of its operation's own pulses that take a typical cell to this conductance."""
        return self.response.clock(direction, conductance) / self.operations[direction].width


@dataclass(frozen=True)
class _Chosen:
    """Some of a controller's cells, as write-verify sees them."""

    controller: Controller
    chosen: Index
    tolerance: float | None

    @property
    def verify(self) -> VerifyRead:
        return self.controller.verify

    def read(self, cells: Index) -> Array:
        return self.controller.read(self.chosen[cells], self.tolerance)

    def write(self, pulses: Sequence[Pulses]) -> None:
        for operation, cells, widths in pulses:
            self.controller.pulse(self.chosen[cells], operation.direction, widths)
