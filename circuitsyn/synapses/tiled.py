"""Synapses at network scale: tiles of any device that can be raised and lowered."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Converter, Crossbar, checks
from circuitsyn.arrays.cells import checked_shape
from circuitsyn.arrays.verify_reads import VerifyRead
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError
from circuitsyn.synapses.cells import fresh_cells
from circuitsyn.synapses.checking import read_error, sampled, spaced
from circuitsyn.synapses.controller import Controller
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.ideal import as_change, as_inputs
from circuitsyn.synapses.protocol import Energy
from circuitsyn.synapses.readings import check_input_voltage
from circuitsyn.synapses.sums import ReadSums
from circuitsyn.synapses.tiles import Tiling, product
from circuitsyn.synapses.updates import Due, MixedPrecision, Stochastic
from circuitsyn.synapses.wires import TileWires
from circuitsyn.synapses.writer import WeightRange, Writer
from circuitsyn.synapses.writing import usual_input_voltage
from circuitsyn.wiring import Wiring

RESTING_PLACES = {0.0: "bottom", 0.5: "middle", 1.0: "top"}


class MissedWeightsWarning(UserWarning):
    """Write-verify left weights outside its tolerance."""


class TiledSynapses:
    """Fresh cells, brought to `weights` by write-verify. `options` are the fields of `Hardware`.

    limit: the largest weight; by default the largest given. Larger ones are clipped.
    for_training: rest the pairs where pulses have room to move them. That loads the wires far more than
        resting them at their lowest conductance, so give False for a network that is only read.
    spread: from device to device, as a card's population or as relative spreads by parameter name.

    Where only one direction selects single cells, as in Y-flash, a pair that runs out of room has its tile's
    two columns erased and written again. Each input vector is scaled so that its largest element is
    `input_voltage`.

    A pulse reaches its own cell alone, at full amplitude, and cells hold still between their pulses.
    `CrossbarSynapses` has the disturb, the drop of write pulses and the retention that this leaves out.
    """

    def __init__(
        self,
        device: Device,
        weights: ArrayLike,
        limit: float | None = None,
        *,
        for_training: bool = True,
        spread: Population | Mapping[str, float] | None = None,
        seed: int = 0,
        **options: Any,
    ) -> None:
        checks.device(device)
        self.device, self.hardware = device, Hardware(**options)
        hardware, wanted = self.hardware, checks.numbers("weights", weights)
        self._range = used = WeightRange(device, hardware.span, checks.flag("for_training", for_training))
        self.shape = checked_shape(wanted.shape)
        largest = float(np.abs(wanted).max()) or 1.0
        self.limit = largest if limit is None else checks.number("limit", limit, 1e-30)
        self.weight_scale = used.span / self.limit
        self.input_voltage = volts = hardware.input_voltage or usual_input_voltage(device)
        check_input_voltage(device, used.ends, volts)

        streams = np.random.default_rng(checks.whole("seed", seed)).spawn(4)
        cell_rng, write_rng, self._noise, update_rng = streams
        physical = checked_shape((self.shape[0], self.shape[1] * len(used.signs)))
        cells = fresh_cells(device, physical, used.fresh, spread, hardware, cell_rng)
        self._tiling = Tiling(cells, physical, hardware, volts, self.weight_scale, self.limit, seed)
        verify = VerifyRead.of(device, self._tiling.periphery, hardware.verify, volts)
        verify = replace(verify, reference=used.at(used.idle))
        self._controller = controller = Controller(cells, used.ends, verify, hardware.cycle_spread, write_rng)

        dtype = np.float32 if getattr(weights, "dtype", None) == np.float32 else np.float64
        self._sums = ReadSums(controller.readings, self.shape, used.signs / self.weight_scale, dtype)
        self._wires: TileWires | None = None
        if hardware.wire_resistance:
            self._wires = controller.wires = TileWires(self._tiling, controller.readings, dtype)
        step = self.limit / hardware.levels
        self._training = (
            Stochastic(step, 2 * hardware.levels, update_rng)
            if hardware.training == "stochastic"
            else MixedPrecision(wanted.size, step, dtype)
        )
        self._writer = Writer(controller, used, self.shape, hardware, self._training.remembers)
        self._read_energy = 0.0
        self._program(wanted)

    @property
    def weights(self) -> Array:
        """What the cells hold, as ideal wires would show it."""
        view = self._sums.linear.view()
        view.flags.writeable = False
        return view

    @property
    def energy(self) -> Energy:
        """Reads are costed as on ideal wires. Writes include their verify reads."""
        return Energy(self._read_energy, self._controller.energy)

    @property
    def pulses(self) -> int:
        """Pulses so far, counted for each cell that got one."""
        return self._controller.pulses

    @property
    def refreshes(self) -> int:
        return self._writer.refreshes

    @property
    def state(self) -> dict[str, Array]:
        """(rows, physical columns) by state name, as `Crossbar` takes it."""
        return {name: x.reshape(self._tiling.shape).copy() for name, x in self._tiling.cells.state.items()}

    @property
    def parameters(self) -> dict[str, Array]:
        """The device parameters that differ from cell to cell."""
        varied = self._tiling.cells.parameters
        return {name: values.reshape(self._tiling.shape).copy() for name, values in varied.items()}

    @property
    def wiring(self) -> Wiring:
        """A copy of all cells as they are now, without their wires."""
        cells = self._tiling.cells
        return cells.wiring(np.arange(len(cells)).reshape(self._tiling.shape))

    @property
    def tiles(self) -> tuple[Crossbar, ...]:
        """The `Crossbar` that each tile stands for now, along each row of tiles in turn."""
        return tuple(self._tiling.crossbar(number) for number in range(len(self._tiling.places)))

    @property
    def pairs_rest_at(self) -> str | None:
        """Where in their range the cells of a weight of 0 lie, or None if a weight is one signed cell."""
        return None if self.device.holds_signed_weight() else RESTING_PLACES[self._range.idle]

    @property
    def notes(self) -> list[str]:
        """What a reader of this array's results must know."""
        notes = []
        if missed := self.weights_missed:
            notes.append(
                f"Write-verify left {missed:,} of {self.misses.size:,} weights out of tolerance; the rms "
                f"miss is {np.sqrt(np.mean(np.square(self.misses))):.2%} of the largest weight."
            )
        if self._wires and self.pairs_rest_at not in (None, "bottom"):
            notes.append(
                f"Pairs rest at the {self.pairs_rest_at} of their range, to leave room for training, and so "
                "load the wires more. For a network that is only read, give for_training=False."
            )
        return notes

    def read(self, inputs: ArrayLike) -> Array:
        return self._read(as_inputs(inputs, self.shape), backwards=False)

    def read_back(self, errors: ArrayLike) -> Array:
        """`errors @ weights.T` (..., inputs), with the columns driven and the rows sensed."""
        return self._read(as_inputs(errors, self.shape[::-1], "errors"), backwards=True)

    def tile_error(self, inputs: ArrayLike, errors: ArrayLike | None = None) -> float:
        """The relative rms difference between a few of these reads and those of the exact `tiles`.

        Both go through the DAC, and neither through the noise or the ADC. With `errors`, it is the larger of
        that and the same for `read_back`. A wide array is sampled at a few columns of tiles.
        """
        places = self._tiling.places
        across = [place.outputs for place in places if not place.rows.start]
        chosen = [across[k] for k in spaced(len(across))]
        numbers = [number for number, place in enumerate(places) if place.outputs in chosen]
        covered = np.isin(np.arange(self.shape[1]), np.r_[tuple(chosen)])

        x = self._applied(sampled(as_inputs(inputs, self.shape)))[0]
        found = product(x, *self.matrices(x, backwards=False)) * covered
        error = read_error(found, self._tiling.exact_read(x, numbers))
        if errors is None:
            return error
        x = self._applied(sampled(as_inputs(errors, self.shape[::-1], "errors")))[0] * covered
        found = product(x, *self.matrices(x, backwards=True))
        return max(error, read_error(found, self._tiling.exact_read(x, numbers, backwards=True)))

    def solve_wires(self) -> None:
        """Find the wires' effect on the cells as they are now, whatever `wire_interval` says."""
        if self._wires:
            self._wires.solve()

    def program(self, weights: ArrayLike) -> None:
        """Bring all cells to `weights` by write-verify, and warn if that fails for any.

        `misses` is then what each weight is off by, as a share of `limit`: through the wires if the verify
        reads went through them, and free of noise and the ADC. `weights_missed` are out of tolerance.
        """
        self._program(checks.shaped("weights", weights, self.shape))

    def _program(self, weights: Array) -> None:
        wanted = weights.clip(-self.limit, self.limit)
        everyone = np.arange(wanted.size)
        self._writer.program(everyone, wanted.ravel() * self.weight_scale)
        self._sums.update(everyone)
        self._training.forget()
        self.solve_wires()
        verified = self._wires if self._wires and self._controller.verify.through_wires else self._sums
        self.misses = (verified.linear - wanted) / self.limit
        self.weights_missed = int((np.abs(self.misses) > 1.001 * self.hardware.tolerance).sum())
        if self.weights_missed:
            warnings.warn(" ".join(self.notes), MissedWeightsWarning, stacklevel=3)

    def update(self, change: ArrayLike) -> None:
        self._write(self._training.of_matrix(as_change(change, self.shape)))

    def update_outer(self, inputs: ArrayLike, errors: ArrayLike) -> None:
        """Ask for the change `inputs.T @ errors`, of a batch. Stochastic training never computes it."""
        rows = as_inputs(inputs, self.shape).reshape(-1, self.shape[0])
        columns = as_inputs(errors, self.shape[::-1], "errors").reshape(-1, self.shape[1])
        if len(rows) != len(columns):
            raise InputError(f"there are {len(rows)} inputs and {len(columns)} errors. Give one for each.")
        factors = (x.astype(self._sums.linear.dtype, copy=False) for x in (rows, columns))
        self._write(self._training.of_product(*factors))

    def _write(self, groups: list[Due]) -> None:
        if self._wires:
            self._wires.count_update()
        for due, wanted in groups:
            if len(due):
                self._sums.update(self._writer.change(due, wanted * self.weight_scale))

    def _applied(self, batch: Array) -> tuple[Array, Array]:
        """The signals from -1 to 1 that the DACs give for a batch, and what 1 stands for in each vector."""
        batch = batch.astype(self._sums.linear.dtype, copy=False)
        peak = np.abs(batch).max(axis=1, keepdims=True)
        if not np.isfinite(peak).all():
            raise InputError("inputs holds a value that is not finite. Give finite numbers.")
        x = batch if (peak == 1).all() else batch / np.where(peak > 0, peak, 1)
        if self.hardware.dac_bits:
            x = Converter(self.hardware.dac_bits, -1.0, 1.0)(x).astype(x.dtype)
        return x, peak

    def matrices(self, x: Array, backwards: bool) -> tuple[Array, Array | None]:
        """The linear and the square term of a read, good for these signals."""
        source = self._wires or self._sums
        linear = source.linear.T if backwards else source.linear
        if self._wires:
            self._wires.make_good_for(x, backwards)
        # Read backwards with each sign in turn, the square term cancels.
        return linear, source.square if self._tiling.two_step and not backwards else None

    def _read(self, given: Array, backwards: bool) -> Array:
        x, peak = self._applied(given.reshape(-1, given.shape[-1]))
        sums, tiling = self._sums, self._tiling
        self._read_energy += sums.energy_back(x, 1 + tiling.two_step) if backwards else sums.energy(x)
        outputs = peak * tiling.sensed(x, *self.matrices(x, backwards), backwards, self._noise)
        return outputs.reshape(*given.shape[:-1], outputs.shape[-1])

    def __repr__(self) -> str:
        cells = f"pairs at the {self.pairs_rest_at} of their range" if self.pairs_rest_at else "signed cells"
        tiles = f"{len(self._tiling.places)} {self.device.name} tile(s)"
        return (
            f"<TiledSynapses {self.shape[0]}×{self.shape[1]} on {tiles}: {cells}, {self.hardware.training}>"
        )
