"""The fast engine: steady reads and schedules of cells on their wires."""

from collections.abc import Sequence
from functools import cached_property, partial

import numpy as np

from circuitsyn.devices.laws import NEIGHBOURS, Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast import ohmic
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.fast.newton import solve_slopes, solve_steady
from circuitsyn.fast.stepping import (
    FLOATING_LINES,
    FOLLOWING,
    SLOW_LINES,
    Stepper,
    receive_crosstalk,
    run_phases,
    stepper_for,
)
from circuitsyn.fast.system import System, lay_out
from circuitsyn.wiring import EDGES_PER_WIDTH, Lines, Phase, Trace, Wiring

# Lines that settle within this share of an edge change a pulse's energy by under 0.5 %.
PROMPT = 1 / 250
QUICK_CELLS = 20_000  # whose read is over before anyone could press Ctrl-C twice
PROBE = 1e-3  # volts on either side of the bias, where a slope must come from two reads


class FastEngine:
    def __init__(self, wiring: Wiring, tolerance: float) -> None:
        self._wiring, self._tolerance = wiring, tolerance
        self._equations = wiring.device.equations()

    def check_size(self, steps: int) -> None:
        """The fast engine has no limit of its own on steps."""

    def read(self, lines: Lines) -> Array:
        """Column currents (n, cols) for voltages (n, line) by terminal. The first terminal is the input."""
        inputs, *others = lines.values()
        if self._equations.reads_linearly and not others and not np.isnan(inputs).any():
            currents = self._read_linear(inputs)
            if currents is not None:
                return currents
        system = self._steady_system()
        return np.array(
            [self._settle(system, {name: v[n] for name, v in lines.items()}) for n in range(len(inputs))]
        )

    def voltages(self, lines: Lines) -> dict[str, Array]:
        """The steady voltage on each terminal of each cell."""
        system = self._steady_system()
        self._settle(system, lines)
        planes = system.v.reshape(-1, *self._wiring.shape)
        return dict(zip(self._equations.terminals, planes, strict=True))

    def slopes(self) -> Array:
        """(rows, cols): the small-signal matrix that the array is at its read bias, wires and all."""
        wiring, first = self._wiring, self._equations.terminals[0]
        rows, found = np.eye(wiring.shape[0]), np.empty(wiring.shape)
        bias = 0.0 if self._equations.reads_linearly else wiring.device.read_voltage
        if wiring.head(first) and not self._equations.reads_as_resistor:
            system = self._steady_system()
            self._settle(system, {first: np.full(len(rows), bias)})
            moved = np.arange(len(system.v)) == 0
            for _ in moved:
                moved[system.pairs[moved[system.pairs[:, 1]], 0]] = True
            if solve_slopes(system, moved, self._tolerance, found) and np.isfinite(found).all():
                return found
        if not bias:
            return self.read({first: rows})
        high, low = (self.read({first: bias + sign * PROBE * rows}) for sign in (1, -1))
        return (high - low) / (2 * PROBE)

    def cell_currents(self, voltages: Lines) -> dict[str, Array]:
        """The current into each terminal of each cell, at the `voltages` on them."""
        wiring = self._wiring
        values = wiring.device.bind(voltages, wiring.state, wiring.parameters)
        currents = self._equations.terminal_currents(values | {NEIGHBOURS.name: self._crosstalk})
        return dict(zip(self._equations.terminals, currents, strict=True))

    def run(self, phases: Sequence[Phase]) -> Trace:
        """Go on from where the last run left the cells, and the charge on the lines."""
        wiring, (system, stepper) = self._wiring, self._in_time
        names = [state.name for state in wiring.device.states]
        lines = np.array([self._table(phase.lines) for phase in phases])
        timing = np.array([(phase.width, phase.rest, FOLLOWING, 0) for phase in phases], dtype=float)
        if len(system.capacitance):
            timing[np.isnan(lines).any(axis=(1, 2)), 2] = FLOATING_LINES
            # A wait may find the lines still charged, unless it is far longer than their delay.
            edges = np.array([phase.edge or phase.rest / EDGES_PER_WIDTH for phase in phases])
            timing[self._line_delay(system) > PROMPT * edges, 2] = SLOW_LINES
        if wiring.device.time_constants() or timing[:, 2].any():
            # Only what fades at rest can tell that a pulse starts to rise one edge into its step.
            timing[:, 3] = timing[:, 0] / EDGES_PER_WIDTH * np.where(timing[:, 2] == FOLLOWING, 1.5, 1)
        system.given[0] = usual = np.ones(system.x.shape[1]) if wiring.gain is None else wiring.gain.ravel()
        gains = np.empty((0, len(usual)))
        if any(phase.gain is not None for phase in phases):
            gains = np.array([usual if phase.gain is None else phase.gain.ravel() for phase in phases])
        states, energy = np.empty((len(phases), *system.x.shape)), np.empty(len(phases))
        currents = np.empty((len(phases), system.cols))
        work = partial(run_phases, system, stepper, lines, timing, gains, states, currents, energy)
        done = interruptibly(work, stepper.stop)
        if done < len(phases):
            raise SimulationError(
                f"the fast engine did not converge in {phases[done].label}. "
                "Lower its amplitude or shorten it, or try the ngspice engine."
            )
        by_name = {name: states[:, k].reshape(-1, *wiring.shape) for k, name in enumerate(names)}
        return Trace(by_name, currents, energy)

    @cached_property
    def _in_time(self) -> tuple[System, Stepper]:
        system = lay_out(self._wiring, in_time=True)
        return system, stepper_for(self._wiring, system)

    def _line_delay(self, system: System) -> float:
        """The Elmore delay at the far end of the slowest line."""
        delays = []
        for t, terminal in enumerate(self._equations.terminals):
            touching = (system.capacitor_ends[:, :2] == t).any(axis=1)
            each = system.capacitance[touching].sum(axis=0).max()
            cells = system.cols if self._wiring.is_row(terminal) else system.rows
            delays.append(each * cells * (system.driven_head[t] + system.segment[t] * (cells - 1) / 2))
        return max(delays)

    @cached_property
    def _crosstalk(self) -> Array | float:
        device = self._wiring.device
        if device.shared_state is None:
            return 0.0
        received = np.empty(self._wiring.shape)
        receive_crosstalk(np.array(self._wiring.state[device.shared_state]), *device.crosstalk(), received)
        return received

    @cached_property
    def _slopes(self) -> Array:
        """Each linear cell's conductance as a read meets it."""
        wiring = self._wiring
        values = wiring.device.bind({}, wiring.state, wiring.parameters)
        return self._equations.output_slope(values | {NEIGHBOURS.name: self._crosstalk})[0]

    @cached_property
    def _transfer(self) -> Array:
        """The matrix that a linear array is, wires and all."""
        return self.read({self._equations.terminals[0]: np.eye(self._wiring.shape[0])})

    def _read_linear(self, inputs: Array) -> Array | None:
        """The short cuts of linear cells on driven lines, or None if none applies."""
        wires = self._wiring.wires
        resistances = np.array([wires.row, wires.column, wires.driver, wires.sense], dtype=float)
        if not resistances.any():
            return inputs @ self._slopes
        if len(inputs) > inputs.shape[1]:
            return inputs @ self._transfer
        if not self._equations.reads_as_resistor or self._slopes.min() < 0:
            return None
        g = np.require(self._slopes, requirements=["C", "W"])
        solve = partial(ohmic.column_currents, g, np.array(inputs, order="C"), resistances, self._tolerance)
        return interruptibly(solve) if g.size * len(inputs) > 100 * QUICK_CELLS else solve()

    def _steady_system(self) -> System:
        system = lay_out(self._wiring, in_time=False)
        system.given[1] = np.ravel(self._crosstalk)
        return system

    def _table(self, lines: Lines) -> Array:
        table = np.zeros((len(self._equations.terminals), max(self._wiring.shape)))
        for terminal, voltages in lines.items():
            table[self._equations.terminals.index(terminal), : len(voltages)] = voltages
        return table

    def _settle(self, system: System, lines: Lines) -> Array:
        table, currents = self._table(lines), np.empty(system.cols)
        solve = partial(solve_steady, system, table, self._tolerance, currents)
        if not (interruptibly(solve) if system.x.shape[1] > QUICK_CELLS else solve()):
            from circuitsyn.fast.direct import solve_directly

            interruptibly(partial(solve_directly, system, table, self._tolerance, currents))
        if not np.isfinite(currents).all():
            raise SimulationError("the read gave a current that is not finite. Lower the voltages.")
        return currents
