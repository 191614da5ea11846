"""A device's circuit as a parameterised PySpice subcircuit."""

from collections.abc import Sequence

import sympy
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.devices import elements as parts
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import GAIN, NEIGHBOURS, PARAMETERS, VOLTAGES, Expr, split
from circuitsyn.spice.printer import SpicePrinter, comment, fold, function_lines, number

# Small, so that rounding in a state's current stays far under abstol.
STATE_CAPACITANCE = 1e-12
RUNNING = "running"


def subcircuit_name(device: Device) -> str:
    return device.name.replace("-", "_")


def _expressions(device: Device) -> list[Expr]:
    values = (getattr(e, name) for e in device.equations().circuit.elements for name in vars(e))
    return [sympy.sympify(value) for value in values if not isinstance(value, str)]


def used_symbols(device: Device) -> set[Expr]:
    return set().union(*(expr.free_symbols for expr in _expressions(device)))


def subcircuit(device: Device, name: str | None = None, ports: Sequence[Expr] = ()) -> SubCircuit:
    """The cell, with its terminals as ports. Parameters and `initial_<state>` can be set on each instance.

    `ports` turns GAIN or NEIGHBOURS, otherwise parameters, into further ports.
    """
    used = used_symbols(device)
    defaults = {key: value for key, value in device if PARAMETERS[key] in used}
    defaults |= {f"initial_{key}": value for key, value in device.default_state().items()}
    defaults |= {split(s)[1]: value for s, value in ((GAIN, 1), (NEIGHBOURS, 0)) if s in used - set(ports)}
    nodes = [*device.terminals(), *(split(port)[1] for port in ports)]
    cell = SubCircuit(name or subcircuit_name(device), *nodes)
    cell.parameters.update({key: number(value) for key, value in defaults.items()})
    cell.raw_spice = "\n".join(function_lines(_expressions(device))) + "\n"
    show = SpicePrinter({port: f"V({split(port)[1]})" for port in ports}).doprint

    def value(expr: Expr) -> str:
        return f"{{{show(sympy.sympify(expr))}}}"

    def source(label: str, a: str, b: str, current: Expr) -> None:
        cell.B(f"_{label}", a, b, current_expression=value(current))

    def source_by_analysis(label: str, node: str, held_at: Expr, current: Expr) -> None:
        # A condition, not a factor: a factor would put the flag into the matrix and spoil its pivots.
        pull = held_at - VOLTAGES[node]
        source(label, parts.GROUND, node, sympy.Piecewise((pull, VOLTAGES[RUNNING] < 0.5), (current, True)))

    elements = device.equations().circuit.elements
    if any(isinstance(element, parts.Hold | parts.Integrator) for element in elements):
        # 0 in DC analyses and at time 0, then 1; EXP sets no breakpoint, as PWL would.
        cell.V(f"_{RUNNING}", RUNNING, parts.GROUND, "DC 0 EXP(0 1 1e-30 1e-30 1e30 1)")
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
    extras = {"gain": "speed of writing, 0 for a stuck cell", "neighbours": "crosstalk received"}
    notes += [f"{name}: {meaning}" for name, meaning in extras.items() if name in cell.parameters]
    return "".join(comment(note) + "\n" for note in notes) + as_text(cell)
