"""The Fowler–Nordheim tunnel junction, and the closed form of a floating node that it discharges."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, Self

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Preset, State, Values, parameter
from circuitsyn.devices.closed_forms import ClosedForm, ExactDischarge
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.devices.laws import Array, Expr, Symbols, law
from circuitsyn.errors import InputError

K1: float = 1.6e13
K2: float = 325.0
V0: float = 7.5
CAPACITANCE: float = 10e-12


@law
def tunnel_current(volts: Expr, a: Expr, k2: Expr) -> Expr:
    """Fowler-Nordheim current, odd in the voltage."""
    size = sympy.Max(sympy.Abs(volts), 1e-3)  # the floor only keeps the exponent finite at 0 V
    return a * volts * size * sympy.exp(-k2 / size)


def free_decay(time: ArrayLike, ln_k1: ArrayLike, k2: ArrayLike, v0: ArrayLike) -> Array:
    """Voltage of a floating node after `time`: k2 / ln(k1·t + exp(k2/v0)), in a form that cannot overflow."""
    with np.errstate(divide="ignore"):
        return np.divide(k2, np.logaddexp(np.add(ln_k1, np.log(time)), np.divide(k2, v0)))


class FNJunction(Device):
    """I = size·a·V²·exp(−k2/|V|). Valid where the oxide voltage is above the barrier and below breakdown."""

    name: ClassVar[str] = "fn-junction"
    states: ClassVar[tuple[State, ...]] = (State("size", "1", "area over that of the device", minimum=0),)
    presets: ClassVar[Mapping[str, Preset]] = {
        "illustrative": Preset("One junction of the illustrative FN synapse.")
    }

    a: float = parameter(CAPACITANCE * K1 / K2, "A/V^2", "prefactor, C·k1/k2 on a capacitance C", gt=0)
    k2: float = parameter(K2, "V", "barrier voltage", gt=0)
    read_voltage: float = parameter(V0, "V", "bias at which the conductance is defined", gt=0)
    g_min: float = parameter(0.0, "S", "lowest conductance", ge=0)
    g_max: float = parameter(1e-3, "S", "highest conductance", gt=0)

    @classmethod
    def from_geometry(
        cls, area: float, thickness: float, barrier: float = 3.2, effective_mass: float = 0.42
    ) -> Self:
        """From the area (m²), oxide thickness (m), barrier height (V) and mass in electron masses."""
        from scipy.constants import e, h, m_e, pi

        if not all(value > 0 for value in (area, thickness, barrier, effective_mass)):
            raise InputError("area, thickness, barrier and effective_mass must all be above 0.")
        prefactor = e**2 / (8 * pi * h * barrier * effective_mass)
        field = 8 * pi * np.sqrt(2 * effective_mass * m_e) * (e * barrier) ** 1.5 / (3 * e * h)
        return cls(a=area * prefactor / thickness**2, k2=field * thickness, read_voltage=7e8 * thickness)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        return Model(
            [Branch("tunnel", "top", "bottom", x.size * tunnel_current(v.top - v.bottom, p.a, p.k2), "shot")]
        )

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        per_size = self.conductance({"size": 1.0}, parameters)
        if not (per_size > 1e-200).all():
            raise InputError(
                f"the junction passes no current at {self.read_voltage:g} V. Raise read_voltage."
            )
        return {"size": np.asarray(conductance) / per_size}

    def default_state(self) -> dict[str, float]:
        return {"size": 1.0}

    def closed_forms(self) -> Sequence[ClosedForm]:
        time, ln_k1 = np.geomspace(1, 1e8, 65), np.log(self.a * self.k2 / CAPACITANCE)
        # A large junction would leave its read voltage within nanoseconds, which no run of years resolves.
        start = min(self.read_voltage, self.k2 / max(ln_k1 + np.log(time[0] / 100), 1.0))
        voltage = free_decay(time, ln_k1, self.k2, start)
        return [ExactDischarge(CAPACITANCE, start, time, voltage)]
