"""Exact solves along lines.

A line is a ladder of series segments and shunt cells, folded up from its far end: each node gets the share
of the voltage upstream that reaches it. That form holds for wires of 0 ohm and for floating lines alike.
A solve turns the currents injected into the nodes, `y`, into their voltages.

Columns are cut into bands of rows, so that each core keeps to its own cells. A band is a two-port: a
current comes in at its top, and a voltage stands under its last segment. `ports` holds, for each band and
column, the planes named below.
"""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import part, small_part
from circuitsyn.fast.system import ABREAST

Indices = NDArray[np.int64]
Four = tuple[float, float, float, float]
# Siemens from below, with the top open; the share that passes through; ohms from the top, with 0 V below;
# siemens of all bands above; the current out and then in; the voltage at the top and then below.
SHUNT, PASSED, OHMS, ABOVE, CURRENT, VOLTS, SCRATCH = PORT_PLANES = range(7)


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
def fold_columns(shunt: Array, share: Array, last_ohms: Array, r: float, ports: Array) -> None:
    """One band. `last_ohms` is empty unless it is the last."""
    beyond, passed, ohms, cols = ports[SHUNT], ports[PASSED], ports[OHMS], ports.shape[1]
    beyond[:], passed[:], ohms[:] = 0.0, 1.0, 0.0
    for start in range(0, len(share), cols):
        own, reaching, ends = shunt[start:], share[start:], len(last_ohms) > 0 and start + cols == len(share)
        for j in range(cols):
            load = own[j] + beyond[j]
            reaching[j] = reached = 1.0 / (1.0 + (last_ohms[j] if ends else r) * load)
            beyond[j] = load * reached
        for j in range(cols):
            ohms[j] += passed[j] * passed[j] * reaching[j] * (last_ohms[j] if ends else r)
            passed[j] *= reaching[j]


@part
def join_folds(ports: Array) -> None:
    ports[0, ABOVE][:] = 0.0
    for k in range(1, len(ports)):
        band, above = ports[k - 1], ports[k, ABOVE]
        for j in range(len(above)):
            load = band[ABOVE, j]
            above[j] = band[SHUNT, j] + band[PASSED, j] ** 2 * load / (1 + band[OHMS, j] * load)


@part
def sum_up_columns(share: Array, y: Array, last_ohms: Array, r: float, ports: Array) -> None:
    """What a band's own currents `y` give at its two ends."""
    current, volts, passed, cols = ports[CURRENT], ports[VOLTS], ports[SCRATCH], ports.shape[1]
    current[:], volts[:], passed[:] = 0.0, 0.0, 1.0
    for start in range(0, len(share), cols):
        reaching, row, ends = share[start:], y[start:], len(last_ohms) > 0 and start + cols == len(share)
        for j in range(cols):
            current[j] = reaching[j] * (row[j] + current[j])
        for j in range(cols):
            volts[j] += passed[j] * current[j] * (last_ohms[j] if ends else r)
            passed[j] *= reaching[j]


@part
def join_columns(ports: Array, drive: Array, level: float) -> None:
    """Find the current into each band, and the voltage under it."""
    carried = ports[0, SCRATCH]
    carried[:] = 0.0
    for k in range(len(ports)):
        band = ports[k]
        for j in range(len(carried)):
            entering = (carried[j] - band[ABOVE, j] * band[VOLTS, j]) / (1 + band[OHMS, j] * band[ABOVE, j])
            carried[j], band[CURRENT, j] = band[CURRENT, j] + band[PASSED, j] * entering, entering
    for j in range(len(carried)):
        carried[j] = level * drive[j]
    for k in range(len(ports) - 1, -1, -1):
        band = ports[k]
        for j in range(len(carried)):
            passed = band[PASSED, j] * carried[j]
            band[CURRENT, j] -= band[ABOVE, j] * passed / (1 + band[OHMS, j] * band[ABOVE, j])
            carried[j], band[VOLTS, j] = (
                band[VOLTS, j] + passed + band[OHMS, j] * band[CURRENT, j],
                carried[j],
            )


@part
def solve_columns(share: Array, y: Array, last_ohms: Array, r: float, ports: Array) -> None:
    current, volts, cols = ports[CURRENT], ports[VOLTS], ports.shape[1]
    for start in range(0, len(share), cols):
        reaching, row = share[start:], y[start:]
        for j in range(cols):
            row[j] = current[j] = reaching[j] * (row[j] + current[j])
    for start in range(len(share) - cols, -1, -cols):
        reaching, row, ends = share[start:], y[start:], len(last_ohms) > 0 and start + cols == len(share)
        for j in range(cols):
            row[j] = volts[j] = reaching[j] * volts[j] + (last_ohms[j] if ends else r) * row[j]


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
