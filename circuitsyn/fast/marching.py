"""The transfer matrix of ohmic cells on their wires, in one pass down the rows and without iterating.

A column's far end carries no current, so its voltage there fixes all that follows. With the rows' sources at
0 V, each row is a ladder that the columns feed, and what it draws sets the columns' voltages at the next row.
One such march for each column gives the rows' currents against the voltages that the columns' sources must
have had. By reciprocity, that is the matrix from row voltages to column currents.
"""

from functools import partial
from itertools import pairwise

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare
from circuitsyn.fast.intrinsics import LANES, in_all_lanes, load, store
from circuitsyn.fast.memory import aligned
from circuitsyn.threads import blas_on_one_thread, in_parts

# Voltages grow down a loaded column, and rounding with them. After so many e-folds the march starts afresh.
MOST_GROWTH = 7.0
MOST_LOAD = 1e7  # a resistance times a line's conductance; rounding grows by as much
CELLS_WORTH_A_THREAD = 500_000  # times blocks of marches


@bare
def _dividers(g: Array, segment: float, driver: float, shares: Array) -> None:
    """For each cell, the share of a row's voltage that gets across the segment before it."""
    for i in range(g.shape[0]):
        beyond = 0.0
        for j in range(g.shape[1] - 1, -1, -1):
            shares[i, j] = 1 / (1 + (segment if j else segment + driver) * (g[i, j] + beyond))
            beyond = shares[i, j] * (g[i, j] + beyond)


@bare
def _march(
    g: Array, shares: Array, wires: Array, blocks: Array, drawn: Array, first: int, fed: Array
) -> None:
    """Down the rows `g`, of which the first is row `first` of the array, for eight marches to a block.

    A block holds the columns' voltages, then their currents. `drawn` gets the currents out of the rows.
    """
    cols, zero = g.shape[1], in_all_lanes(0.0)
    along, down = in_all_lanes(wires[0]), in_all_lanes(wires[1])
    for n in range(len(blocks)):
        volts, flow = blocks[n, 0], blocks[n, 1]
        for i in range(len(g)):
            passed = row = zero
            for j in range(cols - 1, -1, -1):
                share = in_all_lanes(shares[i, j])
                passed = share * passed + in_all_lanes(shares[i, j] * g[i, j]) * load(volts, LANES * j)
                store(fed, LANES * j, passed)
            store(drawn[n], LANES * (first + i), passed)
            for j in range(cols):
                rise = along if j else in_all_lanes(wires[0] + wires[2])
                row = in_all_lanes(shares[i, j]) * row + rise * load(fed, LANES * j)
                column = load(volts, LANES * j)
                current = load(flow, LANES * j) + in_all_lanes(g[i, j]) * (column - row)
                store(flow, LANES * j, current)
                store(volts, LANES * j, column + down * current)


def _as_marches(blocks: Array, count: int) -> Array:
    """(blocks, LANES·lines) as (marches, lines)."""
    return blocks.reshape(len(blocks), -1, LANES).transpose(0, 2, 1).reshape(len(blocks) * LANES, -1)[:count]


def _as_blocks(marches: Array) -> Array:
    padded = np.pad(marches, ((0, -len(marches) % LANES), (0, 0)))
    return padded.reshape(-1, LANES, marches.shape[1]).transpose(0, 2, 1).reshape(len(padded) // LANES, -1)


def _march_some(
    g: Array, shares: Array, wires: Array, blocks: Array, drawn: Array, first: int, some: slice
) -> None:
    _march(g, shares, wires, blocks[some], drawn[some], first, aligned(blocks.shape[2]))


def transfer_matrix(g: Array, wires: Array) -> Array | None:
    """(rows, cols): column currents for 1 V on each row, or None if a cell is negative or the load too heavy.

    `wires` holds the row segment, the column segment, the driver and the sense resistance.
    """
    rows, cols = g.shape
    if cols > rows:  # the work grows as rows × cols², and the array looks the same from its columns
        turned = transfer_matrix(g[::-1, ::-1].T.copy(), wires[[1, 0, 3, 2]])
        return None if turned is None else turned.T[::-1, ::-1].copy()
    if g.min() < 0 or wires.max() * g.max() * rows > MOST_LOAD:
        return None
    shares, count = np.empty_like(g), -(-cols // LANES)
    _dividers(g, wires[0], wires[2], shares)
    growth = np.cumsum(np.arccosh(1 + wires[1] * g.max(axis=1) / 2)) // MOST_GROWTH
    blocks, drawn = aligned(count * 2 * LANES * cols).reshape(count, 2, -1), np.zeros((count, LANES * rows))
    found = np.zeros((cols, cols + rows))
    for first, end in pairwise([0, *(np.flatnonzero(np.diff(growth)) + 1).tolist(), rows]):
        blocks[:, 0], blocks[:, 1] = _as_blocks(np.eye(cols)), _as_blocks(found[:, :cols])
        work = partial(_march_some, g[first:end], shares[first:end], wires, blocks, drawn, first)
        in_parts(work, count, CELLS_WORTH_A_THREAD / ((end - first) * cols))
        volts, found[:, :cols] = (_as_marches(blocks[:, k], cols) for k in (0, 1))
        found[:, cols + first : cols + end] = _as_marches(drawn[:, LANES * first : LANES * end], cols)
        wanted = slice(cols * (end == rows), cols + end)
        if end == rows:
            volts = volts + wires[3] * found[:, :cols]
        with blas_on_one_thread():
            found[:, wanted] = np.linalg.solve(volts, found[:, wanted])
    return found[:, cols:].T.copy()
