"""A plain resistor: the ideal cell."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.base import Device, Preset, State, Values, parameter
from circuitsyn.devices.elements import Branch, Circuit, Model, Resistance
from circuitsyn.devices.laws import Array, Symbols


class Resistor(Device):
    """A fixed conductance. A cell of 0 S is an open circuit."""

    name: ClassVar[str] = "resistor"
    states: ClassVar[tuple[State, ...]] = (State("conductance", "S", "conductance", 1e-6, minimum=0),)
    presets: ClassVar[Mapping[str, Preset]] = {"ideal": Preset("An ideal resistor.")}

    g_min: float = parameter(0.0, "S", "lowest conductance", ge=0)
    g_max: float = parameter(1.0, "S", "highest conductance", gt=0)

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

    def default_state(self) -> dict[str, float]:
        return {"conductance": min(max(25e-6, self.g_min), self.g_max)}
