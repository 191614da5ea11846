"""The sizes and materials of the array (Pande et al., section 7.4 and table 2)."""

from typing import Any, Self

from pydantic import Field, model_validator

from circuitsyn.arrays import checks
from circuitsyn.choices import GEOMETRIES
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.records import Number, Record

# Thickness of the top and bottom electrodes and of the shared one, in feature sizes. The paper has
# them only in a figure; its text says which grow and which shrinks.
ELECTRODES = dict(zip(GEOMETRIES, [(0.5, 0.5), (1.0, 0.25)], strict=True))
SHORTEST, LONGEST = 1e-9, 1e-4


def _length(default: float, meaning: str) -> Any:
    return Field(default, description=meaning, json_schema_extra={"unit": "m"})


class Material(Record):
    thermal_conductivity: Number = Field(ge=1e-3, le=1e4, json_schema_extra={"unit": "W/(m K)"})
    density: Number = Field(ge=1, le=1e5, json_schema_extra={"unit": "kg/m^3"})
    specific_heat: Number = Field(ge=1, le=1e5, json_schema_extra={"unit": "J/(kg K)"})


class Geometry(Record):
    """From the sink up: substrate, bottom electrode, ReRAM, shared electrode, heater, top electrode.

    Electrodes are lines one feature size wide. The shared one runs along a row, the others along a column.
    """

    name: str = "baseline"
    feature_size: Number = _length(60e-9, "F, the width of a line")
    pitch: Number = _length(120e-9, "K, from one line to the next")
    substrate_thickness: Number = _length(100e-9, "isolation oxide between the sink and the array")
    bottom_thickness: Number = _length(30e-9, "bottom electrode")
    oxide_thickness: Number = _length(30e-9, "switching oxide, and length of the filament")
    shared_thickness: Number = _length(30e-9, "shared electrode")
    heater_thickness: Number = _length(30e-9, "oxide round the heater, and length of its rod")
    top_thickness: Number = _length(30e-9, "top electrode")
    rod_radius: Number = _length(4.19e-9, "heater rod")
    filament_radius: Number = _length(3.1e-9, "ReRAM filament")
    rod_conductivity: Number = Field(default=1e5, ge=1e2, le=1e8, json_schema_extra={"unit": "S/m"})
    electrode_conductivity: Number = Field(default=1e7, ge=1e2, le=1e8, json_schema_extra={"unit": "S/m"})
    switching_oxide: Material = Material(thermal_conductivity=1.4, density=6850, specific_heat=306)
    rod: Material = Material(thermal_conductivity=23, density=5200, specific_heat=450)
    electrode: Material = Material(thermal_conductivity=71.8, density=12033, specific_heat=244)
    filament: Material = Material(thermal_conductivity=23, density=6850, specific_heat=306)
    isolation_oxide: Material = Material(thermal_conductivity=0.5, density=745, specific_heat=2200)

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        for name, length in self.lengths().items():
            _check_length(name, length)
        if self.pitch < self.feature_size + SHORTEST:
            raise InputError(
                f"a pitch of {self.pitch * 1e9:g} nm leaves no gap between lines "
                f"{self.feature_size * 1e9:g} nm wide. Raise the pitch."
            )
        if 2 * max(self.rod_radius, self.filament_radius) >= self.feature_size:
            raise InputError("the rod and the filament must be narrower than a line. Raise the feature size.")
        return self

    @classmethod
    def named(cls, geometry: str = "baseline", /, **values: float) -> Self:
        """The baseline or the improved geometry, with any `values` of `units` changed.

        The pitch and the electrodes' thicknesses follow the feature size unless they are given.
        """
        if geometry not in ELECTRODES:
            raise unknown("geometry", geometry, ELECTRODES)
        fields: dict[str, Any] = dict(cls())
        size = checks.number("feature_size", values.get("feature_size", fields["feature_size"]), -1e15)
        outer, shared = (share * size for share in ELECTRODES[geometry])
        fields |= {"name": geometry, "pitch": 2 * size}
        fields |= {"bottom_thickness": outer, "shared_thickness": shared, "top_thickness": outer}
        for key, value in values.items():
            if key not in cls.units():
                raise unknown("value", key, cls.units())
            name, _, part = key.partition(".")
            with located(name):
                fields[name] = fields[name].replace(**{part: value}) if part else value
        return cls(**fields)

    @classmethod
    def units(cls) -> dict[str, str]:
        """The unit of every value, by name. A material's are named like `electrode.density`."""
        units: dict[str, str] = {}
        for name, field in cls.model_fields.items():
            parts = Material.model_fields if field.annotation is Material else {"": field}
            for part, inner in parts.items():
                if isinstance(inner.json_schema_extra, dict):
                    units[f"{name}.{part}".rstrip(".")] = str(inner.json_schema_extra["unit"])
        return units

    def lengths(self) -> dict[str, float]:
        return {name: getattr(self, name) for name, unit in self.units().items() if unit == "m"}


def _check_length(name: str, length: float) -> None:
    if not SHORTEST <= length <= LONGEST:
        raise InputError(f"{name} is {length:g} m, outside 1 nm to 100 µm. Give it like 60e-9 or 60nm.")
