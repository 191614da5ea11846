"""The differential Fowler–Nordheim synapse, after Mehta et al. (2022) and Rahman et al. (2023).

The two floating gates face opposite ways between the write terminals, so that one pulse lifts one
gate and lowers the other, and a row and a column select a cell.
"""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Operation, Preset, State, Values, parameter
from circuitsyn.devices.closed_forms import ClosedForm, ExactPulse
from circuitsyn.devices.elements import Branch, Capacitor, Circuit, Element, Hold, Model
from circuitsyn.devices.fn_junction import CAPACITANCE, K1, K2, V0, free_decay, tunnel_current
from circuitsyn.devices.laws import GAIN, Array, Expr, Symbols, law

# Each half: the terminal that couples to its gate, and the one to which it tunnels.
HALVES = {"plus": ("wcol", "wrow"), "minus": ("wrow", "wcol")}


@law
def read_port(gate: Expr, read_gain: Expr, cutoff: Expr) -> Expr:
    """Conductance that a gate sets, linear in its voltage."""
    return read_gain * sympy.Max(gate - cutoff, 0)


def _tunnelling(p: Symbols, gate: Expr) -> Expr:
    return GAIN * tunnel_current(gate, p.cc / p.cr * p.k1 / p.k2, p.k2)


def _read_branch(p: Symbols, v: Symbols, half: str, gate: Expr) -> Branch:
    conductance = read_port(gate, p.read_gain, p.v0 - p.read_span)
    return Branch(f"read_{half}", "read", f"out_{half}", conductance * (v.read - v[f"out_{half}"]))


class FNSynapse(Device):
    """Two floating gates W⁺ and W⁻. The weight is (W⁺ − W⁻)/2 and the conductance 2·read_gain·weight."""

    name: ClassVar[str] = "fn-synapse"
    row_terminals: ClassVar[tuple[str, ...]] = ("read", "wrow")
    column_terminals: ClassVar[tuple[str, ...]] = ("out_plus", "out_minus", "wcol")
    outputs: ClassVar[Mapping[str, float]] = {"out_plus": 1.0, "out_minus": -1.0}
    states: ClassVar[tuple[State, ...]] = (
        State("w_plus", "V", "voltage of the plus gate at rest", 1e-3, minimum=0),
        State("w_minus", "V", "voltage of the minus gate at rest", 1e-3, minimum=0),
    )
    usually_spread: ClassVar[tuple[str, ...]] = ("k1",)
    presets: ClassVar[Mapping[str, Preset]] = {
        "illustrative": Preset("Invented values of the right size; no match with a published device."),
        "femtofarad": Preset(
            "The same with a thousandth of the capacitance and of the junction's area.",
            {"illustrative": {"cc": 1e-15}},
        ),
    }

    k1: float = parameter(K1, "1/s", "tunnelling rate", gt=0)
    k2: float = parameter(K2, "V", "barrier voltage", gt=0)
    v0: float = parameter(V0, "V", "common mode of a fresh cell", gt=0)
    cr: float = parameter(0.1, "1", "coupling ratio of a pulse to a gate", gt=0, lt=1)
    cc: float = parameter(0.1 * CAPACITANCE, "F", "coupling capacitance", gt=0)
    read_gain: float = parameter(50e-6, "S/V", "read conductance for each volt on a gate", gt=0)
    read_span: float = parameter(1.5, "V", "fall below v0 at which a gate's read port is off", gt=0)
    read_width: float = parameter(1e-3, "s", "length of a read in a schedule", gt=0)
    pulse_voltage: float = parameter(20.0, "V", "amplitude of a write pulse", gt=0)
    pulse_width: float = parameter(0.5, "s", "width of a write pulse", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        gates = {half: x[f"w_{half}"] + p.cr * (v[top] - v[base]) for half, (top, base) in HALVES.items()}
        # The write lines replace the coupled share of the charge that tunnels.
        replaced = p.cr * (_tunnelling(p, gates["minus"]) - _tunnelling(p, gates["plus"]))
        return Model(
            branches=[
                *(_read_branch(p, v, half, gate) for half, gate in gates.items()),
                Branch("write", "wrow", "wcol", replaced, None),
            ],
            rates={f"w_{half}": -_tunnelling(p, gate) * p.cr / p.cc for half, gate in gates.items()},
            capacitors=[Capacitor("write", "wrow", "wcol", 2 * p.cc * (1 - p.cr))],
        )

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        elements: list[Element] = []
        probes = {}
        for half, (top, base) in HALVES.items():
            node, start = f"gate_{half}", x[f"w_{half}"]
            gate, coupled = v[node] - v[base], p.cr * (v[top] - v[base])
            elements += [
                Capacitor(f"couple_{half}", node, top, p.cc, start),
                Capacitor(f"store_{half}", node, base, p.cc / p.cr - p.cc, start),
                Branch(f"tunnel_{half}", node, base, _tunnelling(p, gate), None),
                _read_branch(p, v, half, gate),
                Hold(node, v[base] + start + coupled),
            ]
            probes[f"w_{half}"] = gate - coupled
        return Circuit(elements, probes)

    def operations(self) -> Mapping[str, Operation]:
        return {
            "potentiate": Operation("wrow", "wcol", self.pulse_voltage, self.pulse_width, +1),
            "depress": Operation("wrow", "wcol", -self.pulse_voltage, self.pulse_width, -1),
        }

    def conductance_range(self) -> tuple[float, float]:
        # The weight may take a third of the read span; the rest is room for the common mode to fall.
        limit = 2 * self.read_gain * self.read_span / 3
        return -limit, limit

    def weight_span(self) -> float:
        return 0.1  # every write lowers a gate for good, so a small span lasts for more of them

    def closed_forms(self) -> Sequence[ClosedForm]:
        state, forms = self.state_for(self.weight_span() * np.linspace(*self.weight_range(), 5)[:, None]), []
        for name, operation in self.operations().items():
            after = self.pulsed(state, operation.amplitude, operation.width)
            change = self.conductance(after) - self.conductance(state)
            forms.append(ExactPulse("the closed form", name, state, change))
        return forms

    def state_after_rest(self, state: Values, seconds: float, parameters: Values) -> dict[str, Array]:
        return self.pulsed(state, 0.0, seconds, parameters)

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        p = dict(self) | dict(parameters or {})
        weight = np.asarray(conductance) / (2 * p["read_gain"])
        return {"w_plus": p["v0"] + weight, "w_minus": p["v0"] - weight}

    def tracked(self, state: Values) -> dict[str, tuple[Array, str]]:
        plus, minus = np.asarray(state["w_plus"]), np.asarray(state["w_minus"])
        return {"weight": ((plus - minus) / 2, "V"), "common_mode": ((plus + minus) / 2, "V")}

    def pulsed(
        self, state: Values, voltage: ArrayLike, width: ArrayLike, parameters: Values | None = None
    ) -> dict[str, Array]:
        """The exact state after `voltage` from wrow to wcol for `width`. At 0 V this is free decay."""
        p = dict(self) | dict(parameters or {})
        after = {}
        for name, lift in (
            ("w_plus", -p["cr"] * np.asarray(voltage)),
            ("w_minus", p["cr"] * np.asarray(voltage)),
        ):
            gate = state[name] + lift
            after[name] = np.sign(gate) * free_decay(width, np.log(p["k1"]), p["k2"], np.abs(gate)) - lift
        return after
