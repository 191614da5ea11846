"""What a sweep runs: a design, an experiment or a network, with its cards and matrices read in."""

import copy
import hashlib
import json
import os
import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np

from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.designs.design import Design, read_design
from circuitsyn.designs.matrices import matrix
from circuitsyn.designs.schema import DesignFile, DeviceTable
from circuitsyn.devices.cards import Card, find_card
from circuitsyn.errors import InputError, SimulationError, located
from circuitsyn.files import device_file, is_file
from circuitsyn.learning import describe, learn
from circuitsyn.learning.catalogue import settings_for
from circuitsyn.learning.running import WITHOUT
from circuitsyn.ledger import note_input, note_input_folder
from circuitsyn.sweeps.design_metrics import design_metrics
from circuitsyn.sweeps.values import flattened

PARAMETER = "device.parameters."
MATRICES = ("array.conductance", "array.weights", "array.state.", "array.parameters.", "tune.target")

Choices = Mapping[str, list[Any]]


@dataclass(frozen=True, eq=False)
class Trial:
    """One run: its values by dotted key, and a generator for each thing that it draws from the card."""

    engine: str
    seed: int
    values: dict[str, Any]
    draws: dict[str, np.random.Generator]

    def __post_init__(self) -> None:
        check_choice("engine", self.engine, ENGINES)


def _drawn(card: Card, trial: Trial) -> dict[str, float]:
    """The parameters that this run draws. A device is drawn around the values that the fit's draw gave."""
    values: dict[str, float] = {}
    for name, source in (
        ("uncertainty", card.uncertainty),
        ("device", card.population),
        ("spread", card.population),
    ):
        if name not in trial.draws:
            continue
        if source is None:
            kind = "fit uncertainty" if name == "uncertainty" else "spread over devices"
            raise InputError(f'draw "{name}" needs a card with a {kind}. `circuitsyn fit` writes one.')
        if name != "spread":
            drawn = source.draw(card.to_device().replace(**values), trial.draws[name], ())
            values |= {parameter: float(value) for parameter, value in drawn.items()}
    return values


def _columns(drawn: Mapping[str, float]) -> dict[str, float]:
    return {f"drawn.{name}": value for name, value in drawn.items()}


def _put(tables: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key. The items of a list, such as a schedule's steps, count from 1."""
    parts: list[Any] = key.split(".")
    place: Any = tables
    for depth, part in enumerate(parts):
        if isinstance(place, list):
            if not (part.isdecimal() and len(part) < 9 and 1 <= int(part) <= len(place)):
                raise InputError(
                    f'"{key}": after {".".join(parts[:depth])}, give a number from 1 to {len(place)}.'
                )
            part = int(part) - 1
        if depth == len(parts) - 1:
            place[part] = copy.deepcopy(value)
        else:
            inner = place[part] if isinstance(place, list) else place.get(part)
            replaces_rows = key.startswith(MATRICES) and not parts[depth + 1].isdecimal()
            if not isinstance(inner, dict if replaces_rows else dict | list):
                place[part] = {}
            place = place[part]


@dataclass(frozen=True, eq=False)
class DesignSubject:
    tables: dict[str, Any]
    folder: Path
    cards: dict[str, Card]
    matrices: dict[str, np.ndarray]

    @classmethod
    def load(cls, path: Path, choices: Choices) -> Self:
        tables, cards, matrices = read_design(path), {}, {}
        with located(path):
            DesignFile(**tables)
        named = {key: [value] for key, value in flattened(tables)} | dict(choices)
        for key, values in named.items():
            for name in (value for value in values if isinstance(value, str)):
                if key == "device.card":
                    cards[name] = Card.load(path.parent / name)
                elif key.startswith(MATRICES):
                    matrices[name] = matrix(key, name, None, path.parent)
        return cls(tables, path.parent.absolute(), cards, matrices)

    @property
    def usual_seed(self) -> int:
        seed = self.tables["array"].get("seed", 0)
        return seed if type(seed) is int and seed >= 0 else 0

    def content(self) -> Any:
        return [
            repr({key: table for key, table in self.tables.items() if key != "title"}),
            {name: card.identity() for name, card in self.cards.items()},
            {name: values.tolist() for name, values in self.matrices.items()},
        ]

    def check(self, trial: Trial) -> None:
        tables = self._tables(trial)[0]
        if isinstance(tables.get("tune"), dict):
            tables["tune"] = tables["tune"] | {"max_rounds": 1}
        Design.from_tables(tables, self.folder)

    def run(self, trial: Trial, found: dict[str, Any]) -> None:
        tables, nominal, drawn = self._tables(trial)
        found |= _columns(drawn)
        found |= design_metrics(tables, nominal, self.folder, trial.engine)

    def _tables(self, trial: Trial) -> tuple[dict[str, Any], dict[str, Any], dict[str, float]]:
        """The run's design, its [device] table before the draws, and the parameters drawn."""
        tables = copy.deepcopy(self.tables)
        tables["array"]["seed"] = trial.seed
        for key, value in trial.values.items():
            _put(tables, key, value)
        for key, value in list(flattened(tables)):
            if key.startswith(MATRICES) and isinstance(value, str) and value in self.matrices:
                _put(tables, key, self.matrices[value])
        device = DesignFile(**tables).device
        with located("[device]"):
            card = self._card(device).with_values(device.parameters, "given")
            card = card.replace(drift=device.drift or card.drift)
        drawn = _drawn(card, trial)
        nominal = {"name": card.device, "parameters": {name: e.value for name, e in card.parameters.items()}}
        nominal |= {"drift": card.drift} if card.drift else {}  # type: ignore[dict-item]
        tables["device"] = nominal | {"parameters": nominal["parameters"] | drawn}  # type: ignore[operator]
        if "device" in trial.draws and tables["array"].get("spread") == "card":
            raise InputError('draw "device" and spread = "card" both draw from the population. Keep one.')
        if "spread" in trial.draws or (tables["array"].get("spread") == "card" and card.population):
            tables["array"]["spread"] = card.population
        return tables, nominal, drawn

    def _card(self, table: DeviceTable) -> Card:
        card = self.cards.get(table.card or "")
        if card is None and table.name is not None:
            return Card.from_preset(table.name, table.preset)
        if card is None or table.preset is not None or table.name not in (None, card.device):
            raise InputError("give either a name, with a preset if you like, or the file of a card.")
        return card


def _cards(device: str | None, folder: Path, choices: Choices) -> dict[str, Card]:
    cards = {}
    for text in map(str, choices.get("device", [] if device is None else [device])):
        is_path = text.lower().endswith(".json") or device_file(text) or is_file(folder / text)
        cards[text] = find_card(str(folder / text) if is_path else text)
    return cards


def _existing(folder: Path, name: str, key: str) -> Path:
    if not os.path.exists(path := (folder / name).absolute()):  # noqa: PTH110 (Path raises on long names)
        raise InputError(f"{path}: there is no such file or folder. Check the path given as {key}.")
    return path


def _digests(source: Path | None) -> list[list[str]]:
    digests = []
    if source is not None:
        note_input_folder(source)
    for path in filter(Path.is_file, [] if source is None else sorted(source.rglob("*")) or [source]):
        note_input(path)
        try:
            with path.open("rb") as stream:
                digests.append([path.name, hashlib.file_digest(stream, "sha256").hexdigest()])
        except OSError as error:
            raise InputError(f"{path}: cannot read it ({error.strerror}). Check the data.") from None
    return digests


def _arguments(
    trial: Trial, cards: Mapping[str, Card], device: str | None
) -> tuple[Card | None, dict[str, Any], dict[str, float]]:
    """The card, the settings and the parameters drawn, for a run of an experiment or a network."""
    settings = {key: value for key, value in trial.values.items() if not key.startswith(PARAMETER)}
    given = {key.removeprefix(PARAMETER): v for key, v in trial.values.items() if key not in settings}
    card = cards.get(str(settings.pop("device", device)))
    if "seed" in settings:
        raise InputError("the seed is no key to sweep. Give samples: each has the next seed.")
    # As text, a number is read as its setting's type asks, just as after `learn --set`.
    settings = {k: json.dumps(v) if isinstance(v, int | float) else v for k, v in settings.items()}
    if "spread" in trial.draws:
        raise InputError(
            'draw "spread" is for designs; an experiment spreads its own cells, and so does a network with '
            'population=true. Draw "device" for one device of the population in each sample.'
        )
    if card is None:
        if given or trial.draws:
            raise InputError("name the device, as a preset or a card, whose parameters are to vary.")
        return None, settings, {}
    card = card.with_values(given, "given")
    drawn = _drawn(card, trial)
    card = card.with_values(drawn, "given")
    return (card.replace(population=None) if "device" in trial.draws else card), settings, drawn


@dataclass(frozen=True, eq=False)
class ExperimentSubject:
    name: str
    device: str | None
    data: Path | None
    cards: dict[str, Card]
    usual_seed: int = 0

    @classmethod
    def load(cls, name: str, device: str | None, data: str | None, folder: Path, choices: Choices) -> Self:
        options = describe(name)["options"]
        for option, given in (
            ("device", choices.get("device", device is not None)),
            ("data", data is not None),
        ):
            if given and option not in options:
                raise InputError(f"{name} {WITHOUT[option]}. Drop {option}.")
        path = None if data is None else _existing(folder, data, "data")
        return cls(name, device, path, _cards(device, folder, choices))

    def content(self) -> Any:
        return [self.name, {name: card.identity() for name, card in self.cards.items()}, _digests(self.data)]

    def check(self, trial: Trial) -> None:
        if trial.engine != "fast" and "engine" not in describe(self.name)["options"]:
            raise InputError(f"{self.name} {WITHOUT['engine']}. Drop the engine.")
        settings_for(self.name, _arguments(trial, self.cards, self.device)[1])

    def run(self, trial: Trial, found: dict[str, Any]) -> None:
        card, settings, drawn = _arguments(trial, self.cards, self.device)
        settings_for(self.name, settings)  # refuses a name that `learn` would take for its own argument
        found |= _columns(drawn)
        run = learn(self.name, seed=trial.seed, data=self.data, device=card, engine=trial.engine, **settings)
        found |= {key: value for key, value in flattened(run.metrics) if not isinstance(value, list | dict)}


@dataclass(frozen=True, eq=False)
class NetworkSubject:
    """A run deploys the model and scores it. On the ngspice engine it also checks one tile there."""

    model: Path
    data: Path
    calibration: Path | None
    device: str
    cards: dict[str, Card]
    usual_seed: int = 0

    @classmethod
    def load(
        cls,
        model: str,
        device: str | None,
        data: str | None,
        calibration: str | None,
        folder: Path,
        choices: Choices,
    ) -> Self:
        if data is None:
            raise InputError("a model needs data: an .npz file with x and y.")
        paths = _existing(folder, model, "model"), _existing(folder, data, "data")
        typical = None if calibration is None else _existing(folder, calibration, "calibration")
        return cls(*paths, typical, device or "resistor", _cards(device or "resistor", folder, choices))

    def content(self) -> Any:
        files = [_digests(path) for path in (self.model, self.data, self.calibration)]
        return [{name: card.identity() for name, card in self.cards.items()}, files]

    def check(self, trial: Trial) -> None:
        self._job(trial)

    def run(self, trial: Trial, found: dict[str, Any]) -> None:
        job, drawn = self._job(trial)
        found |= _columns(drawn)
        with warnings.catch_warnings(action="ignore", category=UserWarning):  # the metrics show the same
            scored = job.chip(trial.seed).evaluate(job.data, spice=trial.engine == "ngspice", explain=False)
        if trial.engine == "ngspice" and scored.spice is None:
            raise SimulationError(scored.notes[-1])
        found |= {name: value for name, value in scored.metrics.items() if value is not None}

    def _job(self, trial: Trial) -> tuple[Any, dict[str, float]]:
        from circuitsyn.chips.scoring.running import Job

        card, settings, drawn = _arguments(trial, self.cards, self.device)
        return Job(self.model, self.data, self.calibration, card, settings), drawn


Subject = DesignSubject | ExperimentSubject | NetworkSubject
