"""The voltage-threshold memristor of Kvatinsky et al. (2015), with its state scaled to run from 0 to 1."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Operation, Preset, State, Values, parameter
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.devices.laws import Array, Expr, Symbols, law, room_left
from circuitsyn.devices.sketches import Sketch


@law
def overdrive(volts: Expr, threshold: Expr, alpha: Expr) -> Expr:
    """(v/threshold - 1)^alpha past the threshold, and nothing before it."""
    return sympy.exp(alpha * sympy.log(sympy.Max(volts / threshold - 1, 1e-100)))


@law
def vteam_resistance(w: Expr, r_on: Expr, r_off: Expr, exponential: Expr) -> Expr:
    """From r_on at w = 0 to r_off at w = 1, linearly or exponentially."""
    inside = sympy.Min(sympy.Max(w, -1e-3 * r_on / r_off), 1.001)
    linear, geometric = r_on + inside * (r_off - r_on), r_on * sympy.exp(inside * sympy.log(r_off / r_on))
    return linear + exponential * (geometric - linear)


class VTEAM(Device):
    """As in the paper, a positive voltage on `top` turns the cell off. So its SET pulse is negative."""

    name: ClassVar[str] = "vteam"
    states: ClassVar[tuple[State, ...]] = (State("w", "1", "0 when on, and 1 when off", 0.01, minimum=0),)
    usually_spread: ClassVar[tuple[str, ...]] = ("k_on", "k_off")
    usually_fitted: ClassVar[Mapping[str, tuple[str, ...]]] = {"set": ("k_on",), "reset": ("k_off",)}
    presets: ClassVar[Mapping[str, Preset]] = {
        "linear": Preset("A resistance that is linear in the state."),
        "exponential": Preset(
            "A resistance that is exponential in the state.", {"illustrative": {"exponential": 1.0}}
        ),
    }

    g_min: float = parameter(10e-6, "S", "lowest conductance, 1/R_off", gt=0)
    g_max: float = parameter(100e-6, "S", "highest conductance, 1/R_on", gt=0)
    exponential: float = parameter(0.0, "1", "0: the resistance is linear in w; 1: exponential", ge=0, le=1)
    k_on: float = parameter(-5e3, "1/s", "speed of w at twice v_on", lt=0)
    k_off: float = parameter(5e3, "1/s", "speed of w at twice v_off", gt=0)
    alpha_on: float = parameter(3.0, "1", "power of the overdrive, turning on", ge=0.2)
    alpha_off: float = parameter(3.0, "1", "power of the overdrive, turning off", ge=0.2)
    v_on: float = parameter(-0.5, "V", "the cell turns on under this voltage", lt=0)
    v_off: float = parameter(0.5, "V", "the cell turns off over this voltage", gt=0)
    set_voltage: float = parameter(1.0, "V", "size of a SET pulse, which is negative", gt=0)
    reset_voltage: float = parameter(1.0, "V", "amplitude of a RESET pulse", gt=0)
    set_width: float = parameter(1e-6, "s", "width of a SET pulse", gt=0)
    reset_width: float = parameter(1e-6, "s", "width of a RESET pulse", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        volts = v.top - v.bottom
        resistance = vteam_resistance(x.w, 1 / p.g_max, 1 / p.g_min, p.exponential)
        off = p.k_off * overdrive(volts, p.v_off, p.alpha_off) * room_left(1 - x.w, 1)
        on = p.k_on * overdrive(volts, p.v_on, p.alpha_on) * room_left(x.w, p.g_min / p.g_max)
        return Model([Branch("cell", "top", "bottom", volts / resistance)], {"w": off + on})

    def operations(self) -> Mapping[str, Operation]:
        return {
            "set": Operation("top", "bottom", -self.set_voltage, self.set_width, +1),
            "reset": Operation("top", "bottom", self.reset_voltage, self.reset_width, -1),
        }

    def state_range(self) -> tuple[float, float]:
        return -5e-4 * self.g_min / self.g_max, 1.0005  # so that rounding leaves no bound outside

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        return {"w": np.clip(super().state_for(conductance, parameters)["w"], 0, 1)}

    def guess(self, sketch: Sketch) -> dict[str, float]:
        values = {"g_min": sketch.low, "g_max": sketch.high}
        for name, seen in sketch.crossings().items():
            side, sign = ("on", -1) if name == "set" else ("off", 1)
            strength = (seen.volts / seen.onset - 1) ** getattr(self, f"alpha_{side}")
            values |= {f"v_{side}": sign * seen.onset, f"k_{side}": sign / (seen.seconds * strength)}
        return values
