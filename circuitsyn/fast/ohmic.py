"""Reads of ohmic cells with every line driven: conjugate gradients on the cell currents.

The currents i obey (1/G + Z)·i = v. Z, the wires' impedance, is a double running sum along each row
and each column, so no matrix is built. Vectors are held as voltages q with i = G·q, which spares
dividing by G. The three-term form of the iteration needs two work arrays and one pass over them a
step, and that keeps a 256×256 array near the processor's cache.
"""

from os import cpu_count

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.kernels import compiled
from circuitsyn.threads import thread_pool

MAX_ITERATIONS = 2000
CELLS_WORTH_A_THREAD = 500_000


@compiled
def _aligned(count: int, rows: int, cols: int) -> Array:
    """`count` arrays that start on a cache line, so that no vector load straddles two."""
    memory = np.empty(count * rows * cols + 8)
    start = (-(memory.ctypes.data // 8)) % 8
    return memory[int(start) : int(start) + count * rows * cols].reshape(count, rows, cols)


@compiled
def _row_drops(current: Array, total: float, segment: float, head: float, drop: Array) -> None:
    """Voltage lost between the driver and each cell of one row."""
    flow = total * segment
    lost = total * head
    for k in range(len(current) // 2):  # two cells at a time halves the chain of dependent additions
        first = current[2 * k] * segment
        both = first + current[2 * k + 1] * segment
        drop[2 * k] = lost + flow
        lost += 2 * flow - first
        drop[2 * k + 1] = lost
        flow -= both
    if len(current) % 2:
        drop[-1] = lost + flow


@compiled
def _solve(g: Array, inputs: Array, wires: Array, tolerance: float, outputs: Array) -> bool:
    rows, cols = g.shape
    row_segment, column_segment, driver, sense = wires[0], wires[1], wires[2], wires[3]
    work = _aligned(2, rows, cols)
    lines = _aligned(8, 1, cols)
    current, drop, flow, lift = lines[0, 0], lines[1, 0], lines[2, 0], lines[3, 0]
    of_basis, of_image, of_direction, load = lines[4, 0], lines[5, 0], lines[6, 0], lines[7, 0]

    for n in range(len(inputs)):
        out = outputs[n]
        out[:] = of_basis[:] = of_image[:] = of_direction[:] = load[:] = 0.0
        for i in range(rows):
            v = inputs[n, i]
            for j in range(cols):
                of_image[j] += g[i, j] * v
                load[j] += g[i, j]
        heaviest = load.max()
        diagonal = coupling = pivot = weight = 0.0
        scale = 1.0
        for step in range(MAX_ITERATIONS + 1):
            if step == MAX_ITERATIONS:
                return False
            # Lanczos: basis = (image - diagonal·last)·scale, then image = Z·G·basis - coupling·last.
            basis, image = work[step % 2], work[1 - step % 2]
            for j in range(cols):
                of_basis[j] = (of_image[j] - diagonal * of_basis[j]) * scale
                flow[j] = of_basis[j]
                lift[j] = sense * of_basis[j]
                of_image[j] = 0.0
            norm = overlap = image_norm = 0.0
            for i in range(rows - 1, -1, -1):
                total = 0.0
                if step == 0:
                    v = inputs[n, i]
                    for j in range(cols):
                        basis[i, j] = v
                        image[i, j] = 0.0
                        current[j] = g[i, j] * v
                        total += g[i, j] * v
                else:
                    for j in range(cols):
                        q = (basis[i, j] - diagonal * image[i, j]) * scale
                        basis[i, j] = q
                        current[j] = g[i, j] * q
                        total += g[i, j] * q
                _row_drops(current, total, row_segment, driver, drop)
                for j in range(cols):
                    raised = lift[j] + column_segment * flow[j]
                    lift[j] = raised
                    flow[j] -= current[j]
                    drop[j] += raised
                for j in range(cols):
                    q = basis[i, j]
                    w = drop[j] - coupling * image[i, j]
                    image[i, j] = w
                    drawn = g[i, j] * w
                    of_image[j] += drawn
                    norm += g[i, j] * q * q
                    overlap += drawn * q
                    image_norm += drawn * w
            if norm == 0.0:
                break
            diagonal = overlap / norm
            lower = 0.0 if step == 0 else coupling / pivot
            pivot = 1.0 + diagonal - lower * coupling
            weight = 1.0 if step == 0 else -lower * weight
            size = 0.0
            for j in range(cols):
                of_direction[j] = (of_basis[j] - coupling * of_direction[j]) / pivot
                out[j] += weight * of_direction[j]
                size += out[j] * out[j]
            coupling = np.sqrt(max(image_norm / norm - diagonal * diagonal, 1e-14 * diagonal * diagonal))
            scale = 1.0 / coupling
            residual = (weight * coupling / pivot) ** 2
            # Z is positive, so this bounds the squared error of the column currents.
            if heaviest * norm * residual <= tolerance * tolerance * size or residual <= 1e-30:
                break
    return True


def column_currents(g: Array, inputs: Array, wires: Array, tolerance: float) -> Array | None:
    """Currents (n, cols) for row voltages (n, rows), or None if the iteration does not converge.

    `wires` holds the row segment, the column segment, the driver and the sense resistance.
    """
    outputs = np.empty((len(inputs), g.shape[1]))
    threads = min(cpu_count() or 1, len(inputs), len(inputs) * g.size // CELLS_WORTH_A_THREAD)
    if threads <= 1:
        converged = _solve(g, inputs, wires, tolerance, outputs)
    else:
        parts = zip(np.array_split(inputs, threads), np.array_split(outputs, threads), strict=True)
        with thread_pool(threads) as pool:
            converged = all(pool.map(lambda part: _solve(g, part[0], wires, tolerance, part[1]), parts))
    return outputs if converged and np.isfinite(outputs).all() else None
