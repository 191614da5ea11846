"""The write controller of a large array: it turns wanted conductances into pulses, and reads the result."""

import numpy as np

from circuitsyn.arrays.tuning import GROWTH, LEAST_WIDTH, MOST_WIDTH
from circuitsyn.devices.laws import Array
from circuitsyn.learning.synapses.cells import Cells, Index, stored_energy
from circuitsyn.learning.synapses.response import Response
from circuitsyn.learning.synapses.writing import write_operations

ROUNDS = 20
FIRST_APPROACH, APPROACH, COLUMN_APPROACH = 0.4, 0.85, 1.2  # of the pulse time that seems to be left
# From values at inputs -1, 0 and 1 to the coefficients of 1, x and x².
PARABOLA = np.array([[0, 1, 0], [-0.5, 0, 0.5], [0.5, -1, 0.5]])


class Controller:
    """Keeps what each cell gives in a read, as a parabola in its input x, up to date with its pulses.

    The columns of `readings` are, for each cell:
    0, 1: conductance and curvature. The current over `input_voltage` is conductance·x + curvature·x².
    2, 3, 4: the coefficients of 1, x and x² in the joules of a read.
    5: their sum, which is what a verify read costs.
    """

    def __init__(
        self,
        cells: Cells,
        ends: tuple[float, float],
        input_voltage: float,
        cycle_spread: float,
        rng: np.random.Generator,
    ) -> None:
        device = cells.device
        self.cells, self.ends = cells, ends
        self.operations = {direction: op for direction, (_, op) in write_operations(device).items()}
        self.response = Response(device, *ends)
        self._cycle_spread, self._rng = cycle_spread, rng
        two_step = not device.equations().reads_linearly
        self._levels = two_step * device.read_voltage + input_voltage * np.array([-1.0, 0.0, 1.0])
        stored = [stored_energy(device, {device.row_terminals[0]: volts}) for volts in self._levels]
        self._mix = np.zeros((6, 7))
        self._mix[:2, :3] = PARABOLA[1:] / input_voltage
        self._mix[2:5, 3:] = PARABOLA @ np.column_stack([device.read_width * np.eye(3), stored])
        self._mix[2] *= 1 + two_step
        self._mix[5] = self._mix[2:5].sum(axis=0)
        self._pace = {direction: np.ones(len(cells)) for direction in self.operations}
        self.readings = np.zeros((len(cells), 6))
        self.conductance, self.curvature = self.readings[:, 0], self.readings[:, 1]
        self.energy, self.pulses = 0.0, 0
        self._measure(np.arange(len(cells)))

    def _measure(self, index: Index) -> float:
        """Read cells, and give the joules that it took."""
        return self.cells.read(index, self._levels, self._mix, self.readings)

    def pulse(self, index: Index, direction: int, widths: Array) -> None:
        """Pulse cells for `widths`, and read them."""
        gains, sigma = None, self._cycle_spread
        if sigma:
            gains = self._rng.lognormal(-(sigma**2) / 2, sigma, len(index))
        self.energy += self.cells.pulse(index, direction, widths, gains) + self._measure(index)
        self.pulses += len(index)

    def aim(
        self, index: Index, direction: int, targets: Array, share: float = 1.0, columns: Index | None = None
    ) -> None:
        """One pulse for each cell, `share` of the time to its target at the pace that the cell last showed.

        Cells with the same number in `columns` all get the longest of their pulses.
        """
        pace, usual = self._pace[direction][index], self.operations[direction].width
        start = self.response.clock(direction, self.conductance[index])
        widths = share * (self.response.clock(direction, targets) - start) / pace
        widths = np.minimum(np.maximum(widths, LEAST_WIDTH * usual), MOST_WIDTH * usual)
        if columns is not None:
            longest = np.zeros(columns.max() + 1)
            np.maximum.at(longest, columns, widths)
            widths = longest[columns]
        self.pulse(index, direction, widths)
        shown = (self.response.clock(direction, self.conductance[index]) - start) / widths
        # One pulse says little when pulses differ, so the pace then takes a shorter step.
        trust = 1 / (1 + 10 * self._cycle_spread)
        ratio = np.minimum(np.maximum(shown / pace, 1 / GROWTH), GROWTH)
        self._pace[direction][index] = np.maximum(pace * ratio**trust, 1e-9)

    def write_verify(self, index: Index, targets: Array, tolerance: float, columns: Index) -> None:
        """Pulse and read until the cells are within `tolerance` siemens, or the rounds run out.

        `index` is made of whole columns, numbered by `columns`. A pulse that takes a whole column goes
        first, and only then: a cell that is later carried past its target stays there.
        """
        single = [direction for direction, op in self.operations.items() if not op.whole_columns]
        for direction in self.operations.keys() - single:
            for _ in range(ROUNDS):
                short = direction * (targets - self.conductance[index]) > tolerance
                if not short.any():
                    break
                pulsed = np.isin(columns, columns[short])
                self.aim(index[pulsed], direction, targets[pulsed], COLUMN_APPROACH, columns[pulsed])
        caution = max(1 - 3 * self._cycle_spread, 0.3)  # so that a fast pulse seldom overshoots
        for done in range(ROUNDS):
            share = caution * (APPROACH if done else FIRST_APPROACH)
            miss = targets - self.conductance[index]
            short_of = {direction: direction * miss > tolerance for direction in single}
            left = np.logical_or.reduce(list(short_of.values()))
            if not left.any():
                break
            for direction, short in short_of.items():
                self.aim(index[short], direction, targets[short], share)
            index, targets = index[left], targets[left]
