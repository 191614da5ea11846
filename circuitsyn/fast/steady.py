"""Steady reads of any cells, by Newton's method."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.fast.layout import floats_needed, lay_out, line_table
from circuitsyn.fast.memory import borrowed
from circuitsyn.fast.newton import solve_slopes, solve_steady
from circuitsyn.fast.passes import helped
from circuitsyn.fast.system import System
from circuitsyn.threads import in_parts
from circuitsyn.wiring import Lines, Wiring

QUICK_CELLS = 100_000  # whose read is over before anyone could press Ctrl-C twice
CELLS_WORTH_A_THREAD = 50_000  # in a batch
MOST_CELLS_FOR_A_THREAD = 400_000  # past which a system for each would take too much memory


class SteadySolver:
    def __init__(self, wiring: Wiring, tolerance: float, crosstalk: Array | float) -> None:
        self._wiring, self._tolerance, self._crosstalk = wiring, tolerance, crosstalk

    def read(self, lines: Lines) -> Array:
        (rows, cols), count = self._wiring.shape, len(next(iter(lines.values())))
        currents = np.empty((count, cols))

        def read_some(some: slice) -> None:
            with self._system() as system:
                for n in range(count)[some]:
                    currents[n] = self._settle(system, {name: v[n] for name, v in lines.items()})

        if rows * cols > MOST_CELLS_FOR_A_THREAD:
            read_some(slice(None))
        else:
            in_parts(read_some, count, max(CELLS_WORTH_A_THREAD / (rows * cols), 1))
        return currents

    def voltages(self, lines: Lines) -> dict[str, Array]:
        with self._system() as system:
            self._settle(system, lines)
            planes = system.v.reshape(-1, *self._wiring.shape).copy()
        return dict(zip(self._wiring.device.terminals(), planes, strict=True))

    def slopes(self, bias: float) -> Array | None:
        """The small-signal matrix with all rows at the `bias`, or None if its solves stall."""
        found = np.empty(self._wiring.shape)
        with self._system() as system:
            self._settle(system, {self._wiring.device.terminals()[0]: np.full(len(found), bias)})
            system.free[:] = np.arange(len(system.v)) == 0
            for _ in system.free:
                system.free[system.pairs[system.free[system.pairs[:, 1]], 0]] = True
            with helped(system):
                return (
                    found
                    if solve_slopes(system, self._tolerance, found) and np.isfinite(found).all()
                    else None
                )

    @contextmanager
    def _system(self) -> Iterator[System]:
        with borrowed(floats_needed(self._wiring)) as floats:
            system = lay_out(self._wiring, False, floats)
            system.given[1] = np.ravel(self._crosstalk)
            yield system

    def _settle(self, system: System, lines: Lines) -> Array:
        table, currents = (
            line_table(self._wiring, self._wiring.gates_on() | dict(lines)),
            np.empty(system.cols),
        )
        solve = partial(solve_steady, system, table, self._tolerance, currents)
        with helped(system):
            settled = interruptibly(solve) if system.x.shape[1] > QUICK_CELLS else solve()
        if not settled:
            from circuitsyn.fast.direct import solve_directly

            interruptibly(partial(solve_directly, system, table, self._tolerance, currents))
        if not np.isfinite(currents).all():
            raise SimulationError("the read gave a current that is not finite. Lower the voltages.")
        return currents
