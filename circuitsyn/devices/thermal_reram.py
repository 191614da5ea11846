"""The 1T-1H-1M cell of Pande et al.: a transistor, a heater, and a ReRAM that switches when warm."""

from collections.abc import Mapping, Sequence
from functools import cache
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Heater, Operation, Preset, State, Values, parameter
from circuitsyn.devices.closed_forms import ClosedForm, ExactPulse
from circuitsyn.devices.elements import (
    GROUND,
    Branch,
    Circuit,
    Integrator,
    Model,
    Mosfet,
    Resistance,
)
from circuitsyn.devices.inner_nodes import Function
from circuitsyn.devices.laws import (
    GAIN,
    NEIGHBOURS,
    PARAMETERS,
    STATES,
    WARMING,
    Array,
    Expr,
    Symbols,
    law,
    level_one,
    room_left,
    square_law,
    temperature,
)
from circuitsyn.devices.program import Program
from circuitsyn.errors import InputError

MICROSIEMENS = 1e-6
# Of t_span: a microkelvin. Under it eq. 27 fades out, as its root would let 1e-12 K of warmth write a cell.
COLD = 1e-8


@law
def relative_change(x: Expr, theta: Expr, a: Expr, b: Expr, c: Expr, d: Expr) -> Expr:
    """|dG|/G0 of one reference pulse: eq. 27 of Pande et al. in scaled conductance and temperature."""
    exponent = b * x + c * sympy.exp(d * x) * sympy.log(sympy.Max(theta, 1e-30))
    warm = sympy.Min(sympy.Max(theta, 0) / COLD, 1) ** 2
    return (
        a * warm * sympy.exp(sympy.Min(exponent, 50))
    )  # far past saturation, and finite in single precision


@law
def pulse_strength(volts: Expr, reference: Expr, steepness: Expr) -> Expr:
    """Speed of switching over that at the reference amplitude."""
    grown = sympy.exp(sympy.Max(volts, 0) / steepness) - 1
    return grown / (sympy.exp(reference / steepness) - 1)


@law
def forward_heater(on: Expr, supply: Expr, k: Expr, r: Expr) -> Expr:
    """A square-law transistor in series with the heater, solved for the drain voltage."""
    useful = sympy.Min(supply, on + r * k * on**2 / 2)  # more only widens the pinched-off region
    linear = 1 + r * k * on
    return square_law(on, 2 * useful / (linear + sympy.sqrt(linear**2 - 2 * r * k * useful)), k)


@law
def reverse_heater(on: Expr, excess: Expr, k: Expr, r: Expr) -> Expr:
    """The same for a supply under 0 V, which makes the drain the source. `excess` volts open the channel."""
    linear = 1 + r * k * on
    drop = 2 * excess / (linear + sympy.sqrt(linear**2 + 2 * r * k * excess))
    return -k * (on + drop / 2) * drop


def heater_current(vov: Expr, supply: Expr, k: Expr, r: Expr) -> Expr:
    on, excess = sympy.Max(vov, 0), sympy.Max(sympy.Min(vov, 0) - supply, 0)
    return sympy.Piecewise(
        (forward_heater(on, supply, k, r), supply >= 0), (reverse_heater(on, excess, k, r), True)
    )


def _reference_changes(p: Symbols, start: Expr, rise: Expr) -> dict[str, Expr]:
    level = (start - p.g_min) / (p.g_max - p.g_min)
    theta = (temperature(p) + rise - p.t_zero) / p.t_span
    positions = {"set": level + p.mirror_set * (1 - 2 * level), "reset": level}
    return {
        name: start * relative_change(position, theta, *(p[f"{letter}_{name}"] for letter in "abcd"))
        for name, position in positions.items()
    }


@cache
def _compiled_change(operation: str, dtype: type) -> Function:
    change = _reference_changes(PARAMETERS, STATES.start, STATES.rise)[operation]
    return Program().vectorised([change], dtype)


def reference_change(
    device: Device, conductance: ArrayLike, rise: ArrayLike, operation: str, parameters: Values | None
) -> Array:
    """The size of a reference pulse's change, if the range had no end."""
    dtype = np.float32 if getattr(conductance, "dtype", None) == np.float32 else np.float64
    values = device.bind({}, {"start": conductance, "rise": rise}, parameters)
    return _compiled_change(operation, dtype)(values)[0]


def _reram(p: Symbols, v: Symbols, g: Expr, start: Expr, own_rise: Expr) -> tuple[Branch, Expr, Expr]:
    """The ReRAM's branch, and the rates of its conductance and of the conductance at a pulse's start.

    Eq. 27 depends on G0, the conductance before the pulse. `start` follows the conductance between
    pulses and holds still during one, so that the integral over a reference pulse is eq. 27 exactly.
    """
    volts, rise, span = v.top - v.bottom, own_rise + NEIGHBOURS, p.g_max - p.g_min
    change = _reference_changes(p, start, rise)
    up = change["set"] * pulse_strength(volts, p.set_voltage, p.steepness) * room_left(p.g_max - g, span)
    down = (
        change["reset"] * pulse_strength(-volts, p.reset_voltage, p.steepness) * room_left(g - p.g_min, span)
    )
    between_pulses = sympy.exp(-((4 * volts / p.set_voltage) ** 2))
    return (
        Branch("reram", "top", "bottom", g * (1 + p.alpha * (WARMING + rise)) * volts),
        GAIN * (up - down) / p.pulse_width,
        (g - start) * between_pulses * 50 / p.pulse_width,
    )


# The paper's projection: a pulse of 10 ns needs 1.7 times the amplitude of the measured ones.
PROJECTED = {
    "pulse_width": 10e-9,
    "read_width": 10e-9,
    "thermal_time": 1e-6,
    "set_voltage": 1.445,
    "reset_voltage": 1.785,
}


class ThermalReRAM(Device):
    """The ReRAM joins `top` (row) to `bottom` (column). The heater runs from `heat` (column) through the
    transistor, whose `gate` is on the row, to ground. The conductance is the one at ambient temperature.
    """

    name: ClassVar[str] = "thermal-reram"
    row_terminals: ClassVar[tuple[str, ...]] = ("top", "gate")
    column_terminals: ClassVar[tuple[str, ...]] = ("bottom", "heat")
    states: ClassVar[tuple[State, ...]] = (
        State("conductance", "S", "conductance at ambient temperature", 1e-5, minimum=0),
        State("rise", "K", "temperature over ambient from the cell's own heater", 10.0, minimum=0),
        State(
            "start",
            "S",
            "conductance at the start of the present pulse",
            1e-5,
            minimum=0,
            starts_as="conductance",
        ),
    )
    shared_state: ClassVar[str | None] = "rise"
    usually_spread: ClassVar[tuple[str, ...]] = ("a_set", "thermal_resistance")
    presets: ClassVar[Mapping[str, Preset]] = {
        "pande": Preset("The measured 280 µs pulses of Pande et al., with a heater slow enough for them."),
        "pande-projected": Preset(
            "The paper's projection: 10 ns pulses that do what the measured ones did, and a 1 µs heater.",
            {"published": PROJECTED, "illustrative": {"heat_width": 100e-9}},
        ),
        "pande-eprop": Preset(
            "The projection with 10 ns e-updates, a supply that keeps e-prop's cells under 400 K, and α = 0.",
            {
                "published": PROJECTED,
                "illustrative": {"heat_width": 10e-9, "heater_voltage": 0.45, "alpha": 0.0},
            },
        ),
        "as-printed": Preset(
            "Eq. 27 with x = g for SET too, so that the SET change grows with G0.",
            {"published": {"mirror_set": 0.0}},
        ),
    }

    a_set: float = parameter(0.143, "1", "a of eq. 27, SET", "published", gt=0)
    b_set: float = parameter(2.216, "1", "b of eq. 27, SET", "published")
    c_set: float = parameter(0.8232, "1", "c of eq. 27, SET", "published", gt=0)
    d_set: float = parameter(0.4043, "1", "d of eq. 27, SET", "published")
    a_reset: float = parameter(0.3124, "1", "a of eq. 27, RESET", "published", gt=0)
    b_reset: float = parameter(0.8064, "1", "b of eq. 27, RESET", "published")
    c_reset: float = parameter(1.138, "1", "c of eq. 27, RESET", "published", gt=0)
    d_reset: float = parameter(-0.8806, "1", "d of eq. 27, RESET", "published")
    mirror_set: float = parameter(1.0, "1", "1: SET takes x = 1 - g; 0: x = g, as printed", ge=0, le=1)
    g_min: float = parameter(5e-6, "S", "lowest conductance", gt=0)
    g_max: float = parameter(100e-6, "S", "highest conductance", gt=0)
    t_ambient: float = parameter(300.0, "K", "ambient temperature", "published", gt=0)
    t_zero: float = parameter(300.0, "K", "temperature at and below which a pulse changes nothing", ge=0)
    t_span: float = parameter(100.0, "K", "temperature scale of eq. 27", gt=0)
    alpha: float = parameter(1e-4, "1/K", "temperature coefficient of the conductance")
    set_voltage: float = parameter(0.85, "V", "amplitude of the reference SET pulse", "published", gt=0)
    reset_voltage: float = parameter(1.05, "V", "size of the reference RESET pulse", "published", gt=0)
    pulse_width: float = parameter(280e-6, "s", "width of the reference pulses", "published", gt=0)
    steepness: float = parameter(0.06, "V", "change of amplitude for an e-fold change of speed", gt=0)
    read_voltage: float = parameter(0.1, "V", "amplitude of a read", "published")
    read_width: float = parameter(10e-6, "s", "length of a read in a schedule", gt=0)
    heater_resistance: float = parameter(
        5440.0, "ohm", "the nanorod of the paper's table 2", "published", gt=0
    )
    heater_voltage: float = parameter(0.3, "V", "heater supply at psi = 1", gt=0)
    heat_width: float = parameter(10e-3, "s", "length of an e-update", gt=0)
    transistor_k: float = parameter(2e-4, "A/V^2", "square-law factor of the transistor", gt=0)
    transistor_threshold: float = parameter(0.5, "V", "threshold of the transistor", gt=0)
    thermal_resistance: float = parameter(2e7, "K/W", "steady rise of the ReRAM for each heater watt", gt=0)
    thermal_time: float = parameter(0.1, "s", "thermal time constant", gt=0)
    crosstalk_side: float = parameter(0.02, "1", "share of a rise that a side neighbour gets", ge=0, le=1)
    crosstalk_diagonal: float = parameter(0.005, "1", "share that a diagonal neighbour gets", ge=0, le=1)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        reram, switching, following = _reram(p, v, x.conductance, x.start, x.rise)
        threshold, k = level_one(p.transistor_threshold, p.transistor_k)
        heater = heater_current(v.gate - threshold, v.heat, k, p.heater_resistance)
        warming = (heater**2 * p.heater_resistance * p.thermal_resistance - x.rise) / p.thermal_time
        return Model(
            [reram, Branch("heater", "heat", GROUND, heater)],
            {"conductance": switching, "rise": warming, "start": following},
        )

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        g, start = v.g_us * MICROSIEMENS, v.start_us * MICROSIEMENS
        reram, switching, following = _reram(p, v, g, start, v.rise)
        power = (v.heat - v.drain) ** 2 / p.heater_resistance
        return Circuit(
            [
                Resistance("heater", "heat", "drain", p.heater_resistance),
                Mosfet("access", "drain", "gate", GROUND, p.transistor_threshold, p.transistor_k),
                Integrator("rise", power * p.thermal_resistance / p.thermal_time, x.rise, p.thermal_time),
                reram,
                Integrator("g_us", switching / MICROSIEMENS, x.conductance / MICROSIEMENS),
                Integrator("start_us", following / MICROSIEMENS, x.start / MICROSIEMENS),
            ],
            {"conductance": g, "rise": v.rise, "start": start},
        )

    def operations(self) -> Mapping[str, Operation]:
        return {
            "set": Operation("top", "bottom", self.set_voltage, self.pulse_width, +1),
            "reset": Operation("top", "bottom", -self.reset_voltage, self.pulse_width, -1),
        }

    def write_heater(self) -> Heater:
        return Heater("gate", "heat", self.heater_drive, self.heat_width, self.thermal_time)

    def closed_forms(self) -> Sequence[ClosedForm]:
        """Eq. 27, for cells that keep their temperature through the pulse."""
        steady = {"thermal_time": 1e6 * self.pulse_width, "crosstalk_side": 0.0, "crosstalk_diagonal": 0.0}
        conductance, rise = np.broadcast_arrays(
            np.linspace(self.g_min, self.g_max, 9)[1:-1, None],
            max(self.t_zero - self.t_ambient, 0) + self.t_span * np.array([0.2, 0.6]),
        )
        state = self.state_for(conductance) | {"rise": rise}
        return [
            ExactPulse("eq. 27", name, state, self.pulsed(conductance, rise, name) - conductance, steady)
            for name in self.operations()
        ]

    def crosstalk(self) -> tuple[float, float]:
        return self.crosstalk_side, self.crosstalk_diagonal

    def conductance(self, state: Values, parameters: Values | None = None) -> Array:
        cold, warming = np.asarray(state["conductance"], dtype=float), self.surroundings()[WARMING.name]
        return cold * (1 + (parameters or {}).get("alpha", self.alpha) * warming) if warming else cold

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        g = np.asarray(conductance, dtype=float)
        return {"conductance": g, "rise": np.zeros_like(g), "start": g}

    def tracked(self, state: Values) -> dict[str, tuple[Array, str]]:
        return {
            "conductance": (np.asarray(state["conductance"]), "S"),
            "rise": (np.asarray(state["rise"]), "K"),
        }

    def heater_drive(self, f: ArrayLike, psi: ArrayLike) -> tuple[Array, Array]:
        """Gate and heater voltages for 0 <= f < 1 and psi >= 0, by eq. 22."""
        f, psi = np.asarray(f, dtype=float), np.asarray(psi, dtype=float)
        if not ((f >= 0) & (f < 1)).all():
            raise InputError("f must lie in 0 <= f < 1: a heater takes no negative input. Scale or shift it.")
        if not (psi >= 0).all():
            raise InputError("a negative psi needs a differential array, whose second heater takes it.")
        overdrive = np.sqrt(f) / (self.heater_resistance * self.transistor_k * (1 - np.sqrt(f)))
        return self.transistor_threshold + overdrive, self.heater_voltage * np.sqrt(psi)

    def heater_power(self, f: ArrayLike, psi: ArrayLike) -> Array:
        """The power in the heater, with the transistor's whole square law."""
        gate, heat = self.heater_drive(f, psi)
        return self.currents({"gate": gate, "heat": heat}, {})["heat"] ** 2 * self.heater_resistance

    def ideal_heater_power(self, f: ArrayLike, psi: ArrayLike) -> Array:
        """Eq. 21 under the drive of eq. 22: proportional to f·psi, as it drops the V_DS²/2 term."""
        return np.multiply(f, psi) * self.heater_voltage**2 / self.heater_resistance

    def pulsed(
        self, conductance: ArrayLike, rise: ArrayLike, operation: str, parameters: Values | None = None
    ) -> Array:
        """The conductance after one reference pulse at a steady `rise`: eq. 27, kept inside the range.

        Conductances given in single precision stay so.
        """
        direction = self.operation(operation).direction
        after = reference_change(self, conductance, rise, operation, parameters)
        ends = [(parameters or {}).get(end, getattr(self, end)) for end in ("g_min", "g_max")]
        (np.add if direction > 0 else np.subtract)(conductance, after, out=after)
        return np.clip(after, ends[0], ends[1], out=after)
