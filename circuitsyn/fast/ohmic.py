"""Reads of ohmic cells with every line driven: conjugate gradients on the cell currents.

The currents i obey (1/G + Z)·i = v. Z, the wires' impedance, is a double running sum along each row
and each column, so no matrix is built. Vectors are held as voltages q with i = G·q, which spares
dividing by G. The three-term form of the iteration needs two work arrays and one pass over them a step.

A row is cut into eight stretches, one for each vector lane, so that its running sums go eight abreast.
The rows are held from the last, which is nearest to the columns' sources.
"""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare, part, small_part
from circuitsyn.fast.intrinsics import LANES, in_all_lanes, last_lane, load, running_sum, store
from circuitsyn.fast.memory import borrowed
from circuitsyn.threads import in_parts

MAX_ITERATIONS = 2000
CELLS_WORTH_A_THREAD = 500_000
LINE_VECTORS = 7
STAGGER = 168  # floats between arrays, so that they do not share the sets of the cache


@small_part
def _sum(vector: float) -> float:
    return last_lane(running_sum(vector))


@part
def _next_vectors(
    g: Array, basis: Array, image: Array, lines: Array, wires: Array, recurrence: tuple[float, float, float]
) -> tuple[float, float, float]:
    """A step of Lanczos: basis = (basis - diagonal·image)·scale, then image = Z·G·basis - coupling·image.

    Give the products of the two with themselves and each other, weighted by G.
    """
    width = len(lines) // LINE_VECTORS
    current, flow, lift, of_image = lines, lines[width:], lines[2 * width :], lines[3 * width :]
    diagonal, scale = in_all_lanes(recurrence[0]), in_all_lanes(recurrence[1])
    coupling, stretch = in_all_lanes(recurrence[2]), in_all_lanes(width / LANES)
    row_segment, column_segment = in_all_lanes(wires[0]), in_all_lanes(wires[1])
    norm = overlap = image_norm = zero = in_all_lanes(0.0)
    for row in range(0, len(g), width):
        drawn = passed = zero
        for j in range(0, width, LANES):
            q = (load(basis, row + j) - diagonal * load(image, row + j)) * scale
            cell = load(g, row + j) * q
            store(basis, row + j, q)
            store(current, j, cell)
            norm, passed = norm + cell * q, passed + drawn
            drawn = drawn + cell
        before = running_sum(drawn)
        total = last_lane(before)
        entering = in_all_lanes(total) - before + drawn
        fall = (stretch * entering - passed) * row_segment
        lost = running_sum(fall) - fall + in_all_lanes(wires[2] * total)
        for j in range(0, width, LANES):
            cell, below = load(current, j), load(flow, j)
            lost, raised = lost + row_segment * entering, load(lift, j) + column_segment * below
            entering = entering - cell
            store(lift, j, raised)
            store(flow, j, below - cell)
            w = lost + raised - coupling * load(image, row + j)
            store(image, row + j, w)
            through = load(g, row + j) * w
            store(of_image, j, load(of_image, j) + through)
            overlap, image_norm = overlap + cell * w, image_norm + through * w
    return _sum(norm), _sum(overlap), _sum(image_norm)


@part
def _solve(g: Array, inputs: Array, wires: Array, tolerance: float, work: Array, out: Array) -> bool:
    size, width = len(g), len(out)
    lines = work[2 * (size + STAGGER) :][: LINE_VECTORS * width]
    flow, lift, of_image = lines[width:], lines[2 * width :], lines[3 * width :]
    of_basis, of_direction, loads = lines[4 * width :], lines[5 * width :], lines[6 * width :]
    basis, image = work[STAGGER:], work[size + 2 * STAGGER :]
    lines[:] = 0.0
    out[:] = 0.0
    for i in range(len(inputs)):
        volts = in_all_lanes(inputs[len(inputs) - 1 - i])
        for j in range(0, width, LANES):
            cell = load(g, i * width + j)
            store(basis, i * width + j, volts)
            store(image, i * width + j, in_all_lanes(0.0))
            store(of_image, j, load(of_image, j) + cell * volts)
            store(loads, j, load(loads, j) + cell)
    heaviest = diagonal = coupling = pivot = weight = 0.0
    scale = 1.0
    for j in range(width):
        heaviest = max(heaviest, loads[j])
    for step in range(MAX_ITERATIONS):
        for j in range(width):
            of_basis[j] = flow[j] = (of_image[j] - diagonal * of_basis[j]) * scale
            lift[j], of_image[j] = wires[3] * of_basis[j], 0.0
        norm, overlap, image_norm = _next_vectors(g, basis, image, lines, wires, (diagonal, scale, coupling))
        if norm == 0.0:
            return True
        basis, image, diagonal = image, basis, overlap / norm
        lower = 0.0 if step == 0 else coupling / pivot
        pivot = 1.0 + diagonal - lower * coupling
        weight = 1.0 if step == 0 else -lower * weight
        found = 0.0
        for j in range(width):
            of_basis[j] -= flow[j]  # what is left of a column's sum is its rounding, which each step doubles
            of_direction[j] = (of_basis[j] - coupling * of_direction[j]) / pivot
            out[j] += weight * of_direction[j]
            found += out[j] * out[j]
        coupling = np.sqrt(max(image_norm / norm - diagonal * diagonal, 1e-14 * diagonal * diagonal))
        scale = 1.0 / coupling
        residual = (weight * coupling / pivot) ** 2
        # Z is positive, so this bounds the squared error of the column currents.
        if heaviest * norm * residual <= tolerance * tolerance * found or residual <= 1e-30:
            return np.isfinite(found)
    return False


@bare
def _solve_all(g: Array, inputs: Array, wires: Array, tolerance: float, work: Array, outputs: Array) -> bool:
    (rows, cols), stretch = g.shape, -(-g.shape[1] // LANES)
    width = LANES * stretch
    cut, out, negative = work[: rows * width], work[rows * width : (rows + 1) * width], False
    for i in range(rows):
        given, row = g[rows - 1 - i], cut[i * width :]
        for j in range(cols):
            negative |= given[j] < 0
        for m in range(stretch):
            for lane in range(LANES):
                at = np.uint64(lane * stretch + m)
                row[np.uint64(m * LANES + lane)] = given[at] if cols == width or at < cols else 0.0
    for n in range(len(inputs)):
        if negative or not _solve(cut, inputs[n], wires, tolerance, work[(rows + 1) * width :], out):
            return False
        for lane in range(LANES):
            for m in range(min(stretch, cols - lane * stretch)):
                outputs[n, lane * stretch + m] = out[m * LANES + lane]
    return True


def column_currents(g: Array, inputs: Array, wires: Array, tolerance: float) -> Array | None:
    """Currents (n, cols) for row voltages (n, rows), or None if a cell is negative or the iteration stalls.

    `wires` holds the row segment, the column segment, the driver and the sense resistance.
    """
    (rows, cols), outputs = g.shape, np.empty((len(inputs), g.shape[1]))

    def solve(some: slice) -> bool:
        with borrowed((3 * rows + 1 + LINE_VECTORS) * (cols + -cols % LANES) + 2 * STAGGER) as work:
            return bool(_solve_all(g, inputs[some], wires, tolerance, work, outputs[some]))

    return outputs if all(in_parts(solve, len(inputs), CELLS_WORTH_A_THREAD / g.size)) else None
