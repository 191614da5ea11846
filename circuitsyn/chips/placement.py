"""Where a layer's weights go: their slices, and the pieces of whole tiles in which they are handled."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby
from typing import NamedTuple

import numpy as np

from circuitsyn.arrays.write_verify import Index
from circuitsyn.chips.settings import Settings, Technology
from circuitsyn.devices.laws import Floats
from circuitsyn.synapses.tiles import blocks

PIECE_WEIGHTS = 1 << 15  # write-verify takes some hundred bytes for each


class Piece(NamedTuple):
    """Some `rows` and `outputs` of a sheet, in tiles that are each `width` outputs wide."""

    rows: slice
    outputs: Index
    width: int

    def columns(self, cells_per_weight: int) -> Index:
        return (cells_per_weight * self.outputs[:, None] + np.arange(cells_per_weight)).ravel()


@dataclass(frozen=True)
class Sheet:
    """All of a layer's matrices side by side, slice after slice and group after group.

    No tile is shared between two matrices. `shape` is (slices, groups, inputs, outputs).
    """

    shape: tuple[int, int, int, int]
    technology: Technology

    def laid_out(self, matrices: Floats) -> Floats:
        return np.moveaxis(matrices, 2, 0).reshape(self.shape[2], -1)

    def matrices(self, sheet: Floats) -> Floats:
        slices, groups, inputs, _ = self.shape
        return np.moveaxis(sheet.reshape(inputs, slices, groups, -1), 0, 2)

    def tiles(self) -> Iterator[tuple[int, int, slice, slice]]:
        """The slice, group, inputs and outputs of each tile, along each matrix's rows of tiles in turn."""
        slices, groups, inputs, outputs = self.shape
        for slice_, group in np.ndindex(slices, groups):
            for rows in blocks(inputs, self.technology.settings.tile_rows):
                for across in blocks(outputs, self.technology.tile_outputs):
                    yield slice_, group, rows, across

    def piece_at(self, slice_: int, group: int, rows: slice, outputs: slice) -> Piece:
        first = (slice_ * self.shape[1] + group) * self.shape[3]
        return Piece(rows, first + np.arange(outputs.start, outputs.stop), outputs.stop - outputs.start)

    def pieces(self) -> Iterator[Piece]:
        slices, groups, inputs, outputs = self.shape
        technology, height = self.technology, self.technology.settings.tile_rows
        strips = [
            self.piece_at(slice_, group, slice(0, inputs), across).outputs
            for slice_, group in np.ndindex(slices, groups)
            for across in blocks(outputs, technology.tile_outputs)
        ]
        for width, same in groupby(sorted(strips, key=len), len):
            chosen, tiles = list(same), max(PIECE_WEIGHTS // (width * min(height, inputs)), 1)
            # An array of several tiles across has an even number of columns in each.
            abreast = 1 if width * technology.cells_per_weight % 2 else min(tiles, len(chosen))
            for across in blocks(len(chosen), abreast):
                for rows in blocks(inputs, max(tiles // abreast, 1) * height):
                    yield Piece(rows, np.concatenate(chosen[across]), width)


def largest_weights(weights: Floats, settings: Settings) -> Floats:
    """(groups, 1, outputs): the weight that takes a cell's whole span."""
    by_output = np.abs(weights).max(axis=1, keepdims=True)
    overall = by_output.max() or np.float32(1)
    return (
        np.where(by_output > 0, by_output, overall)
        if settings.scaling == "output"
        else 0 * by_output + overall
    )


def significance(settings: Settings) -> tuple[float, ...]:
    """What each slice counts for, the largest first. They add up to 1."""
    base, count = 2 ** (settings.cell_bits or 1), settings.weight_slices
    return tuple((base - 1) * base ** (count - 1 - k) / (base**count - 1) for k in range(count))


def sliced(shares: Floats, settings: Settings) -> Floats:
    """(slices, ...): the signed share of its span that each cell holds, for weights from -1 to 1."""
    if settings.cell_bits is None:
        return shares[None]
    base, count = 2**settings.cell_bits, settings.weight_slices
    whole = np.rint(np.abs(shares, dtype=float) * (base**count - 1)).astype(np.int64)
    digits = [whole // base ** (count - 1 - k) % base / (base - 1) for k in range(count)]
    return np.copysign(digits, shares).astype(shares.dtype)
