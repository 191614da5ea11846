"""The energy that the wires take while the capacitors charge.

An array's capacitors and wires have modes, each with a time constant. Over an edge, a mode loses nothing
if it is much faster, and as much as it stores if it is much slower. The modes that a pattern of voltages
excites come from a few steps of Lanczos, so the edge needs no time steps.
"""

from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import compiled, part
from circuitsyn.fast.system import System

# A row and a column whose delays are under this share of an edge lose at most 0.4 % of what they store.
PROMPT = 1e-3
MOST_MODES = 12


class Modes(NamedTuple):
    """The joules that each mode stores, and its time constant."""

    joules: Array
    seconds: Array

    def lost_share(self, edge: Array | float) -> Array:
        """What the wires take over edges of this length, as a share of what is stored."""
        slowness = np.clip(self.seconds / np.asarray(edge)[..., None], 1e-12, 1e6)
        return (
            2 * slowness * (1 + slowness * np.expm1(-1 / slowness)) @ self.joules / (self.joules.sum() or 1.0)
        )


def line_delay(s: System) -> float:
    """The Elmore delay at the far end of the slowest line."""
    delays = [0.0]
    for t in range(len(s.v)):
        each = s.capacitance[(s.capacitor_ends[:, :2] == t).any(axis=1)].sum(axis=0).max()
        cells = s.cols if t < s.row_terminals else s.rows
        delays.append(each * cells * (s.driven_head[t] + s.segment[t] * (cells - 1) / 2))
    return float(max(delays))


@part
def _drop_along_lines(s: System, t: int, plane: Array) -> None:
    """Turn the currents drawn from the nodes of family t into the voltages that they lose."""
    r, head, cols = s.segment[t], s.driven_head[t], s.cols
    if t < s.row_terminals:
        for i in range(s.rows):
            row, flow = plane[i * cols : (i + 1) * cols], 0.0
            for j in range(cols):
                flow += row[j]
            lost = (head - r) * flow
            for j in range(cols):
                lost, flow = lost + r * flow, flow - row[j]
                row[j] = lost
        return
    for i in range(1, s.rows):
        above, row = plane[(i - 1) * cols :], plane[i * cols :]
        for j in range(cols):
            row[j] += above[j]
    row = plane[(s.rows - 1) * cols :]
    for j in range(cols):
        row[j] *= head
    for i in range(s.rows - 2, -1, -1):
        row, below = plane[i * cols :], plane[(i + 1) * cols :]
        for j in range(cols):
            row[j] = below[j] + r * row[j]


@part
def _add_across(s: System, nodes: Array, kept: float, across: Array) -> None:
    for k in range(len(across)):
        a, b, volts = s.capacitor_ends[k, 0], s.capacitor_ends[k, 1], across[k]
        high, low, share = nodes[a], nodes[max(b, 0)], 1.0 if b >= 0 else 0.0
        for n in range(len(volts)):
            volts[n] = kept * volts[n] + high[n] - share * low[n]


@part
def _product(c: Array, first: Array, second: Array) -> float:
    total = 0.0
    for k in range(len(c)):
        for n in range(c.shape[1]):
            total += c[k, n] * first[k, n] * second[k, n]
    return total


@compiled
def _lanczos(s: System, nodes: Array, matrix: Array) -> tuple[float, int]:
    """Fill the lower part of `matrix`, from the voltages in `nodes`. Give their energy, and the steps."""
    c = s.capacitance
    basis, image, coupling = np.zeros(c.shape), np.zeros(c.shape), 0.0
    _add_across(s, nodes, 0.0, basis)
    norm = whole = _product(c, basis, basis)
    for step in range(len(matrix) if whole else 0):
        scale = 1 / np.sqrt(norm)
        for t in range(len(nodes)):
            nodes[t][:] = 0.0
        for k in range(len(c)):
            for n in range(c.shape[1]):
                basis[k, n] *= scale
            for end, sign in ((s.capacitor_ends[k, 0], 1.0), (s.capacitor_ends[k, 1], -1.0)):
                charge = nodes[max(end, 0)]
                for n in range(c.shape[1] if end >= 0 else 0):
                    charge[n] += sign * c[k, n] * basis[k, n]
        for t in range(len(nodes)):
            _drop_along_lines(s, t, nodes[t])
        _add_across(s, nodes, -coupling, image)
        matrix[step, step] = diagonal = _product(c, basis, image)
        for k in range(len(c)):
            for n in range(c.shape[1]):
                image[k, n] -= diagonal * basis[k, n]
        basis, image = image, basis
        norm = _product(c, basis, basis)
        coupling = np.sqrt(norm)
        if step + 1 == len(matrix) or coupling <= 1e-7 * matrix[0, 0]:
            return whole / 2, step + 1
        matrix[step + 1, step] = coupling
    return 0.0, 1


def modes_of(s: System, lines: Array, slowness: float) -> Modes:
    """For driven `lines`, with as many modes as a line delay of `slowness` edges calls for."""
    count = min(1 + int(2 * np.log2(1 + 6 * slowness)), MOST_MODES)
    nodes, matrix = s.work[0], np.zeros((count, count))
    for t, plane in enumerate(nodes.reshape(-1, s.rows, s.cols)):
        plane[:] = lines[t, : s.rows, None] if t < s.row_terminals else lines[t, : s.cols]
    joules, count = _lanczos(s, nodes, matrix)
    seconds, vectors = np.linalg.eigh(matrix[:count, :count])
    return Modes(joules * vectors[0] ** 2, seconds)
