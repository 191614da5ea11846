"""The fast engine: steady reads and schedules of cells on their wires.

The compiled solvers load when they are first needed, which small arrays on ideal wires may never do.
"""

from collections.abc import Sequence
from contextlib import nullcontext
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.devices.laws import NEIGHBOURS, Array
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.threads import blas_on_one_thread
from circuitsyn.wiring import Lines, Phase, Trace, Wiring

if TYPE_CHECKING:
    from circuitsyn.fast.player import Player
    from circuitsyn.fast.steady import SteadySolver

FEW_CELLS = 4096  # over all vectors: NumPy evaluates so many as quickly as a system is laid out
QUICK_OHMIC_CELLS = 2_000_000  # whose read is over before anyone could press Ctrl-C twice
QUICK_PRODUCT = 200_000_000  # multiplications, which take one core about 10 ms
FEW_VECTORS = 20  # for more, the whole matrix of ohmic cells is the quicker way
PROBE = 1e-3  # volts on either side of the bias, where a slope must come from two reads


class FastEngine:
    def __init__(self, wiring: Wiring, tolerance: float) -> None:
        self._wiring, self._tolerance = wiring, tolerance
        self._equations, wires = wiring.device.equations(), wiring.wires
        self._resistances = wires.row, wires.column, wires.driver, wires.sense

    def check_size(self, steps: int) -> None:
        """The fast engine has no limit of its own on steps."""

    def read(self, lines: Lines) -> Array:
        """Column currents (n, cols) for voltages (n, line) by terminal. The first terminal is the input."""
        (inputs, *others), currents = lines.values(), None
        if not others and not np.count_nonzero(np.isnan(inputs)):
            currents = self._read_linear(inputs) if self._equations.reads_linearly else self._read_few(inputs)
        return self._steady.read(lines) if currents is None else currents

    def voltages(self, lines: Lines) -> dict[str, Array]:
        """The steady voltage on each terminal of each cell."""
        return self._steady.voltages(lines)

    def slopes(self) -> Array:
        """(rows, cols): the small-signal matrix that the array is at its read bias, wires and all."""
        wiring, first = self._wiring, self._equations.terminals[0]
        rows, bias = (
            np.eye(wiring.shape[0]),
            0.0 if self._equations.reads_linearly else wiring.device.read_voltage,
        )
        if wiring.head(first) and not self._equations.reads_as_resistor:
            found = self._steady.slopes(bias)
            if found is not None:
                return found
        if not bias:
            return self.read({first: rows})
        high, low = (self.read({first: bias + sign * PROBE * rows}) for sign in (1, -1))
        return (high - low) / (2 * PROBE)

    def cell_currents(self, voltages: Lines) -> dict[str, Array]:
        """The current into each terminal of each cell, at the `voltages` on them."""
        currents = self._equations.terminal_currents(self._bound(voltages))
        return dict(zip(self._equations.terminals, currents, strict=True))

    def run(self, phases: Sequence[Phase]) -> Trace:
        """Go on from where the last run left the cells, and the charge on the lines."""
        return self._player.run(phases)

    @cached_property
    def _player(self) -> "Player":
        from circuitsyn.fast.player import Player

        return Player(self._wiring)

    @cached_property
    def _steady(self) -> "SteadySolver":
        from circuitsyn.fast.steady import SteadySolver

        return SteadySolver(self._wiring, self._tolerance, self._crosstalk)

    @cached_property
    def _crosstalk(self) -> Array | float:
        device = self._wiring.device
        if device.shared_state is None:
            return 0.0
        from circuitsyn.fast.crosstalk import receive_crosstalk

        received, own = np.empty(self._wiring.shape), self._wiring.state[device.shared_state].flatten()
        receive_crosstalk(own, received.shape[1], *map(float, device.crosstalk()), received.ravel())
        return received

    def _bound(self, voltages: Lines) -> dict[str, ArrayLike]:
        wiring = self._wiring
        return wiring.device.bind(voltages, wiring.state, wiring.parameters) | {
            NEIGHBOURS.name: self._crosstalk
        }

    @cached_property
    def _slopes(self) -> Array:
        """Each linear cell's conductance as a read meets it."""
        wiring = self._wiring
        if wiring.device.shared_state is None:
            return wiring.device.conductance(wiring.state, wiring.parameters)
        return self._equations.output_slope(self._bound({}))[0]

    @cached_property
    def _ohmic(self) -> tuple[Array, Array]:
        """The cells and the wires, as the solvers for plain resistors take them."""
        g = self._slopes if self._slopes.flags.carray else self._slopes.copy()
        return g, np.array(self._resistances, float)

    @cached_property
    def _transfer(self) -> Array:
        """The matrix that a linear array is, wires and all."""
        rows, cols = self._wiring.shape
        if self._equations.reads_as_resistor:
            from circuitsyn.fast.marching import transfer_matrix

            march = partial(transfer_matrix, *self._ohmic)
            found = interruptibly(march) if rows * cols * min(rows, cols) > QUICK_PRODUCT else march()
            if found is not None:
                return found
        return self._steady.read({self._equations.terminals[0]: np.eye(rows)})

    def _read_few(self, inputs: Array) -> Array | None:
        """The short cut of a few cells on ideal wires, or None if it does not apply."""
        if any(self._resistances) or inputs.size * self._wiring.shape[1] > FEW_CELLS:
            return None
        currents = self._equations.output(self._bound({self._equations.terminals[0]: inputs[..., None]}))[0]
        return currents.sum(axis=1) if np.isfinite(currents).all() else None

    def _read_linear(self, inputs: Array) -> Array | None:
        """The short cuts of linear cells on driven lines, or None if none applies."""
        if not any(self._resistances):
            return inputs @ self._slopes
        is_ohmic, rows = self._equations.reads_as_resistor, inputs.shape[1]
        if len(inputs) > (min(rows, FEW_VECTORS) if is_ohmic else rows):
            transfer = self._transfer
            with blas_on_one_thread() if len(inputs) * transfer.size < QUICK_PRODUCT else nullcontext():
                return inputs @ transfer
        if not is_ohmic:
            return None
        from circuitsyn.fast.ohmic import column_currents

        g, wires = self._ohmic
        solve = partial(column_currents, g, np.array(inputs, order="C"), wires, self._tolerance)
        return interruptibly(solve) if g.size * len(inputs) > QUICK_OHMIC_CELLS else solve()
