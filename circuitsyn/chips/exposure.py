"""Layers whose cells have met time or temperature since they were programmed."""

from dataclasses import replace

import numpy as np

from circuitsyn.arrays.ageing import Ageing
from circuitsyn.arrays.running import Draws
from circuitsyn.chips.layer import Assembly, Layer
from circuitsyn.chips.programming import reads_of
from circuitsyn.threads import thread_pool, usable_cores
from circuitsyn.wiring import Wiring

LEAST_SHARE = 1e-3  # of the weights that the cells still hold, under which no gain is found


def _with_cells(layer: Layer, cells: Wiring) -> Layer:
    moved, assembly, pieces = replace(layer, cells=cells), Assembly(layer.sheet), list(layer.sheet.pieces())
    with thread_pool(usable_cores()) as pool:
        found = pool.map(lambda piece: reads_of(layer.technology, moved.cells_of(piece), piece.width), pieces)
        for piece, reads in zip(pieces, found, strict=True):
            assembly.add_reads(piece, reads)
    return replace(moved, fresh=layer.programmed, **assembly.reads())


def at_temperature(layer: Layer, kelvin: float | None) -> Layer:
    technology, device = layer.technology, layer.cells.device.at_temperature(kelvin)
    told = replace(
        layer, technology=replace(technology, settings=technology.settings.replace(temperature=kelvin))
    )
    return told if device is layer.cells.device else _with_cells(told, replace(layer.cells, device=device))


def aged(layer: Layer, seconds: float, kelvin: float | None) -> tuple[Layer, list[str]]:
    storage = Ageing.of(layer.cells, seconds, kelvin, layer.ageing)
    state, notes = storage.state(Draws(layer.seed, 0.0))
    return replace(_with_cells(layer, replace(layer.cells, state=state)), ageing=storage), notes


def recalibrated(layer: Layer) -> Layer:
    """With the gain, ahead of the ADCs, at which reads of single rows are on average as when fresh."""
    worth = np.array(layer.transfer.significance, np.float32)
    wanted, found = (np.tensordot(worth, matrices, 1) for matrices in (layer.programmed, layer.aimed))
    share = float(np.sum(wanted * found, dtype=float) / (np.sum(wanted * wanted, dtype=float) or 1.0))
    if share < LEAST_SHARE:
        return layer
    ranges = layer.ranges and replace(
        layer.ranges, adc=tuple(full * layer.gain * share for full in layer.ranges.adc)
    )
    return replace(layer, gain=1 / share, ranges=ranges)
