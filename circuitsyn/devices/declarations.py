"""What a device declares beside its laws: parameters, states, presets, write pulses and a heater."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
from pydantic import Field

from circuitsyn.devices.laws import Array

Origin = Literal["published", "fitted", "illustrative", "given"]


def parameter(default: float, unit: str, meaning: str, origin: Origin = "illustrative", **bounds: Any) -> Any:
    """Declare a parameter in SI units. `bounds` are Pydantic's gt, ge, lt and le."""
    return Field(default, description=meaning, json_schema_extra={"unit": unit, "origin": origin}, **bounds)


@dataclass(frozen=True)
class State:
    """A value that each cell keeps. `scale` is a typical size; a state is never under `minimum`.

    Unless it is given, it starts at the value of the state `starts_as`, if that names one.
    """

    name: str
    unit: str
    meaning: str
    scale: float = 1.0
    minimum: float = -np.inf
    starts_as: str | None = None


@dataclass(frozen=True)
class Preset:
    """Parameter values that differ from the device's defaults, by where they come from."""

    summary: str
    values: Mapping[Origin, Mapping[str, float]] = field(default_factory=dict)


@dataclass(frozen=True)
class Operation:
    """A write pulse: `amplitude` volts from the `row` terminal to the `column` terminal.

    `direction` is +1 if it raises the conductance and -1 if it lowers it. `followers` are other
    terminals, held at a fraction of the amplitude. `scheme` is the bias of unselected lines.
    """

    row: str
    column: str
    amplitude: float
    width: float
    direction: int
    scheme: str = "half"
    followers: Mapping[str, float] = field(default_factory=dict)
    whole_columns: bool = False

    def voltages(self, amplitude: float | None = None) -> dict[str, float]:
        """The terminal voltages of a selected cell. `amplitude` is a size; the operation gives the sign."""
        size = abs(self.amplitude if amplitude is None else amplitude)
        high, low = (self.row, self.column) if self.amplitude > 0 else (self.column, self.row)
        return {high: size, low: 0.0} | {name: share * size for name, share in self.followers.items()}


@dataclass(frozen=True)
class Heater:
    """A heater between a `row` and a `column` terminal, which warms a cell before each write pulse.

    `drive(f, psi)` gives the voltages of those two for a row's signal f and a column's psi, where 0 leaves a
    cell cold. A step of heating lasts `width` seconds, and the heat fades with `time_constant`. Before a
    pulse, the cell gets f = `write_level` and psi = 1.
    """

    row: str
    column: str
    drive: Callable[[Array, Array], tuple[Array, Array]]
    width: float
    time_constant: float
    write_level: float = 0.6

    def write_voltages(self) -> dict[str, float]:
        row, column = self.drive(np.asarray(self.write_level), np.asarray(1.0))
        return {self.row: float(row), self.column: float(column)}
