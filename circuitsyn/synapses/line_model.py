"""The wires of tiles between two exact solutions, followed line by line as cells change.

Each row and each column of a tile is taken as a ladder of its own, with the lines that cross it at rest. A
cell then reaches the output by the product of two shares. A cell on a bias also loses some of that bias, and
with it some of its slope. What this leaves out, mainly the sneak paths, is kept as an offset from the last
exact solution.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import compiled, inlined

# One record for each cell, so that a walk along a line meets few cache lines. A signed cell has a plus and
# a minus column line; other cells have only the first. Drops are of the bias, in units of the input voltage.
# `size` is the sum of what reaches the two lines, where `linear` is the difference.
_OWN = ("plus", "minus", "bias", "curvature")
_FROM_LINES = ("row_share", "plus_share", "minus_share", "row_drop", "column_drop")
_RESULTS = ("linear", "square", "size", "solved", "solved_size", "offset")
CELL = np.dtype([(name, np.float32) for name in (*_OWN, *_FROM_LINES, *_RESULTS)])


class Lines(NamedTuple):
    """The last four are (inputs, outputs), in weights. `drift` is the change of `linear` since the last
    exact solution, and `movement` the sizes of its cells' changes, which do not cancel. `least_shares`
    (tile rows, tile columns, 2) are those of any row and any column of a tile in that time.
    """

    cells: NDArray[np.void]
    tile_rows: int
    tile_columns: int
    ohms: float
    scales: Array  # from the siemens of each of a weight's cells to that weight
    stale_rows: NDArray[np.bool_]  # (rows, tile columns)
    stale_columns: NDArray[np.bool_]  # (tile rows, columns)
    least_shares: Array
    linear: Array
    square: Array
    drift: Array
    movement: Array


@compiled
def take_cells(m: Lines, changed: Index, readings: NDArray[np.void]) -> None:
    signed = len(m.scales) == 1
    for number in changed:
        i, j = divmod(number, m.cells.shape[1])
        cell, reading = m.cells[i, j], readings[number]
        minus = max((reading["load"] - reading["conductance"]) / 2, 0.0) if signed else 0.0
        cell["plus"], cell["minus"] = reading["conductance"] + minus, minus
        cell["bias"], cell["curvature"] = reading["bias"], reading["curvature"]
        m.stale_rows[i, j // m.tile_columns] = m.stale_columns[i // m.tile_rows, j] = True


@inlined
def _ladder(shunts: Array, currents: Array, ohms: float) -> None:
    """For the cells along a line, from its source on, turn their conductances into the share of a signal
    that reaches each, and their bias currents into the drop there.
    """
    beyond = drawn = 0.0
    for k in range(len(shunts) - 1, -1, -1):
        load = max(shunts[k], 0.0) + beyond
        share = shunts[k] = 1 / (1 + ohms * load)
        beyond = load * share
        drawn = currents[k] = (currents[k] + drawn) * share
    reached, drop = 1.0, 0.0
    for k in range(len(shunts)):
        drop = currents[k] = drop * shunts[k] + ohms * currents[k]
        reached = shunts[k] = reached * shunts[k]


@compiled
def _combine(m: Lines, top: int, bottom: int, first: int, last: int) -> None:
    """The weights of a block of rows and outputs, from what the lines do to their cells."""
    cells, scales, each = m.cells, m.scales, len(m.scales)
    linears, squares, drifts, movements = m.linear, m.square, m.drift, m.movement
    for i in range(top, bottom):
        for output in range(first, last):
            linear = square = drift = movement = 0.0
            for n in range(each):
                cell, scale = cells[i, output * each + n], scales[n]
                reach = cell["row_share"]
                if cell["bias"]:
                    lost = 2 * cell["curvature"] * (cell["row_drop"] + cell["column_drop"])
                    reach *= np.exp(min(-lost / (abs(cell["plus"]) + abs(cell["minus"]) + 1e-30), 1.0))
                    cell["square"] = reach * cell["curvature"] * cell["row_share"] * cell["plus_share"]
                plus, minus = cell["plus"] * cell["plus_share"], cell["minus"] * cell["minus_share"]
                cell["linear"] = now = reach * (plus - minus)
                cell["size"] = size = reach * (plus + minus)
                linear += scale * (now + cell["offset"])
                square += scale * cell["square"]
                drift += scale * (now - cell["solved"])
                movement += abs(scale) * max(abs(now - cell["solved"]), abs(size - cell["solved_size"]))
            linears[i, output], squares[i, output] = linear, square
            drifts[i, output], movements[i, output] = drift, movement


@compiled
def _follow_row(line: NDArray[np.void], ohms: float, shunts: Array, currents: Array) -> None:
    for k in range(len(line)):
        shunts[k], currents[k] = line[k]["plus"] + line[k]["minus"], line[k]["bias"]
    _ladder(shunts, currents, ohms)
    for k in range(len(line)):
        line[k]["row_share"], line[k]["row_drop"] = shunts[k], currents[k]


@compiled
def _follow_column(line: NDArray[np.void], ohms: float, signed: bool, shunts: Array, currents: Array) -> None:
    if signed:
        for k in range(len(line)):
            shunts[k], currents[k] = line[k]["minus"], 0.0
        _ladder(shunts, currents, ohms)
        for k in range(len(line)):
            line[k]["minus_share"] = shunts[k]
    for k in range(len(line)):
        shunts[k], currents[k] = line[k]["plus"], line[k]["bias"]
    _ladder(shunts, currents, ohms)
    for k in range(len(line)):
        line[k]["plus_share"], line[k]["column_drop"] = shunts[k], currents[k]


@compiled
def follow(m: Lines) -> None:
    """Work the stale lines out again, and every weight on them."""
    (rows, cols), each = m.cells.shape, len(m.scales)
    shunts, currents = np.empty(max(m.tile_rows, m.tile_columns)), np.empty(max(m.tile_rows, m.tile_columns))
    for i, across in np.argwhere(m.stale_rows):
        first, last = across * m.tile_columns, min((across + 1) * m.tile_columns, cols)
        count, least = last - first, m.least_shares[i // m.tile_rows, across]
        _follow_row(m.cells[i, first:last], m.ohms, shunts[:count], currents[:count])
        least[0] = min(least[0], shunts[count - 1])
        _combine(m, i, i + 1, first // each, last // each)
    for down, j in np.argwhere(m.stale_columns):
        top, bottom = down * m.tile_rows, min((down + 1) * m.tile_rows, rows)
        count, least = bottom - top, m.least_shares[down, j // m.tile_columns]
        from_source = m.cells[top:bottom, j][::-1]
        _follow_column(from_source, m.ohms, each == 1, shunts[:count], currents[:count])
        least[1] = min(least[1], shunts[count - 1])
        if (j + 1) % each == 0 or not m.stale_columns[down, j + 1]:  # or else its partner's turn does it
            _combine(m, top, bottom, j // each, j // each + 1)
    m.stale_rows[:] = False
    m.stale_columns[:] = False
