"""The lines and cells of an array, as netlist text. Lines come one at a time, so size costs no memory."""

from collections import Counter
from collections.abc import Iterator
from itertools import pairwise, product

from circuitsyn.devices.laws import GAIN, NEIGHBOURS, PARAMETERS, STATES, Expr, split
from circuitsyn.spice.names import names_of
from circuitsyn.spice.printer import fold, number
from circuitsyn.spice.subcircuit import as_text, bare_subcircuit, subcircuit_name, used_symbols
from circuitsyn.wiring import Wiring

MAX_CELLS = 128 * 128  # that the engine runs
MANY_CELLS = 24 * 24  # from which a deck of reads is worth making lean


class Layout:
    """Names and wiring. Line k of terminal t starts at node t_k; cell (i, j) is Xi_j."""

    def __init__(
        self,
        wiring: Wiring,
        switched: set[tuple[str, int]],
        gain_varies: bool = False,
        only_reads: bool = False,
    ) -> None:
        """`switched` are the lines that float at some time; the deck supplies their heads."""
        self.wiring, self.switched = wiring, switched
        device = wiring.device
        self._names = names_of(type(device))
        self.used = used_symbols(device)
        probes = device.equations().circuit.probes.values()
        symbols = map(split, set().union(*(probe.free_symbols for probe in probes)))
        self.probed = sorted(
            name for family, name in symbols if family == "v"
        )  # the nodes that give the states
        self.ports: list[Expr] = [GAIN] if gain_varies and GAIN in self.used else []
        if device.shared_state and any(device.crosstalk()) and wiring.shape != (1, 1):
            self.ports.append(NEIGHBOURS)
        self.steady = only_reads and not self.ports and wiring.shape[0] * wiring.shape[1] >= MANY_CELLS
        if self.steady:
            self.used = used_symbols(device, steady=True)

    def lines(self) -> Iterator[tuple[str, int]]:
        for terminal in self.wiring.device.terminals():
            yield from ((terminal, k) for k in range(self.wiring.line_count(terminal)))

    def node(self, terminal: str, i: int, j: int) -> str:
        """Where a cell's terminal meets its line, or the name of a node inside the cell."""
        if terminal not in self.wiring.device.terminals():
            return f"x{i}_{j}.{self._names.nodes[terminal]}"
        if self.wiring.segment(terminal):
            return f"{terminal}_{i}_{j}"
        k = i if self.wiring.is_row(terminal) else j
        has_head = self.wiring.head(terminal) or (terminal, k) in self.switched
        return f"{terminal}_{k}_line" if has_head else f"{terminal}_{k}"

    def line_nodes(self, terminal: str, k: int) -> list[str]:
        """A line's node at each cell, nearest its source first."""
        rows, cols = self.wiring.shape
        if self.wiring.is_row(terminal):
            return [self.node(terminal, k, j) for j in range(cols)]
        return [self.node(terminal, i, k) for i in reversed(range(rows))]

    def definition(self) -> str:
        warning = (
            "* For reads alone: no capacitors, and a fixed state. A deck with pulses has the whole cell.\n"
        )
        cell = bare_subcircuit(self.wiring.device, self.ports, self.steady, self.wiring.parameters)
        return warning * self.steady + as_text(cell)

    def wires(self) -> Iterator[str]:
        wiring, capacitance = self.wiring, self.wiring.wires.capacitance
        for terminal, k in self.lines():
            name, nodes = f"{terminal}_{k}", self.line_nodes(terminal, k)
            segment = number(wiring.segment(terminal))
            if wiring.head(terminal) and (terminal, k) not in self.switched:
                yield f"R{name} {name} {nodes[0]} {number(wiring.head(terminal))}\n"
            if wiring.segment(terminal):
                yield "".join(f"R{b} {a} {b} {segment}\n" for a, b in pairwise(nodes))
            if capacitance:
                counts = Counter(nodes)
                yield "".join(f"C{node} {node} 0 {number(capacitance * n)}\n" for node, n in counts.items())

    def cells(self) -> Iterator[str]:
        wiring, device = self.wiring, self.wiring.device
        planes = {STATES[name]: plane for name, plane in wiring.state.items()}
        planes |= {
            PARAMETERS[k]: plane for k, plane in wiring.parameters.items() if PARAMETERS[k] in self.used
        }
        if wiring.gain is not None and GAIN in self.used and GAIN not in self.ports:
            planes[GAIN] = wiring.gain
        values = {self._names.parameters[symbol]: plane for symbol, plane in planes.items()}
        kind, terminals = subcircuit_name(device), device.terminals()
        ports = ["gain" if port == GAIN else "near" for port in self.ports]
        for i in range(wiring.shape[0]):
            row = {name: plane[i].tolist() for name, plane in values.items()}
            for j in range(wiring.shape[1]):
                nodes = [*(self.node(t, i, j) for t in terminals), *(f"{port}_{i}_{j}" for port in ports)]
                settings = (f"{name}={number(plane[j])}" for name, plane in row.items())
                yield " ".join([f"X{i}_{j}", *nodes, kind, *settings]) + "\n"
                if "near" in ports:
                    yield fold(f"Bnear_{i}_{j} near_{i}_{j} 0 V={self._crosstalk(i, j)}") + "\n"

    def _crosstalk(self, i: int, j: int) -> str:
        device, (rows, cols) = self.wiring.device, self.wiring.shape
        groups = ((i - 1, j), (i, j - 1), (i, j + 1), (i + 1, j)), product((i - 1, i + 1), (j - 1, j + 1))
        terms = []
        for share, group in zip(device.crosstalk(), groups, strict=True):
            inside = [
                f"V({self.node(str(device.shared_state), a, b)})"
                for a, b in group
                if 0 <= a < rows and 0 <= b < cols
            ]
            terms += [f"{number(share)}*({' + '.join(inside)})"] if inside else []
        return " + ".join(terms)
