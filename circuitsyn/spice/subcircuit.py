"""A device's circuit as a parameterised PySpice subcircuit."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real

import sympy
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.devices import elements as parts
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import GAIN, NEIGHBOURS, PARAMETERS, VOLTAGES, Expr, split
from circuitsyn.errors import InputError
from circuitsyn.spice.printer import FUNCTIONS, SpicePrinter, comment, fold, function_lines, number

# Small, so that rounding in a state's current stays far under abstol.
STATE_CAPACITANCE = 1e-12
RUNNING = "running"
# 0 in DC analyses and at time 0, then 1; EXP sets no breakpoint, as PWL would.
RUNNING_SOURCE = "DC 0 EXP(0 1 1e-30 1e-30 1e30 1)"
# What an array tells a cell: the value in a lone cell, and the meaning.
ARRAY_INPUTS = {GAIN: (1.0, "speed of writing, 0 for a stuck cell"), NEIGHBOURS: (0.0, "crosstalk received")}
# ngspice would put its own constant or function in the place of a parameter so named.
RESERVED = {
    "e",
    "pi",
    "time",
    "temper",
    "hertz",
    "limit",
    "min",
    "max",
    "abs",
    "ln",
    "log",
    "pow",
    *FUNCTIONS,
}


def _refuse_clashes(device: Device, parameters: Sequence[str]) -> None:
    taken = set(RESERVED)
    for name in parameters:
        if name.lower() in taken:
            raise InputError(
                f'{device.name}: ngspice, which ignores case, already has a use for the name "{name}". '
                "Rename the parameter."
            )
        taken.add(name.lower())


def checked_name(what: str, name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z0-9_][\w.]*", name, re.ASCII)):
        raise InputError(f"{what} {name!r:.60} is no SPICE name. Use letters, digits and underscores.")
    return name


@dataclass(frozen=True)
class Transistor:
    """An nMOS from the user's library: a .model or, with `is_subcircuit`, a .subckt with the pins d g s b.

    `width`, `length` and `parameters` go onto the instance as they are, so give them in the library's units.
    """

    name: str
    width: float
    length: float
    is_subcircuit: bool = False
    parameters: Mapping[str, float] = field(default_factory=dict)

    def __post_init__(self) -> None:
        checked_name("the transistor", self.name)
        sizes = {"width": self.width, "length": self.length}
        for key, value in (*sizes.items(), *self.parameters.items()):
            checked_name("the transistor's parameter", key)
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise InputError(f"the transistor's {key} must be a number, not {value!r:.60}.")
        if min(sizes.values()) <= 0:
            raise InputError("the transistor's width and length must be above 0.")

    def line(self, part: parts.Mosfet) -> str:
        values = {"w": self.width, "l": self.length, **self.parameters}
        settings = " ".join(f"{key}={number(value)}" for key, value in values.items())
        pins = f"{part.drain} {part.gate} {part.source} {parts.GROUND}"
        return f"{'X' if self.is_subcircuit else 'M'}_{part.name} {pins} {self.name} {settings}\n"


def subcircuit_name(device: Device) -> str:
    return device.name.replace("-", "_")


def _expressions(elements: Sequence[parts.Element]) -> list[Expr]:
    values = (value for element in elements for value in vars(element).values())
    return [sympy.sympify(value) for value in values if not isinstance(value, str)]


def used_symbols(device: Device) -> set[Expr]:
    return _symbols(device.equations().circuit.elements)


def _symbols(elements: Sequence[parts.Element]) -> set[Expr]:
    return set().union(*(expr.free_symbols for expr in _expressions(elements)))


def subcircuit(
    device: Device,
    name: str | None = None,
    ports: Sequence[Expr] = (),
    *,
    transistor: Transistor | None = None,
) -> SubCircuit:
    """The cell, with its terminals as ports. Parameters and `initial_<state>` can be set on each instance.

    `ports` turns GAIN or NEIGHBOURS, otherwise parameters, into further ports.
    `transistor` takes the place of the cell's square-law access transistor.
    """
    if not isinstance(device, Device):
        raise InputError(f"device must be a device such as YFlash() or card.to_device(), not {device!r:.60}.")
    elements = device.equations().circuit.elements
    replaced = [element for element in elements if transistor and isinstance(element, parts.Mosfet)]
    if transistor and not replaced:
        raise InputError(f"a {device.name} cell has no access transistor to replace. Leave out transistor.")
    elements = [element for element in elements if element not in replaced]
    used = _symbols(elements)
    defaults = [(key, value) for key, value in device if PARAMETERS[key] in used]
    defaults += [(f"initial_{key}", value) for key, value in device.default_state().items()]
    defaults += [(split(s)[1], value) for s, (value, _) in ARRAY_INPUTS.items() if s in used - set(ports)]
    _refuse_clashes(device, [key for key, _ in defaults])
    nodes = [*device.terminals(), *(split(port)[1] for port in ports)]
    cell = SubCircuit(checked_name("the name", name or subcircuit_name(device)), *nodes)
    cell.parameters.update({key: number(value) for key, value in defaults})
    cell.raw_spice = "\n".join(function_lines(_expressions(elements))) + "\n"
    cell.raw_spice += "".join(map(transistor.line, replaced)) if transistor else ""
    show = SpicePrinter({port: f"V({split(port)[1]})" for port in ports}).doprint

    def value(expr: Expr) -> str:
        return f"{{{show(sympy.sympify(expr))}}}"

    def source(label: str, a: str, b: str, current: Expr) -> None:
        cell.B(f"_{label}", a, b, current_expression=value(current))

    def source_by_analysis(label: str, node: str, held_at: Expr, current: Expr) -> None:
        # A condition, not a factor: a factor would put the flag into the matrix and spoil its pivots.
        pull = held_at - VOLTAGES[node]
        source(label, parts.GROUND, node, sympy.Piecewise((pull, VOLTAGES[RUNNING] < 0.5), (current, True)))

    if any(isinstance(element, parts.Hold | parts.Integrator) for element in elements):
        cell.V(f"_{RUNNING}", RUNNING, parts.GROUND, RUNNING_SOURCE)
    for element in elements:
        match element:
            case parts.Branch(label, a, b, current):
                source(label, a, b, current)
            case parts.Capacitor(label, a, b, capacitance, initial):
                cell.C(f"_{label}", a, b, value(capacitance), initial_condition=value(initial))
            case parts.Resistance(label, a, b, resistance):
                cell.R(f"_{label}", a, b, value(resistance))
            case parts.Mosfet(label, drain, gate, low, threshold, k):
                cell.model(label, "nmos", level=1, vto=value(threshold), kp=value(k), is_=0)
                cell.M(f"_{label}", drain, gate, low, parts.GROUND, model=label, w="1e-6", l="1e-6")
            case parts.Hold(node, voltage):
                source_by_analysis(f"hold_{node}", node, voltage, 0)
            case parts.Integrator(node, rate, initial):
                cell.C(
                    f"_{node}",
                    node,
                    parts.GROUND,
                    number(STATE_CAPACITANCE),
                    initial_condition=value(initial),
                )
                source_by_analysis(node, node, initial, STATE_CAPACITANCE * rate)
    return cell


def as_text(netlist: object) -> str:
    """A PySpice object's lines, with the long ones folded."""
    return "".join(fold(line) + "\n" for line in str(netlist).splitlines() if line.strip())


def library(card: Card) -> str:
    """A file for .include that holds the card's cell and says what each parameter is."""
    device = card.to_device()
    cell, fields = subcircuit(device), type(device).model_fields
    notes = [
        f"{device.name}, written by circuitsyn. Ports: {' '.join(device.terminals())}.",
        "States hold their initial values in .op and .dc, and change in .tran.",
        "For small changes of state use: .options reltol=1e-6 trtol=1 method=gear",
        "",
    ]
    for name in filter(cell.parameters.__contains__, fields):
        origin = card.parameters[name].origin if name in card.parameters else "default"
        notes.append(f"{name} [{device.unit_of(name)}, {origin}]: {fields[name].description}")
    notes += [f"initial_{state.name} [{state.unit}]: {state.meaning}" for state in device.states]
    extras = {split(symbol)[1]: meaning for symbol, (_, meaning) in ARRAY_INPUTS.items()}
    notes += [f"{name}: {meaning}" for name, meaning in extras.items() if name in cell.parameters]
    return "".join(comment(note) + "\n" for note in notes) + as_text(cell)
