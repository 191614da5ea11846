"""The fallback for loads on which the structured iteration stalls: a sparse direct solve in each step."""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast import newton
from circuitsyn.fast.system import STEP, System

MAX_NODES = 2_200_000
LEAST_HEAD = 1e-9


def _lines(s: System, t: int) -> tuple[sparse.sparray, sparse.sparray, Array]:
    """For one family: the map from its nodes to cells, the wires' conductances, and the sources' currents."""
    is_row = t < s.row_terminals
    count, length = (s.rows, s.cols) if is_row else (s.cols, s.rows)
    cell = np.arange(s.rows * s.cols).reshape(s.rows, s.cols)
    by_line = cell if is_row else cell[::-1].T
    nodes = length if s.segment[t] else 1
    node = np.broadcast_to(np.arange(count * nodes).reshape(count, nodes), (count, length))
    spread = sparse.csr_array((np.ones(cell.size), (by_line.ravel(), node.ravel())))
    source = np.zeros((count, nodes))
    source[:, 0] = 1 / np.maximum(s.head[t, :count], LEAST_HEAD)
    wires = sparse.diags_array(source.ravel())
    if nodes > 1:
        difference = sparse.diags_array([1.0, -1.0], offsets=[0, 1], shape=(nodes - 1, nodes))
        wires = wires + sparse.kron(sparse.eye_array(count), difference.T @ difference / s.segment[t])
    return spread, wires, (source * s.drive[t, :count, None]).ravel()


def solve_directly(s: System, lines: Array, tolerance: float, out: Array) -> None:
    scale = newton.connect(s, lines)
    newton.set_to_sources(s, 1.0, False)
    newton.find_free(s, False)
    terminals, cells = s.v.shape
    free = np.flatnonzero(s.free)
    failure = "the read did not converge. Lower the voltages or the wire resistance, or split the array."
    if not 0 < len(free) * cells <= MAX_NODES:
        raise SimulationError(failure)
    spreads, ladders, sources = zip(*(_lines(s, int(t)) for t in free), strict=True)
    spread, wires, source = sparse.block_diag(spreads), sparse.block_diag(ladders), np.concatenate(sources)
    entry = {(a, b): terminals + k for k, (a, b) in enumerate(s.pairs)}
    for count in range(newton.MAX_NEWTON_STEPS):
        newton.linearise(s, 0.0)
        jacobian = sparse.block_array(
            [
                [sparse.diags_array(s.flow[entry[a, b]]) if (a, b) in entry else None for b in free]
                for a in free
            ]
        )
        v = s.v[free].ravel()
        at_nodes = spread.T @ v / spread.sum(axis=0)
        imbalance = source - wires @ at_nodes - spread.T @ s.flow[free].ravel()
        try:
            step = splu((wires + spread.T @ jacobian @ spread).tocsc(), "MMD_AT_PLUS_A").solve(imbalance)
        except RuntimeError:
            break
        s.work[STEP, free] = (spread @ step).reshape(len(free), cells)
        if newton.take_step(s, count == 0, scale, tolerance):
            newton.collect_outputs(s, out)
            return
    raise SimulationError(failure)
