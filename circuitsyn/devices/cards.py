"""Device cards: a device's parameters, and where each came from, as a versioned JSON file."""

import copy
import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, field_validator, model_validator
from pydantic_core import to_json

from circuitsyn.arguments import checked, is_path
from circuitsyn.devices import display
from circuitsyn.devices.base import Device, Origin
from circuitsyn.devices.drift import Drift
from circuitsyn.devices.population import Population
from circuitsyn.devices.registry import device_class
from circuitsyn.devices.user_files import chosen_in
from circuitsyn.errors import InputError, legible, located
from circuitsyn.files import PathLike, device_file, names_a_card, read_text, write_text
from circuitsyn.parsing import parse_json
from circuitsyn.plotting.display import Displayed, Draw, Outline
from circuitsyn.records import Number, Record, check_version

CARD_FORMAT = "circuitsyn-card"
CARD_VERSION = 1
CARD_BYTES = 20_000_000


class Entry(Record):
    value: Number
    unit: str
    origin: Origin = "given"
    stderr: Number | None = Field(default=None, ge=0)


class Card(Displayed, Record):
    """`population` is the spread over devices, `uncertainty` that of the fit; `source` says what made it.

    `cycle_spread` and `read_noise` are as a `Crossbar` takes them, where a fit has measured them.
    `drift` is what `fit retention` found.
    """

    format: Literal["circuitsyn-card"] = "circuitsyn-card"
    version: Literal[1] = 1
    device: str
    parameters: dict[str, Entry]
    population: Population | None = None
    uncertainty: Population | None = None
    cycle_spread: Number | None = Field(default=None, ge=0, le=3)
    read_noise: Number | None = Field(default=None, ge=0, le=1)
    drift: Drift | None = None
    source: dict[str, Any] = Field(default_factory=dict)

    @field_validator("source")
    @classmethod
    def _can_be_stored(cls, source: dict[str, Any]) -> dict[str, Any]:
        try:
            to_json(source)
            return copy.deepcopy(source)
        except (TypeError, ValueError):
            raise InputError(
                "it cannot be stored. Keep to Unicode text, numbers, lists and tables."
            ) from None

    @model_validator(mode="after")
    def _describes_a_device(self) -> Self:
        kind = device_class(self.device)
        for name, entry in self.parameters.items():
            if entry.unit != kind.unit_of(name):
                raise InputError(f'{name} is in "{entry.unit}". Give it in "{kind.unit_of(name)}".')
        for spread in (self.population, self.uncertainty):
            for name in spread.sigma if spread else ():
                kind.unit_of(name)
        self.to_device()
        return self

    @classmethod
    @checked
    def from_preset(cls, device: str, preset: str | None = None) -> Self:
        kind = device_class(device)
        entries = {
            name: Entry(value=value, unit=kind.unit_of(name), origin=origin)
            for name, (value, origin) in kind.preset_values(preset).items()
        }
        return cls(device=device, parameters=entries, source={"preset": preset or next(iter(kind.presets))})

    @classmethod
    @checked
    def load(cls, path: PathLike) -> Self:
        content = parse_json(read_text(path, CARD_BYTES), path)
        with located(path):
            if not isinstance(content, dict) or content.get("format") != CARD_FORMAT:
                raise InputError("this is not a device card. `circuitsyn fit` writes one.")
            check_version(content.get("version"), CARD_VERSION)
            return cls(**content)

    @checked
    def with_values(
        self, values: Mapping[str, float], origin: Origin, stderr: Mapping[str, float | None] | None = None
    ) -> Self:
        """A copy in which `values` replace parameters."""
        kind, errors = device_class(self.device), stderr or {}
        entries = {}
        for name, value in values.items():
            with located(name):
                entries[name] = Entry(
                    value=value, unit=kind.unit_of(name), origin=origin, stderr=errors.get(name)
                )
        return self.replace(parameters=self.parameters | entries)

    def to_device(self) -> Device:
        device = device_class(self.device)(**{name: entry.value for name, entry in self.parameters.items()})
        return device.placed(None, self.drift)

    def identity(self) -> str:
        """As JSON that stays the same when a later release gives the device more parameters."""
        kind = device_class(self.device)
        idle = {
            name
            for name in kind.added_parameters
            if name in self.parameters and self.parameters[name].value == kind.model_fields[name].default
        }
        return self.replace(parameters={k: e for k, e in self.parameters.items() if k not in idle}).to_json()

    def imperfections(self) -> dict[str, Any]:
        """What was measured of `spread`, `cycle_spread` and `read_noise`, as keywords for an array."""
        found = {"spread": self.population, "cycle_spread": self.cycle_spread, "read_noise": self.read_noise}
        return {name: value for name, value in found.items() if value is not None}

    def to_json(self) -> str:
        return json.dumps(self.model_dump(mode="json", exclude_none=True), indent=2, allow_nan=False) + "\n"

    @checked
    def save(self, path: PathLike) -> Path:
        return write_text(path, self.to_json())

    def __str__(self) -> str:
        return repr(self)

    def _outline(self) -> Outline:
        fitted = sum(entry.origin == "fitted" for entry in self.parameters.values())
        held = [name for name in ("population", "cycle_spread", "read_noise", "drift") if getattr(self, name)]
        title = f"Card of a {self.device}: {fitted} of {len(self.parameters)} parameters fitted"
        return Outline(
            title + f", with {', '.join(held)}" * bool(held),
            display.parameter_rows(self._columns()),
            display.HEADER,
        )

    def _panels(self) -> Sequence[Draw]:
        return display.panels_of(self.to_device())

    def _columns(self) -> dict[str, list[Any]]:
        return display.parameter_columns(self.to_device(), self.parameters)


def find_card(name_or_path: str) -> Card:
    """The card in a file, that of DEVICE or DEVICE:PRESET, or that of the device in FILE.py[:NAME]."""
    if found := device_file(name_or_path):
        kind, preset, digest = chosen_in(*found)
        card = Card.from_preset(kind.name, preset)
        return card.replace(
            source=card.source | {"device file": {"name": legible(found[0].name), "sha256": digest}}
        )
    if names_a_card(name_or_path):
        return Card.load(Path(name_or_path))
    device, _, preset = name_or_path.partition(":")
    return Card.from_preset(device, preset or None)


def card_of(device: str | PathLike | Card | Device) -> Card:
    if isinstance(device, Card):
        return device
    if isinstance(device, Device):
        usual = device.preset_values()
        entries = {
            name: Entry(
                value=value,
                unit=device.unit_of(name),
                origin=usual[name][1] if value == usual[name][0] else "given",
            )
            for name, value in device
        }
        return Card(device=device.name, parameters=entries, drift=device.fitted_drift())
    if is_path(device):
        return find_card(os.fspath(device))
    raise InputError(f"give a device, a card, a card's path or DEVICE:PRESET, not {device!r:.60}.")
