"""A sweep file, checked and made into numbered runs. A run depends on its number and on nothing else."""

import hashlib
import json
import math
import os
import zlib
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field

from circuitsyn import __version__
from circuitsyn.arguments import MAX_DEPTH, TOO_DEEP
from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.designs.design import read_design, titled
from circuitsyn.errors import InputError, legible, located, unknown
from circuitsyn.files import PathLike
from circuitsyn.learning import experiment_list
from circuitsyn.records import Record, Whole, check_version
from circuitsyn.sweeps.subjects import DesignSubject, ExperimentSubject, NetworkSubject, Subject, Trial
from circuitsyn.sweeps.values import MAX_POINTS, Distribution, Limit, as_json, axis, flattened

SWEEP_VERSION = 1
MAX_RUNS = 1_000_000
MAX_AXES = 24  # the results are arrays with an axis for each
CHECKED_RUNS = 12
MARKERS = {"set": None, "grid": "low", "random": "distribution"}


class SweepFile(Record):
    version: Whole = SWEEP_VERSION
    title: str = ""
    design: str | None = None
    experiment: str | None = None
    model: str | None = None
    device: str | None = None
    data: str | None = None
    calibration: str | None = None
    engine: str = "fast"
    seed: Whole | None = Field(None, ge=0, lt=2**62)
    samples: Whole = Field(1, ge=1)
    draw: list[Literal["spread", "device", "uncertainty"]] = Field(default_factory=list)
    require: list[str] = Field(default_factory=list)
    plot: list[str] = Field(default_factory=list, max_length=12)
    set: dict[str, Any] = Field(default_factory=dict)
    grid: dict[str, Any] = Field(default_factory=dict)
    random: dict[str, Any] = Field(default_factory=dict)


def _tables_of(target: PathLike) -> tuple[dict[str, Any], Path]:
    """The keys of a sweep file, or those that stand for any other target, and their folder."""
    name = os.fspath(target)
    if name in experiment_list() and not Path(name).is_file():
        return {"experiment": name, "title": name}, Path()
    if not (Path(name).suffix or os.sep in name or os.path.lexists(name)):
        raise unknown("sweep file or experiment", name, experiment_list())
    path = Path(name)
    if path.suffix.lower() == ".onnx":
        return {"model": str(path.absolute()), "title": legible(path.stem)}, Path()
    tables = read_design(path)
    return titled({"design": path.name} if "array" in tables else tables, path), path.parent


def _merged(tables: dict[str, Any], changes: Mapping[str, Any]) -> SweepFile:
    """`changes` replace the file's keys. A swept key that they name leaves the table that it was in."""
    check_version({**tables, **changes}.get("version", SWEEP_VERSION), SWEEP_VERSION)
    file, new = SweepFile(**tables), SweepFile(**changes)
    added = {name: dict(flattened(getattr(new, name), marker)) for name, marker in MARKERS.items()}
    named = {key for table in added.values() for key in table}
    swept = {
        name: {key: value for key, value in flattened(getattr(file, name), marker) if key not in named}
        | added[name]
        for name, marker in MARKERS.items()
    }
    keys = [key for table in swept.values() for key in table]
    for key, count in Counter(keys).items():
        if key.count(".") >= MAX_DEPTH:
            raise InputError(f'"{key:.40}…": {TOO_DEEP}')
        if count > 1:
            raise InputError(f'"{key}" is in more than one of set, grid and random. Keep it in one.')
    return SweepFile(**{**tables, **changes, **swept})


@dataclass(frozen=True, eq=False)
class Plan:
    """Runs count through the whole grid for sample 0, then for sample 1, so more samples only add runs.

    A sample has the same seed and the same draws at every point of the grid.
    """

    title: str
    subject: Subject
    engine: str
    seed: int
    samples: int
    fixed: dict[str, Any]
    grid: dict[str, list[Any]]
    random: dict[str, Distribution]
    draw: tuple[str, ...]
    limits: tuple[Limit, ...]
    plotted: tuple[str, ...]
    release: str = __version__

    @classmethod
    def load(cls, target: PathLike, changes: Mapping[str, Any]) -> Self:
        tables, folder = _tables_of(target)
        with located(target):
            plan = cls._from_file(_merged(tables, changes), folder)
            plan.refuse_if_nothing_can_run()
        return plan

    @classmethod
    def _from_file(cls, file: SweepFile, folder: Path) -> Self:
        if [file.design, file.experiment, file.model].count(None) != 2:
            raise InputError(
                'give either design = "FILE.toml" or experiment = "NAME" or model = "FILE.onnx".'
            )
        if file.calibration is not None and file.model is None:
            raise InputError("calibration goes with a model. Drop it.")
        check_choice("engine", file.engine, ENGINES)
        if len(file.grid) > MAX_AXES:
            raise InputError(f"the grid has over {MAX_AXES} axes. Move the keys that have one value to set.")
        fixed, grid, random = as_json(file.set), {}, {}
        for key, given in file.grid.items():
            with located(f'grid "{key}"'):
                grid[key] = axis(given)
        for key, given in file.random.items():
            with located(f'random "{key}"'):
                if not isinstance(given, dict):
                    raise InputError(
                        'give a table, such as { distribution = "normal", mean = 1, sigma = 0.1 }.'
                    )
                random[key] = Distribution(**given)
        points = math.prod(len(values) for values in grid.values())
        if points > MAX_POINTS or points * file.samples > MAX_RUNS:
            raise InputError(
                f"{points:,} grid points with {file.samples:,} sample(s) are over the limits of "
                f"{MAX_POINTS:,} points and {MAX_RUNS:,} runs. Thin the grid, or split the sweep."
            )
        choices = {key: [value] for key, value in fixed.items()} | grid
        subject: Subject
        if file.design is not None:
            if file.device is not None or file.data is not None:
                raise InputError("device and data go with an experiment. For a design, set device.card.")
            subject = DesignSubject.load(folder / file.design, choices)
        elif file.model is not None:
            subject = NetworkSubject.load(
                file.model, file.device, file.data, file.calibration, folder, choices
            )
        else:
            subject = ExperimentSubject.load(str(file.experiment), file.device, file.data, folder, choices)
        if {"spread", "device"} <= set(file.draw):
            raise InputError('"spread" and "device" both draw from the card\'s population. Keep one.')
        seed = subject.usual_seed if file.seed is None else file.seed
        limits, draw = tuple(map(Limit.from_text, file.require)), tuple(sorted(set(file.draw)))
        return cls(
            file.title,
            subject,
            file.engine,
            seed,
            file.samples,
            fixed,
            grid,
            random,
            draw,
            limits,
            (*file.plot,),
        )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(values) for values in self.grid.values())

    @property
    def points(self) -> int:
        return math.prod(self.shape)

    @property
    def runs(self) -> int:
        return self.points * self.samples

    @property
    def keys(self) -> list[str]:
        """The columns that say which run a row is."""
        return ["run", "sample", "seed", *self.grid, *self.random]

    def point(self, number: int) -> dict[str, Any]:
        indices = np.unravel_index(number, self.shape)
        return {key: values[k] for (key, values), k in zip(self.grid.items(), indices, strict=True)}

    def place(self, run: int) -> dict[str, Any]:
        """The values of a run's `keys`."""
        sample, point = divmod(run, self.points)
        drawn = {key: spread.draw(self._generator(sample, key)) for key, spread in self.random.items()}
        return {"run": run, "sample": sample, "seed": self.seed + sample} | self.point(point) | drawn

    def trial(self, run: int) -> Trial:
        place = self.place(run)
        values = self.fixed | {key: place[key] for key in (*self.grid, *self.random)}
        draws = {name: self._generator(place["sample"], f"draw {name}") for name in self.draw}
        return Trial(values.pop("engine", self.engine), self.seed + place["sample"], values, draws)

    def identity(self) -> dict[str, Any]:
        """What must stay the same for stored runs to belong to this sweep."""
        return {
            "inputs": hashlib.sha256(json.dumps(self.subject.content(), sort_keys=True).encode()).hexdigest(),
            "engine": self.engine,
            "seed": self.seed,
            "set": self.fixed,
            "grid": [[key, values] for key, values in self.grid.items()],
            "random": [[key, spread.model_dump(exclude_none=True)] for key, spread in self.random.items()],
            "draw": list(self.draw),
        }

    def _generator(self, sample: int, name: str) -> np.random.Generator:
        return np.random.default_rng([self.seed + sample, zlib.crc32(name.encode(errors="replace"))])

    def refuse_if_nothing_can_run(self) -> None:
        """A misspelt key spoils every run. That is bad input, where one bad value is a failed point."""
        faults = []
        spread = np.random.default_rng(0).choice(self.runs, min(self.runs, CHECKED_RUNS), replace=False)
        for run in dict.fromkeys([0, self.runs - 1, *spread.tolist()]):
            try:
                return self.subject.check(self.trial(run))
            except InputError as error:
                faults.append(error)
        raise faults[0]
