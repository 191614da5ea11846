"""What follows from a device's reduced model: terminal currents, derivatives, and NumPy functions."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.elements import GROUND, Circuit, Model
from circuitsyn.devices.laws import GAIN, PARAMETERS, STATES, VOLTAGES, Array, Expr, split
from circuitsyn.devices.program import Program
from circuitsyn.errors import InputError, located, unknown

Function = Callable[[Mapping[str, ArrayLike]], list[Array]]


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
        with located(f"{kind.__name__}.model"):
            self._check_names()
        self.currents: list[Expr] = [
            sympy.Add(*(((b.a == t) - (b.b == t)) * b.current for b in model.branches))
            for t in self.terminals
        ]
        self._output = -sum(sign * self.currents[self.terminals.index(t)] for t, sign in self.outputs.items())

    def _check_names(self) -> None:
        known = {
            "p": ("parameter", list(self._kind.model_fields)),
            "v": ("terminal", [*self.terminals, GROUND]),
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

    @cached_property
    def circuit(self) -> Circuit:
        return self._kind.circuit(PARAMETERS, VOLTAGES, STATES)

    @cached_property
    def jacobian(self) -> dict[tuple[int, int], Expr]:
        """d(current into terminal a)/d(voltage of terminal b) by (a, b), without the zeros."""
        entries = {
            (a, b): self.program.derivative(current, VOLTAGES[terminal])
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
        return self.program.vectorised(self.currents)

    @cached_property
    def state_rates(self) -> Function:
        return self.program.vectorised(list(self.model.rates.values()))

    @cached_property
    def capacitances(self) -> Function:
        return self.program.vectorised([capacitor.capacitance for capacitor in self.model.capacitors])

    @cached_property
    def output(self) -> Function:
        return self.program.vectorised([self._output])

    @cached_property
    def output_slope(self) -> Function:
        return self.program.vectorised([self.program.derivative(self._output, VOLTAGES[self.terminals[0]])])

    @cached_property
    def probes(self) -> Function:
        return self.program.vectorised(list(self.circuit.probes.values()))


equations_of = cache(Equations)
