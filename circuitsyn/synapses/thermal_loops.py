"""Passes over all cells that NumPy would make with strides or temporaries. Each keeps its precision."""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import cached_on_disk

LONG = 256  # steps
BLOCK, LANES = 64, 32  # steps that stay in the cache, and the rows of one unrolled vector loop


@cached_on_disk()
def with_crosstalk(own: Array, shares: Array, apart: int) -> Array:
    """For rises (arrays, rows, cols), each cell's sum of its own, its side and its diagonal neighbours',
    weighted by that array's row of `shares`. Cells that are neighbours in a row are stored so far `apart`.
    """
    arrays, rows, cols = own.shape
    total, cold = np.empty_like(own), np.zeros(cols, own.dtype)
    passed = np.zeros(cols + 2 * apart, own.dtype)  # what each column gives to the two beside it
    inner, right = passed[apart:], passed[2 * apart :]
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


@cached_on_disk()
def _split(signed: Array) -> Array:
    cells = np.empty(2 * len(signed), signed.dtype)
    zero = signed.dtype.type(0)
    for k in range(len(signed)):
        cells[2 * k], cells[2 * k + 1] = max(signed[k], zero), max(-signed[k], zero)
    return cells


@cached_on_disk()
def _differences(cells: Array, scale: float) -> Array:
    pairs = np.empty(len(cells) // 2, cells.dtype)
    factor = cells.dtype.type(scale)
    for k in range(len(pairs)):
        pairs[k] = (cells[2 * k] - cells[2 * k + 1]) * factor
    return pairs


@cached_on_disk()
def sums_outside(cells: Array, low: float, high: float) -> np.ndarray:
    """For cells in one line, whether each pair's sum is under `low` or over `high`."""
    outside = np.empty(len(cells) // 2, np.bool_)
    least, most = cells.dtype.type(low), cells.dtype.type(high)
    for k in range(len(outside)):
        both = cells[2 * k] + cells[2 * k + 1]
        outside[k] = (both < least) | (both > most)
    return outside


@cached_on_disk(fastmath={"reassoc"})
def _row_sizes(values: Array) -> Array:
    sums = np.empty(len(values), values.dtype)
    for t in range(len(values)):
        total = values.dtype.type(0)
        for k in range(values.shape[1]):
            total += abs(values[t, k])
        sums[t] = total
    return sums


@cached_on_disk()
def count_within(values: Array, low: float, high: float) -> int:
    """Of values in one line. NaN is not within."""
    least, most, count = values.dtype.type(low), values.dtype.type(high), 0
    for k in range(len(values)):
        count += (values[k] >= least) & (values[k] <= most)
    return count


@cached_on_disk(fastmath={"contract"})
def _sparse_product(rows: Array, scales: Array, signed: Array) -> Array:
    inputs, outputs = rows.shape[1], signed.shape[1]
    width = -(-inputs // LANES) * LANES
    total, block = np.zeros((2 * outputs, width), rows.dtype), np.zeros((BLOCK, width), rows.dtype)
    # The steps that heat the plus and the minus cell, and by how much.
    steps, sizes = np.zeros((2, BLOCK + 4), np.uint64), np.zeros((2, BLOCK + 4), rows.dtype)
    for first in range(0, len(rows), BLOCK):
        length = min(BLOCK, len(rows) - first)
        for t in range(length):
            row, scale = rows[first + t], scales[first + t]
            for i in range(inputs):
                block[t, i] = row[i] * scale
        for output in range(outputs):
            column, plus, minus = signed[first : first + length, output], np.uint64(0), np.uint64(0)
            for t in range(length):
                size = column[t]
                steps[0, plus], sizes[0, plus], steps[1, minus], sizes[1, minus] = t, size, t, -size
                plus += np.uint64(size > 0)
                minus += np.uint64(size < 0)
            for side in range(2):
                count, cell = np.int64(minus if side else plus), np.uint64(2 * output + side)
                for n in range(4):
                    sizes[side, count + n] = 0
                for n in range(0, count, 4):
                    a, b, c, d = steps[side, n], steps[side, n + 1], steps[side, n + 2], steps[side, n + 3]
                    p, q, r, s = sizes[side, n], sizes[side, n + 1], sizes[side, n + 2], sizes[side, n + 3]
                    for i in range(width):
                        total[cell, i] += (
                            p * block[a, i] + q * block[b, i] + r * block[c, i] + s * block[d, i]
                        )
    return total


@cached_on_disk()
def _add_transposed(rise: Array, kept: float, heat: Array) -> None:
    share = rise.dtype.type(kept)
    for i in range(rise.shape[0]):
        for cell in range(rise.shape[1]):
            rise[i, cell] = share * rise[i, cell] + heat[cell, i]


def add_heat(rise: Array, kept: Array, rows: Array, scales: Array, signed: Array) -> None:
    """In place, `rise` (..., inputs, 2·outputs) becomes its share `kept`, plus the sum over steps of scale
    times row times `by_sign(signed)`.

    At least half of the last factor is 0, and over a long dataframe it pays to skip that.
    """
    if rows.ndim == 2 and len(rows) >= LONG:
        given = map(np.ascontiguousarray, (rows, scales[:, 0], signed))
        _add_transposed(rise, kept.item(), _sparse_product(*given))
    else:
        rise *= kept
        rise += (rows * scales).swapaxes(-1, -2) @ by_sign(signed)


def row_sizes(values: Array) -> Array:
    """The sums of absolute values along the last axis, in one line."""
    return _row_sizes(np.ascontiguousarray(values).reshape(-1, values.shape[-1]))


def by_sign(signed: Array) -> Array:
    """(..., 2·outputs): each value's size, at the plus or the minus cell of its pair."""
    return _split(signed.ravel()).reshape(*signed.shape[:-1], -1)


def differences(cells: Array, scale: float) -> Array:
    """(..., outputs): plus cell less minus cell, times `scale`."""
    return _differences(cells.ravel(), scale).reshape(*cells.shape[:-1], -1)
