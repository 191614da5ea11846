"""The flexible memristor with a current that grows faster than the voltage, as in most off states."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import sympy

from circuitsyn.devices.base import Preset, parameter
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.devices.laws import Expr, Symbols, law
from circuitsyn.devices.memristor import Memristor
from circuitsyn.devices.sketches import Sketch


@law
def bent(volts: Expr, forward: Expr, reverse: Expr, read: Expr) -> Expr:
    """The current of 1 S: a sinh with a scale for each sign, whose slope is 1 at the read voltage."""
    scale = sympy.Piecewise((forward, volts > 0), (reverse, True))
    return scale * sympy.sinh(sympy.Max(sympy.Min(volts / scale, 60), -60)) / sympy.cosh(read / forward)


class NonlinearMemristor(Memristor):
    """It switches as `Memristor` does. Each end of its range has its own I–V, and the level mixes them."""

    name: ClassVar[str] = "nonlinear-memristor"
    usually_fitted: ClassVar[Mapping[str, tuple[str, ...]]] = {
        **Memristor.usually_fitted,
        "read": ("low_forward", "low_reverse", "high_forward", "high_reverse"),
    }
    presets: ClassVar[Mapping[str, Preset]] = {
        "default": Preset("The default memristor, with an off state that bends more than the on state.")
    }

    read_voltage: float = parameter(0.1, "V", "bias at which the conductance is defined", gt=0)
    low_forward: float = parameter(0.5, "V", "at g_min: positive volts for an e-fold of current", gt=0)
    low_reverse: float = parameter(0.5, "V", "at g_min: negative volts for an e-fold of current", gt=0)
    high_forward: float = parameter(1.5, "V", "at g_max: positive volts for an e-fold of current", gt=0)
    high_reverse: float = parameter(1.5, "V", "at g_max: negative volts for an e-fold of current", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        volts, floor = v.top - v.bottom, p.floor_factor * p.g_min
        low = floor * bent(volts, p.low_forward, p.low_reverse, p.read_voltage)
        high = (floor + p.span_factor * (p.g_max - p.g_min)) * bent(
            volts, p.high_forward, p.high_reverse, p.read_voltage
        )
        return replace(
            super().model(p, v, x), branches=[Branch("cell", "top", "bottom", low + x.level * (high - low))]
        )

    def guess(self, sketch: Sketch) -> dict[str, float]:
        """The sketch has I/V, and the range is in dI/dV."""
        volts = self.read_voltage
        low, high = (
            volts / float(bent.evaluate(volts, v0, v0, volts)) for v0 in (self.low_forward, self.high_forward)
        )
        return super().guess(
            replace(sketch, low=sketch.low * low, high=max(sketch.high * high, 1.01 * sketch.low * low))
        )
