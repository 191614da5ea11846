"""Passes over all cells that NumPy would make with strides or temporaries. Each keeps its precision."""

import numba
import numpy as np

from circuitsyn.devices.laws import Array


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


def by_sign(signed: Array) -> Array:
    """(..., 2·outputs): each value's size, at the plus or the minus cell of its pair."""
    return _split(signed.ravel()).reshape(*signed.shape[:-1], -1)


def differences(cells: Array, scale: float) -> Array:
    """(..., outputs): plus cell less minus cell, times `scale`."""
    return _differences(cells.ravel(), scale).reshape(*cells.shape[:-1], -1)
