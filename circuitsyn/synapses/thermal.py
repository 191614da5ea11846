"""Differential pairs of 1T-1H-1M cells: the conductance is the weight, the temperature the eligibility."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar, checks
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws
from circuitsyn.choices import check_choice
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.synapses.checking import error_against, spaced
from circuitsyn.synapses.ideal import as_change, as_inputs
from circuitsyn.synapses.protocol import Energy
from circuitsyn.synapses.refresh import Refresher, pair_around
from circuitsyn.synapses.thermal_drive import HeaterDrive
from circuitsyn.synapses.thermal_loops import (
    add_heat,
    by_sign,
    count_within,
    differences,
    row_sizes,
    with_crosstalk,
)
from circuitsyn.synapses.thermal_spread import drawn_cells, trims
from circuitsyn.wiring import Wiring

Layout = Literal["separate", "interleaved"]
# For each layout, how far apart the cells that are neighbours in a row are stored.
LAYOUTS = {"interleaved": 1, "separate": 2}
# Around the middle of the range and at this share of t_span, eq. 27's SET change is nearly proportional
# to the rise and nearly the same for both cells of a pair.
WORKING_RISE = 0.3
MAX_STATES = {np.float32: 2**12, np.float64: 2**32}  # beyond these, rounding errors would pass for changes


def _row_sums(values: Array) -> Array:
    return values @ np.ones(values.shape[-1], values.dtype)  # several times faster than `sum`


class ThermalSynapses:
    """Weights (..., inputs, outputs). Leading axes are independent arrays, such as one for each agent.

    Cell columns 2k and 2k+1 are the plus and the minus cell of output k. `heat` warms them, and `pulse`
    turns their temperatures into changes of conductance. Weights given in single precision stay so, and
    are several times faster.

    limit: the weight of a pair whose cells are at the two ends of their range.
    decay: the share of a rise left after a step, from 0 to 1; by default the device's. One, or one an array.
    alpha: the conductance's temperature coefficient in 1/K; by default the device's. One, or one an array.
    states: evenly spaced conductances that a cell can hold, or None for any. A change that falls between
        two goes to either by chance, the nearer the likelier.
    device_spread: relative (log-normal) spread of eq. 27's a, b, c and d, or a population of them.
    cycle_spread: relative (normal) spread of each change.
    refresh: pulse a pair back, keeping its difference, once its mean has left the middle of the range.
    refresh_error: standard deviation of where a refresh steers each cell, as a share of the range.
    layout: "interleaved" if a pair's cells are neighbours, or "separate" if the plus and the minus cells are
        two arrays, which pass no heat to each other.
    pair_correlation: of the device spread of a pair's two cells, from 0 to 1.
    trim_at: a rise in kelvin. Each cell is measured there once, and from then on gets its own pulse width.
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
        layout: str = "interleaved",
        pair_correlation: float = 0.0,
        trim_at: float | None = None,
    ) -> None:
        self.device = device = ThermalReRAM() if device is None else checks.device(device, ThermalReRAM)
        start = checks.numbers("weights", weights)
        if start.ndim < 2 or not start.size:
            raise InputError(f"weights has shape {start.shape}. Give shape (..., inputs, outputs).")
        self.shape: tuple[int, int] = (start.shape[-2], start.shape[-1])
        self.batch: tuple[int, ...] = start.shape[:-2]
        self.drive = HeaterDrive(device)
        self.energy = Energy()
        self._decay = self._each("decay", self.drive.decay if decay is None else decay, 0, 1)
        self._alpha = self._each("alpha", device.alpha if alpha is None else alpha, -1, 1)
        self._dtype: Any = np.float32 if getattr(weights, "dtype", None) == np.float32 else np.float64
        self._states = None if states is None else checks.whole("states", states, 2, MAX_STATES[self._dtype])
        self._cycle_spread = checks.number("cycle_spread", cycle_spread, 0, 3)
        self._refresh = checks.flag("refresh", refresh)
        error = checks.number("refresh_error", refresh_error, 0, 1)
        self._span = device.g_max - device.g_min
        self.weight_scale = self._span / checks.number("limit", limit, 1e-30)  # siemens for a weight of 1
        self._rng = np.random.default_rng(checks.whole("seed", seed))

        difference = np.clip(start * self.weight_scale, -self._span, self._span)
        cells = pair_around(device, 0.5, difference).reshape(*start.shape[:-1], -1)
        self._conductance = self._on_states(cells.astype(self._dtype))
        self._rise: Array | None = None  # None: all cells are cold
        check_choice("layout", layout, LAYOUTS)
        self.layout, self.peak_rise = layout, 0.0
        drawn = drawn_cells(device, device_spread, pair_correlation, cells.shape, self._rng)
        self._parameters: dict[str, Any] = {
            name: values.astype(self._dtype) for name, values in drawn.items()
        }
        self._trims: dict[str, Array] = {}
        if trim_at is not None:
            rise = checks.number("trim_at", trim_at, 1e-3, 1e4)
            self._trims = trims(device, self._conductance, drawn, rise, self._cycle_spread, self._rng)
        spacing = None if self._states is None else self._span / (self._states - 1)
        self._refresher = Refresher(
            self._warmed_for_refresh(),
            start.shape,
            self._parameters,
            self._cycle_spread,
            error,
            spacing,
            self._rng,
        )

    @property
    def conductance(self) -> Array:
        """(..., inputs, 2·outputs): siemens at ambient temperature."""
        return self._conductance.copy()

    @property
    def rise(self) -> Array:
        """(..., inputs, 2·outputs): kelvin over ambient, with what the neighbours pass on."""
        return self._felt(np.ones(()))

    @property
    def weights(self) -> Array:
        """What a read meets now: warm cells conduct more, by alpha."""
        cells = self._conductance
        if self._rise is not None and self._alpha.any():
            cells = cells + cells * self._felt(self._alpha)
        return differences(cells, 1 / self.weight_scale)

    @property
    def refreshes(self) -> int:
        """Pairs that have been pulsed back so far."""
        return self._refresher.refreshes

    @property
    def refresh_pulses(self) -> int:
        return self._refresher.pulses

    @property
    def notes(self) -> list[str]:
        """What a reader of this array's results must know."""
        failed = self._refresher.given_up
        note = (
            f"Pulses could not refresh {failed.sum():,} of {failed.size:,} pairs, which may have saturated."
        )
        hottest = self.device.t_zero + self.device.t_span
        warning = (
            f"Warning: cells were pulsed at up to {self.peak_temperature:.0f} K, and this card's eq. 27 "
            "holds "
            f"only up to {hottest:g} K (t_zero + t_span). Turn the heaters down: in the card by "
            "heater_voltage, or in the maze by max_temperature."
        )
        return [warning] * (self.peak_temperature > hottest) + [note] * bool(failed.any())

    @property
    def peak_temperature(self) -> float:
        """Kelvin: the hottest that any cell has been at the start of a pulse."""
        return self.device.t_ambient + self.peak_rise

    @property
    def tiles(self) -> tuple[Crossbar, ...]:
        """The `Crossbar` that each array stands for now, on ideal wires."""
        return tuple(self._crossbar(place) for place in np.ndindex(self.batch))

    def tile_error(self, inputs: ArrayLike) -> float:
        """The relative rms difference between a few of these reads and those of the exact `tiles`.

        With leading axes, `inputs` has a vector for each array, and it is the largest of a few arrays'.
        """
        given, weights, places = self._inputs(inputs), self.weights, list(np.ndindex(self.batch))
        return max(
            error_against(self._crossbar(place), weights[place], given[place])
            for place in (places[k] for k in spaced(len(places)))
        )

    def _crossbar(self, place: tuple[int, ...]) -> Crossbar:
        device = self.device.replace(alpha=self._alpha[place].item())
        state = device.state_for(self._conductance[place].astype(float))
        if self._rise is not None:
            state["rise"] = (self.rise if self.layout == "separate" else self._rise)[place].astype(float)
        if self.layout == "separate":  # in a `Crossbar` the pairs would be neighbours
            device = device.replace(crosstalk_side=0.0, crosstalk_diagonal=0.0)
        varied = {name: values[place].astype(float) for name, values in self._parameters.items()}
        wiring = Wiring(device, state, parameters=varied)
        return Crossbar.standing_for(wiring, Periphery(True), Draws(0, self._cycle_spread), self.weight_scale)

    @property
    def gain(self) -> float:
        """The change of weight that a whole SET pulse makes of one step at f = psi = 1, for a nominal cell
        at the working point. Elsewhere the cells decide.
        """
        device = self.device
        middle, rise, share = device.g_min + self._span / 2, WORKING_RISE * device.t_span, 1e-3
        change = device.pulsed(middle, rise, "set", {"a_set": device.a_set * share}) - middle
        return float(change) / share / rise * self.drive.step_rise / self.weight_scale

    def read(self, inputs: ArrayLike) -> Array:
        """(..., outputs) for inputs (..., inputs), in units of the read voltage. With leading axes, each
        array takes one vector.
        """
        given = self._inputs(inputs)
        self.count_reads(given)
        return (given[..., None, :] @ self.weights)[..., 0, :] if self.batch else given @ self.weights

    def count_reads(self, inputs: Array) -> None:
        """Charge the energy of reads that the caller has worked out from `weights`."""
        vectors = np.asarray(inputs, self._dtype).reshape(*self.batch, -1, self.shape[0])
        squares = np.einsum("...ti,...ti->...i", vectors, vectors)
        watts = float((squares[..., None, :] @ self._conductance).sum()) * self.device.read_voltage**2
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
        if self._rise is None:
            self._rise = np.zeros_like(self._conductance)
        kept, scales = (x.astype(self._dtype) for x in (self._decay**steps, left * self.drive.step_rise))
        add_heat(self._rise, kept, rows, scales, columns)
        seconds = np.vdot(_row_sums(self.drive.on_time(rows)), row_sizes(columns))
        self.energy += Energy(write=float(seconds) * self.drive.supply_power)

    def warm(self, held: Array, given: float) -> None:
        """For a caller that has followed the steps itself. Each cell (..., inputs, 2·outputs) now holds the
        heat of `held` steps at f = psi = 1, and all heaters together have been `given` so many.
        """
        self._rise = (checks.shaped("held", held, self._conductance.shape) * self.drive.step_rise).astype(
            self._dtype
        )
        self.energy += Energy(write=given * self.device.heat_width * self.drive.supply_power)

    def pulse(self, share: ArrayLike = 1.0) -> None:
        """One pulse on all cells, which then cool. `share` is its width over that of the reference pulse,
        and its sign picks SET (+) or RESET (-). One, or one an array; an array with 0 is left alone.
        """
        shares = self._each("share", share, -1e6, 1e6)
        self._switch(self._felt(self._during(shares)), shares)
        self.cool(shares[..., 0, 0] != 0)

    def cool(self, where: ArrayLike = True) -> None:
        """Wait until the cells are at ambient temperature: all arrays, or those `where` is true."""
        staying = self._each("where", np.asarray(where, dtype=float), 0, 1) == 0
        self._rise = self._rise * staying if self._rise is not None and staying.any() else None

    def update(self, change: ArrayLike) -> None:
        """Ask for a change directly: each row in turn is heated, gets a SET pulse and cools.

        The pulse is as long as brings the largest change at the working temperature.
        """
        wanted = checks.numbers("change", as_change(change, (*self.batch, *self.shape)))  # type: ignore[arg-type]
        largest = np.abs(wanted).max(axis=(-2, -1), keepdims=True)
        steps = WORKING_RISE * self.device.t_span / self.drive.step_rise
        heated = by_sign(wanted) * steps / np.where(largest > 0, largest, 1)
        self.energy += Energy(write=float(heated.sum()) * self.device.heat_width * self.drive.supply_power)
        own = heated * self.drive.step_rise
        rise, apart = own.copy(), LAYOUTS[self.layout]
        rise[..., apart:] += self.device.crosstalk_side * own[..., :-apart]
        rise[..., :-apart] += self.device.crosstalk_side * own[..., apart:]
        shares = largest / (steps * self.gain)
        self._switch((rise * self._during(shares)).astype(self._dtype), shares)
        self.cool()

    def snapshot(self) -> dict[str, Any]:
        """All that changes, as arrays and JSON's types. An array built the same way can `restore` it."""
        return {
            "conductance": self.conductance,
            "rise": np.zeros_like(self._conductance) if self._rise is None else self._rise.copy(),
            "energy": [self.energy.read, self.energy.write],
            "refreshes": self.refreshes,
            "refresh_pulses": self.refresh_pulses,
            "given_up": self._refresher.given_up.copy(),
            "peak_rise": self.peak_rise,
            "generator": self._rng.bit_generator.state,
        }

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self._conductance, rise = (
            checks.shaped(name, snapshot[name], self._conductance.shape).astype(self._dtype, order="C")
            for name in ("conductance", "rise")
        )
        self._rise = rise if rise.any() else None
        self.energy, refresher = Energy(*snapshot["energy"]), self._refresher
        refresher.refreshes = int(snapshot["refreshes"])
        # The first release stored none of these.
        self.peak_rise = float(snapshot.get("peak_rise", 0.0))
        refresher.pulses = int(snapshot.get("refresh_pulses", 0))
        refresher.given_up[...] = snapshot.get("given_up", False)
        self._rng.bit_generator.state = snapshot["generator"]

    def _inputs(self, inputs: ArrayLike) -> Array:
        return self._signal("inputs", inputs, self.shape[:1]) if self.batch else as_inputs(inputs, self.shape)

    def _felt(self, scale: Array) -> Array:
        """Each cell's rise with crosstalk, times its array's `scale`."""
        if self._rise is None:
            return np.zeros_like(self._conductance)
        scales = np.broadcast_to(scale, (*self.batch, 1, 1)).reshape(-1, 1)
        shares = (scales * [1, *self.device.crosstalk()]).astype(self._dtype)
        own = self._rise.reshape(len(shares), self.shape[0], -1)
        return with_crosstalk(own, shares, LAYOUTS[self.layout]).reshape(self._rise.shape)

    def _during(self, shares: Array) -> Array:
        return self.drive.mean_over(np.abs(shares) * self.device.pulse_width)

    def _switch(self, rise: Array, shares: Array) -> None:
        """`rise` is the mean over each pulse."""
        device, before = self.device, self._conductance
        hottest = rise.max(axis=(-2, -1), keepdims=True) / self._during(shares)
        self.peak_rise = max(self.peak_rise, float(hottest.max(where=shares != 0, initial=0)))
        for name, operation in device.operations().items():
            width: Any = np.maximum(operation.direction * shares, 0)
            if not width.any():
                continue
            trim = self._trims.get(name)
            joules = (
                np.sum(width[..., 0] * _row_sums(before if trim is None else before * trim)) * operation.width
            )
            self.energy += Energy(write=float(joules) * operation.amplitude**2)
            width = width.astype(self._dtype) if trim is None else width.astype(self._dtype) * trim
            if self._cycle_spread:
                width = width * (1 + self._cycle_spread * self._rng.standard_normal(rise.shape, self._dtype))
            # The change is proportional to a, and so is that of a shorter pulse to its width.
            speed = self._parameters.get(f"a_{name}", getattr(device, f"a_{name}")) * width
            varied = self._parameters | {f"a_{name}": speed.item() if speed.size == 1 else speed}
            with np.errstate(over="ignore"):  # a cell far out in a wide spread goes to the end of its range
                self._conductance = device.pulsed(self._conductance, rise, name, varied)
        self._conductance = self._on_states(self._conductance)
        if self._refresh:
            pairs = self._conductance.reshape(-1, 2)
            self.energy += Energy(write=self._refresher.refresh(pairs))
            self._conductance = pairs.reshape(self._conductance.shape)

    def _warmed_for_refresh(self) -> ThermalReRAM:
        """The cell with a heating window that takes it to the working temperature, as far as one can."""
        device = self.device
        rise = max(device.t_zero - device.t_ambient, 0) + WORKING_RISE * device.t_span
        width = device.heat_width * rise / max(self.drive.step_rise, 1e-30)
        return device.replace(heat_width=max(min(width, device.thermal_time), device.heat_width))

    def _on_states(self, conductance: Array) -> Array:
        if self._states is None:
            return conductance
        spacing = self._span / (self._states - 1)
        level = (conductance - self.device.g_min) / spacing
        state = np.rint(level)
        away = level - state
        # A cell that is on a state stays there, in spite of rounding.
        rounding = 4 * self._states * np.finfo(self._dtype).eps
        chance = np.maximum(self._rng.random(level.shape, self._dtype), rounding)
        state += np.copysign(np.abs(away) > chance, away)
        return self.device.g_min + spacing * state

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
        given = given.astype(self._dtype, copy=False)
        if bounds and count_within(given.ravel(), *bounds) < given.size:
            raise InputError(f"{name} must lie from {bounds[0]} to {bounds[1]}. Scale or clip it.")
        return given
