"""The parts in which a device describes its circuit and its reduced model.

Nodes are named by strings, "0" being ground. Values are SymPy expressions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import sympy

from circuitsyn.devices.laws import VOLTAGES, Expr

GROUND = "0"


@dataclass(frozen=True)
class Branch:
    """A current that flows from node `a` to node `b`.

    Its `noise` is "thermal", 4kT·I/V; "shot", 2qI·coth(qV/2kT); or None if it is no passive path.
    """

    name: str
    a: str
    b: str
    current: Expr
    noise: Literal["thermal", "shot"] | None = "thermal"


@dataclass(frozen=True)
class Capacitor:
    name: str
    a: str
    b: str
    capacitance: Expr
    initial: Expr = 0


@dataclass(frozen=True)
class Resistance:
    name: str
    a: str
    b: str
    resistance: Expr


@dataclass(frozen=True)
class Mosfet:
    """A level-1 n-channel transistor with its bulk at ground."""

    name: str
    drain: str
    gate: str
    source: str
    threshold: Expr
    k: Expr


@dataclass(frozen=True)
class Hold:
    """Sets a node that has no DC path, in DC analyses and at time 0. It lets go once time runs."""

    node: str
    voltage: Expr


@dataclass(frozen=True)
class Integrator:
    """A node whose voltage starts at `initial` and follows dV/dt = `rate`, less any V/`fading`."""

    node: str
    rate: Expr
    initial: Expr
    fading: Expr | None = None


Element = Branch | Capacitor | Resistance | Mosfet | Hold | Integrator
_NODES = ("a", "b", "drain", "gate", "source", "node")


def nodes_of(element: Element) -> list[str]:
    return [value for name, value in vars(element).items() if name in _NODES]


def values_of(element: Element) -> list[Expr]:
    return [sympy.sympify(value) for value in vars(element).values() if not isinstance(value, str | None)]


def rewritten(element: Any, symbols: Mapping[Expr, Expr], nodes: Mapping[str, str] | None = None) -> Any:
    """With other `symbols` in its values, and on other `nodes`."""
    nodes = nodes or {}
    symbols = {**symbols, **{VOLTAGES[old]: VOLTAGES[new] for old, new in nodes.items()}}
    values = {k: v.xreplace(symbols) for k, v in vars(element).items() if isinstance(v, sympy.Basic)}
    return replace(element, **values, **{k: nodes.get(v, v) for k, v in vars(element).items() if k in _NODES})


@dataclass(frozen=True)
class Circuit:
    """A cell as SPICE sees it. A state symbol here stands for that state's initial value.

    `probes` gives each changing state in terms of the node voltages.
    """

    elements: Sequence[Element]
    probes: Mapping[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """A cell reduced to its terminals: currents, the states' time derivatives, and capacitances.

    A node that joins branches and is no terminal is an inner node, whose voltage the engines solve for.
    """

    branches: Sequence[Branch]
    rates: Mapping[str, Expr] = field(default_factory=dict)
    capacitors: Sequence[Capacitor] = ()
