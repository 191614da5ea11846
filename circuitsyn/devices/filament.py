"""The filament-gap ReRAM of Jiang et al. (2016), in the form of SkyWater's 130 nm cell."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Operation, Preset, State, Values, parameter
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.devices.laws import GAIN, VOLTS_PER_KELVIN, Array, Expr, Symbols, law, room_left, temperature
from circuitsyn.devices.sketches import Sketch

NANOMETRE = 1e-9


@law
def gap_current(volts: Expr, gap: Expr, i0: Expr, g0: Expr, v0: Expr) -> Expr:
    """Tunnelling across the gap between the filament's tip and the electrode."""
    return i0 * sympy.exp(-gap / g0) * sympy.sinh(volts / v0)


@law
def hopping(barrier: Expr, kelvin: Expr) -> Expr:
    """The share of attempts that clear a barrier, in volts. A field lowers the barrier to 0 at most."""
    return sympy.exp(-sympy.Max(barrier, 0) / (VOLTS_PER_KELVIN * kelvin))


class Filament(Device):
    """A positive voltage on `top` closes the gap, which raises the conductance."""

    name: ClassVar[str] = "filament"
    states: ClassVar[tuple[State, ...]] = (
        State("gap", "m", "distance from the filament's tip to the electrode", 1e-10, minimum=0),
        State("rise", "K", "temperature of the filament over ambient", 100.0, minimum=0),
    )
    usually_spread: ClassVar[tuple[str, ...]] = ("velocity", "i0")
    usually_fitted: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "read": ("v0",),
        "set": ("set_energy",),
        "reset": ("reset_energy",),
    }
    presets: ClassVar[Mapping[str, Preset]] = {
        "sky130": Preset("SkyWater's 130 nm cell, with pulses small enough to move it by steps.")
    }

    i0: float = parameter(61.4e-6, "A", "scale of the current", "published", gt=0)
    g0: float = parameter(0.2751e-9, "m", "gap for an e-fold of current", "published", gt=0)
    v0: float = parameter(0.43, "V", "voltage for an e-fold of current", "published", gt=0)
    velocity: float = parameter(150.0, "m/s", "speed of the tip without a barrier", "published", gt=0)
    set_energy: float = parameter(1.501, "V", "barrier to growth, in eV", "published", gt=0)
    reset_energy: float = parameter(1.5, "V", "barrier to retreat, in eV", "published", gt=0)
    hop: float = parameter(0.25e-9, "m", "distance of one hop, a", "published", gt=0)
    thickness: float = parameter(5e-9, "m", "thickness of the oxide", "published", gt=0)
    gamma0: float = parameter(16.5, "1", "enhancement of the field at no gap", "published", gt=0)
    beta: float = parameter(1.25, "1", "fall of the enhancement with (gap/1 nm)^3", "published", ge=0)
    gap_min: float = parameter(0.1e-9, "m", "smallest gap", "published", ge=0)
    gap_max: float = parameter(1.7e-9, "m", "largest gap", "published", gt=0)
    heat_capacity: float = parameter(3.1825e-16, "J/K", "heat capacity of the filament", "published", gt=0)
    thermal_time: float = parameter(0.23e-9, "s", "thermal time constant", "published", gt=0)
    t_ambient: float = parameter(300.0, "K", "ambient temperature", gt=0)
    set_voltage: float = parameter(1.1, "V", "amplitude of a SET pulse", gt=0)
    reset_voltage: float = parameter(1.15, "V", "size of a RESET pulse", gt=0)
    set_width: float = parameter(1e-6, "s", "width of a SET pulse", gt=0)
    reset_width: float = parameter(1e-6, "s", "width of a RESET pulse", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        volts, kelvin, span = v.top - v.bottom, temperature(p) + sympy.Max(x.rise, 0), p.gap_max - p.gap_min
        current = gap_current(volts, sympy.Max(x.gap, 0), p.i0, p.g0, p.v0)
        tilt = (p.gamma0 - p.beta * (x.gap / NANOMETRE) ** 3) * p.hop * volts / p.thickness
        speed = p.velocity * (hopping(p.reset_energy + tilt, kelvin) - hopping(p.set_energy - tilt, kelvin))
        opening = sympy.Max(speed, 0) * room_left(p.gap_max - x.gap, span)
        closing = sympy.Min(speed, 0) * room_left(x.gap - p.gap_min, span)
        warming = volts * current / p.heat_capacity - x.rise / p.thermal_time
        rates = {"gap": GAIN * (opening + closing), "rise": warming}
        return Model([Branch("cell", "top", "bottom", current, "shot")], rates)

    def operations(self) -> Mapping[str, Operation]:
        return {
            "set": Operation("top", "bottom", self.set_voltage, self.set_width, +1),
            "reset": Operation("top", "bottom", -self.reset_voltage, self.reset_width, -1),
        }

    def _closed(self, p: Values) -> Array:
        """The conductance at the read voltage without a gap."""
        return p["i0"] / p["v0"] * np.cosh(self.read_voltage / p["v0"])

    def conductance_range(self) -> tuple[float, float]:
        low, high = self._closed(dict(self)) * np.exp(-np.array([self.gap_max, self.gap_min]) / self.g0)
        return float(low), float(high)

    def state_range(self) -> tuple[float, float]:
        return self.gap_min, self.gap_max

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        """A cell whose own range does not reach the conductance stops at the end of that range."""
        p = dict(self) | dict(parameters or {})
        gap = np.clip(p["g0"] * np.log(self._closed(p) / np.asarray(conductance)), p["gap_min"], p["gap_max"])
        return {"gap": gap, "rise": np.zeros_like(gap)}

    def tracked(self, state: Values) -> dict[str, tuple[Array, str]]:
        """The rise is gone within nanoseconds of a pulse, so a record after each step never shows it."""
        return {"gap": (np.asarray(state["gap"]), "m")}

    def guess(self, sketch: Sketch) -> dict[str, float]:
        """The gap keeps its bounds, so the range sets g0. Each barrier suits the gap at which it stalls."""
        g0 = (self.gap_max - self.gap_min) / np.log(max(sketch.high / sketch.low, 1.01))
        closed = sketch.high * self.read_voltage / np.sinh(self.read_voltage / self.v0)
        values = {"g0": g0, "i0": closed * np.exp(self.gap_min / g0)}
        for name, seen in sketch.crossings().items():
            gap = self.gap_max if name == "set" else (self.gap_min + self.gap_max) / 2
            power = seen.volts * gap_current.evaluate(seen.volts, gap, values["i0"], g0, self.v0)
            kelvin = self.t_ambient + min(power * self.thermal_time / self.heat_capacity, 600)
            tilt = (self.gamma0 - self.beta * (gap / NANOMETRE) ** 3) * self.hop * seen.volts / self.thickness
            slowness = np.log(max(self.velocity * seen.seconds / (self.gap_max - self.gap_min), 1))
            values[f"{name}_energy"] = max(tilt, 0.01) + VOLTS_PER_KELVIN * kelvin * slowness
        return {name: float(value) for name, value in values.items()}
