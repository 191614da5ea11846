"""Holding the matrices that a chip computes with to the exact `Crossbar` of a tile, and to ngspice."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from circuitsyn.arrays import Crossbar
from circuitsyn.arrays.running import Draws
from circuitsyn.chips.layer import Layer, part_of
from circuitsyn.chips.programming import reads_of
from circuitsyn.chips.wire_load import heaviest_tile
from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError
from circuitsyn.synapses.checking import read_error, sampled
from circuitsyn.synapses.tiles import product

SPICE_TOLERANCE = 0.01
SPICE_LINES = 64  # a larger tile takes ngspice many minutes


class SpiceCheck(NamedTuple):
    """Output currents of one read of a tile, or of its corner if `shape` is smaller than the tile."""

    layer: int
    tile: int
    shape: tuple[int, int]
    model: Floats
    spice: Floats

    @property
    def error(self) -> float:
        return read_error(self.model, self.spice)


def _place(layer: Layer, tile: int) -> tuple[int, int, slice, slice]:
    return next(islice(layer.sheet.tiles(), tile, None))


def example_voltages(layer: Layer, tile: int) -> Floats:
    """(a few, rows): what the DACs put on a tile for real inputs, the strongest first."""
    if layer.examples is None:
        raise InputError("the chip has seen no input yet. Call chip.calibrate(x) first.")
    _, group, rows, _ = _place(layer, tile)
    signals = sampled(np.concatenate([x[group, :, rows] for _, x in layer.transfer.drives(layer.examples)]))
    return layer.technology.volts * signals[np.argsort(-np.square(signals).sum(axis=1), kind="stable")]


def checked_tile(layer: Layer) -> int:
    """The tile whose wires carry most, unless the examples leave its rows at rest."""
    heaviest = heaviest_tile(layer.sheet, layer.targets)[0]
    live = (n for n in (heaviest, *range(min(len(layer.tiles), 50))) if example_voltages(layer, n).any())
    return next(live, heaviest)


def _modelled(layer: Layer, volts: Floats, linear: Floats, square: Floats | None) -> Floats:
    technology = layer.technology
    return product(volts / technology.volts, linear, square) * technology.volts * technology.range.span


def _matrices(layer: Layer, tile: int) -> tuple[Floats, Floats | None]:
    place = _place(layer, tile)
    return layer.linear[place], None if layer.square is None else layer.square[place]


def tile_error(layer: Layer) -> float:
    """The relative rms difference of a few reads of one tile, before the noise and the ADC."""
    tile = checked_tile(layer)
    volts = example_voltages(layer, tile)
    exact = layer.tiles[tile].analogue().read(volts, small_signal=layer.technology.two_step)
    return read_error(_modelled(layer, volts, *_matrices(layer, tile)), exact)


def spice_check(layers: tuple[Layer, ...]) -> SpiceCheck:
    """On the layer whose wires take most, or else on that with the largest tile."""
    tiles = [checked_tile(layer) for layer in layers]

    def rank(n: int) -> tuple[bool, float, int]:
        lively = bool(example_voltages(layers[n], tiles[n]).any())
        return lively, layers[n].load.loss, int(np.prod(layers[n].tiles[tiles[n]].shape))

    number = max(range(len(layers)), key=rank)
    layer, tile, technology = layers[number], tiles[number], layers[number].technology
    array, volts, matrices = (
        layer.tiles[tile].analogue(),
        example_voltages(layer, tile)[:1],
        _matrices(layer, tile),
    )
    if np.prod(array.shape) > SPICE_LINES**2:
        corner = part_of(array.wiring, (slice(SPICE_LINES), slice(SPICE_LINES)))
        reads = reads_of(technology, corner, corner.shape[1] // technology.cells_per_weight)
        array = Crossbar.standing_for(corner, array.periphery, Draws(0, 0.0), 1.0)
        volts, matrices = volts[:, :SPICE_LINES], (reads.linear, reads.square)
    spice = array.read(volts, "ngspice", small_signal=technology.two_step)
    return SpiceCheck(number, tile, array.shape, _modelled(layer, volts, *matrices)[0], spice[0])
