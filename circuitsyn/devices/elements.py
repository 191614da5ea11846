"""The parts in which a device describes its circuit and its reduced model.

Nodes are named by strings, "0" being ground. Values are SymPy expressions.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from circuitsyn.devices.laws import Expr

GROUND = "0"


@dataclass(frozen=True)
class Branch:
    """A current that flows from node `a` to node `b`."""

    name: str
    a: str
    b: str
    current: Expr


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
    """A node whose voltage starts at `initial` and follows dV/dt = `rate`."""

    node: str
    rate: Expr
    initial: Expr


Element = Branch | Capacitor | Resistance | Mosfet | Hold | Integrator


@dataclass(frozen=True)
class Circuit:
    """A cell as SPICE sees it. A state symbol here stands for that state's initial value.

    `probes` gives each changing state in terms of the node voltages.
    """

    elements: Sequence[Element]
    probes: Mapping[str, Expr] = field(default_factory=dict)


@dataclass(frozen=True)
class Model:
    """A cell reduced to its terminals: currents, the states' time derivatives, and capacitances."""

    branches: Sequence[Branch]
    rates: Mapping[str, Expr] = field(default_factory=dict)
    capacitors: Sequence[Capacitor] = ()
