"""Passes over all cells that NumPy would make with strides or temporaries. Each keeps its precision."""

import numba
import numpy as np

from circuitsyn.devices.laws import Array

LONG = 256  # steps
BLOCK, LANES = 64, 32  # steps that stay in the cache, and the rows of one unrolled vector loop


@numba.njit(cache=True)
def with_crosstalk(own: Array, shares: Array) -> Array:
    """For rises (arrays, rows, cols), each cell's sum of its own, its side and its diagonal neighbours',
    weighted by that array's row of `shares`.
    """
    arrays, rows, cols = own.shape
    total, cold = np.empty_like(own), np.zeros(cols, own.dtype)
    passed = np.zeros(cols + 2, own.dtype)  # what each column gives to the two beside it
    inner, right = passed[1:], passed[2:]
    for n in range(arrays):
        itself, side, diagonal = shares[n, 0], shares[n, 1], shares[n, 2]
        for i in range(rows):
            above, here, out = own[n, i - 1] if i else cold, own[n, i], total[n, i]
            below = own[n, i + 1] if i + 1 < rows else cold
            for j in range(cols):
                inner[j] = side * here[j] + diagonal * (above[j] + below[j])
            for j in range(cols):
                out[j] = itself * here[j] + side * (above[j] + below[j]) + passed[j] + right[j]
    return total


@numba.njit(cache=True)
def _split(signed: Array) -> Array:
    cells = np.empty(2 * len(signed), signed.dtype)
    zero = signed.dtype.type(0)
    for k in range(len(signed)):
        cells[2 * k], cells[2 * k + 1] = max(signed[k], zero), max(-signed[k], zero)
    return cells


@numba.njit(cache=True)
def _differences(cells: Array, scale: float) -> Array:
    pairs = np.empty(len(cells) // 2, cells.dtype)
    factor = cells.dtype.type(scale)
    for k in range(len(pairs)):
        pairs[k] = (cells[2 * k] - cells[2 * k + 1]) * factor
    return pairs


@numba.njit(cache=True)
def sums_outside(cells: Array, low: float, high: float) -> np.ndarray:
    """For cells in one line, whether each pair's sum is under `low` or over `high`."""
    outside = np.empty(len(cells) // 2, np.bool_)
    least, most = cells.dtype.type(low), cells.dtype.type(high)
    for k in range(len(outside)):
        both = cells[2 * k] + cells[2 * k + 1]
        outside[k] = (both < least) | (both > most)
    return outside


@numba.njit(cache=True, fastmath={"contract"})
def _sparse_product(rows: Array, scales: Array, signed: Array) -> Array:
    inputs, cells = rows.shape[1], 2 * signed.shape[1]
    width = -(-inputs // LANES) * LANES
    total, block = np.zeros((cells, width), rows.dtype), np.zeros((BLOCK, width), rows.dtype)
    steps, sizes = np.zeros(BLOCK + 4, np.uint64), np.zeros(BLOCK + 4, rows.dtype)
    for first in range(0, len(rows), BLOCK):
        length = min(BLOCK, len(rows) - first)
        for t in range(length):
            row, scale = rows[first + t], scales[first + t]
            for i in range(inputs):
                block[t, i] = row[i] * scale
        for cell in range(cells):
            sign, count = rows.dtype.type(1 - 2 * (cell % 2)), 0
            for t in range(length):
                size = sign * signed[first + t, cell // 2]
                steps[count], sizes[count] = t, size
                count += size > 0
            for n in range(4):
                sizes[count + n] = 0
            for n in range(0, count, 4):
                a, b, c, d = steps[n], steps[n + 1], steps[n + 2], steps[n + 3]
                p, q, r, s = sizes[n], sizes[n + 1], sizes[n + 2], sizes[n + 3]
                for i in range(width):
                    total[cell, i] += p * block[a, i] + q * block[b, i] + r * block[c, i] + s * block[d, i]
    return total


def heat_product(rows: Array, scales: Array, signed: Array) -> Array:
    """(..., inputs, 2·outputs): the sum over steps of scale times row times `by_sign(signed)`.

    At least half of the last factor is 0, and over a long dataframe it pays to skip that.
    """
    if rows.ndim == 2 and len(rows) >= LONG:
        given = map(np.ascontiguousarray, (rows, scales[:, 0], signed))
        return _sparse_product(*given)[:, : rows.shape[1]].T.copy()
    return (rows * scales).swapaxes(-1, -2) @ by_sign(signed)


def by_sign(signed: Array) -> Array:
    """(..., 2·outputs): each value's size, at the plus or the minus cell of its pair."""
    return _split(signed.ravel()).reshape(*signed.shape[:-1], -1)


def differences(cells: Array, scale: float) -> Array:
    """(..., outputs): plus cell less minus cell, times `scale`."""
    return _differences(cells.ravel(), scale).reshape(*cells.shape[:-1], -1)
