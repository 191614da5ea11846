"""The ngspice engine: steady reads and schedules of cells on their wires."""

from collections.abc import Sequence

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.spice import decks
from circuitsyn.spice.layout import MAX_CELLS
from circuitsyn.spice.reruns import run_schedule
from circuitsyn.spice.runner import run_deck
from circuitsyn.spice.traces import outputs_of
from circuitsyn.wiring import Lines, Phase, Trace, Wiring

MAX_STEPS = 20_000
MAX_CELL_STEPS = 300_000


class NgspiceEngine:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring

    def check_size(self, steps: int) -> None:
        cells = int(np.prod(self._wiring.shape))
        if cells > MAX_CELLS or cells * steps > MAX_CELL_STEPS or steps > MAX_STEPS:
            raise InputError(
                f"{cells:,} cells for {steps:,} step(s) are too much for ngspice: the limits are "
                f"{MAX_CELLS:,} cells, {MAX_STEPS:,} steps and {MAX_CELL_STEPS:,} cells × steps. "
                "Use the fast engine."
            )

    def read(self, lines: Lines) -> Array:
        """Column currents (n, cols) for voltages (n, line) by terminal."""
        count = len(next(iter(lines.values())))
        self.check_size(count)
        plots = run_deck(decks.read_deck(self._wiring, lines, raw=True), lambda plots: len(plots) == count)
        return np.concatenate([outputs_of(self._wiring, plot) for plot in plots])

    def run(self, phases: Sequence[Phase]) -> Trace:
        return run_schedule(self._wiring, phases)
