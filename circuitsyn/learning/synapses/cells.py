"""Many cells, each pulsed and read on its own by the compiled laws of its device.

A pulse reaches its cell alone and at full amplitude. So it costs nothing for the cells that it leaves out,
and each cell takes time steps of its own.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.steps import USUAL_REST
from circuitsyn.arrays.tuning import HEATING_F
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import SimulationError
from circuitsyn.fast.kernels import call, compiled, kernels_of
from circuitsyn.fast.stepping import MAX_STEPS, POWER_CHANGE, STATE_FLOOR, STATE_TOLERANCE, phi
from circuitsyn.learning.synapses.writing import COOLING, write_operations

Index = NDArray[np.int64]


class _Laws(NamedTuple):
    rates: int
    flow: int
    flow_size: int
    shared: Array
    floor: Array
    signs: Array


@compiled
def _hold(laws: _Laws, v: Array, x: Array, given: Array, length: float, work: Array, flow: Array) -> float:
    """Keep one cell at the voltages `v` for `length`; give the energy, or NaN. The scheme is the engine's."""
    count, old, new, start = len(x), work[0], work[1], work[2]
    driven = False
    for t in range(len(v)):
        driven |= v[t] != 0
    call(laws.rates, 1, v, x, given, laws.shared, old)
    power = time = energy = 0.0
    if driven:
        call(laws.flow, 1, v, x, given, laws.shared, flow)
        for t in range(len(v)):
            power += v[t] * flow[t]
    h = length
    for k in range(count):
        start[k] = x[k]
    for _ in range(MAX_STEPS):
        final = h >= (length - time) * 0.999
        h = length - time if final else h
        for k in range(count):
            x[k] = start[k] + h * phi(h * old[count + k])[0] * old[k]
        call(laws.rates, 1, v, x, given, laws.shared, new)
        error = reached = 0.0
        for k in range(count):
            slope, change = old[count + k], x[k] - start[k]
            correction = h * phi(h * slope)[1] * (new[k] - old[k] - slope * change)
            x[k] += correction
            new[k] += new[count + k] * correction
            share = abs(correction) / (STATE_TOLERANCE * abs(change) + laws.floor[k])
            error = max(error, share) if np.isfinite(share) else np.inf
        if driven and error <= 1:
            call(laws.flow, 1, v, x, given, laws.shared, flow)
            for t in range(len(v)):
                reached += v[t] * flow[t]
            if power and h > 1e-4 * length:
                error = max(error, ((reached - power) / (POWER_CHANGE * power)) ** 2)
        if error <= 1:
            energy += h * (power + reached) / 2
            if final:
                return energy
            time, power = time + h, reached
            for k in range(count):
                start[k], old[k], old[count + k] = x[k], new[k], new[count + k]
        h *= min(max(0.85 / np.sqrt(error + 1e-9), 0.1), 5.0)
        if time + h == time:
            break
    return np.nan


@compiled
def _pulse(
    laws: _Laws, states: Array, given: Array, index: Index, phases: Array, widths: Array, gains: Array
) -> float:
    """Each row of `phases` is a fixed time, a share of the cell's width, and the terminal voltages."""
    work, flow = np.empty((3, 2 * states.shape[1])), np.empty(laws.flow_size)
    own, energy = np.empty(given.shape[1]), 0.0
    for n, cell in enumerate(index):
        for k in range(len(own)):
            own[k] = given[cell, k]
        own[0] *= gains[n]
        for phase in phases:
            energy += _hold(laws, phase[2:], states[cell], own, phase[0] + phase[1] * widths[n], work, flow)
    return energy


@compiled
def _read(
    laws: _Laws, states: Array, given: Array, index: Index, levels: Array, mix: Array, out: Array
) -> float:
    v, flow, total = np.zeros(len(laws.signs)), np.empty(laws.flow_size), 0.0
    for cell in index:
        x, own, found = states[cell], given[cell], out[cell]
        for m in range(len(found)):
            found[m] = mix[m, -1]
        for k, level in enumerate(levels):
            v[0], current = level, 0.0
            call(laws.flow, 1, v, x, own, laws.shared, flow)
            for t in range(len(v)):
                current -= laws.signs[t] * flow[t]
            for m in range(len(found)):
                found[m] += mix[m, k] * current + mix[m, len(levels) + k] * level * flow[0]
        total += found[-1]
    return total


def stored_energy(device: Device, voltages: Mapping[str, float]) -> float:
    """Joules in the capacitors of a cell at these terminal voltages."""
    equations = device.equations()
    values = equations.capacitances(device.bind({}, {}))
    across = (voltages.get(c.a, 0.0) - voltages.get(c.b, 0.0) for c in equations.model.capacitors)
    return sum(float(farads) * volts**2 / 2 for farads, volts in zip(values, across, strict=True))


class Cells:
    """`state` and `parameters` hold one value for each cell; `speed` scales how fast each is written.

    A thermal cell is heated before each pulse, and cools after it.
    """

    def __init__(
        self,
        device: Device,
        state: Mapping[str, Array],
        parameters: Mapping[str, Array] | None = None,
        speed: Array | float = 1.0,
    ) -> None:
        self.device, self.parameters = device, dict(parameters or {})
        self._states = np.column_stack([state[declared.name] for declared in device.states]).astype(float)
        self._given = np.zeros((len(self._states), 2 + len(self.parameters)))
        for k, values in enumerate((speed, 0.0, *self.parameters.values())):
            self._given[:, k] = values
        kernels, terminals = kernels_of(type(device), tuple(self.parameters)), device.terminals()
        self._laws = _Laws(
            kernels.rates.address,
            kernels.flow.address,
            len(terminals) + len(kernels.pairs),
            np.array([getattr(device, name) for name in type(device).model_fields], dtype=float),
            np.array([STATE_FLOOR * declared.scale for declared in device.states]),
            np.array([device.equations().outputs.get(terminal, 0) for terminal in terminals], dtype=float),
        )
        self._phases, self._stored = {}, {}
        for direction, (_, operation) in write_operations(device).items():
            pulse, rest = (0.0, 1.0, operation.voltages()), (0.0, USUAL_REST, dict[str, float]())
            phases = [pulse, rest]
            if isinstance(device, ThermalReRAM):
                gate, heat = map(float, device.heater_drive(HEATING_F, 1.0))
                heating = (device.heat_width, 0.0, {"gate": gate, "heat": heat})
                pause = (USUAL_REST * device.heat_width, 0.0, rest[2])
                phases = [heating, pause, pulse, (COOLING * device.thermal_time, *rest[1:])]
            self._phases[direction] = np.array(
                [[fixed, share, *(v.get(t, 0.0) for t in terminals)] for fixed, share, v in phases]
            )
            self._stored[direction] = sum(stored_energy(device, v) for _, _, v in phases)

    def __len__(self) -> int:
        return len(self._states)

    @property
    def state(self) -> dict[str, Array]:
        return {declared.name: self._states[:, k] for k, declared in enumerate(self.device.states)}

    def pulse(self, index: Index, direction: int, widths: Array, gains: Array | None = None) -> float:
        """Give each cell of `index` the raising (+1) or lowering (-1) pulse for its width. Gives joules."""
        gains = np.ones(len(index)) if gains is None else gains
        energy = _pulse(self._laws, self._states, self._given, index, self._phases[direction], widths, gains)
        if not np.isfinite(energy):
            raise SimulationError(
                f"a write pulse on a {self.device.name} cell did not converge. Lower its amplitude."
            )
        return energy + len(index) * self._stored[direction]

    def read(self, index: Index, levels: Array, mix: Array, out: Array) -> float:
        """Read cells at each of the input voltages `levels`, and give the sum of their last results.

        A cell's results, out[cell], are `mix` times (its output currents, then its powers, then 1).
        """
        return _read(self._laws, self._states, self._given, index, levels, mix, out)
