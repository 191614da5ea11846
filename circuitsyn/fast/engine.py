"""The fast engine: steady reads and schedules of a network."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from circuitsyn.devices.laws import NEIGHBOURS, Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast import ohmic
from circuitsyn.fast.kernels import kernels_of
from circuitsyn.fast.newton import solve_steady
from circuitsyn.fast.stepping import (
    FLOATING_LINES,
    FOLLOWING,
    SLOW_LINES,
    STATE_FLOOR,
    Stepper,
    receive_crosstalk,
    run_phases,
)
from circuitsyn.fast.system import System, lay_out
from circuitsyn.network import Lines, Network, Phase, Trace

# Lines that settle within this share of an edge change a pulse's energy by under 0.5 %.
PROMPT = 1 / 250


class FastEngine:
    def __init__(self, network: Network, tolerance: float) -> None:
        self._network, self._tolerance = network, tolerance
        self._equations = network.device.equations()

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
        planes = system.v.reshape(-1, *self._network.shape)
        return dict(zip(self._equations.terminals, planes, strict=True))

    def run(self, phases: Sequence[Phase]) -> Trace:
        network, device = self._network, self._network.device
        system, names = lay_out(network, in_time=True), [state.name for state in device.states]
        side, diagonal = device.crosstalk()
        stepper = Stepper(
            rates_kernel=kernels_of(type(device), tuple(network.parameters)).rates.address,
            shared_state=names.index(device.shared_state) if device.shared_state and side + diagonal else -1,
            side=float(side),
            diagonal=float(diagonal),
            floor=np.array([STATE_FLOOR * state.scale for state in device.states]),
            rates=np.zeros((2, 2 * len(names), system.x.shape[1])),
            start=np.zeros_like(system.x),
            history=np.zeros((2, *system.v.shape)),
        )
        lines = np.array([self._table(phase.lines) for phase in phases])
        timing = np.array([(phase.width, phase.rest, FOLLOWING) for phase in phases], dtype=float)
        if len(system.capacitance):
            timing[np.isnan(lines).any(axis=(1, 2)), 2] = FLOATING_LINES
            edges = np.array([phase.edge for phase in phases])
            timing[self._line_delay(system) > PROMPT * edges, 2] = SLOW_LINES
        gains = np.empty((0, system.x.shape[1]))
        if any(phase.gain is not None for phase in phases):
            gains = np.array(
                [system.given[0] if phase.gain is None else phase.gain.ravel() for phase in phases]
            )
        states, energy = np.empty((len(phases), *system.x.shape)), np.empty(len(phases))
        currents = np.empty((len(phases), system.cols))
        done = run_phases(system, stepper, lines, timing, gains, states, currents, energy)
        if done < len(phases):
            raise SimulationError(
                f"the fast engine did not converge in {phases[done].label}. "
                "Lower its amplitude or shorten it, or try the ngspice engine."
            )
        by_name = {name: states[:, k].reshape(-1, *network.shape) for k, name in enumerate(names)}
        return Trace(by_name, currents, energy)

    def _line_delay(self, system: System) -> float:
        """The Elmore delay at the far end of the slowest line."""
        delays = []
        for t, terminal in enumerate(self._equations.terminals):
            touching = (system.capacitor_ends[:, :2] == t).any(axis=1)
            each = system.capacitance[touching].sum(axis=0).max()
            cells = system.cols if self._network.is_row(terminal) else system.rows
            delays.append(each * cells * (system.driven_head[t] + system.segment[t] * (cells - 1) / 2))
        return max(delays)

    @cached_property
    def _crosstalk(self) -> Array | float:
        device = self._network.device
        if device.shared_state is None:
            return 0.0
        received = np.empty(self._network.shape)
        receive_crosstalk(np.array(self._network.state[device.shared_state]), *device.crosstalk(), received)
        return received

    @cached_property
    def _slopes(self) -> Array:
        """Each linear cell's conductance as a read meets it."""
        network = self._network
        values = network.device.bind({}, network.state, network.parameters)
        return self._equations.output_slope(values | {NEIGHBOURS.name: self._crosstalk})[0]

    @cached_property
    def _transfer(self) -> Array:
        """The matrix that a linear array is, wires and all."""
        return self.read({self._equations.terminals[0]: np.eye(self._network.shape[0])})

    def _read_linear(self, inputs: Array) -> Array | None:
        """The short cuts of linear cells on driven lines, or None if none applies."""
        wires = self._network.wires
        resistances = np.array([wires.row, wires.column, wires.driver, wires.sense], dtype=float)
        if not resistances.any():
            return inputs @ self._slopes
        if len(inputs) > inputs.shape[1]:
            return inputs @ self._transfer
        if not self._equations.reads_as_resistor or self._slopes.min() < 0:
            return None
        g = np.require(self._slopes, requirements=["C", "W"])
        return ohmic.column_currents(g, np.array(inputs, order="C"), resistances, self._tolerance)

    def _steady_system(self) -> System:
        system = lay_out(self._network, in_time=False)
        system.given[1] = np.ravel(self._crosstalk)
        return system

    def _table(self, lines: Lines) -> Array:
        table = np.zeros((len(self._equations.terminals), max(self._network.shape)))
        for terminal, voltages in lines.items():
            table[self._equations.terminals.index(terminal), : len(voltages)] = voltages
        return table

    def _settle(self, system: System, lines: Lines) -> Array:
        table, currents = self._table(lines), np.empty(system.cols)
        if not solve_steady(system, table, self._tolerance, currents):
            from circuitsyn.fast.direct import solve_directly

            solve_directly(system, table, self._tolerance, currents)
        if not np.isfinite(currents).all():
            raise SimulationError("the read gave a current that is not finite. Lower the voltages.")
        return currents
