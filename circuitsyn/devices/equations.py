"""What follows from a device's reduced model: terminal currents, derivatives, and NumPy functions."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import sympy

from circuitsyn.devices.elements import GROUND, Circuit, Model
from circuitsyn.devices.inner_nodes import MOST_NODES, Function, Search, search_for, solver
from circuitsyn.devices.laws import GAIN, PARAMETERS, STATES, VOLTAGES, Expr, split
from circuitsyn.devices.program import Program
from circuitsyn.errors import InputError, located, unknown


class Equations:
    """Shared by all devices of one class; parameter values come in when a function is called."""

    def __init__(self, kind: Any) -> None:
        self._kind = kind
        self.terminals: tuple[str, ...] = kind.terminals()
        self.outputs: Mapping[str, float] = kind.outputs or {kind.column_terminals[0]: 1.0}
        self.program = Program()
        model: Model = kind.model(PARAMETERS, VOLTAGES, STATES)
        rates = {name: sympy.sympify(rate) for name, rate in model.rates.items()}
        if not any(rate.has(GAIN) for rate in rates.values()):
            rates = {name: GAIN * rate for name, rate in rates.items()}
        self.model = replace(model, rates=rates)
        laws = [
            *(b.current for b in model.branches),
            *rates.values(),
            *(c.capacitance for c in model.capacitors),
        ]
        self.symbols: set[Expr] = set().union(*(sympy.sympify(expr).free_symbols for expr in laws))
        ends = Counter(node for branch in model.branches for node in (branch.a, branch.b))
        # A node with one branch is taken for a misspelt terminal.
        self.inner = [
            node for node, count in ends.items() if count > 1 and node not in (*self.terminals, GROUND)
        ]
        with located(f"{kind.__name__}.model"):
            self._check_names()
            self._check_inner_nodes()
        self.currents: list[Expr] = [sympy.Add(*self._leaving(t)) for t in self.terminals]
        self._output = -sum(sign * self.currents[self.terminals.index(t)] for t, sign in self.outputs.items())

    def _leaving(self, node: str) -> list[Expr]:
        return [
            b.current if b.a == node else -b.current
            for b in self.model.branches
            if (b.a == node) != (b.b == node)
        ]

    def _check_inner_nodes(self) -> None:
        if len(self.inner) > MOST_NODES:
            raise InputError(
                f"a cell has at most {MOST_NODES} inner nodes, not {', '.join(self.inner)}. Join some."
            )
        for node in self.inner:
            if not node.isidentifier():
                raise InputError(f'the node "{node}" needs a name of letters, digits and underscores.')
            if any(node in (c.a, c.b) for c in self.model.capacitors):
                raise InputError(
                    f'the inner node "{node}" has a capacitor. Make its voltage a state, whose rate is the '
                    "current over the capacitance."
                )

    def _check_names(self) -> None:
        known = {
            "p": ("parameter", list(self._kind.model_fields)),
            "v": ("terminal", [*self.terminals, *self.inner, GROUND]),
            "x": ("state", [state.name for state in self._kind.states]),
        }
        for name in known["x"][1]:
            if not name.isidentifier():
                raise InputError(f'the state "{name}" needs a name of letters, digits and underscores.')
        branches, rates = self.model.branches, self.model.rates
        used = [split(symbol) for symbol in self.symbols]
        used += [("v", node) for b in branches for node in (b.a, b.b)] + [("x", name) for name in rates]
        for family, name in used:
            if family in known and name not in known[family][1]:
                raise unknown(known[family][0], name, known[family][1])

    def derivative(self, expr: Expr, variable: Expr, depth: int | None = None) -> Expr:
        """With the inner nodes, or the first `depth` of them, following so that their currents balance."""
        depth = len(self.inner) if depth is None else depth
        if not depth:
            return self.program.derivative(expr, variable)
        moved = self.derivative(self._excess(depth), variable, depth - 1)
        return self.program.add(
            self.derivative(expr, variable, depth - 1) - self._response(expr, depth) * moved
        )

    def balanced(self, expr: Expr, depth: int | None = None) -> Expr:
        """After one more of Newton's steps. A faint current then keeps its digits beside a stiff branch."""
        depth = len(self.inner) if depth is None else depth
        if not depth:
            return expr
        left = self.balanced(self._excess(depth), depth - 1)
        return self.program.add(self.balanced(expr, depth - 1) - self._response(expr, depth) * left)

    def _excess(self, depth: int) -> Expr:
        return sympy.Add(*self._leaving(self.inner[depth - 1]))

    def _response(self, expr: Expr, depth: int) -> Expr:
        """Of `expr` to a current that is fed into that node."""
        own, node = (
            self.derivative(part, VOLTAGES[self.inner[depth - 1]], depth - 1)
            for part in (expr, self._excess(depth))
        )
        return self.program.add(own * self.program.add(1 / (node + 1e-300)))

    @cached_property
    def searches(self) -> list[Search]:
        ends = {node for branch in self.model.branches for node in (branch.a, branch.b)} - set(self.inner)
        around = [0 if node == GROUND else VOLTAGES[node] for node in sorted(ends)]
        return [
            search_for(
                self.program,
                node,
                [self.program.add(self.balanced(current, depth)) for current in self._leaving(node)],
                [self.derivative(current, VOLTAGES[node], depth) for current in self._leaving(node)],
                around,
            )
            for depth, node in enumerate(self.inner)
        ]

    @cached_property
    def with_inner_voltages(self) -> Any:
        return solver(self.program, self.searches)

    def _function(self, outputs: Sequence[Expr]) -> Function:
        evaluate = self.program.vectorised(outputs)
        return (lambda values: evaluate(self.with_inner_voltages(values))) if self.inner else evaluate

    @cached_property
    def circuit(self) -> Circuit:
        return self._kind.circuit(PARAMETERS, VOLTAGES, STATES)

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Expr]:
        """d(current into terminal a)/d(voltage of terminal b) by (a, b), without the zeros."""
        entries = {
            (a, b): self.derivative(current, VOLTAGES[terminal])
            for a, current in enumerate(self.currents)
            for b, terminal in enumerate(self.terminals)
        }
        return {pair: entry for pair, entry in entries.items() if entry != 0}

    @cached_property
    def _read_terminals(self) -> list[int]:
        return [0, *(self.terminals.index(name) for name in self.outputs)]

    @cached_property
    def reads_linearly(self) -> bool:
        """Whether the currents of a read are linear in the voltages of the lines that carry them."""
        if self.inner:
            return False
        lines = self._read_terminals
        entries = [entry for (a, b), entry in self.jacobian.items() if a in lines and b in lines]
        return not {VOLTAGES[self.terminals[t]] for t in lines} & set(self.program.inputs(entries))

    @cached_property
    def reads_as_resistor(self) -> bool:
        """Whether a read meets nothing but one ohmic branch, from the input to the one output."""
        ends = {self.terminals[t] for t in self._read_terminals}
        touching = [branch for branch in self.model.branches if ends & {branch.a, branch.b}]
        if len(touching) != 1 or {touching[0].a, touching[0].b} != ends or not self.reads_linearly:
            return False
        shorted = touching[0].current.xreplace({VOLTAGES[touching[0].a]: VOLTAGES[touching[0].b]})
        return bool(shorted == 0)

    @cached_property
    def terminal_currents(self) -> Function:
        return self._function([self.balanced(current) for current in self.currents])

    @cached_property
    def state_rates(self) -> Function:
        return self._function(list(self.model.rates.values()))

    @cached_property
    def capacitances(self) -> Function:
        return self.program.vectorised([capacitor.capacitance for capacitor in self.model.capacitors])

    @cached_property
    def output(self) -> Function:
        return self._function([self.balanced(self._output)])

    @cached_property
    def output_slope(self) -> Function:
        return self._function([self.derivative(self._output, VOLTAGES[self.terminals[0]])])

    @cached_property
    def probes(self) -> Function:
        return self.program.vectorised(list(self.circuit.probes.values()))


equations_of = cache(Equations)
