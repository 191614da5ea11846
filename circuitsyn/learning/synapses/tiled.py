"""Synapses at network scale: tiles of any device that can be raised and lowered."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Converter, checks
from circuitsyn.arrays.cells import cell_parameters, checked_shape
from circuitsyn.devices.base import Device
from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError
from circuitsyn.fast.kernels import compiled
from circuitsyn.learning.synapses import tiles
from circuitsyn.learning.synapses.cells import Cells, Index
from circuitsyn.learning.synapses.controller import Controller
from circuitsyn.learning.synapses.hardware import Hardware
from circuitsyn.learning.synapses.ideal import NOT_FINITE, as_change, as_inputs
from circuitsyn.learning.synapses.protocol import Energy
from circuitsyn.learning.synapses.writing import is_signed, usual_input_voltage, write_operations

FN_SPAN = 0.1  # every write lowers an FN gate for good, so a small span lasts for more of them
WORTH_A_REFRESH = 0.1  # of the span: the room that a refresh must win back


@compiled
def _collect(pending: Array, change: Array, step: float, due: Index) -> int:
    """Add `change` to what is pending, and list the synapses that have a step or more (or no number)."""
    count = 0
    for first in range(0, len(pending), 32):
        block, added, hits = pending[first : first + 32], change[first : first + 32], 0
        for n in range(len(block)):
            block[n] += added[n]
            hits += not abs(block[n]) < step
        for n in range(len(block) if hits else 0):
            if not abs(block[n]) < step:
                due[count] = first + n
                count += 1
    return count


@compiled
def _gather(
    synapses: Index, readings: Array, scales: Array, matrices: Array, own: Array, rows: Array
) -> None:
    """Pair these synapses' cells into the two matrices of a read, and into its energy by synapse and row."""
    for synapse in synapses:
        i, j = divmod(synapse, matrices.shape[2])
        for k in range(5):
            total = 0.0
            for n, scale in enumerate(scales):
                total += readings[synapse * len(scales) + n, k] * (scale if k < 2 else 1.0)
            if k < 2:
                matrices[k, i, j] = total
            else:
                rows[k - 2, i] += total - own[synapse, k - 2]
                own[synapse, k - 2] = total


class TiledSynapses:
    """Fresh cells, brought to `weights` by write-verify. `options` are the fields of `Hardware`.

    limit: the largest weight; by default the largest given. Larger ones are clipped.
    for_training: hold the cells where pulses have room to move them, not at their lowest conductance.
    spread: from device to device, as a card's population or as relative spreads by parameter name.

    `update` sums the changes digitally, and pulses a synapse when its sum reaches limit/levels. Where only
    one direction selects single cells, as in Y-flash, a pair that runs out of room has its tile's two columns
    erased and written again. Each input vector is scaled so that its largest element is `input_voltage`.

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
        if not isinstance(device, Device):
            raise InputError(
                f"device must be a device such as YFlash() or card.to_device(), not {device!r:.60}."
            )
        hardware, operations = Hardware(**options), write_operations(device)
        dtype = np.float32 if getattr(weights, "dtype", None) == np.float32 else np.float64
        wanted = checks.numbers("weights", weights)
        self.device, self.hardware, self.shape = device, hardware, checked_shape(wanted.shape)
        largest = float(np.abs(wanted).max()) or 1.0
        self.limit = largest if limit is None else checks.number("limit", limit, 1e-30)
        self._signs = np.array([1.0] if is_signed(device) else [1.0, -1.0])
        self._physical = checked_shape((self.shape[0], self.shape[1] * len(self._signs)))

        low, high = device.weight_range()
        share = hardware.span or (FN_SPAN if isinstance(device, FNSynapse) else 1.0)
        self._span = share * (min(-low, high) if is_signed(device) else high - low)
        ends = (-self._span, self._span) if is_signed(device) else (low, low + self._span)
        self._siemens = self._span / self.limit
        self._volts = hardware.input_voltage or usual_input_voltage(device)
        tiles.check_input_voltage(device, ends, self._volts)

        single = [direction for direction, (_, op) in operations.items() if not op.whole_columns]
        self._one_way = single[0] if len(single) == 1 else 0
        # Where a pair of weight 0 lies in its range: 0 at the bottom, 1 at the top.
        upstream = (1 - self._one_way) / 2
        self._idle = upstream if checks.flag("for_training", for_training) or is_signed(device) else 0.0
        fresh = ends[0] + (upstream if self._one_way else self._idle) * (ends[1] - ends[0])

        cell_rng, cycle_rng, self._noise = np.random.default_rng(checks.whole("seed", seed)).spawn(3)
        count, sigma = int(np.prod(self._physical)), hardware.speed_spread
        varied = cell_parameters(device, self._physical, {}, spread, cell_rng)
        cells = Cells(
            device,
            {name: np.full(count, value) for name, value in device.state_for(fresh).items()},
            {name: values.ravel() for name, values in varied.items()},
            cell_rng.lognormal(-(sigma**2) / 2, sigma, count) if sigma else 1.0,
        )
        self._controller = Controller(cells, ends, self._volts, hardware.cycle_spread, cycle_rng)
        middle, half = (
            sum(ends) / 2,
            self._span / hardware.levels / (2 if self._one_way else 2 * len(self._signs)),
        )
        self._identical = {
            direction: float(np.ptp(self._controller.response.clock(direction, middle + np.r_[-half, half])))
            for direction in operations
        }

        self._matrices, self._pending = np.zeros((2, *self.shape), dtype), np.zeros(self.shape, dtype)
        self._linear = self._matrices[0]
        self._due = np.empty(wanted.size, np.int64)
        self._synapse_energy, self._row_energy = np.zeros((wanted.size, 3)), np.zeros((3, self.shape[0]))
        self._losses: Array | None = None
        self._updates_unsolved, self._read_energy = 0, 0.0
        self.refreshes = 0
        self.program(wanted)

    @property
    def weights(self) -> Array:
        view = self._linear.view()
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
    def state(self) -> dict[str, Array]:
        """(rows, physical columns) by state name, as `Crossbar` takes it."""
        return {name: x.reshape(self._physical).copy() for name, x in self._controller.cells.state.items()}

    @property
    def parameters(self) -> dict[str, Array]:
        """The device parameters that differ from cell to cell."""
        varied = self._controller.cells.parameters
        return {name: values.reshape(self._physical).copy() for name, values in varied.items()}

    def read(self, inputs: ArrayLike) -> Array:
        given, hardware = as_inputs(inputs, self.shape), self.hardware
        batch = given.reshape(-1, self.shape[0]).astype(self._linear.dtype, copy=False)
        peak = np.abs(batch).max(axis=1, keepdims=True)
        if not np.isfinite(peak).all():
            raise InputError("inputs holds a value that is not finite. Give finite numbers.")
        x = batch if (peak == 1).all() else batch / np.where(peak > 0, peak, 1)
        if hardware.dac_bits:
            x = Converter(hardware.dac_bits, -1.0, 1.0)(x).astype(x.dtype)
        self._read_energy += tiles.read_energy(x, self._row_energy)
        linear, square = self._matrices
        if hardware.wire_resistance:
            if self._losses is None or self._updates_unsolved >= hardware.wire_interval:
                self.solve_wires()
            linear, square = self._matrices + self._losses
        two_step = not self.device.equations().reads_linearly
        noise = hardware.read_noise * np.sqrt(len(self._signs) * (1 + two_step)) / self._volts / self._siemens
        outputs = peak * tiles.sensed(
            x, linear, square if two_step else None, hardware, self.limit, noise, self._noise
        )
        return outputs.reshape(*given.shape[:-1], self.shape[1])

    def solve_wires(self) -> None:
        """Find the wires' effect on the cells as they are now, whatever `wire_interval` says."""
        if self.hardware.wire_resistance and (self._losses is None or self._updates_unsolved):
            losses = tiles.wire_losses(self._controller, self._physical, self.hardware, self._volts)
            paired = losses.reshape(2, *self.shape, -1) @ self._signs / self._siemens
            self._losses, self._updates_unsolved = paired.astype(self._linear.dtype), 0

    def program(self, weights: ArrayLike) -> None:
        """Bring all cells to `weights` by write-verify. Compare `self.weights` to see what was reached."""
        wanted = checks.shaped("weights", weights, self.shape).ravel()
        self._rewrite(np.arange(wanted.size), wanted * self._siemens)
        self._pending[:], self._losses = 0, None

    def update(self, change: ArrayLike) -> None:
        pending, step = self._pending.reshape(-1), self.limit / self.hardware.levels
        added = np.ascontiguousarray(as_change(change, self.shape), dtype=pending.dtype).reshape(-1)
        due = self._due[: _collect(pending, added, pending.dtype.type(step), self._due)]
        self._updates_unsolved += 1
        if not len(due):
            return
        wanted = pending[due].astype(float)
        pending[due] = 0
        if not np.isfinite(wanted).all():
            raise InputError(NOT_FINITE)
        now = self._linear.reshape(-1)[due]
        room = self.limit - np.sign(wanted) * now
        size = np.minimum(np.abs(wanted), room)
        free = size >= step / 2
        due, now, wanted = due[free], now[free], np.copysign(size, wanted)[free]
        if self._one_way:
            self._move_one_way(due, wanted * self._siemens)
        else:
            halves = np.outer(wanted, self._signs).ravel() * self._siemens / len(self._signs)
            cells = self._cells_of(due)
            for direction, chosen in ((1, halves > 0), (-1, halves < 0)):
                self._move(cells[chosen], direction, direction * halves[chosen])
        self._look_at(due)

    def _cells_of(self, synapses: Index) -> Index:
        return (len(self._signs) * synapses[:, None] + np.arange(len(self._signs))).ravel()

    def _move(self, cells: Index, direction: int, distance: Array) -> None:
        controller = self._controller
        start = controller.conductance[cells]
        room = direction * (controller.ends[direction > 0] - start)
        free = room > distance / 4
        cells, start, distance = cells[free], start[free], np.minimum(distance, room)[free]
        if not len(cells):
            return
        if self.hardware.pulses == "shaped":
            controller.aim(cells, direction, start + direction * distance)
        else:
            step = self._span / self.hardware.levels / (1 if self._one_way else len(self._signs))
            # A train of identical pulses is played as one of their summed width.
            controller.pulse(
                cells, direction, np.maximum(np.rint(distance / step), 1) * self._identical[direction]
            )

    def _move_one_way(self, due: Index, wanted: Array) -> None:
        direction, g, ends = self._one_way, self._controller.conductance, self._controller.ends
        cells = 2 * due + (direction * wanted < 0)
        room = direction * (ends[direction > 0] - g[cells])
        used_by_partner = direction * (g[cells ^ 1] - ends[direction < 0])
        spent = (room < np.abs(wanted)) & (used_by_partner > WORTH_A_REFRESH * self._span)
        self._move(cells[~spent], direction, np.abs(wanted[~spent]))
        if spent.any():
            (rows, outputs), height = self.shape, self.hardware.tile_rows
            row, output = np.divmod(due[spent], outputs)
            heads = np.unique(row // height * height * outputs + output)
            synapses = np.sort((heads[:, None] + outputs * np.arange(height)).ravel())
            synapses = synapses[synapses < rows * outputs]
            targets = g[2 * synapses] - g[2 * synapses + 1]
            targets[np.searchsorted(synapses, due[spent])] += wanted[spent]
            self._rewrite(synapses, targets)
            self.refreshes += len(heads)

    def _rewrite(self, synapses: Index, differences: Array) -> None:
        """Write-verify whole columns of tiles to these signed conductances."""
        targets = np.clip(differences, -self._span, self._span)
        if len(self._signs) == 2:
            lower = self._controller.ends[0] + self._idle * (self._span - np.abs(targets))
            targets = (lower[:, None] + np.maximum(np.outer(targets, self._signs), 0)).ravel()
        cells = self._cells_of(synapses)
        row, column = np.divmod(cells, self._physical[1])
        columns = row // self.hardware.tile_rows * self._physical[1] + column
        tolerance = self.hardware.tolerance * self._span / len(self._signs)
        self._controller.write_verify(cells, targets, tolerance, columns)
        self._look_at(synapses)

    def _look_at(self, synapses: Index) -> None:
        """Bring the matrices of a read up to date with these synapses' cells."""
        readings, scales = self._controller.readings, self._signs / self._siemens
        _gather(synapses, readings, scales, self._matrices, self._synapse_energy, self._row_energy)
