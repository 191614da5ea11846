"""Differential pairs of 1T-1H-1M cells: the conductance is the weight, the temperature the eligibility."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.fast.stepping import receive_crosstalk
from circuitsyn.learning.synapses.ideal import as_change, as_inputs
from circuitsyn.learning.synapses.protocol import Energy
from circuitsyn.learning.synapses.thermal_drive import HeaterDrive

SWITCHING = tuple(f"{letter}_{operation}" for operation in ("set", "reset") for letter in "abcd")
# Around the middle of the range and at this share of t_span, eq. 27's SET change is nearly proportional
# to the rise and nearly the same for both cells of a pair.
WORKING_RISE = 0.3
REFRESH_BAND = 0.1  # of the range, on either side of its middle
REFRESH_PULSES = 10  # charged to each cell that a refresh rewrites


def _paired(plus: Array, minus: Array) -> Array:
    return np.stack([plus, minus], axis=-1).reshape(*plus.shape[:-1], -1)


def _difference(cells: Array) -> Array:
    return cells[..., 0::2] - cells[..., 1::2]


class ThermalSynapses:
    """Weights (..., inputs, outputs). Leading axes are independent arrays, such as one for each agent.

    Cell columns 2k and 2k+1 are the plus and the minus cell of output k. `heat` warms them, and `pulse`
    turns their temperatures into changes of conductance.

    limit: the weight of a pair whose cells are at the two ends of their range.
    decay: the share of a rise left after a step, from 0 to 1; by default the device's. One, or one an array.
    alpha: the conductance's temperature coefficient in 1/K; by default the device's. One, or one an array.
    states: evenly spaced conductances that a cell can hold, or None for any. A change that falls between
        two goes to either by chance, the nearer the likelier.
    device_spread: relative (log-normal) spread of eq. 27's a, b, c and d, or a population of them.
    cycle_spread: relative (normal) spread of each change.
    refresh: rewrite a pair, keeping its difference, once its mean has left the middle of the range.
    refresh_error: standard deviation with which a refresh lands, as a share of the range.
    """

    def __init__(
        self,
        weights: ArrayLike,
        device: ThermalReRAM | None = None,
        limit: float = 1.0,
        *,
        decay: ArrayLike | None = None,
        alpha: ArrayLike | None = None,
        states: int | None = None,
        device_spread: float | Population = 0.0,
        cycle_spread: float = 0.0,
        refresh: bool = True,
        refresh_error: float = 0.0,
        seed: int = 0,
    ) -> None:
        self.device = device = ThermalReRAM() if device is None else device
        if not isinstance(device, ThermalReRAM):
            raise InputError(f"thermal synapses need thermal-reram cells, not {device!r:.60}.")
        start = checks.numbers("weights", weights)
        if start.ndim < 2 or not start.size:
            raise InputError(f"weights has shape {start.shape}. Give shape (..., inputs, outputs).")
        self.shape: tuple[int, int] = (start.shape[-2], start.shape[-1])
        self.batch: tuple[int, ...] = start.shape[:-2]
        self.drive = HeaterDrive(device)
        self.energy = Energy()
        self.refreshes = 0
        self._decay = self._each("decay", self.drive.decay if decay is None else decay, 0, 1)
        self._alpha = self._each("alpha", device.alpha if alpha is None else alpha, -1, 1)
        self._states = None if states is None else checks.whole("states", states, 2)
        self._cycle_spread = checks.number("cycle_spread", cycle_spread, 0, 3)
        self._refresh = checks.flag("refresh", refresh)
        self._refresh_error = checks.number("refresh_error", refresh_error, 0, 1)
        self._span = device.g_max - device.g_min
        self._siemens = self._span / checks.number("limit", limit, 1e-30)  # for a weight of 1
        self._rng = np.random.default_rng(checks.whole("seed", seed))

        difference = np.clip(start * self._siemens, -self._span, self._span)
        self._conductance = self._on_states(_paired(*self._pair_around(0.5, difference)))
        self._rise = np.zeros_like(self._conductance)
        if not isinstance(device_spread, Population):
            sigma = checks.number("device_spread", device_spread, 0, 3)
            device_spread = Population.relative(dict.fromkeys(SWITCHING if sigma else (), sigma))
        for name in device_spread.sigma.keys() - set(SWITCHING):
            raise InputError(f"thermal synapses cannot vary {name}. Vary only {', '.join(SWITCHING)}.")
        self._parameters = device_spread.draw(device, self._rng, self._conductance.shape)

    @property
    def conductance(self) -> Array:
        """(..., inputs, 2·outputs): siemens at ambient temperature."""
        return self._conductance.copy()

    @property
    def rise(self) -> Array:
        """(..., inputs, 2·outputs): kelvin over ambient, with what the neighbours pass on."""
        side, diagonal = self.device.crosstalk()
        if not (side or diagonal):
            return self._rise.copy()
        # All arrays go through the stencil as one, with a cold row after each.
        own = np.zeros((*self.batch, self.shape[0] + 1, 2 * self.shape[1]))
        own[..., :-1, :] = self._rise
        received = np.empty_like(own)
        receive_crosstalk(own.reshape(-1, own.shape[-1]), side, diagonal, received.reshape(-1, own.shape[-1]))
        return self._rise + received[..., :-1, :]

    @property
    def weights(self) -> Array:
        """What a read meets now: warm cells conduct more, by alpha."""
        cells = self._conductance
        if self._alpha.any() and self._rise.any():
            cells = cells * (1 + self._alpha * self.rise)
        return _difference(cells) / self._siemens

    @property
    def gain(self) -> float:
        """The change of weight that a whole SET pulse makes of one step at f = psi = 1, for a nominal cell
        at the working point. Elsewhere the cells decide.
        """
        device = self.device
        middle, rise, share = device.g_min + self._span / 2, WORKING_RISE * device.t_span, 1e-3
        change = device.pulsed(middle, rise, "set", {"a_set": device.a_set * share}) - middle
        return float(change) / share / rise * self.drive.step_rise / self._siemens

    def read(self, inputs: ArrayLike) -> Array:
        """(..., outputs) for inputs (..., inputs), in units of the read voltage. With leading axes, each
        array takes one vector.
        """
        given = (
            self._signal("inputs", inputs, self.shape[:1]) if self.batch else as_inputs(inputs, self.shape)
        )
        self.count_reads(given)
        return (given[..., None, :] @ self.weights)[..., 0, :] if self.batch else given @ self.weights

    def count_reads(self, inputs: Array) -> None:
        """Charge the energy of reads that the caller has worked out from `weights`."""
        squares = np.square(inputs, dtype=float).reshape(*self.batch, -1, self.shape[0]).sum(axis=-2)
        watts = float(np.vdot(squares, self._conductance.sum(axis=-1))) * self.device.read_voltage**2
        self.energy += Energy(read=watts * self.device.read_width)

    def heat(self, f: ArrayLike, psi: ArrayLike) -> None:
        """One step: every rise decays, and f·|psi| warms the cell that psi's sign picks.

        f is (..., inputs), from 0 to 1, and psi is (..., outputs), from -1 to 1.
        """
        self.heat_dataframe(np.atleast_1d(f)[..., None, :], np.atleast_1d(psi)[..., None, :])

    def heat_dataframe(self, f: ArrayLike, psi: ArrayLike) -> None:
        """Many steps of `heat` at once, for f (..., steps, inputs) and psi (..., steps, outputs)."""
        steps = np.shape(f)[-2] if np.ndim(f) > 1 else 1
        rows = self._signal("f", f, (steps, self.shape[0]), (0, 1))
        columns = self._signal("psi", psi, (steps, self.shape[1]), (-1, 1))
        left = self._decay ** np.arange(steps - 1, -1, -1)[:, None]
        left[left < 1e-20] = 0  # subnormal numbers would slow the product a hundredfold
        faded = rows * (left * self.drive.step_rise).astype(rows.dtype)
        warming = np.maximum(columns, 0)
        self._rise *= self._decay**steps
        self._rise += faded.swapaxes(-1, -2) @ _paired(warming, warming - columns)
        seconds = np.vdot(self.drive.on_time(rows).sum(axis=-1), np.abs(columns).sum(axis=-1))
        self.energy += Energy(write=float(seconds) * self.drive.supply_power)

    def pulse(self, share: ArrayLike = 1.0) -> None:
        """One pulse on all cells, which then cool. `share` is its width over that of the reference pulse,
        and its sign picks SET (+) or RESET (-). One, or one an array; an array with 0 is left alone.
        """
        shares = self._each("share", share, -1e3, 1e3)
        self._switch(self.rise, shares)
        self._rise *= shares == 0

    def cool(self, where: ArrayLike = True) -> None:
        """Wait until the cells are at ambient temperature: all arrays, or those `where` is true."""
        self._rise *= self._each("where", np.asarray(where, dtype=float), 0, 1) == 0

    def update(self, change: ArrayLike) -> None:
        """Ask for a change directly: each row in turn is heated, gets a SET pulse and cools.

        The pulse is as long as brings the largest change at the working temperature.
        """
        wanted = checks.numbers("change", as_change(change, (*self.batch, *self.shape)))  # type: ignore[arg-type]
        largest = np.abs(wanted).max(axis=(-2, -1), keepdims=True)
        steps = WORKING_RISE * self.device.t_span / self.drive.step_rise
        heated = np.maximum(_paired(wanted, -wanted), 0) * steps / np.where(largest > 0, largest, 1)
        self.energy += Energy(write=float(heated.sum()) * self.device.heat_width * self.drive.supply_power)
        own = heated * self.drive.step_rise
        rise = own.copy()
        rise[..., 1:] += self.device.crosstalk_side * own[..., :-1]
        rise[..., :-1] += self.device.crosstalk_side * own[..., 1:]
        self._switch(rise, largest / (steps * self.gain))
        self.cool()

    def snapshot(self) -> dict[str, Any]:
        """All that changes, as arrays and JSON's types. An array built the same way can `restore` it."""
        return {
            "conductance": self.conductance,
            "rise": self._rise.copy(),
            "energy": [self.energy.read, self.energy.write],
            "refreshes": self.refreshes,
            "generator": self._rng.bit_generator.state,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._conductance = checks.shaped("conductance", snapshot["conductance"], self._rise.shape).copy()
        self._rise = checks.shaped("rise", snapshot["rise"], self._rise.shape).copy()
        self.energy, self.refreshes = Energy(*snapshot["energy"]), int(snapshot["refreshes"])
        self._rng.bit_generator.state = snapshot["generator"]

    def _switch(self, rise: Array, shares: Array) -> None:
        device, before = self.device, self._conductance
        rise *= self.drive.mean_over(np.abs(shares) * device.pulse_width)
        for name, operation in device.operations().items():
            width: Any = np.maximum(operation.direction * shares, 0)
            if not width.any():
                continue
            joules = np.sum(width * before.sum(axis=(-2, -1), keepdims=True)) * operation.width
            self.energy += Energy(write=float(joules) * operation.amplitude**2)
            if self._cycle_spread:
                width = width * (1 + self._cycle_spread * self._rng.standard_normal(rise.shape))
            # The change is proportional to a, and so is that of a shorter pulse to its width.
            speed = self._parameters.get(f"a_{name}", getattr(device, f"a_{name}")) * width
            varied = self._parameters | {f"a_{name}": speed.item() if speed.size == 1 else speed}
            with np.errstate(over="ignore"):  # a cell far out in a wide spread goes to the end of its range
                self._conductance = device.pulsed(self._conductance, rise, name, varied)
        self._conductance = self._on_states(self._conductance)
        if self._refresh:
            self._recentre()

    def _recentre(self) -> None:
        device, pairs = self.device, self._conductance.reshape(-1, 2)
        offset = pairs[:, 0] + pairs[:, 1] - (device.g_min + device.g_max)
        # Twice the band below, so that a pair just put at the lower edge does not count as astray.
        astray = np.flatnonzero(
            (offset > 2 * REFRESH_BAND * self._span) | (offset < -4 * REFRESH_BAND * self._span)
        )
        if not astray.size:
            return
        old = pairs[astray]
        mean = np.where(offset[astray] > 0, 0.5 - REFRESH_BAND, 0.5)
        new = np.column_stack(self._pair_around(mean, old[:, 0] - old[:, 1]))
        if self._states:  # both cells move by the same whole number of states
            spacing = self._span / (self._states - 1)
            new = old + np.round((new - old)[:, :1] / spacing) * spacing
        if self._refresh_error:
            new = new + self._refresh_error * self._span * self._rng.standard_normal(new.shape)
        pairs[astray] = self._on_states(np.clip(new, device.g_min, device.g_max))
        self._conductance = pairs.reshape(self._rise.shape)
        self.refreshes += astray.size
        joules = REFRESH_PULSES * float(old.sum()) * device.reset_voltage**2 * device.pulse_width
        self.energy += Energy(write=joules)

    def _pair_around(self, level: Any, difference: Array) -> tuple[Array, Array]:
        """Cells that differ by `difference`, with their mean as near `level` of the range as they allow."""
        half = np.abs(difference) / 2
        mean = self.device.g_min + np.clip(level * self._span, half, self._span - half)
        return mean + difference / 2, mean - difference / 2

    def _on_states(self, conductance: Array) -> Array:
        if self._states is None:
            return conductance
        spacing = self._span / (self._states - 1)
        # The margins keep a cell that is on a state there, in spite of rounding.
        chance = self._rng.uniform(1e-9, 1 - 1e-9, conductance.shape)
        return self.device.g_min + spacing * np.floor((conductance - self.device.g_min) / spacing + chance)

    def _each(self, name: str, value: ArrayLike, least: float, most: float) -> Array:
        """One value for each array, shaped to broadcast over its cells."""
        values = checks.shaped(name, value, self.batch)
        if values.min() < least or values.max() > most:
            raise InputError(f"{name} must be from {least:g} to {most:g}.")
        return values[..., None, None]

    def _signal(
        self, name: str, value: ArrayLike, shape: tuple[int, ...], bounds: tuple[int, int] | None = None
    ) -> Array:
        given, wanted = np.asarray(value), (*self.batch, *shape)
        if given.shape != wanted or not given.size or given.dtype.kind not in "fiub":
            raise InputError(f"{name} has shape {given.shape}. Give numbers of shape {wanted}.")
        if bounds and not (given.min() >= bounds[0] and given.max() <= bounds[1]):
            raise InputError(f"{name} must lie from {bounds[0]} to {bounds[1]}. Scale or clip it.")
        return given if given.dtype == np.float32 else given.astype(float, copy=False)
