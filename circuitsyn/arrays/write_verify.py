"""The one write-verify: pulse, read, and pulse again until each cell reads as its target.

It serves a `Crossbar`, tiles and thermal arrays alike. Each of them supplies the reads and the pulses, and
the widths follow from how far the last pulse moved each cell.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.devices.base import Operation
from circuitsyn.devices.laws import Array

Index = NDArray[np.int64]
# From conductance to a scale that rises in an operation's direction, and on which it moves a cell evenly.
Gauge = Callable[[Array], Array]

# Shares of the way that is left, for one pulse. A column pulse aims past it, as single cells can come back.
APPROACH, LEAST_APPROACH, COLUMN_APPROACH = 0.7, 0.15, 1.2
UNTRIED = 0.5  # of the approach, for a cell whose speed is only expected
RARE = 1e-4  # of a round's pulses: when more overshoot, the approach is lowered
GROWTH = 4.0
FIRST_WIDTH, LEAST_WIDTH, MOST_WIDTH = 1 / 8, 1e-3, 3e3  # of the operation's own
STRIKES = 5  # pulses without effect, after which a cell counts as stuck
RESOLVED = 1e-7  # on a gauge


class Pulses(NamedTuple):
    """One pulse of `operation` for each of `cells`, with its own width."""

    operation: Operation
    cells: Index
    widths: Array


class Writable(Protocol):
    """The cells under the controller, numbered from 0."""

    @property
    def verify(self) -> VerifyRead: ...

    def read(self, cells: Index) -> Array:
        """Each cell's conductance, as `verify` finds it."""

    def write(self, pulses: Sequence[Pulses]) -> None:
        """Give one round's pulses. No cell is in two of them."""


class Targets(NamedTuple):
    """A cell is steered to `aim`, and left alone while it reads from `low` to `high`."""

    aim: Array
    low: Array
    high: Array

    @classmethod
    def around(cls, aim: Array, tolerance: float) -> "Targets":
        return cls(aim, aim - tolerance, aim + tolerance)

    def seen_by(self, verify: VerifyRead) -> "Targets":
        """With room for the ADC's nearest code, since no reading comes closer."""
        half = 0.5001 * verify.step
        return Targets(
            self.aim, np.minimum(self.low, self.aim - half), np.maximum(self.high, self.aim + half)
        )

    def edge(self, direction: int) -> Array:
        return self.high if direction > 0 else self.low


class Pacer:
    """The widths of one operation's pulses, and what the controller has learnt about it, cell by cell.

    `columns` numbers each cell's column, for an operation that takes whole ones. `expected` is the speed on
    the gauge that a model gives each cell; without one, the first pulses are short, and grow. Overshoot
    lowers the `approach`, as far as `least_approach`.
    Widths `in_octaves` are few, so that cells can share a pulse.
    """

    def __init__(
        self,
        operation: Operation,
        gauge: Gauge,
        columns: Index,
        expected: Array | float = 0.0,
        approach: float = APPROACH,
        least_approach: float = LEAST_APPROACH,
        in_octaves: bool = False,
    ) -> None:
        self.operation, self._gauge, self._columns, self._approach = operation, gauge, columns, approach
        self._least_approach, self._in_octaves = least_approach, in_octaves
        self._expected = np.broadcast_to(expected, len(columns))
        self._speed, self._strikes = np.array(self._expected), np.zeros(len(columns), int)
        self._last = np.where(self._speed > 0, np.inf, FIRST_WIDTH / GROWTH * operation.width)

    def plan(self, short: Index, measured: Array, targets: Targets) -> Pulses:
        """The next pulses for the cells that are `short` of their targets."""
        cells, usual = short[self._strikes[short] < STRIKES], self.operation.width
        distance, last = self._gauge(targets.aim[cells]) - self._gauge(measured[cells]), self._last[cells]
        whole = self.operation.whole_columns
        share = COLUMN_APPROACH if whole else np.where(last < np.inf, 1, UNTRIED) * self._approach
        with np.errstate(divide="ignore", invalid="ignore"):
            needed = share * np.abs(distance) / self._speed[cells]
        widths = np.fmin(needed, GROWTH * last).clip(LEAST_WIDTH * usual, MOST_WIDTH * usual)
        if self._in_octaves and not whole:
            widths = usual * 2 ** np.floor(np.log2(widths / usual) + 1e-9)
        if whole:
            longest = np.zeros(self._columns.max() + 1)
            np.maximum.at(longest, self._columns[cells], widths)
            cells = np.flatnonzero(longest[self._columns])
            widths = longest[self._columns[cells]]
        return Pulses(self.operation, cells, widths)

    def learn(self, pulses: Pulses, before: Array, after: Array, blur: float, targets: Targets) -> None:
        """Take in what `pulses` did to the readings of their cells."""
        operation, cells, widths = pulses
        now = self._gauge(after)
        moved = now - self._gauge(before)
        unseen = RESOLVED + (np.abs(self._gauge(after + blur) - now) if blur else 0.0)
        felt = moved > unseen
        # A move that the read cannot show sets only an upper limit on the speed.
        seen = np.where(felt, moved / widths, np.minimum(self._expected[cells], unseen / widths))
        # One weak pulse is believed only in part: too low a speed makes the next overshoot.
        self._speed[cells], self._last[cells] = np.maximum(seen, np.sqrt(seen * self._speed[cells])), widths
        overshot = now - self._gauge(targets.edge(operation.direction)[cells]) > unseen
        if np.count_nonzero(overshot) > RARE * len(cells):
            self._approach = max(0.7 * self._approach, self._least_approach)
        # A cell that disturb pushes back is not stuck.
        still = (widths >= FIRST_WIDTH * operation.width) & (np.abs(moved) <= unseen)
        self._strikes[cells] = np.where(felt, 0, self._strikes[cells] + still)


def write_verify(
    cells: Writable,
    pacers: Sequence[Pacer],
    targets: Targets,
    most_rounds: int,
    recheck: bool = False,
    progress: Callable[[int, int], None] | None = None,
) -> int:
    """Give the number of rounds that had pulses.

    With `recheck`, every cell is read in every round, since pulses disturb the others. Without it, a cell
    that needs no pulse is finished.
    """
    targets, count = targets.seen_by(cells.verify), len(targets.aim)
    watched = np.arange(count)
    measured = np.array(cells.read(watched))
    for done in range(most_rounds):
        plans, busy = {}, np.zeros(count, bool)
        # A cell rests while its column is pulsed the other way, so that each change has one cause.
        for pacer in sorted(pacers, key=lambda pacer: not pacer.operation.whole_columns):
            sign = pacer.operation.direction
            short = watched[(sign * (targets.edge(-sign)[watched] - measured[watched]) > 0) & ~busy[watched]]
            if len(short) and len((pulses := pacer.plan(short, measured, targets)).cells):
                plans[pacer], busy[pulses.cells] = pulses, True
        if not plans:
            return done
        cells.write([plans[pacer] for pacer in pacers if pacer in plans])
        before, watched = measured.copy(), watched if recheck else np.flatnonzero(busy)
        measured[watched] = cells.read(watched)
        for pacer, pulses in plans.items():
            pacer.learn(pulses, before[pulses.cells], measured[pulses.cells], cells.verify.blur, targets)
        if progress:
            progress(int(((targets.low <= before) & (before <= targets.high)).sum()), count)
    return most_rounds
