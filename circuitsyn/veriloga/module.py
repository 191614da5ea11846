"""A device's reduced model as one Verilog-A module."""

from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import sympy

from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.devices.elements import GROUND
from circuitsyn.devices.laws import (
    GAIN,
    KELVIN,
    NEIGHBOURS,
    PARAMETERS,
    SPICE_KELVIN,
    STATES,
    VOLTAGES,
    WARMING,
    Expr,
    Law,
    split,
)
from circuitsyn.devices.noise import density
from circuitsyn.errors import InputError
from circuitsyn.spice.printer import laws_in
from circuitsyn.spice.subcircuit import ARRAY_INPUTS, DRIFT_NOTE, temperature_note, usual_state
from circuitsyn.veriloga.printer import VerilogPrinter, real
from circuitsyn.veriloga.text import Scope, comment, statement, string

# Simulators have modules of their own by these names.
PRIMITIVES = frozenset({"resistor", "capacitor", "inductor", "diode", "switch", "vsource", "isource"})
# Keeps a state's current in scale with a circuit's. Much less, and a stray gmin would drain the state.
STATE_CAPACITANCE = 1e-6
WORTH_A_NAME = 3  # operations


def verilog_a(cell: Device | Card, name: str | None = None) -> str:
    """The text of a .va file, with the module `name`. A card also gives the origin of each value."""
    return "\n".join(_Module(cell, name).lines()) + "\n"


class _Module:
    def __init__(self, cell: Device | Card, name: str | None) -> None:
        self.device = device = cell.to_device() if isinstance(cell, Card) else cell
        self.origins = {k: e.origin for k, e in cell.parameters.items()} if isinstance(cell, Card) else {}
        self.model, used = device.equations().model, device.equations().symbols
        self.changing = [state for state in device.states if state.name in self.model.rates]
        self.laws = laws_in(self._expressions())

        # What a user's netlist spells is claimed first, so that it keeps its name if it can.
        self.scope = scope = Scope()
        if name is not None and (not name or scope.claim(name) != name):
            raise InputError(
                f"the name {name!r:.60} is not free for a Verilog-A module. Choose another word."
            )
        settable = [*(PARAMETERS[key] for key, _ in device), GAIN, NEIGHBOURS]
        self.parameters = {s: scope.claim(split(s)[1]) for s in settable if s in used}
        self.initial = {s.name: scope.claim(f"initial_{s.name}") for s in device.states}
        self.ports = {terminal: scope.claim(terminal) for terminal in device.terminals()}
        self.inner = {node: scope.claim(node) for node in device.equations().inner}
        self.nodes = {s.name: scope.claim(f"{s.name}_change") for s in self.changing}
        self.names: dict[Any, str] = {STATES[s.name]: scope.claim(s.name) for s in device.states}
        self.names |= {kind: scope.claim(kind.__name__) for kind in self.laws}
        self.names |= {
            VOLTAGES[terminal]: f"V({port})" for terminal, port in (self.ports | self.inner).items()
        }
        self.names |= {VOLTAGES[GROUND]: "0.0", KELVIN: "$temperature", **self.parameters}
        self.names |= {WARMING: scope.claim("warming")} if WARMING in used else {}
        self.shared = _repeated(self._expressions())
        self.variables = {expr: sympy.Symbol(f"s_{n}", real=True) for n, expr in enumerate(self.shared, 1)}
        for serial, (expr, symbol) in enumerate(self.variables.items(), 1):
            stem = type(expr).__name__ if isinstance(expr, Law) else "term"
            self.names[symbol] = scope.claim(f"{stem}_{serial}")
        self.name = name or scope.claim(device.name + "_cell" * (device.name in PRIMITIVES))

    def _expressions(self) -> list[Expr]:
        model = self.model
        parts = [*(b.current for b in model.branches), *(c.capacitance for c in model.capacitors)]
        return [sympy.sympify(expr) for expr in (*parts, *model.rates.values())]

    def _show(self, expr: Expr) -> str:
        return VerilogPrinter(self.names).doprint(sympy.sympify(expr).xreplace(self.variables))

    def lines(self) -> Iterator[str]:
        ports = ", ".join(self.ports.values())
        yield from comment(f"{self.device.name}, written by circuitsyn. SI units throughout.")
        if self.changing:
            yield from comment(
                "States keep their initial values in DC and AC analyses, and change in a transient. "
                "The node NAME_change integrates the change of the state NAME."
            )
        yield from comment(temperature_note(self.device))
        yield from comment(DRIFT_NOTE) if self.device.fitted_drift() else ()
        yield from ("", '`include "disciplines.vams"', "", f"module {self.name}({ports});")
        yield from (f"    inout {ports};", f"    electrical {ports};")
        yield from (f"    electrical {node};" for node in self.inner.values())
        for state in self.changing:
            yield f"    electrical {self.nodes[state.name]};  // 1 V stands for {state.scale:g} " + string(
                state.unit
            ).strip('"')
        yield ""
        yield from self._declarations()
        for kind in self.laws:
            yield ""
            yield from self._function(kind)
        yield from ("", "    analog begin")
        yield from self._behaviour()
        yield from ("    end", "endmodule")

    def _declarations(self) -> Iterator[str]:
        device, fields = self.device, type(self.device).model_fields
        for symbol, name in self.parameters.items():
            key = split(symbol)[1]
            if symbol in ARRAY_INPUTS:
                value, meaning = ARRAY_INPUTS[symbol]
                shared = [s.unit for s in device.states if s.name == device.shared_state]
                unit = shared[0] if shared and symbol == NEIGHBOURS else "1"
                yield from _parameter(
                    name, value, unit, meaning, "[0.0:inf)" if symbol == GAIN else "(-inf:inf)"
                )
            else:
                meaning = f"{fields[key].description}" + (
                    f" ({self.origins[key]})" if key in self.origins else ""
                )
                yield from _parameter(
                    name, getattr(device, key), device.unit_of(key), meaning, _range(fields[key])
                )
        start = usual_state(device)
        for state in device.states:
            low = f"[{real(state.minimum)}" if state.minimum > -sympy.oo else "(-inf"
            meaning = f"at the start: {state.meaning}"
            first = self.initial[state.starts_as] if state.starts_as else start[state.name]
            yield from _parameter(self.initial[state.name], first, state.unit, meaning, f"{low}:inf)")
        yield ""
        for state in device.states:
            attributes = f"(* desc={string(state.meaning)}, units={string(state.unit)} *)"
            yield f"    {attributes} real {self.names[STATES[state.name]]};"
        if WARMING in self.names:
            yield f"    real {self.names[WARMING]};"
        if self.variables:
            yield from statement(f"real {', '.join(self.names[s] for s in self.variables.values())};", 1)

    def _function(self, kind: type[Law]) -> Iterator[str]:
        functions = {other: self.names[other] for other in self.laws}
        scope = Scope(frozenset(functions.values()))
        arguments = {argument: scope.claim(split(argument)[1]) for argument in kind.arguments()}
        listed, name = ", ".join(arguments.values()), functions[kind]
        yield from comment(kind.__doc__, 1) if kind.__doc__ else ()
        yield from (
            f"    analog function real {name};",
            f"        input {listed};",
            f"        real {listed};",
        )
        yield from statement(f"{name} = {VerilogPrinter(arguments | functions).doprint(kind.body())};", 2)
        yield "    endfunction"

    def _behaviour(self) -> Iterator[str]:
        if WARMING in self.names:
            is_set, excess = (
                f"abs($temperature - {SPICE_KELVIN}) > 1e-6",
                self._show(KELVIN - PARAMETERS.t_ambient),
            )
            yield from statement(f"{self.names[WARMING]} = ({is_set}) ? ({excess}) : 0.0;", 2)
        for state in self.device.states:
            change = f" + {real(state.scale)}*V({self.nodes[state.name]})" if state in self.changing else ""
            yield f"        {self.names[STATES[state.name]]} = {self.initial[state.name]}{change};"
        for expr, symbol in self.variables.items():
            inner = {other: name for other, name in self.variables.items() if other != expr}
            yield from statement(
                f"{self.names[symbol]} = {VerilogPrinter(self.names).doprint(expr.xreplace(inner))};", 2
            )
        yield ""
        for branch in self.model.branches:
            nodes, sign = self._between(branch.a, branch.b)
            yield from comment(branch.name, 2)
            yield from statement(f"I({nodes}) <+ {self._show(sign * branch.current)};", 2)
            if branch.noise:
                yield from statement(
                    f"I({nodes}) <+ white_noise({self._show(density(branch))}, {string(branch.name)});", 2
                )
        for capacitor in self.model.capacitors:
            nodes, _ = self._between(capacitor.a, capacitor.b)
            yield from statement(f"I({nodes}) <+ ddt(V({nodes})*({self._show(capacitor.capacitance)}));", 2)
        if not self.changing:
            return
        farads = real(STATE_CAPACITANCE)
        yield ""
        yield from comment(
            "Each state's rate charges a capacitor. Until time runs, a resistor empties it.", 2
        )
        yield from (f"        I({node}) <+ ddt({farads}*V({node}));" for node in self.nodes.values())
        yield '        if (analysis("tran") && $abstime > 0.0) begin'
        for state in self.changing:
            rate = self._show(self.model.rates[state.name])
            yield from statement(f"I({self.nodes[state.name]}) <+ -{farads}/{real(state.scale)}*({rate});", 3)
        yield "        end else begin"
        yield from (f"            I({node}) <+ V({node});" for node in self.nodes.values())
        yield "        end"

    def _between(self, a: str, b: str) -> tuple[str, int]:
        """A branch's nodes, and -1 if it had to be turned round: ground can only come second."""
        return ", ".join(
            (self.ports | self.inner)[node] for node in (a, b) if node != GROUND
        ), -1 if a == GROUND else 1


def _parameter(name: str, value: float | str, unit: str, meaning: str, allowed: str) -> Iterator[str]:
    yield f'    (* desc={string(meaning)}, units={string(unit)}, type="instance" *)'
    yield f"    parameter real {name} = {value if isinstance(value, str) else real(value)} from {allowed};"


def _range(field: Any) -> str:
    ends = {"g": "(-inf", "l": "inf)"}
    for bound in field.metadata:
        for kind, spelt in (("gt", "({}"), ("ge", "[{}"), ("lt", "{})"), ("le", "{}]")):
            if hasattr(bound, kind):
                ends[kind[0]] = spelt.format(real(getattr(bound, kind)))
    return ":".join(ends.values())


def _repeated(expressions: Sequence[Expr]) -> list[Expr]:
    """The longer parts that are used more than once, each after those that it holds."""
    uses: Counter[Expr] = Counter()
    order = []

    def visit(expr: Expr) -> None:
        uses[expr] += 1
        if uses[expr] == 1:
            for part in expr.args:
                visit(part)
            order.append(expr)

    for expr in expressions:
        visit(expr)
    values = (expr for expr in order if uses[expr] > 1 and isinstance(expr, sympy.Expr))
    return [expr for expr in values if isinstance(expr, Law) or sympy.count_ops(expr) >= WORTH_A_NAME]
