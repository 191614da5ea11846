"""What the wires of its tiles make of a large array's weights, and when they must be solved again."""

from typing import Any

import numpy as np

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.laws import Array
from circuitsyn.fast.engine import FastEngine
from circuitsyn.synapses.line_model import CELL, Lines, follow, take_cells
from circuitsyn.synapses.readings import Readings
from circuitsyn.synapses.tiles import Tiling

SOLVER_TOLERANCE = 1e-5
NOTICEABLE = 1e-3  # a share that the wires take; under it, rounding would pass for a mismatch
READ_BUDGET = 0.015  # of a read; the rest of the 2 % is for what even a fresh solution leaves out
MARGIN = 8.0  # on the mismatch of a whole tile, which a single read can exceed
UNMEASURED = 0.3  # the mismatch until the wires have taken enough to show it
ONE_CELL = 0.25  # of the distrust: the read of one cell is no small difference of large sums
SMALLEST_READ = 0.1  # of the batch's rms, for a read whose outputs happen to cancel


class TileWires:
    """`linear` and `square` are the weights as a read meets them, once `catch_up` has been called.

    Each tile's `Crossbar` is solved exactly, and the line model follows the cells from there.
    The further that model has had to move a read, the less it is trusted.
    """

    def __init__(self, tiling: Tiling, readings: Readings, dtype: Any) -> None:
        (rows, cols), hardware, each = tiling.shape, tiling.hardware, tiling.cells_per_weight
        self._tiling, self._readings = tiling, readings
        self._grid = grid = -(-rows // hardware.tile_rows), -(-cols // hardware.tile_columns)
        # By columns, since a pair's update stales two of those and one row.
        self.linear, self.square, drift, movement = (
            np.zeros((rows, cols // each), dtype, "F") for _ in range(4)
        )
        self._lines = Lines(
            np.zeros(tiling.shape, CELL, "F"),
            hardware.tile_rows,
            hardware.tile_columns,
            hardware.wire_resistance,
            np.array([1.0, -1.0][:each]) / tiling.siemens,
            np.zeros((rows, grid[1]), bool),
            np.zeros((grid[0], cols), bool),
            np.ones((*grid, 2)),
            *(self.linear, self.square, drift, movement),
        )
        self._changed = np.zeros(len(tiling.places), bool)
        self._ages = np.zeros(len(tiling.places), int)
        self._mismatch = 0.0
        self.solves = 0
        self.touch(np.arange(rows * cols))
        self.solve()

    def touch(self, cells: Index) -> None:
        """Take in that these cells have new readings."""
        take_cells(self._lines, cells, self._readings.table)

    def count_update(self) -> None:
        self._ages += 1

    def catch_up(self) -> None:
        lines = self._lines
        if lines.stale_columns.any():
            starts = np.arange(0, lines.cells.shape[1], lines.tile_columns)
            self._changed |= np.logical_or.reduceat(lines.stale_columns, starts, axis=1).ravel()
            follow(lines)

    def solve(self, numbers: Index | None = None) -> None:
        """Solve these tiles exactly, or all whose cells have changed."""
        self.catch_up()
        tiling, lines = self._tiling, self._lines
        for number in np.flatnonzero(self._changed) if numbers is None else numbers:
            tile, (rows, columns, _) = tiling.crossbar(number), tiling.places[number]
            exact = FastEngine(tile.wiring, SOLVER_TOLERANCE).slopes()
            cells, (down, across) = lines.cells[rows, columns], divmod(number, self._grid[1])
            cells["solved"], cells["solved_size"] = cells["linear"], cells["size"]
            cells["offset"] = exact - cells["linear"]
            lines.stale_rows[rows, across], self._changed[number], self._ages[number] = True, False, 0
            least = lines.least_shares[down, across]
            least[:] = cells["row_share"].min(), cells["plus_share"].min()
            if tiling.two_step and least.sum() < 2 - NOTICEABLE:
                without_wires = tile.conductance - (cells["plus"] - cells["minus"])  # a parabola's own miss
                misfit = np.linalg.norm(cells["offset"] - without_wires) / np.linalg.norm(cells["size"])
                self._mismatch = max(self._mismatch, float(misfit) / (2 - least.sum()))
            self.solves += 1
        follow(lines)

    def seen(self, cells: Index, accuracy: float) -> Array:
        """The conductance with which each cell reaches the end of its column, to `accuracy` siemens."""
        self.catch_up()
        lines, (row, column) = self._lines, np.divmod(cells, self._tiling.shape[1])
        tiles = np.unique(row // lines.tile_rows * self._grid[1] + column // lines.tile_columns)
        distrust, doubtful = ONE_CELL * self._distrust(), []
        for number in tiles[self._changed[tiles]]:
            tile = lines.cells[self._tiling.places[number][:2]]
            if distrust[number] * np.abs(tile["linear"] - tile["solved"]).max() > accuracy:
                doubtful.append(number)
        if doubtful:
            self.solve(np.array(doubtful))
        chosen = lines.cells[row, column]
        return (chosen["linear"] + chosen["offset"]).astype(float)

    def make_good_for(self, signals: Array, backwards: bool) -> None:
        """Solve tiles, those that have drifted most first, until reads of these signals can be trusted."""
        self.catch_up()
        if (overdue := self._changed & (self._ages >= self._tiling.hardware.wire_interval)).any():
            self.solve(np.flatnonzero(overdue))
        if not (self._changed.any() and len(signals)):
            return
        sizes = np.linalg.norm(signals @ (self.linear.T if backwards else self.linear), axis=1)
        allowed = READ_BUDGET * np.maximum(sizes, SMALLEST_READ * np.sqrt(np.mean(np.square(sizes))))
        while self._changed.any() and (self._doubt(signals, backwards) > allowed).any():
            drifts = np.array(
                [np.linalg.norm(self._lines.movement[p.rows, p.outputs]) for p in self._tiling.places]
            )
            self.solve(np.flatnonzero(self._changed & (drifts >= drifts[self._changed].max() / 2)))

    def _distrust(self) -> Array:
        """For each tile, the share of a change that the line model may get wrong.

        Sneak paths grow as the square of what the wires take. A cell on a bias is also not quite the one
        resistor of the model. That errs in proportion to the loss, by the largest mismatch yet seen.
        """
        lost = (1 - self._lines.least_shares).sum(axis=-1).ravel()
        return lost * (lost / 4 + MARGIN * (self._mismatch or UNMEASURED * self._tiling.two_step))

    def _doubt(self, signals: Array, backwards: bool) -> Array:
        """For each read, an estimate of its distance from the exact solution that errs on the high side.

        Beside the drift that a read meets itself, sneak paths bring it some from every line of its tiles.
        """
        drift, movement = (m.T if backwards else m for m in (self._lines.drift, self._lines.movement))
        length = self._tiling.tile_outputs if backwards else self._lines.tile_rows
        starts = np.arange(0, len(drift), length)
        in_tile = (np.arange(len(drift)) // length == np.arange(len(starts))[:, None]).astype(drift.dtype)
        level = np.abs(signals) @ in_tile.T / in_tile.sum(axis=1)
        summed = np.linalg.norm(level @ (in_tile @ drift), axis=1)
        by_line = np.einsum("ij,ij->i", movement, movement)
        scattered = np.sqrt(np.square(signals) @ by_line + np.square(level) @ (in_tile @ by_line))
        own = np.linalg.norm(signals @ drift, axis=1)
        return self._distrust()[self._changed].max() * (own + summed + scattered)
