"""A numbering of a large array's nodes that spares ngspice most of the work of ordering its matrix.

Its Sparse solver takes as the next pivot the first row with the fewest entries, and swaps it into place.
The swaps take far longer than the factoring. Nodes that are numbered in such an order already need none,
and they are numbered as the last B sources of the deck name them. A wrong guess costs time alone.
"""

import heapq
from collections import defaultdict, deque
from collections.abc import Iterator
from itertools import combinations, cycle, pairwise

import numpy as np

from circuitsyn.spice.layout import MAX_CELLS, Layout
from circuitsyn.spice.printer import fold
from circuitsyn.spice.subcircuit import inner_nodes

IN_A_SOURCE = 12


def numbering(layout: Layout) -> Iterator[str]:
    """Lines for the end of a deck of operating points. They carry no current."""
    wiring = layout.wiring
    if not (
        layout.steady and np.prod(wiring.shape) <= MAX_CELLS and wiring.wires.row and wiring.wires.column
    ):
        return
    # These hang on few others, so they are taken before any node on a wire.
    sources, inner = [f"{t}_{k}" for t, k in layout.lines()], inner_nodes(wiring.device)
    nodes = sources + [f"x{i}_{j}.{name}" for i, j in np.ndindex(wiring.shape) for name in inner]
    # So are the sources' currents, which are numbered last and change places with the nodes that stand next.
    on_wires = deque(_fewest_neighbours_first(_neighbours(layout)))
    on_wires.rotate(len(sources))
    nodes += on_wires
    yield "\n* These carry no current. They number the nodes in the order that ngspice solves fastest.\n"
    # Each is a row's entries in the matrix. A source's row joins nothing, and several keep those rows short.
    for head, start in zip(cycle(sources), reversed(range(0, len(nodes), IN_A_SOURCE))):
        named = " + ".join(f"V({node})" for node in nodes[start : start + IN_A_SOURCE])
        yield fold(f"Border{start // IN_A_SOURCE} {head} 0 I=0*({named})") + "\n"


def _neighbours(layout: Layout) -> dict[str, set[str]]:
    terminals, neighbours = layout.wiring.device.terminals(), defaultdict(set)
    links = [link for line in layout.lines() for link in pairwise(layout.line_nodes(*line))]
    for i, j in np.ndindex(layout.wiring.shape):
        links += combinations([layout.node(terminal, i, j) for terminal in terminals], 2)
    for a, b in links:
        neighbours[a].add(b)
        neighbours[b].add(a)
    return neighbours


def _fewest_neighbours_first(neighbours: dict[str, set[str]]) -> Iterator[str]:
    """The exact minimum-degree order. SuperLU's counts differently, and ngspice would not follow it."""
    serial = {node: k for k, node in enumerate(neighbours)}
    waiting = sorted((len(others), serial[node], node) for node, others in neighbours.items())
    while waiting:
        degree, _, node = heapq.heappop(waiting)
        if node not in neighbours or len(neighbours[node]) != degree:
            continue
        yield node
        joined = neighbours.pop(node)
        for other in joined:
            theirs = neighbours[other]
            theirs |= joined
            theirs -= {node, other}
            heapq.heappush(waiting, (len(theirs), serial[other], other))
