"""One layer's tiles while the layer trains: as float weights that feel the hardware, or as pulsed cells."""

import warnings
from dataclasses import replace

import numpy as np

from circuitsyn.chips.layer import Assembly, Layer, targets_for, transfer_of
from circuitsyn.chips.placement import Sheet, largest_weights
from circuitsyn.chips.programming import hardware_for, reads_of, set_through_wires
from circuitsyn.chips.transfer import Ranges, Transfer
from circuitsyn.chips.wire_load import heaviest_tile, load_of
from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.synapses.tiled import MissedWeightsWarning, TiledSynapses
from circuitsyn.synapses.writing import write_operations

RANGE_INTERVAL, RANGE_MEMORY, RANGE_VECTORS = 10, 0.9, 4096
# The largest weight in place: over the largest at the start or, for an untrained layer, over 1/√inputs.
ROOM, ROOM_FROM_SCRATCH = 1.5, 6.0


class _Follower:
    """Ranges that follow the signals as training changes them. They rise at once, and fall slowly."""

    def __init__(self, ranges: Ranges | None, adc_range: float | None) -> None:
        self._ranges, self._adc_range, self._steps = ranges, adc_range, 0

    def ranged(self, transfer: Transfer, vectors: Floats, learning: bool) -> Transfer:
        old = self._ranges
        if old is None or (learning and not self._steps % RANGE_INTERVAL):
            stride = vectors.shape[1] // RANGE_VECTORS | 1  # odd, so as to meet every place in an image
            new = transfer.calibrated(vectors[:, ::stride], self._adc_range).ranges
            if old and self._steps:
                adc = np.maximum(new.adc, RANGE_MEMORY * np.array(old.adc)).tolist()
                new = Ranges(max(new.input, RANGE_MEMORY * old.input), new.signed or old.signed, tuple(adc))
            old = self._ranges = new
        self._steps += learning
        return replace(transfer, ranges=old)


class Trainer:
    """Vectors are (groups, count, lines), and weights (groups, inputs, outputs)."""

    def __init__(self, layer: Layer, follower: _Follower) -> None:
        self._layer, self._follower, self._rng = layer, follower, np.random.default_rng([layer.seed, 1])

    def take(self, weights: Floats, learning: bool) -> Floats | None:
        """Take in the weights that the optimiser wants. Gives those that it got, if they are others."""
        raise NotImplementedError

    def forward(self, vectors: Floats, learning: bool) -> Floats:
        if not np.isfinite(vectors).all():
            raise SimulationError(
                f'layer "{self._layer.name}" gets NaN or infinity. Lower the learning rate.'
            )
        return self._follower.ranged(self._transfer(vectors), vectors, learning).read(vectors, self._rng)

    def backward(self, errors: Floats) -> Floats:
        raise NotImplementedError

    def usable(self, gradient: Floats) -> Floats:
        """The part of the weights' gradient that the optimiser is given."""
        return gradient

    def _transfer(self, vectors: Floats) -> Transfer:
        raise NotImplementedError


class FloatWeights(Trainer):
    """Each step sets the chip's own cells to the weights, as far off as write-verify left them, and solves
    the wires. Errors go back through the same matrices, without converters.
    """

    def __init__(self, layer: Layer) -> None:
        super().__init__(layer, _Follower(layer.ranges, layer.fixed_adc_range))
        stuck, aimed = (
            layer.stuck_weights,
            layer.linear if layer.technology.makes_up_for_wires else layer.held,
        )
        self._scatter = float(np.sqrt(np.mean(np.square(aimed - layer.targets) * ~stuck))) * bool(
            layer.pulses
        )
        self._now, self._taken, self._steps = layer.transfer, layer.weights, 0
        self._shortfall = layer.linear - layer.targets
        self._stuck = layer.stuck_cells[0]

    def usable(self, gradient: Floats) -> Floats:
        """An optimiser would grow a weight on a stuck cell without end, and the layer's scale with it."""
        on_stuck = np.where(self._taken > 0, self._stuck[..., 0], self._stuck[..., -1])
        return np.where(on_stuck & (gradient * self._taken < 0), 0, gradient)

    def take(self, weights: Floats, learning: bool) -> None:
        if np.array_equal(weights, self._taken):
            return
        layer, technology, sheet = self._layer, self._layer.technology, self._layer.sheet
        scale, targets = targets_for(technology, weights, layer.load.headroom)
        if learning and self._scatter:
            targets = targets + self._scatter * self._rng.standard_normal(targets.shape, np.float32)
        self._taken, self._steps = weights.copy(), self._steps + 1
        if learning and self._steps % technology.settings.wire_interval:
            self._now = replace(self._now, linear=targets + self._shortfall, scale=scale)
            return
        assembly, aims = Assembly(sheet), sheet.laid_out(targets)
        for piece in sheet.pieces():
            cells = set_through_wires(
                technology, aims[piece.rows, piece.outputs], piece.width, layer.cells_of(piece)
            )
            assembly.add(piece, cells, reads_of(technology, cells, piece.width))
        self._now = assembly.layer(layer.name, weights, scale, layer.load, layer.seed).transfer
        self._shortfall = self._now.linear - targets

    def backward(self, errors: Floats) -> Floats:
        weights = (
            np.tensordot(np.array(self._now.significance, np.float32), self._now.linear, 1) * self._now.scale
        )
        return errors @ weights.swapaxes(1, 2)

    def _transfer(self, vectors: Floats) -> Transfer:
        return self._now


class PulsedCells(Trainer):
    """The weights are cells, and a change is pulses. Errors go back by driving the columns, through the
    wires, the converters and the noise.
    """

    def __init__(self, layer: Layer, limit: float | None) -> None:
        technology, settings = layer.technology, layer.technology.settings
        write_operations(technology.device)
        if settings.cell_bits:
            raise InputError(
                "pulses move a cell by any amount, so cells cannot train in place with cell_bits. Drop it."
            )
        super().__init__(layer, _Follower(None, layer.fixed_adc_range))
        largest = largest_weights(layer.weights, settings)
        usual = np.maximum(
            max(ROOM, layer.load.headroom) * largest, ROOM_FROM_SCRATCH / layer.weights.shape[1] ** 0.5
        )
        self._scale = (usual if limit is None else limit * largest).astype(np.float32)
        self._sheet: Sheet = layer.sheet
        self._backwards = _Follower(None, None)
        start = self._sheet.laid_out((layer.weights / self._scale)[None])
        with warnings.catch_warnings(action="ignore", category=MissedWeightsWarning):  # training mends them
            self.arrays = [
                (
                    piece,
                    TiledSynapses(
                        technology.device,
                        start[piece.rows, piece.outputs],
                        1.0,
                        spread=settings.spread,
                        seed=layer.seed + count,
                        **dict(hardware_for(technology, piece.width, 1.0, wired=True)),
                    ),
                )
                for count, piece in enumerate(self._sheet.pieces())
            ]
        self._held = layer.weights

    def take(self, weights: Floats, learning: bool) -> Floats:
        change = self._sheet.laid_out(((weights - self._held) / self._scale)[None])
        held = np.empty_like(change)
        for piece, array in self.arrays:
            if change[piece.rows, piece.outputs].any():
                array.update(change[piece.rows, piece.outputs])
            held[piece.rows, piece.outputs] = array.weights
        self._held = self._sheet.matrices(held)[0] * self._scale
        return self._held

    def backward(self, errors: Floats) -> Floats:
        technology, scaled = self._layer.technology, errors * self._scale
        peak = np.abs(scaled).max(axis=-1, keepdims=True)  # errors vary too much for one range
        signals = scaled / np.where(peak > 0, peak, 1)
        forwards = self._through_wires(signals, backwards=True)
        transfer = replace(
            forwards,
            linear=forwards.linear.swapaxes(2, 3),
            square=None,
            scale=np.ones((1, 1, 1), np.float32),
            lines=technology.tile_outputs,
            noise=technology.noise(backwards=True),
        )
        return peak * self._backwards.ranged(transfer, signals, True).read(signals, self._rng)

    def finished(self) -> Layer:
        """The layer as training has left its cells."""
        technology, assembly = self._layer.technology, Assembly(self._sheet)
        for piece, array in self.arrays:
            cells = array.wiring
            assembly.add(
                piece, cells, reads_of(technology, cells, piece.width), array.pulses, array.energy.write
            )
        layer = assembly.layer(
            self._layer.name,
            self._held,
            self._scale,
            self._layer.load._replace(headroom=1.0),
            self._layer.seed,
        )
        if not technology.settings.wire_resistance:
            return layer
        return replace(
            layer, load=load_of(technology, layer.tiles[heaviest_tile(self._sheet, layer.held)[0]].wiring)
        )

    def _transfer(self, vectors: Floats) -> Transfer:
        return self._through_wires(vectors, backwards=False)

    def _through_wires(self, signals: Floats, backwards: bool) -> Transfer:
        """With the wires solved as far as reads of these signals need."""
        technology, (_, groups, inputs, outputs) = self._layer.technology, self._sheet.shape
        linear, square = np.zeros((2, inputs, groups * outputs), np.float32)
        few = signals[:, :: max(signals.shape[1] // 64, 1)]
        for piece, array in self.arrays:
            if backwards:
                own = few.swapaxes(0, 1).reshape(few.shape[1], -1)[:, piece.outputs]
            else:
                own = few[..., piece.rows].reshape(-1, array.shape[0])
            slopes, bends = array.matrices(own, backwards)
            linear[piece.rows, piece.outputs] = slopes.T if backwards else slopes
            square[piece.rows, piece.outputs] = 0 if bends is None else bends
        curved = self._sheet.matrices(square) if technology.two_step else None
        return transfer_of(technology, self._sheet.matrices(linear), curved, self._scale, Ranges())
