"""A device's circuit as a parameterised PySpice subcircuit."""

import math
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Literal

import sympy
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.devices import elements as parts
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import (
    GAIN,
    KELVIN,
    NEIGHBOURS,
    PARAMETERS,
    SPICE_KELVIN,
    STATES,
    VOLTAGES,
    WARMING,
    ZERO_CELSIUS,
    Expr,
    split,
)
from circuitsyn.devices.noise import BOLTZMANN, density
from circuitsyn.errors import InputError
from circuitsyn.spice.names import TAKEN_BY_PSPICE, Scope, expressions_of, names_of
from circuitsyn.spice.printer import SpicePrinter, comment, fold, laws_in, number
from circuitsyn.spice.thrift import at_rest, idle_laws, in_cases, linear_terms

# A state's capacitor is this many farads for each second of the cell's shortest pulse. ngspice's error
# control then sees the state's current, and rounding in that current stays under abstol.
STATE_SIEMENS = 1e-3
FADING_OHMS = 100.0
# 0 in DC analyses and at time 0, then 1; EXP sets no breakpoint, as PWL would.
RUNNING_SOURCE = "DC 0 EXP(0 1 1e-30 1e-30 1e30 1)"
# With one of these words in its line, ngspice takes a linear source for one of another kind.
OTHER_SOURCES = re.compile(r"\b(value|cur|table|poly|vccs|freq|laplace)\b", re.IGNORECASE)
DRIFT_NOTE = "Warning: the drift in the card is statistical, and no part of this cell. `aged` applies it."
# What an array tells a cell: the value in a lone cell, and the meaning.
ARRAY_INPUTS = {GAIN: (1.0, "speed of writing, 0 for a stuck cell"), NEIGHBOURS: (0.0, "crosstalk received")}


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
    return Scope().claim(device.name)


def usual_state(device: Device) -> dict[str, float]:
    """Where an instance starts unless told. A cell whose gate is off has no middle of its range."""
    try:
        return device.at_temperature(None).default_state()
    except InputError:
        return {state.name: max(state.minimum, 0.0) for state in device.states}


def used_symbols(device: Device, steady: bool = False) -> set[Expr]:
    elements = device.equations().circuit.elements
    return _symbols(at_rest(elements) if steady else elements)


def _symbols(elements: Sequence[parts.Element]) -> set[Expr]:
    return set().union(*(expr.free_symbols for expr in expressions_of(elements)))


def subcircuit(
    device: Device,
    name: str | None = None,
    ports: Sequence[Expr] = (),
    *,
    transistor: Transistor | None = None,
) -> SubCircuit:
    """The cell, with its terminals as ports. An instance takes parameters, `initial_<state>` and `m`.

    `ports` turns GAIN or NEIGHBOURS, otherwise parameters, into further ports.
    `transistor` takes the place of the cell's square-law access transistor.
    """
    if not isinstance(device, Device):
        raise InputError(f"device must be a device such as YFlash() or card.to_device(), not {device!r:.60}.")
    return _Cell(device, name, ports, transistor, "testbench").built()


def bare_subcircuit(
    device: Device, ports: Sequence[Expr] = (), steady: bool = False, varied: Collection[str] = ()
) -> SubCircuit:
    """For our own decks, which need no noise, multiplier or guard against options, and run faster so."""
    return _Cell(device, None, ports, None, "reads" if steady else "schedule", varied).built()


def inner_nodes(device: Device) -> list[str]:
    """Those of a steady subcircuit."""
    names, elements = names_of(type(device)), at_rest(device.equations().circuit.elements)
    own = dict.fromkeys(node for element in elements for node in parts.nodes_of(element))
    return [names.nodes[node] for node in own if node not in (parts.GROUND, *device.terminals())]


def _has_memory(elements: Sequence[parts.Element]) -> bool:
    return any(isinstance(element, parts.Hold | parts.Integrator) for element in elements)


class _Cell:
    def __init__(
        self,
        device: Device,
        name: str | None,
        ports: Sequence[Expr],
        transistor: Transistor | None,
        use: Literal["testbench", "schedule", "reads"],
        varied: Collection[str] = (),
    ) -> None:
        self._device, self._ports, self._transistor = device, ports, transistor
        self._in_testbench, self._shares = use == "testbench", use == "schedule"
        self._names = names = names_of(type(device))
        elements = device.equations().circuit.elements
        self._elements = at_rest(elements) if use == "reads" else elements
        zeros = {PARAMETERS[key] for key, value in device if value == 0 and self._shares}
        self._idle = idle_laws(self._elements, zeros, {PARAMETERS[key] for key in varied})
        self._elements = [parts.rewritten(element, self._idle) for element in self._elements]
        kept = [e for e in self._elements if not (transistor and isinstance(e, parts.Mosfet))]
        if transistor and len(kept) == len(self._elements):
            raise InputError(
                f"a {device.name} cell has no access transistor to replace. Leave out transistor."
            )
        self._used, self._labels = _symbols(kept), Scope()
        self._spelling = names.spelling() | {port: f"V({names.ports[port]})" for port in ports}
        self._spelling |= {KELVIN: f"(temper + {ZERO_CELSIUS})"} | (
            names.in_force if self._in_testbench else {}
        )
        nodes = [
            *(names.nodes[terminal] for terminal in device.terminals()),
            *(names.ports[port] for port in ports),
        ]
        self._cell = SubCircuit(
            checked_name("the name", subcircuit_name(device) if name is None else name), *nodes
        )
        self._lines: list[str] = []
        self._nodes = {VOLTAGES[name]: node for name, node in names.nodes.items()}
        self._nodes |= {port: names.ports[port] for port in ports}
        self._stand_ins: dict[Expr, Expr] = {}
        if not self._in_testbench:  # a deck has one temperature, and most have none to write into the laws
            self._stand_ins |= {
                s: sympy.sympify(device.surroundings()[s.name] or 0) for s in (KELVIN, WARMING)
            }
        elif WARMING in self._used:
            is_set = f"abs(temper - {SPICE_KELVIN - ZERO_CELSIUS:g}) > 1e-6"
            self._spelling[WARMING] = f"(({is_set}) ? ({self._show(KELVIN - PARAMETERS.t_ambient)}) : 0)"

    def built(self) -> SubCircuit:
        self._declare_parameters()
        for law in laws_in(expressions_of(self._elements)):
            name = self._names.laws[law]
            # ngspice substitutes arguments as text, one after another, so no two functions share a name.
            arguments = self._names.arguments[law]
            body = SpicePrinter({**arguments, **self._names.laws}).doprint(in_cases(law.body()))
            self._lines += [comment(law.__doc__)] if law.__doc__ else []
            self._lines.append(f".func {name}({', '.join(arguments.values())}) {{{body}}}")
        noisy = [e for e in self._elements if self._in_testbench and isinstance(e, parts.Branch) and e.noise]
        if noisy or _has_memory(self._elements):
            flag = self._names.running
            # A current source adds no unknown to the matrix, but shows nothing of a testbench's rshunt.
            self._lines += (
                [f"V_running {flag} 0 {RUNNING_SOURCE}"]
                if self._in_testbench
                else [f"I_running 0 {flag} {RUNNING_SOURCE}", f"G_running {flag} 0 {flag} 0 1"]
            )
        if self._shares:
            self._add_shared()
        for element in self._elements:
            self._add(element)
        for branch in noisy:
            self._add_noise(branch)
        self._cell.raw_spice = "\n".join(self._lines) + "\n"
        return self._cell

    def _declare_parameters(self) -> None:
        device, spelt, given = self._device, self._names.parameters, self._cell.parameters
        given.update(
            {spelt[PARAMETERS[key]]: number(v) for key, v in device if PARAMETERS[key] in self._used}
        )
        usual = usual_state(device)
        for state in device.states:
            follows = state.starts_as and f"{{{spelt[STATES[state.starts_as]]}}}"
            given[spelt[STATES[state.name]]] = follows or number(usual[state.name])
        given.update(
            {spelt[s]: number(v) for s, (v, _) in ARRAY_INPUTS.items() if s in self._used - set(self._ports)}
        )
        if not self._in_testbench:
            return
        for symbol, in_force in self._names.in_force.items():
            if symbol in self._used:
                own, safe = split(symbol)[1], spelt[symbol]
                given[own] = f"{{{safe}}}"
                taken_over = f"abs({own} - {TAKEN_BY_PSPICE[own]}) < 1e-10"
                self._lines.append(f".param {in_force}={{ternary_fcn({taken_over}, {safe}, {own})}}")
        given["m"] = "1"

    def _show(self, expr: Expr) -> str:
        return str(SpicePrinter(self._spelling).doprint(sympy.sympify(expr).xreplace(self._stand_ins)))

    def _add_shared(self) -> None:
        for product, name in self._names.products.items():
            if product.xreplace(self._stand_ins).is_Atom:
                continue
            self._lines.append(f".param {name}={{{self._show(product)}}}")
            self._stand_ins[product] = stand_in = sympy.Symbol(f"product_{name}", real=True)
            self._spelling[stand_in] = name
        for whole, node in self._names.shared.items():
            expr, stand_in = whole.xreplace(self._idle), sympy.Symbol(f"shared_{node}", real=True)
            self._spelling[stand_in], self._nodes[stand_in] = f"V({node})", node
            self._add_current(node, (node, parts.GROUND), stand_in - expr.xreplace(self._stand_ins))
            self._stand_ins[expr] = stand_in

    def _add_current(self, label: str, ends: Sequence[str], current: Expr) -> None:
        """A linear source costs ngspice next to nothing, beside a B source for the same current."""
        current = sympy.sympify(current).xreplace(self._stand_ins)
        text = self._show(current)
        terms = linear_terms(current, set(self._nodes)) if self._shares and self._names.shared else None
        if terms is None or OTHER_SOURCES.search(" ".join([text, *ends])):
            self._line("B", label, ends, f"i={{{text}}}")
            return
        for voltage, factor in terms.items():
            if voltage != 1:
                self._line("G", label, ends, f"{self._nodes[voltage]} 0 {{{self._show(factor)}}}")
            elif factor != 0:
                self._line("I", label, ends, f"DC {{{self._show(factor)}}}")

    def _line(self, letter: str, label: str, nodes: Sequence[str], values: str) -> None:
        """Before version 45, ngspice hands no subcircuit's m to its B sources, so each line names it."""
        pins = " ".join(self._names.nodes.get(node, node) for node in nodes)
        self._lines.append(
            f"{self._labels.claim(f'{letter}_{label}').capitalize()} {pins} {values}"
            + " m={m}" * self._in_testbench
        )

    def _by_analysis(self, until_running: str, running: str) -> str:
        # A condition, not a factor: a factor would put the flag into the matrix and spoil its pivots.
        return f"i={{((V({self._names.running}) < 0.5) ? ({until_running}) : ({running}))}}"

    def _held(self, label: str, node: str, voltage: Expr, current: str) -> None:
        """The node is at `voltage` until time runs, and then takes `current`."""
        own = self._show(VOLTAGES[node])
        if self._in_testbench:
            # rshunt drains every node alike, and the flag's source shows by how much: it stands at 1 V.
            current += f" - I(V_running)*{own}/m"
        self._line(
            "B", label, (parts.GROUND, node), self._by_analysis(f"{self._show(voltage)} - {own}", current)
        )

    def _add(self, element: parts.Element) -> None:
        show = self._show
        match element:
            case parts.Branch(label, a, b, current):
                self._add_current(label, (a, b), current)
            case parts.Capacitor(label, a, b, capacitance, initial):
                self._line("C", label, (a, b), f"{{{show(capacitance)}}} ic={{{show(initial)}}}")
            case parts.Resistance(label, a, b, resistance):
                self._line("R", label, (a, b), f"{{{show(resistance)}}}")
            case parts.Mosfet(label, drain, gate, low) if self._transistor:
                pins = (self._names.nodes[node] for node in (drain, gate, low))
                self._lines.append(self._transistor.line(parts.Mosfet(label, *pins, 0, 0)).strip())  # type: ignore[call-arg]
            case parts.Mosfet(label, drain, gate, low, threshold, k):
                model = self._labels.claim(label)
                self._lines.append(
                    f".model {model} nmos (level=1 vto={{{show(threshold)}}} kp={{{show(k)}}} is=0)"
                )
                self._line("M", label, (drain, gate, low, parts.GROUND), f"{model} w=1e-6 l=1e-6")
            case parts.Hold(node, voltage):
                self._held(f"hold_{node}", node, voltage, "0")
            case parts.Integrator(node, rate, initial, fading):
                widths = [operation.width for operation in self._device.operations().values()]
                farads = STATE_SIEMENS * min(widths or [self._device.read_width])
                pulled_to = initial
                if fading is not None:  # the resistor works against the pull of 1 S
                    farads, pulled_to = fading / FADING_OHMS, initial * (1 + 1 / FADING_OHMS)
                    self._line("R", node, (node, parts.GROUND), f"{number(FADING_OHMS)} noisy=0")
                self._add(parts.Capacitor(node, node, parts.GROUND, farads, initial))
                self._held(node, node, pulled_to, show(farads * rate))

    def _add_noise(self, branch: parts.Branch) -> None:
        """A B source has no noise of its own, so one passes on that of a 1 ohm resistor, which is at 0 V."""
        node = self._names.noise[branch.name]
        self._line("R", node, (node, parts.GROUND), "1")
        gain = f"sqrt({self._show(density(branch) / (4 * BOLTZMANN * KELVIN))} + 1e-40)"
        self._line("B", node, (branch.a, branch.b), self._by_analysis(f"V({node})*{gain}", "0"))


def as_text(netlist: object) -> str:
    """A PySpice object's lines, with the long ones folded."""
    return "".join(fold(line) + "\n" for line in str(netlist).splitlines() if line.strip())


def temperature_note(device: Device) -> str:
    if not {KELVIN, WARMING} & device.equations().symbols:
        return "The device has no law for temperature, which moves only its noise."
    return (
        "The cell follows the simulator's temperature. At exactly 27 C, which is the default, it is at "
        f"t_ambient = {device.own_temperature():g} K."
    )


def library(card: Card, name: str | None = None) -> str:
    """A file for .include that holds the card's cell as `name`, and says what each parameter is."""
    device = card.to_device()
    cell, fields, names = subcircuit(device, name), type(device).model_fields, names_of(type(device))
    notes = [
        f"{device.name}, written by circuitsyn. Ports: {' '.join(device.terminals())}.",
        "States hold their initial values in .op and .dc, and change in .tran.",
        "For small changes of state use: .options reltol=1e-6 trtol=1 method=gear",
    ]
    if gates := [e.node for e in device.equations().circuit.elements if isinstance(e, parts.Hold)]:
        notes.append(
            f"Warning: {' and '.join(gates)} can hold charge only while nothing leaks from it. The cell "
            "cancels "
            "what rshunt would drain from such a floating gate, but cshunt loads it and changes its coupling."
        )
    notes += [temperature_note(device), *[DRIFT_NOTE] * bool(card.drift), ""]
    for key, declared in fields.items():
        if (spelt := names.parameters[PARAMETERS[key]]) in cell.parameters:
            origin = card.parameters[key].origin if key in card.parameters else "default"
            alias = f". Also {key}, which PSpice mode ignores" * (PARAMETERS[key] in names.in_force)
            notes.append(f"{spelt} [{device.unit_of(key)}, {origin}]: {declared.description}{alias}")
    notes += [f"{names.parameters[STATES[s.name]]} [{s.unit}]: {s.meaning}" for s in device.states]
    extras = {names.parameters[symbol]: meaning for symbol, (_, meaning) in ARRAY_INPUTS.items()}
    notes += [f"{key}: {meaning}" for key, meaning in extras.items() if key in cell.parameters]
    notes.append("m: cells in parallel")
    return "".join(comment(note) + "\n" for note in notes) + as_text(cell)
