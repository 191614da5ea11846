"""Exact solves along lines.

A line is a ladder of series segments and shunt cells, folded up from its far end: each node gets the share
of the voltage upstream that reaches it. That form holds for wires of 0 ohm and for floating lines alike.
A solve turns the currents injected into the nodes, `y`, into their voltages.
"""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import part, small_part
from circuitsyn.fast.system import ABREAST

Indices = NDArray[np.int64]
Four = tuple[float, float, float, float]


@small_part
def _four(values: Array, i: int) -> Four:
    """Past the last row it is taken again, here and in `_starts`, which only repeats its work."""
    last = len(values) - 1
    return values[i], values[min(i + 1, last)], values[min(i + 2, last)], values[min(i + 3, last)]


@small_part
def _starts(i: int, rows: int, cols: int) -> tuple[int, int, int, int]:
    return i * cols, min(i + 1, rows - 1) * cols, min(i + 2, rows - 1) * cols, min(i + 3, rows - 1) * cols


@small_part
def _get(plane: Array, starts: tuple[int, int, int, int], j: int) -> Four:
    a, b, c, d = starts
    return plane[np.uint64(a + j)], plane[np.uint64(b + j)], plane[np.uint64(c + j)], plane[np.uint64(d + j)]


@small_part
def _put(plane: Array, starts: tuple[int, int, int, int], j: int, values: Four) -> None:
    a, b, c, d = starts
    plane[np.uint64(a + j)], plane[np.uint64(b + j)], plane[np.uint64(c + j)], plane[np.uint64(d + j)] = (
        values
    )


@small_part
def _plus(a: Four, b: Four) -> Four:
    return a[0] + b[0], a[1] + b[1], a[2] + b[2], a[3] + b[3]


@small_part
def _times(a: Four, b: Four) -> Four:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@part
def fold_rows(shunt: Array, share: Array, head: Array, r: float) -> None:
    rows = len(head)
    cols = len(share) // rows
    for i in range(0, rows, ABREAST):
        starts, beyond = _starts(i, rows, cols), (0.0, 0.0, 0.0, 0.0)
        for j in range(cols - 1, -1, -1):
            load = _plus(_get(shunt, starts, j), beyond)
            a, b, c, d = _times((r, r, r, r) if j else _four(head, i), load)
            reaching = 1 / (1 + a), 1 / (1 + b), 1 / (1 + c), 1 / (1 + d)
            _put(share, starts, j, reaching)
            beyond = _times(load, reaching)


@part
def solve_rows(share: Array, y: Array, head: Array, drive: Array, r: float, level: float) -> None:
    rows = len(head)
    cols = len(share) // rows
    for i in range(0, rows, ABREAST):
        starts, carried = _starts(i, rows, cols), (0.0, 0.0, 0.0, 0.0)
        for j in range(cols - 1, -1, -1):
            reaching = _get(share, starts, j)
            carried = _plus(_times(reaching, carried), _times(reaching, _get(y, starts, j)))
            _put(y, starts, j, carried)
        volts, ohms = _times((level, level, level, level), _four(drive, i)), _four(head, i)
        for j in range(cols):
            volts = _plus(_times(_get(share, starts, j), volts), _times(ohms, _get(y, starts, j)))
            _put(y, starts, j, volts)
            ohms = r, r, r, r


@part
def fold_columns(
    shunt: Array, share: Array, head: Array, r: float, beyond: Array, rows: int, cols: int
) -> None:
    """For as many columns as `head` has, with `shunt` and `share` starting at the first of them."""
    beyond[:] = 0.0
    for i in range(rows):
        own, reaching = shunt[i * cols :], share[i * cols :]
        for j in range(len(head)):
            load = own[j] + beyond[j]
            reaching[j] = reached = 1.0 / (1.0 + (r if i < rows - 1 else head[j]) * load)
            beyond[j] = load * reached


@part
def solve_columns(
    share: Array,
    y: Array,
    head: Array,
    drive: Array,
    r: float,
    level: float,
    running: Array,
    rows: int,
    cols: int,
) -> None:
    running[:] = 0.0
    for i in range(rows):
        reaching, row = share[i * cols :], y[i * cols :]
        for j in range(len(head)):
            row[j] = running[j] = reaching[j] * (row[j] + running[j])
    reaching, row = share[(rows - 1) * cols :], y[(rows - 1) * cols :]
    for j in range(len(head)):
        row[j] = running[j] = reaching[j] * level * drive[j] + head[j] * running[j]
    for i in range(rows - 2, -1, -1):
        reaching, row = share[i * cols :], y[i * cols :]
        for j in range(len(head)):
            row[j] = running[j] = reaching[j] * running[j] + r * row[j]


@small_part
def _along(values: Array, link: int, previous: int, carried: float) -> float:
    """The value at a linked cell. Mostly that is the one just done, which needs no trip through memory."""
    if link < 0:
        return 0.0
    return carried if link == previous else values[np.uint64(link)]


@part
def fold_chains(shunt: Array, share: Array, farther: Indices, ohms: Array, beyond: Array, step: int) -> None:
    """`step` leads through the cells towards the sources: -1 on rows, and +1 on columns."""
    n, carried = 0 if step > 0 else len(share) - 1, 0.0
    for _ in range(len(share)):
        at = np.uint64(n)
        load = shunt[at] + _along(beyond, farther[at], n - step, carried)
        share[at] = 1.0 / (1.0 + ohms[at] * load)
        beyond[at] = carried = load * share[at]
        n += step


@part
def solve_chains(share: Array, y: Array, nearer: Indices, farther: Indices, ohms: Array, step: int) -> None:
    """With the sources at 0 V."""
    n, carried = 0 if step > 0 else len(share) - 1, 0.0
    for _ in range(len(share)):
        at = np.uint64(n)
        y[at] = carried = share[at] * (y[at] + _along(y, farther[at], n - step, carried))
        n += step
    for _ in range(len(share)):
        n -= step
        at = np.uint64(n)
        y[at] = carried = share[at] * _along(y, nearer[at], n + step, carried) + ohms[at] * y[at]
