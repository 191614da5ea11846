"""Many cells, each pulsed and read on its own by the fast engine."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.cells import cell_parameters, stuck_cells, with_stuck
from circuitsyn.arrays.steps import USUAL_REST
from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.base import Device, Operation
from circuitsyn.devices.derived import settling_states
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.fast.layout import lay_out
from circuitsyn.fast.lone_cells import pulse_each, read_each
from circuitsyn.fast.stepper import stepper_for
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.writing import COOLING, write_operations
from circuitsyn.wiring import Wires, Wiring

NO_WIRES = Wires()


def stored_energy(device: Device, voltages: Mapping[str, float]) -> float:
    """Joules in the capacitors of a cell at these terminal voltages."""
    equations = device.equations()
    values = equations.capacitances(device.bind({}, {}))
    across = (voltages.get(c.a, 0.0) - voltages.get(c.b, 0.0) for c in equations.model.capacitors)
    return sum(float(farads) * volts**2 / 2 for farads, volts in zip(values, across, strict=True))


class _Write(NamedTuple):
    """The phases of a write. Each lasts its `fixed` time and its `share` of the pulse's width."""

    voltages: Array
    fixed: Array
    share: Array
    stored_energy: float


def _write_of(device: Device, operation: Operation) -> _Write:
    idle: Mapping[str, float] = {}
    phases = [({**device.gate_voltages(), **operation.voltages()}, 0.0, 1.0), (idle, 0.0, USUAL_REST)]
    if heater := device.write_heater():
        warming = [(heater.write_voltages(), heater.width, 0.0), (idle, USUAL_REST * heater.width, 0.0)]
        phases = [*warming, phases[0], (idle, COOLING * heater.time_constant, USUAL_REST)]
    voltages, fixed, share = zip(*phases, strict=True)
    table = np.array([[lines.get(terminal, 0.0) for terminal in device.terminals()] for lines in voltages])
    return _Write(table, np.array(fixed), np.array(share), sum(stored_energy(device, v) for v in voltages))


class Cells:
    """`state` and `parameters` hold one value for each cell; `speed` scales how fast each is written.

    A cell with a heater is heated before each pulse, and cools after it.
    """

    def __init__(
        self,
        device: Device,
        state: Mapping[str, Array],
        parameters: Mapping[str, Array] | None = None,
        speed: Array | float = 1.0,
    ) -> None:
        self.device, varied = device, parameters or {}
        if settling := settling_states(device):
            raise InputError(
                f"the state {settling[0]} of {device.name} settles within a read, which tiles cannot follow. "
                "Write it as an inner node, between two branches."
            )
        self._states = np.column_stack([state[declared.name] for declared in device.states]).astype(float)
        self._given = np.zeros((len(self._states), 2 + len(varied)))
        for k, values in enumerate((speed, 0.0, *varied.values())):
            self._given[:, k] = values
        self._varied = tuple(varied)
        self._find_kernels()

    def _find_kernels(self) -> None:
        first = self.wiring(np.zeros((1, 1), np.int64))
        system = lay_out(first, in_time=False)
        self._stepper, self._signs = stepper_for(first, system), system.signs
        self._read_bias = [self.device.gate_voltages().get(t, 0.0) for t in self.device.terminals()]

    def __getstate__(self) -> dict[str, Any]:
        """The stepper holds addresses of this process."""
        return {name: value for name, value in vars(self).items() if name != "_stepper"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values)
        self._find_kernels()

    @cached_property
    def _writes(self) -> dict[int, _Write]:
        return {sign: _write_of(self.device, op) for sign, (_, op) in write_operations(self.device).items()}

    def __len__(self) -> int:
        return len(self._states)

    @property
    def state(self) -> dict[str, Array]:
        return {declared.name: self._states[:, k] for k, declared in enumerate(self.device.states)}

    @property
    def parameters(self) -> dict[str, Array]:
        return {name: self._given[:, k] for k, name in enumerate(self._varied, 2)}

    @property
    def stuck(self) -> NDArray[np.bool_]:
        return np.equal(self._given[:, 0], 0)

    def replace(self, cells: Index, state: Mapping[str, Array], parameters: Mapping[str, Array]) -> None:
        """Put other cells in these places."""
        for planes, given in ((self.state, state), (self.parameters, parameters)):
            for name, values in planes.items():
                values[cells] = given[name]

    def wiring(self, cells: Index, wires: Wires = NO_WIRES) -> Wiring:
        """A copy of the `cells` (rows, columns) as they are now, on `wires`."""
        state, parameters = (
            {name: values[cells] for name, values in planes.items()}
            for planes in (self.state, self.parameters)
        )
        speed = self._given[cells, 0]
        return Wiring(self.device, state, wires, parameters, None if (speed == 1).all() else speed)

    def pulse(self, cells: Index, direction: int, widths: Array, gains: Array | None = None) -> float:
        """Give each of `cells` the raising (+1) or lowering (-1) pulse for its width. Gives joules."""
        write, gains = self._writes[direction], np.ones(len(cells)) if gains is None else gains
        times = write.fixed + widths[:, None] * write.share
        energy = pulse_each(self._stepper, self._states, self._given, cells, gains, write.voltages, times)
        if not np.isfinite(energy):
            raise SimulationError(
                f"a write pulse on a {self.device.name} cell did not converge. Lower its amplitude."
            )
        return energy + len(cells) * write.stored_energy

    def currents(self, cells: Index, levels: Array) -> tuple[Array, Array]:
        """(levels, cells): the current at the output and at the input, for these input voltages."""
        self._stepper.v[:, 0] = self._read_bias
        return read_each(self._stepper, self._states, self._given, cells, self._signs, levels)


def fresh_cells(
    device: Device,
    shape: tuple[int, int],
    conductance: float,
    spread: Population | Mapping[str, float] | None,
    hardware: Hardware,
    rng: np.random.Generator,
) -> Cells:
    """Cells in the state in which a typical one has this conductance, but for those that are stuck."""
    count, varied = shape[0] * shape[1], cell_parameters(device, shape, {}, spread, rng)
    parameters, sigma = {name: values.ravel() for name, values in varied.items()}, hardware.speed_spread
    state = {name: np.full(count, value) for name, value in device.state_for(conductance).items()}
    speed = rng.lognormal(-(sigma**2) / 2, sigma, count) if sigma else 1.0
    if (stuck := stuck_cells(shape, hardware.stuck_low, hardware.stuck_high, rng)) is not None:
        state, speed = with_stuck(device, state, parameters, stuck.ravel()), speed * (stuck.ravel() == 0)
    return Cells(device, state, parameters, speed)
