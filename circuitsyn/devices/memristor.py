"""An ohmic memristor with a flexible law of switching, made to be fitted to any lab's ramps and loops."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Operation, Preset, State, Values, parameter
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.devices.laws import Array, Expr, Symbols, law
from circuitsyn.devices.sketches import Sketch

STEEPNESSES_OVER_THRESHOLD = 5.0  # at the amplitude of a pulse, where no data say otherwise


@law
def drive(volts: Expr, threshold: Expr, steepness: Expr) -> Expr:
    """Speed against voltage: 0 up to the threshold, then a sinh, which stops growing at 1e8."""
    return sympy.sinh(sympy.Min(sympy.Max(volts - threshold, 0) / steepness, 19))


@law
def pace(done: Expr, bend: Expr, taper: Expr, onset: Expr, foot: Expr) -> Expr:
    """Speed against the share of the way that is done: 1 half way, and 0 at the end."""
    inside = sympy.Min(sympy.Max(done, 0), 1)
    opening = onset * sympy.log((inside + foot) / (0.5 + foot))
    closing = (taper - 1) * sympy.log((1.01 - inside) / 0.51)
    return 2 * (1 - done) * sympy.exp(opening + bend * (inside - 0.5) + closing)


def _rate(p: Symbols, name: str, volts: Expr, done: Expr) -> Expr:
    shape = (p[f"{name}_{key}"] for key in ("bend", "taper", "onset", "foot"))
    return (
        p[f"{name}_rate"] * drive(volts, p[f"{name}_threshold"], p[f"{name}_steepness"]) * pace(done, *shape)
    )


class Memristor(Device):
    """A positive voltage on `top` raises the conductance, and a negative one lowers it."""

    name: ClassVar[str] = "memristor"
    states: ClassVar[tuple[State, ...]] = (State("level", "1", "0 at g_min and 1 at g_max", 0.1, minimum=0),)
    usually_spread: ClassVar[tuple[str, ...]] = ("set_rate", "reset_rate", "span_factor")
    usually_fitted: ClassVar[Mapping[str, tuple[str, ...]]] = {
        "set": ("set_rate", "set_steepness"),
        "reset": ("reset_rate", "reset_steepness"),
    }
    presets: ClassVar[Mapping[str, Preset]] = {
        "default": Preset("A saturating cell whose first pulse moves it 4 % of its range.")
    }

    g_min: float = parameter(5e-6, "S", "lowest conductance", gt=0)
    g_max: float = parameter(100e-6, "S", "highest conductance", gt=0)
    floor_factor: float = parameter(1.0, "1", "one cell's lowest conductance, over g_min", gt=0)
    span_factor: float = parameter(1.0, "1", "one cell's range, over g_max - g_min", gt=0)
    set_rate: float = parameter(270.0, "1/s", "SET: ranges a second, half way and at a drive of 1", gt=0)
    set_bend: float = parameter(0.0, "1", "SET: e-folds by which the speed grows over the range")
    set_taper: float = parameter(1.0, "1", "SET: power of the way left; 1 saturates, 0 is linear", ge=0)
    set_onset: float = parameter(
        0.0, "1", "SET: power of the way done; over 0 starts slowly, under 0 steeply"
    )
    set_foot: float = parameter(0.05, "1", "SET: share of the range that is added to the way done", gt=0)
    set_threshold: float = parameter(0.4, "V", "SET: nothing moves under this voltage", ge=0)
    set_steepness: float = parameter(0.12, "V", "SET: volts for an e-fold of speed", gt=0)
    reset_rate: float = parameter(270.0, "1/s", "RESET: ranges a second, half way and at a drive of 1", gt=0)
    reset_bend: float = parameter(0.0, "1", "RESET: e-folds by which the speed grows over the range")
    reset_taper: float = parameter(1.0, "1", "RESET: power of the way left", ge=0)
    reset_onset: float = parameter(0.0, "1", "RESET: power of the way done")
    reset_foot: float = parameter(0.05, "1", "RESET: share of the range that is added to the way done", gt=0)
    reset_threshold: float = parameter(0.4, "V", "RESET: nothing moves under this size of voltage", ge=0)
    reset_steepness: float = parameter(0.12, "V", "RESET: volts for an e-fold of speed", gt=0)
    set_voltage: float = parameter(1.0, "V", "amplitude of a SET pulse", gt=0)
    reset_voltage: float = parameter(1.0, "V", "size of a RESET pulse", gt=0)
    set_width: float = parameter(1e-6, "s", "width of a SET pulse", gt=0)
    reset_width: float = parameter(1e-6, "s", "width of a RESET pulse", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        volts = v.top - v.bottom
        conductance = p.floor_factor * p.g_min + x.level * p.span_factor * (p.g_max - p.g_min)
        moving = _rate(p, "set", volts, x.level) - _rate(p, "reset", -volts, 1 - x.level)
        return Model([Branch("cell", "top", "bottom", conductance * volts)], {"level": moving})

    def operations(self) -> Mapping[str, Operation]:
        return {
            "set": Operation("top", "bottom", self.set_voltage, self.set_width, +1),
            "reset": Operation("top", "bottom", -self.reset_voltage, self.reset_width, -1),
        }

    def conductance_range(self) -> tuple[float, float]:
        if self.floor_factor == self.span_factor == 1:
            return self.g_min, self.g_max  # to the last digit
        low = self.floor_factor * self.g_min
        return low, low + self.span_factor * (self.g_max - self.g_min)

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        """A cell whose own range does not reach the conductance stops at the end of that range."""
        p = dict(self) | dict(parameters or {})
        above = np.asarray(conductance, dtype=float) - p["floor_factor"] * p["g_min"]
        return {"level": np.clip(above / (p["span_factor"] * (p["g_max"] - p["g_min"])), 0, 1)}

    def guess(self, sketch: Sketch) -> dict[str, float]:
        values = {"g_min": sketch.low, "g_max": sketch.high}
        for name, seen in sketch.crossings().items():
            values[f"{name}_threshold"] = seen.onset
            values[f"{name}_steepness"] = (seen.volts - seen.onset) / STEEPNESSES_OVER_THRESHOLD
            values[f"{name}_rate"] = float(1 / (seen.seconds * np.sinh(STEEPNESSES_OVER_THRESHOLD)))
        return values
