"""The Y-flash cell: a read and an injection transistor on one floating gate.

The circuit follows Wang et al. (2021, 2022); the two-terminal view is that of Danial et al. (2019).
"""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy

from circuitsyn.devices.base import Device, Operation, Preset, State, Values, parameter
from circuitsyn.devices.elements import GROUND, Branch, Capacitor, Circuit, Hold, Integrator, Model
from circuitsyn.devices.laws import (
    GAIN,
    VOLTS_PER_KELVIN,
    WARMING,
    Array,
    Expr,
    Symbols,
    law,
    square_law,
    temperature,
)

AGES = ("program_time", "erase_time")
TEN_YEARS = 3.15576e8
# Of the gate's charge, in the retention time. That moves the lowest of Danial et al.'s 65 levels by a third
# of the step to the next.
TOLERATED_LOSS = 0.005


def _barrier(vov: Expr, nvt: Expr) -> Expr:
    return sympy.exp(sympy.Min(-vov / nvt, 100))


@law
def under_threshold(vov: Expr, nvt: Expr) -> Expr:
    """The share of its leak that a channel passes while its square law gives nothing."""
    return 1 / (_barrier(vov, nvt) + sympy.Rational(1, 5))


@law
def forward_channel(vov: Expr, vds: Expr, k: Expr, is0: Expr, nvt: Expr, vt: Expr) -> Expr:
    """Subthreshold and square-law currents in series, for vds > 0."""
    leak = is0 * (1 - sympy.exp(-vds / vt))
    in_series = 1 / (_barrier(vov, nvt) / leak + 1 / (5 * leak + square_law(vov, vds, k)))
    # The second case is the first written shorter, which halves ngspice's work on most cells.
    return sympy.Piecewise((in_series, vov > 0), (leak * under_threshold(vov, nvt), True))


@law
def channel(vov: Expr, vds: Expr, k: Expr, is0: Expr, nvt: Expr, vt: Expr) -> Expr:
    """Channel current in either direction: whichever end is lower acts as the source."""
    sign = sympy.Piecewise((1, vds >= 0), (-1, True))
    reverse = sympy.Piecewise((0, vds >= 0), (vds, True))
    return sign * forward_channel(vov - reverse, sign * vds + 1e-12, k, is0, nvt, vt)  # never 0/0


@law
def hot_electrons(current: Expr, vds: Expr, vgs: Expr, p0: Expr, va: Expr) -> Expr:
    """The part of the injection transistor's forward current that reaches the gate."""
    return sympy.Piecewise((current * p0 * sympy.exp(-va / sympy.Max(vgs, 0.1)), vds > 0), (0, True))


@law
def hot_holes(excess: Expr, xi: Expr, beta: Expr) -> Expr:
    """Band-to-band hole current onto the gate."""
    return sympy.Piecewise((xi * excess**2 * sympy.exp(-beta / excess), excess > 0.01), (0, True))


@law
def aged(fresh: Expr, drift: Expr, age: Expr, tau: Expr) -> Expr:
    """A parameter that relaxes with summed pulse time."""
    return fresh + drift * (1 - sympy.exp(-age / tau))


@law
def stressed(volts: Expr, full: Expr) -> Expr:
    """1 under a write pulse of amplitude `full`, 0 under reads and half-selection."""
    # As a choice, so that ngspice skips the ramp in all the cells that are not written.
    return sympy.Piecewise((sympy.Min(10 * volts / full - 7, 1), volts > 0.7 * full), (0, True))


@law
def charge_loss(retention: Expr, activation: Expr, own: Expr, kelvin: Expr) -> Expr:
    """The share of its charge that the gate loses in a second."""
    return TOLERATED_LOSS / retention * sympy.exp(activation / VOLTS_PER_KELVIN * (1 / own - 1 / kelvin))


def _leak(p: Symbols, gate: Expr) -> Expr:
    """Through the oxide to the substrate. It is no faster in a cell that is quick to write."""
    rate = charge_loss(p.retention_time, p.retention_energy, p.t_ambient, temperature(p))
    return sympy.Min(1e9 * GAIN, 1) * rate * sum(_capacitances(p).values()) * gate


def _channel(p: Symbols, which: str, vgs: Expr, vds: Expr) -> Expr:
    """Mobility falls as T^1.5, and the current at threshold is that times the thermal voltage squared."""
    ratio = 1 + WARMING / p.t_ambient
    vth, vt, root = p[f"vth_{which}"] + p.vth_slope * WARMING, p.vt * ratio, sympy.sqrt(ratio)
    k, is0 = p[f"k_{which}"] / (ratio * root), p[f"is0_{which}"] * root
    return channel(vgs - vth, vds, k, is0, p[f"n_{which}"] * vt, vt)


def _capacitances(p: Symbols) -> dict[str, Expr]:
    return {"d": p.cgd, "sr": p.cgsr, "si": p.cgsi}


def _gate_voltage(p: Symbols, v: Symbols, charge: Expr) -> Expr:
    coupling = _capacitances(p)
    return (charge + sum(c * v[terminal] for terminal, c in coupling.items())) / sum(coupling.values())


def _currents(p: Symbols, v: Symbols, gate: Expr, age: Symbols) -> tuple[list[Branch], Expr, Expr]:
    """The two channels, and the electron and hole currents of the gate."""
    read, injection = (
        _channel(p, which, gate - v[s], v.d - v[s]) for which, s in (("read", "sr"), ("injection", "si"))
    )
    va = aged(p.va, p.va_drift, age.program_time, p.va_time)
    beta = aged(p.beta, p.beta_drift, age.erase_time, p.beta_time)
    return (
        [Branch("read", "d", "sr", read, "shot"), Branch("injection", "d", "si", injection, "shot")],
        GAIN * hot_electrons(injection, v.d - v.si, gate - v.si, p.p0, va),
        GAIN * hot_holes(v.si - gate - p.vbi, p.xi, beta),
    )


def _ageing(p: Symbols, v: Symbols) -> dict[str, Expr]:
    rates = stressed(v.d - v.si, p.program_voltage), stressed(v.si - v.d, p.erase_voltage)
    return dict(zip(AGES, rates, strict=True))


WANG = {
    **{"cgd": 15e-12, "cgsr": 1e-12, "cgsi": 1e-12},
    **{"vth_read": 0.87, "k_read": 1.7e-5, "is0_read": 3e-8, "n_read": 1.85},
    **{"vth_injection": 1.32, "k_injection": 3.4e-5, "is0_injection": 6e-8, "n_injection": 2.405},
    **{"p0": 5e-3, "va": 23.4, "xi": 7e-9, "beta": 9.0, "vbi": 5.0},
    **{"program_width": 200e-6, "erase_width": 100e-6},
}
WANG_AGEING = {"va": 22.5, "va_drift": 1.5, "va_time": 1.0, "beta": 8.0, "beta_drift": 3.5, "beta_time": 0.5}
WANG_RANGE = {"g_min": 2e-8, "g_max": 8e-6}


class YFlash(Device):
    """Drain `d` on the row; read source `sr` and injection source `si` on the column.

    The conductance is the small-signal dI/dV. Lab files hold I/V, which is `chord_conductance`.
    """

    name: ClassVar[str] = "yflash"
    row_terminals: ClassVar[tuple[str, ...]] = ("d",)
    column_terminals: ClassVar[tuple[str, ...]] = ("sr", "si")
    outputs: ClassVar[Mapping[str, float]] = {"sr": 1.0, "si": 1.0}
    states: ClassVar[tuple[State, ...]] = (
        State("charge", "C", "charge on the floating gate", 1e-14),
        State("program_time", "s", "summed time under program pulses", minimum=0),
        State("erase_time", "s", "summed time under erase pulses", minimum=0),
    )
    usually_spread: ClassVar[tuple[str, ...]] = ("p0", "xi")
    added_parameters: ClassVar[tuple[str, ...]] = (
        "t_ambient",
        "vth_slope",
        "retention_time",
        "retention_energy",
    )
    presets: ClassVar[Mapping[str, Preset]] = {
        "danial-2019": Preset("Set to the figures in the text of Danial et al. (2019)."),
        "wang-2022": Preset(
            "The values of Wang et al. (2022) for their 96 measured cells.",
            {"published": WANG, "illustrative": WANG_RANGE},
        ),
        "wang-2022-ageing": Preset(
            "The values of Wang et al. (2022) for the cell that they cycled.",
            {"published": WANG | WANG_AGEING | {"xi": 3e-9}, "illustrative": WANG_RANGE},
        ),
    }

    cgd: float = parameter(80e-15, "F", "gate to drain capacitance", gt=0)
    cgsr: float = parameter(10e-15, "F", "gate to read source capacitance", gt=0)
    cgsi: float = parameter(10e-15, "F", "gate to injection source capacitance", gt=0)
    vth_read: float = parameter(2.134, "V", "threshold of the read transistor, at its gate", "fitted")
    k_read: float = parameter(1.7e-5, "A/V^2", "square-law factor of the read transistor", gt=0)
    is0_read: float = parameter(1e-4, "A", "subthreshold current of the read transistor at threshold", gt=0)
    n_read: float = parameter(4.4615, "1", "slope factor of the read transistor", "fitted", gt=0)
    vth_injection: float = parameter(2.3, "V", "threshold of the injection transistor, at its gate")
    k_injection: float = parameter(3.4e-5, "A/V^2", "square-law factor of the injection transistor", gt=0)
    is0_injection: float = parameter(1e-6, "A", "the same current of the injection transistor", gt=0)
    n_injection: float = parameter(4.4615, "1", "slope factor of the injection transistor", gt=0)
    vt: float = parameter(0.026, "V", "thermal voltage", "published", gt=0)
    p0: float = parameter(
        6.34e-5, "1", "hot-electron probability at a very high gate voltage", "fitted", ge=0
    )
    va: float = parameter(23.4, "V", "hot-electron barrier voltage", gt=0)
    xi: float = parameter(6.79e-11, "A/V^2", "hot-hole prefactor", "fitted", ge=0)
    beta: float = parameter(9.0, "V", "hot-hole barrier voltage", gt=0)
    vbi: float = parameter(5.0, "V", "source to gate voltage at which hole injection starts")
    va_drift: float = parameter(0.0, "V", "rise of va in a fully aged cell")
    va_time: float = parameter(1.0, "s", "summed program time in which va ages", gt=0)
    beta_drift: float = parameter(0.0, "V", "rise of beta in a fully aged cell")
    beta_time: float = parameter(0.5, "s", "summed erase time in which beta ages", gt=0)
    read_voltage: float = parameter(2.0, "V", "drain bias of a read", "published", gt=0)
    read_width: float = parameter(100e-6, "s", "length of a read in a schedule", gt=0)
    program_voltage: float = parameter(5.0, "V", "drain voltage of a program pulse", "published", gt=0)
    program_width: float = parameter(10e-6, "s", "width of a program pulse", gt=0)
    erase_voltage: float = parameter(8.0, "V", "source voltage of an erase pulse", "published", gt=0)
    erase_width: float = parameter(10e-6, "s", "width of an erase pulse", gt=0)
    g_min: float = parameter(6.8e-9, "S", "lowest small-signal conductance", "fitted", gt=0)
    g_max: float = parameter(7e-6, "S", "highest small-signal conductance", "fitted", gt=0)
    t_ambient: float = parameter(300.0, "K", "temperature at which the other values hold", gt=0)
    vth_slope: float = parameter(-1e-3, "V/K", "change of both thresholds with temperature")
    retention_time: float = parameter(
        TEN_YEARS, "s", "time in which the gate loses 0.5 % of its charge", gt=0
    )
    retention_energy: float = parameter(0.8, "V", "activation energy of that loss, in eV", ge=0, le=5)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        c = _capacitances(p)
        total = sum(c.values())
        gate = _gate_voltage(p, v, x.charge)
        channels, electrons, holes = _currents(p, v, gate, x)
        # What the gate takes from si comes out again through its capacitors. The leak is too faint to count.
        displaced = [
            Branch(f"gate_{t}", "si", t, (holes - electrons) * c[t] / total, None) for t in ("d", "sr")
        ]
        pairs = (("d", "sr"), ("d", "si"), ("sr", "si"))
        return Model(
            branches=channels + displaced,
            rates={"charge": holes - electrons - _leak(p, gate), **_ageing(p, v)},
            capacitors=[Capacitor(f"{a}_{b}", a, b, c[a] * c[b] / total) for a, b in pairs],
        )

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        c = _capacitances(p)
        channels, electrons, holes = _currents(p, v, v.fg, v)
        return Circuit(
            [
                *(Capacitor(f"g{t}", "fg", t, value, x.charge / sum(c.values())) for t, value in c.items()),
                *channels,
                Branch("electrons", "fg", "si", electrons, None),
                Branch("holes", "si", "fg", holes, None),
                Branch("leak", "fg", GROUND, _leak(p, v.fg), None),
                Hold("fg", _gate_voltage(p, v, x.charge)),
                *(Integrator(age, rate, x[age]) for age, rate in _ageing(p, v).items()),
            ],
            {"charge": sum(value * (v.fg - v[t]) for t, value in c.items())} | {age: v[age] for age in AGES},
        )

    @property
    def gate_capacitance(self) -> float:
        return self.cgd + self.cgsr + self.cgsi

    @property
    def coupling_ratio(self) -> float:
        return self.cgd / self.gate_capacitance

    def operations(self) -> Mapping[str, Operation]:
        # The read source is driven to about the gate's voltage. There its channel is off and its capacitor
        # holds no charge, as if it floated, but with no memory of earlier pulses.
        program = Operation("d", "si", self.program_voltage, self.program_width, -1, "inhibit", {"sr": 0.8})
        erase = Operation("d", "si", -self.erase_voltage, self.erase_width, +1, "inhibit", {"sr": 0.0}, True)
        return {"program": program, "erase": erase}

    def state_after_rest(self, state: Values, seconds: float, parameters: Values) -> dict[str, Array]:
        p = dict(self) | dict(parameters)
        kelvin = p["t_ambient"] + self.surroundings()[WARMING.name]
        rate = charge_loss.evaluate(p["retention_time"], p["retention_energy"], p["t_ambient"], kelvin)
        return {**state, "charge": state["charge"] * np.exp(-rate * seconds)}

    def state_range(self) -> tuple[float, float]:
        at_threshold = self.vth_read * self.gate_capacitance - self.cgd * self.read_voltage
        below = 25 * self.n_read * self.vt + 0.5
        return at_threshold - below * self.gate_capacitance, at_threshold + 1.5 * self.gate_capacitance

    def tracked(self, state: Values) -> dict[str, tuple[Array, str]]:
        return {"charge": (np.asarray(state["charge"]), "C")}

    def chord_conductance(self, state: Values, parameters: Values | None = None) -> Array:
        """I/V at the read voltage."""
        return self.read_current(self.read_voltage, state, parameters) / self.read_voltage
