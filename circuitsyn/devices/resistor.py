"""A plain resistor: the ideal cell."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Preset, State, Values, parameter
from circuitsyn.devices.elements import Branch, Circuit, Model, Resistance
from circuitsyn.devices.laws import Array, Symbols
from circuitsyn.devices.sketches import Sketch


class Resistor(Device):
    """A fixed conductance, from 0 to 1000 S. A cell of 0 S is an open circuit."""

    name: ClassVar[str] = "resistor"
    states: ClassVar[tuple[State, ...]] = (State("conductance", "S", "conductance", 1e-6, minimum=0),)
    presets: ClassVar[Mapping[str, Preset]] = {"ideal": Preset("An ideal resistor.")}

    g_min: float = parameter(1e-6, "S", "conductance of the weight 0, and of a cell stuck low", ge=0)
    g_max: float = parameter(50e-6, "S", "conductance of the largest weight, and of a cell stuck high", gt=0)

    @classmethod
    def model(cls, p: Symbols, v: Symbols, x: Symbols) -> Model:
        return Model([Branch("cell", "top", "bottom", x.conductance * (v.top - v.bottom))])

    @classmethod
    def circuit(cls, p: Symbols, v: Symbols, x: Symbols) -> Circuit:
        return Circuit([Resistance("cell", "top", "bottom", 1 / sympy.Max(x.conductance, 1e-30))])

    def conductance(self, state: Values, parameters: Values | None = None) -> Array:
        return np.asarray(state["conductance"], dtype=float)

    def state_for(self, conductance: ArrayLike, parameters: Values | None = None) -> dict[str, Array]:
        return {"conductance": np.asarray(conductance, dtype=float)}

    def guess(self, sketch: Sketch) -> dict[str, float]:
        return {"g_min": sketch.low if sketch.low < 0.9 * sketch.high else 0.0, "g_max": sketch.high}

    def conductance_range(self) -> tuple[float, float]:
        return 0.0, 1e3

    def weight_range(self) -> tuple[float, float]:
        return self.g_min, self.g_max
