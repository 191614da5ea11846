"""The paper's vertical synapse: two cells of one column, on rows that carry opposite signals."""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.arrays.write_verify import GROWTH, LEAST_WIDTH, MOST_WIDTH
from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.learning.experiment import silent
from circuitsyn.learning.yflash.reading import SIGNAL, steady_read
from circuitsyn.synapses.ideal import as_change, as_inputs
from circuitsyn.synapses.protocol import Energy

FINE_AMPLITUDE = 0.9  # of a program pulse: the paper tunes with 4.5 V in place of 5 V
MOST_ROUNDS = 60


class RowPairs:
    """Rows 2i and 2i+1 of `crossbar` are the plus and the minus cells of input i.

    A weight is what the two-step read gives for an input of 1, over `weight_scale` siemens. That holds the
    cells' curvature, so tuning against it takes the curvature out for inputs of 0 and 1. `update` is
    write-verify with program pulses only, until each weight is within `tolerance`.
    """

    def __init__(
        self,
        crossbar: Crossbar,
        weight_scale: float,
        tolerance: float,
        engine: str = "fast",
        progress: Callable[[int, int], None] = silent,
    ) -> None:
        self.crossbar, self.weight_scale, self.tolerance = crossbar, weight_scale, tolerance
        self.shape = (crossbar.shape[0] // 2, crossbar.shape[1])
        self.energy = Energy()
        self.pulses = 0
        self.pulsed = np.zeros(self.shape, bool)  # the pairs that the last update programmed
        self._engine, self._progress = engine, progress

    @property
    def weights(self) -> Array:
        return self._sense(np.eye(self.shape[0]), "fast")[0]

    def read(self, inputs: ArrayLike) -> Array:
        given = as_inputs(inputs, self.shape)
        outputs, energy = self._sense(given.reshape(-1, self.shape[0]), self._engine)
        self.energy += energy
        return outputs.reshape(*given.shape[:-1], self.shape[1])

    def update(self, change: ArrayLike) -> None:
        rows = np.eye(self.shape[0])
        measured = self.read(rows)
        target = measured + as_change(change, self.shape)
        # For each cell: its last width, in the operation's own, and the weight that a unit width moved.
        last, speed = np.full(self.crossbar.shape, 1 / GROWTH), np.zeros(self.crossbar.shape)
        self.pulsed[:] = False
        for _ in range(MOST_ROUNDS):
            off = np.abs(measured - target) > self.tolerance
            self._progress(int((~off).sum()), off.size)
            if not off.any():
                return
            excess = self._on_rows(np.where(off, measured - target, 0.0))
            wanted = excess > 0
            with np.errstate(divide="ignore", invalid="ignore"):
                needed = np.clip(np.fmin(excess / speed, GROWTH * last), LEAST_WIDTH, MOST_WIDTH)
            # Widths are powers of two, so that cells of a row can share a pulse.
            widths = np.where(wanted, 2.0 ** np.floor(np.log2(needed)), 0.0)
            self._program(widths)
            before, measured = measured, self.read(rows)
            moved = np.maximum(self._on_rows(before - measured), 0)
            last[wanted], speed[wanted] = widths[wanted], moved[wanted] / widths[wanted]
            self.pulsed |= off
        missed = int((np.abs(measured - target) > self.tolerance).sum())
        if missed:
            raise SimulationError(
                f"{MOST_ROUNDS} rounds of write-verify left {missed} weight(s) outside the tolerance. "
                "Raise tolerance, or lower wire_resistance or cycle_spread."
            )

    def _program(self, widths: Array) -> None:
        operation = self.crossbar.device.operation("program")
        schedule = [
            Pulse(
                "program",
                row,
                np.flatnonzero(shares == share).tolist(),
                amplitude=FINE_AMPLITUDE * operation.amplitude,
                width=float(share) * operation.width,
            )
            for row, shares in enumerate(widths)
            for share in np.unique(shares[shares > 0])
        ]
        result = self.crossbar.run(schedule, self._engine, history=False)
        self.crossbar = result.array
        self.energy += Energy(write=float(result.energy.sum()))
        self.pulses += len(schedule)

    def _on_rows(self, values: Array) -> Array:
        return np.stack([values, -values], axis=1).reshape(self.crossbar.shape)

    def _sense(self, inputs: Array, engine: str) -> tuple[Array, Energy]:
        volts = SIGNAL * np.stack([inputs, -1.0 * inputs], axis=-1).reshape(len(inputs), -1)
        currents, energy = steady_read(self.crossbar, volts, engine)
        return currents / (SIGNAL * self.weight_scale), energy
