"""The fast engine: steady reads and schedules of cells on their wires."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, partial

import numpy as np

from circuitsyn.devices.laws import NEIGHBOURS, Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast import ohmic
from circuitsyn.fast.charging import PROMPT, Modes, line_delay, modes_of
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.fast.layout import floats_needed, lay_out
from circuitsyn.fast.memory import borrowed
from circuitsyn.fast.newton import solve_slopes, solve_steady
from circuitsyn.fast.passes import helped
from circuitsyn.fast.phases import TIMING, run_phases
from circuitsyn.fast.stepping import Stepper, on_wires, receive_crosstalk, stepper_for
from circuitsyn.fast.system import System
from circuitsyn.threads import in_parts
from circuitsyn.wiring import Lines, Phase, Trace, Wiring

QUICK_CELLS = 100_000  # whose read is over before anyone could press Ctrl-C twice
CELLS_WORTH_A_THREAD = 50_000  # in a batch of reads
PROBE = 1e-3  # volts on either side of the bias, where a slope must come from two reads


class FastEngine:
    def __init__(self, wiring: Wiring, tolerance: float) -> None:
        self._wiring, self._tolerance = wiring, tolerance
        self._equations = wiring.device.equations()
        self._last_width = np.full(1, np.inf)

    def check_size(self, steps: int) -> None:
        """The fast engine has no limit of its own on steps."""

    def read(self, lines: Lines) -> Array:
        """Column currents (n, cols) for voltages (n, line) by terminal. The first terminal is the input."""
        inputs, *others = lines.values()
        if self._equations.reads_linearly and not others and not np.isnan(inputs).any():
            currents = self._read_linear(inputs)
            if currents is not None:
                return currents
        currents = np.empty((len(inputs), self._wiring.shape[1]))

        def read_some(some: slice) -> None:
            with self._steady_system() as system:
                for n in range(len(inputs))[some]:
                    currents[n] = self._settle(system, {name: v[n] for name, v in lines.items()})

        rows, cols = self._wiring.shape
        if rows * cols > 4 * QUICK_CELLS:  # a system for each thread would take too much memory
            read_some(slice(None))
        else:
            in_parts(read_some, len(inputs), max(CELLS_WORTH_A_THREAD / (rows * cols), 1))
        return currents

    def voltages(self, lines: Lines) -> dict[str, Array]:
        """The steady voltage on each terminal of each cell."""
        with self._steady_system() as system:
            self._settle(system, lines)
            planes = system.v.reshape(-1, *self._wiring.shape).copy()
        return dict(zip(self._equations.terminals, planes, strict=True))

    def slopes(self) -> Array:
        """(rows, cols): the small-signal matrix that the array is at its read bias, wires and all."""
        wiring, first = self._wiring, self._equations.terminals[0]
        rows, found = np.eye(wiring.shape[0]), np.empty(wiring.shape)
        bias = 0.0 if self._equations.reads_linearly else wiring.device.read_voltage
        if wiring.head(first) and not self._equations.reads_as_resistor:
            with self._steady_system() as system:
                self._settle(system, {first: np.full(len(rows), bias)})
                system.free[:] = np.arange(len(system.v)) == 0
                for _ in system.free:
                    system.free[system.pairs[system.free[system.pairs[:, 1]], 0]] = True
                with helped(system):
                    if solve_slopes(system, self._tolerance, found) and np.isfinite(found).all():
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
        timing = self._timing(phases, lines)
        system.given[0] = usual = np.ones(system.x.shape[1]) if wiring.gain is None else wiring.gain.ravel()
        gains = np.empty((0, len(usual)))
        if any(phase.gain is not None for phase in phases):
            gains = np.array([usual if phase.gain is None else phase.gain.ravel() for phase in phases])
        states, energy = np.empty((len(phases), *system.x.shape)), np.empty(len(phases))
        currents = np.empty((len(phases), system.cols))
        timed = lines, timing, self._delay, self._last_width, gains
        with helped(system):
            done = interruptibly(
                partial(run_phases, system, stepper, *timed, states, currents, energy), stepper.stop
            )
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
        return system, on_wires(system, stepper_for(self._wiring, system))

    @cached_property
    def _delay(self) -> float:
        return line_delay(self._in_time[0])

    def _timing(self, phases: Sequence[Phase], lines: Array) -> np.ndarray:
        system, timing = self._in_time[0], np.zeros(len(phases), TIMING)
        timing["width"], timing["rest"], edges = np.array([(p.width, p.rest, p.edge) for p in phases]).T
        timing["floats"] = floats = np.isnan(lines).any(axis=(1, 2)) & (len(system.capacitance) > 0)
        # Only what fades at rest can tell that a pulse starts to rise one edge into its step.
        fades = bool(self._wiring.device.time_constants())
        timing["lead"] = np.where(floats, 1.0, 1.5 * fades) * edges
        known: dict[tuple[int, float], Modes] = {}
        for k in np.flatnonzero(~floats & (edges > 0) & (self._delay > PROMPT * edges)):
            if (key := (id(phases[k].lines), edges[k])) not in known:
                known[key] = modes_of(system, lines[k], self._delay / edges[k])
            timing["lost"][k] = known[key].lost_share(edges[k])
        return timing

    @cached_property
    def _crosstalk(self) -> Array | float:
        device = self._wiring.device
        if device.shared_state is None:
            return 0.0
        received, own = np.empty(self._wiring.shape), self._wiring.state[device.shared_state].flatten()
        receive_crosstalk(own, received.shape[1], *map(float, device.crosstalk()), received.ravel())
        return received

    @cached_property
    def _slopes(self) -> Array:
        """Each linear cell's conductance as a read meets it."""
        wiring = self._wiring
        if wiring.device.shared_state is None:
            return wiring.device.conductance(wiring.state, wiring.parameters)
        values = wiring.device.bind({}, wiring.state, wiring.parameters)
        return self._equations.output_slope(values | {NEIGHBOURS.name: self._crosstalk})[0]

    @cached_property
    def _transfer(self) -> Array:
        """The matrix that a linear array is, wires and all."""
        return self.read({self._equations.terminals[0]: np.eye(self._wiring.shape[0])})

    def _read_linear(self, inputs: Array) -> Array | None:
        """The short cuts of linear cells on driven lines, or None if none applies."""
        wires = self._wiring.wires
        resistances = wires.row, wires.column, wires.driver, wires.sense
        if not any(resistances):
            return inputs @ self._slopes
        if len(inputs) > inputs.shape[1]:
            return inputs @ self._transfer
        if not self._equations.reads_as_resistor:
            return None
        g = self._slopes if self._slopes.flags.carray else self._slopes.copy()
        solve = partial(
            ohmic.column_currents,
            g,
            np.array(inputs, order="C"),
            np.array(resistances, float),
            self._tolerance,
        )
        return interruptibly(solve) if g.size * len(inputs) > 20 * QUICK_CELLS else solve()

    @contextmanager
    def _steady_system(self) -> Iterator[System]:
        with borrowed(floats_needed(self._wiring)) as floats:
            system = lay_out(self._wiring, False, floats)
            system.given[1] = np.ravel(self._crosstalk)
            yield system

    def _table(self, lines: Lines) -> Array:
        table = np.zeros((len(self._equations.terminals), max(self._wiring.shape)))
        for terminal, voltages in lines.items():
            table[self._equations.terminals.index(terminal), : len(voltages)] = voltages
        return table

    def _settle(self, system: System, lines: Lines) -> Array:
        table, currents = self._table(lines), np.empty(system.cols)
        solve = partial(solve_steady, system, table, self._tolerance, currents)
        with helped(system):
            settled = interruptibly(solve) if system.x.shape[1] > QUICK_CELLS else solve()
        if not settled:
            from circuitsyn.fast.direct import solve_directly

            interruptibly(partial(solve_directly, system, table, self._tolerance, currents))
        if not np.isfinite(currents).all():
            raise SimulationError("the read gave a current that is not finite. Lower the voltages.")
        return currents
