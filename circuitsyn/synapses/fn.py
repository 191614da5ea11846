"""Arrays of FN synapses in which every cell is pulsed at every update, on ideal wires and without disturb."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from circuitsyn.arrays import Crossbar, cells, checks
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws
from circuitsyn.arrays.steps import MAX_VOLTS
from circuitsyn.devices.fn_synapse import FNSynapse, read_port
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.compiling import compiled
from circuitsyn.synapses.cells import stored_energy
from circuitsyn.synapses.checking import error_against
from circuitsyn.synapses.ideal import as_inputs, finite_change
from circuitsyn.synapses.protocol import Energy
from circuitsyn.wiring import Wiring

TABLE_POINTS = 4096
LONGEST_LOG_TIME = 300.0


def time_constant(device: FNSynapse, voltage: float = 0.0) -> float:
    """k0/k1 of a fresh gate under a pulse of `voltage`: the time in which its tunnelling halves."""
    exponent = device.k2 / (device.v0 + device.cr * voltage) - np.log(device.k1)
    if abs(exponent) > LONGEST_LOG_TIME:
        raise InputError(f"this FN cell takes exp({exponent:.0f}) s to move. Check k1, k2 and v0.")
    return float(np.exp(exponent))


def amplitude_for(device: FNSynapse, gate: float, update: float, width: float) -> float:
    """The volts of the pulse that moves the weight by `update` volts, when both gates are at `gate`."""

    def miss(voltage: float) -> float:
        after = device.pulsed({"w_plus": gate, "w_minus": gate}, voltage, width)
        return float(device.tracked(after)["weight"][0]) - update

    if not miss(MAX_VOLTS) > 0:
        raise InputError(f"no pulse of {width:g} s moves this FN cell by {update:g} V. Lower update.")
    return float(brentq(miss, 0, MAX_VOLTS, xtol=1e-7))


def _port(device: FNSynapse, gate: ArrayLike) -> Array:
    return read_port.evaluate(gate, device.read_gain, device.v0 - device.read_span)


def _read_energy(device: FNSynapse, inputs: Array, row_conductance: Array) -> float:
    """Each input vector is scaled so that its largest element is the read voltage."""
    squares = np.square(inputs.reshape(-1, len(row_conductance)))
    peaks = squares.max(axis=1)
    powers = squares @ row_conductance.astype(squares.dtype) / np.where(peaks > 0, peaks, 1)
    return float(powers.sum()) * device.read_voltage**2 * device.read_width


@compiled
def _lengthen(change: Array, rate: float, table: Array, used: Array, fallen: Array, weights: Array) -> Array:
    """Add each pulse to its gate's time, and look the gate up. Gives each row's pulses and summed fall."""
    last = len(table) - 1
    totals = np.zeros((2, len(change)))
    for i in range(change.shape[0]):
        pulses = fall = 0.0
        for j in range(change.shape[1]):
            wanted = change[i, j]
            if wanted == 0:
                continue
            gate = int(wanted > 0)
            used[i, j, gate] += abs(wanted) * rate
            place = last * (1 - 1 / np.sqrt(np.sqrt(1 + used[i, j, gate])))
            k = min(int(place), last - 1)
            now = table[k] + (place - k) * (table[k + 1] - table[k])
            fall += now - fallen[i, j, gate]
            pulses += 1
            fallen[i, j, gate] = now
            weights[i, j] = fallen[i, j, 1] - fallen[i, j, 0]
        totals[0, i], totals[1, i] = pulses, fall
    return totals


class _OneTile:
    """FN cells stand for one `Crossbar` on ideal wires, in which a weight of 1 is `weight_scale` siemens."""

    device: FNSynapse
    shape: tuple[int, int]
    weight_scale: float
    state: Any
    weights: Any

    @property
    def tiles(self) -> tuple[Crossbar]:
        return (
            Crossbar.standing_for(
                Wiring(self.device, self.state), Periphery(), Draws(0, 0.0), self.weight_scale
            ),
        )

    def tile_error(self, inputs: ArrayLike) -> float:
        """The relative rms difference between a few of these reads and those of the exact `Crossbar`."""
        return error_against(self.tiles[0], self.weights, as_inputs(inputs, self.shape))


class FNSynapses(_OneTile):
    """Synapses that stiffen with use. An update is one pulse for each cell, as long as its change is large.

    A fresh cell makes the change that it is asked for. Once a cell's changes in one direction sum to
    `stiffening`, it makes about half. `weights` are written into fresh cells by one pulse each.

    At one amplitude a gate depends only on the summed width of its pulses, so `FNSynapse.pulsed` is tabulated
    against that sum. Gates hold still between their pulses.
    """

    def __init__(self, device: FNSynapse, weights: ArrayLike, stiffening: float) -> None:
        checks.device(device, FNSynapse)
        dtype = np.float32 if getattr(weights, "dtype", None) == np.float32 else np.float64
        wanted = checks.numbers("weights", weights)
        self.device, self.shape = device, cells.checked_shape(wanted.shape)
        self._stiffening = checks.number("stiffening", stiffening, 1e-12)
        self._tau = time_constant(device, device.pulse_voltage)
        self.seconds_per_weight = self._tau / self._stiffening

        # Times in units of tau, from 0 to 2e14, and even in (1 + time)^(-1/4).
        times = np.append(np.linspace(1, 0, TABLE_POINTS + 1)[:-1], 0.99 / TABLE_POINTS) ** -4 - 1
        gates = self._gates(times)
        if device.v0 - self._gates(1.0, "w_plus") > 1e-3 * (device.v0 - self._gates(1.0)):
            raise InputError("a pulse on this FN cell lets both gates tunnel. Raise pulse_voltage.")
        fall = _port(device, device.v0) - _port(device, gates)
        self.weight_scale = float(fall[1] / times[1] / self._stiffening)
        self._table = fall / self.weight_scale

        self._used, self._fallen = np.zeros((2, *self.shape, 2))
        self._weights = np.zeros(self.shape, dtype)
        self._row_conductance = np.full(self.shape[0], 2 * self.shape[1] * _port(device, device.v0))
        self._stored = stored_energy(device, device.operation("potentiate").voltages())
        self.energy = Energy()
        reach = self._table.argmax() + 1
        if np.abs(wanted).max() >= self._table.max():
            raise InputError(
                f"these FN cells hold weights up to {self._table.max():.3g}, not {np.abs(wanted).max():.3g}. "
                "Raise stiffening."
            )
        self.update(
            np.sign(wanted) * np.interp(np.abs(wanted), self._table[:reach], times[:reach]) * stiffening
        )

    def _gates(self, times: ArrayLike, gate: str = "w_minus") -> Array:
        fresh = self.device.state_for(0.0)
        return self.device.pulsed(fresh, self.device.pulse_voltage, np.multiply(times, self._tau))[gate]

    @property
    def weights(self) -> Array:
        view = self._weights.view()
        view.flags.writeable = False
        return view

    @property
    def state(self) -> dict[str, Array]:
        """The gate voltages, as `Crossbar` takes them."""
        return {"w_plus": self._gates(self._used[..., 0]), "w_minus": self._gates(self._used[..., 1])}

    def read(self, inputs: ArrayLike) -> Array:
        given = as_inputs(inputs, self.shape).astype(self._weights.dtype, copy=False)
        self.energy += Energy(read=_read_energy(self.device, given, self._row_conductance))
        return given @ self._weights

    def update(self, change: ArrayLike) -> None:
        wanted = np.ascontiguousarray(finite_change(change, self.shape), dtype=self._weights.dtype)
        rate, device = 1 / self._stiffening, self.device
        pulses, fall = _lengthen(wanted, rate, self._table, self._used, self._fallen, self._weights)
        self._row_conductance -= fall * self.weight_scale
        charge = device.cc * fall.sum() * self.weight_scale / device.read_gain
        self.energy += Energy(write=float(pulses.sum() * self._stored + charge * device.pulse_voltage))


class TimedFNSynapses(_OneTile):
    """Fresh FN synapses that get one update every `interval` seconds, and tunnel on in between.

    A change of 1 is a pulse of `width` seconds and `amplitude` volts, and a weight of 1 is what the first
    such pulse writes. With `hold`, the amplitude rises as the gates fall, so that every update is that large.
    """

    def __init__(
        self,
        device: FNSynapse,
        shape: tuple[int, int],
        amplitude: float,
        width: float,
        interval: float,
        hold: bool = False,
    ) -> None:
        self.device, self.shape, self.amplitude = device, shape, amplitude
        self._width, self._interval, self._hold = width, interval, hold
        self.state = device.state_for(np.zeros(shape))
        first = device.pulsed(device.state_for(0.0), amplitude, width)
        self._unit, self.weight_scale = (
            float(device.tracked(first)["weight"][0]),
            float(device.conductance(first)),
        )
        self._per_square_volt = stored_energy(device, device.operation("potentiate").voltages(1.0))
        self.energy = Energy()

    @property
    def weights(self) -> Array:
        return self.device.conductance(self.state) / self.weight_scale

    def read(self, inputs: ArrayLike) -> Array:
        given = 1.0 * as_inputs(inputs, self.shape)
        rows = np.sum([_port(self.device, gate) for gate in self.state.values()], axis=(0, 2))
        self.energy += Energy(read=_read_energy(self.device, given, rows))
        return given @ self.weights

    def update(self, change: ArrayLike) -> None:
        wanted, device, before = finite_change(change, self.shape), self.device, self.state
        if self._hold:
            common = float(device.tracked(before)["common_mode"][0].mean())
            self.amplitude = amplitude_for(device, common, self._unit, self._width)
        signs, widths = np.sign(wanted), self._width * np.abs(wanted)
        self.state = after = device.pulsed(before, self.amplitude * signs, widths)
        moved = (after["w_plus"] - before["w_plus"]) - (after["w_minus"] - before["w_minus"])
        stored = np.count_nonzero(signs) * self._per_square_volt * self.amplitude**2
        self.energy += Energy(write=float(stored + self.amplitude * device.cc * np.abs(moved).sum()))
        if self._interval > self._width:
            self.state = device.pulsed(after, 0.0, np.maximum(self._interval - widths, 0))
