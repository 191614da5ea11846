"""What a device's parameters, nodes and laws are called in a netlist. Each keeps its own name if it can."""

import re
from collections.abc import Iterable
from functools import cache
from typing import Any

from circuitsyn.devices import elements as parts
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import GAIN, NEIGHBOURS, PARAMETERS, STATES, VOLTAGES, Expr, split
from circuitsyn.spice.printer import laws_in
from circuitsyn.spice.thrift import worth_a_node, worth_a_parameter

# ngspice has a use of its own for these, in some version or compatibility mode.
_WORDS = """
abs acos acosh agauss and arctan asin asinh atan atanh aunif ceil cos cosh ddt defined div dnlim dtemp e
eq0 exp floor gauss ge0 gt0 hertz i ic if int le0 limit ln log log10 lt0 m max min mod ne0 nint not or params
pi pow pwl pwr pwrs sgn sin sinh sqr sqrt stp table tan tanh temper ternary_fcn time u u2 unif
uplim uplim_tanh uramp v value var vec
"""
# PSpice mode sets these in every subcircuit, over whatever an instance gives.
TAKEN_BY_PSPICE = {"vt": "(temper + 273.15)*8.6173303e-5", "temp": "temper"}
RESERVED = frozenset(_WORDS.split()) | TAKEN_BY_PSPICE.keys()
RESERVED_NODES = frozenset({"gnd", "time", "temper", "hertz", "params", "null", "e", "pi", "m"})
RUNNING = "running"


class Scope:
    """Hands out names of plain letters that differ in more than case, which ngspice ignores."""

    def __init__(self, taken: Iterable[str] = ()) -> None:
        self._taken = set(taken)

    def claim(self, wanted: str) -> str:
        name = re.sub(r"[^a-z0-9_]", "_", wanted.lower())
        name = name if name[:1].isalpha() else f"n{name}"
        while name in self._taken:
            name += "_"
        self._taken.add(name)
        return name


def expressions_of(elements: Iterable[parts.Element]) -> list[Expr]:
    return [value for element in elements for value in parts.values_of(element)]


class Names:
    def __init__(self, kind: type[Device]) -> None:
        elements, values, nodes = kind.equations().circuit.elements, Scope(RESERVED), Scope(RESERVED_NODES)
        self.parameters = {PARAMETERS[name]: values.claim(name) for name in kind.model_fields}
        self.parameters |= {
            STATES[state.name]: values.claim(f"initial_{state.name}") for state in kind.states
        }
        self.parameters |= {symbol: values.claim(split(symbol)[1]) for symbol in (GAIN, NEIGHBOURS)}
        self.laws = {law: values.claim(law.__name__) for law in laws_in(expressions_of(elements))}
        self.arguments = {
            law: {symbol: values.claim(f"{split(symbol)[1]}_{serial}") for symbol in law.arguments()}
            for serial, law in enumerate(self.laws, 1)
        }
        # For each that PSpice mode takes over: a name for the value that is in force.
        self.in_force = {
            symbol: values.claim(f"{split(symbol)[1]}_in_force")
            for symbol in self.parameters
            if split(symbol)[0] == "p" and split(symbol)[1] in TAKEN_BY_PSPICE
        }
        own = [*kind.terminals(), *(node for element in elements for node in parts.nodes_of(element))]
        self.nodes = {
            name: name if name == parts.GROUND else nodes.claim(name) for name in dict.fromkeys(own)
        }
        self.running = nodes.claim(RUNNING)
        self.ports = {symbol: nodes.claim(split(symbol)[1]) for symbol in (GAIN, NEIGHBOURS)}
        self.noise = {e.name: nodes.claim(f"noise_{e.name}") for e in elements if isinstance(e, parts.Branch)}
        self.shared = {expr: nodes.claim(name) for name, expr in worth_a_node(elements).items()}
        self.products = {expr: values.claim(name) for name, expr in worth_a_parameter(elements).items()}

    def spelling(self) -> dict[Any, str]:
        """For the printer."""
        voltages = {VOLTAGES[name]: f"V({node})" for name, node in self.nodes.items()}
        return {**self.parameters, **self.laws, **voltages, VOLTAGES[parts.GROUND]: "0"}


names_of = cache(Names)
