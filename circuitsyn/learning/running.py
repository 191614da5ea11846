"""Running an experiment: checking its options, and writing what it found."""

import json
import math
import os
from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from circuitsyn import __version__
from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card, card_of
from circuitsyn.errors import InputError, SimulationError, located
from circuitsyn.files import PathLike, write_csv, write_text
from circuitsyn.folders import claim_in, results_folder
from circuitsyn.learning.catalogue import load, options_of, settings_for
from circuitsyn.learning.experiment import Context, Findings, Progress, Table, silent
from circuitsyn.plotting.formats import figure_files, figures_as
from circuitsyn.records import Record
from circuitsyn.synapses.checking import TILE_TOLERANCE

if TYPE_CHECKING:
    from matplotlib.figure import Figure

LEARNING_VERSION = 1
JSON_FILES = ("metrics.json", "settings.json")
WITHOUT = {
    "data": "reads no data",
    "device": "has no choice of device",
    "engine": "runs on the fast engine only",
}


@dataclass(frozen=True, eq=False, repr=False)
class Run:
    """A finished experiment. `settings` holds every setting, given or not; `files` is what was written."""

    experiment: str
    seed: int
    settings: dict[str, Any]
    metrics: dict[str, Any]
    notes: tuple[str, ...]
    figures: Mapping[str, "Figure"]
    tables: Mapping[str, Table]
    files: tuple[Path, ...]

    def __repr__(self) -> str:
        return f"<Run of {self.experiment}: {len(self.metrics)} metrics and {len(self.figures)} figure(s)>"


def _storable(value: Any, place: str) -> Any:
    """`value` in JSON's own types."""
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _storable(item, f"{place}.{key}") for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_storable(item, place) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        raise SimulationError(f"{place} came out as {value}, so the run is not to be trusted.")
    return value


def _write(
    experiment: str, settings: Any, context: Context, findings: Findings, metrics: Any, folder: Path
) -> list[Path]:
    from circuitsyn.plotting.figures import save_with_numbers

    cards = context.cards_used or ([context.card] if context.card else [])
    contents: dict[str, dict[str, Any]] = {
        "metrics": {"metrics": metrics, "notes": list(findings.notes)},
        "settings": {
            "circuitsyn": __version__,
            "engine": context.engine,
            "data": context.data and str(context.data),
            "settings": settings,
            "cards": [json.loads(card.to_json()) for card in cards],
        },
    }
    claim_in(folder, figure_files(*findings.figures))
    claim_in(folder, [f"{name}.csv" for name in findings.tables])
    files = []
    for name, content in contents.items():
        head = {"format": f"circuitsyn-learning-{name}", "version": LEARNING_VERSION}
        whole = head | {"experiment": experiment, "seed": context.seed} | content
        files.append(write_text(folder / f"{name}.json", json.dumps(whole, indent=2) + "\n"))
    for name, figure in findings.figures.items():
        files += save_with_numbers(figure, folder, name, name in findings.tables)
    files += [write_csv(folder / f"{name}.csv", *table) for name, table in findings.tables.items()]
    return [*files, *findings.files]


@checked
def learn(
    experiment: str,
    /,
    *,
    seed: int = 0,
    data: PathLike | None = None,
    device: str | PathLike | Card | Device | None = None,
    engine: str = "fast",
    out: PathLike | None = None,
    progress: Progress | None = None,
    figure_format: str | None = None,
    **settings: Any,
) -> Run:
    """Run an experiment. With `out`, write its metrics, plots and full settings into that folder.

    `device` is DEVICE, DEVICE:PRESET, a card or its path, or a device. `progress` is called with the work
    done and its total. An option that the experiment cannot honour is an InputError. `figure_format` is png,
    pdf or svg.
    """
    module, chosen = load(experiment), settings_for(experiment, settings)
    check_choice("engine", engine, ENGINES)
    given = {"data": data is not None, "device": device is not None, "engine": engine != "fast"}
    for option, reason in WITHOUT.items():
        if given[option] and option not in options_of(module):
            raise InputError(f"{experiment} {reason}. Drop --{option}.")
    if data is not None and not os.path.exists(data):  # noqa: PTH110 (Path.exists raises on long names)
        raise InputError(f"{data}: there is no such file or folder. Check the path given to --data.")
    source = None if data is None else Path(data)
    with (
        figures_as(figure_format),
        nullcontext() if out is None else results_folder(out, "learn", _files_of(module)) as folder,
    ):
        with located("--device"):
            card = None if device is None else card_of(device)
        context = Context(checks.whole("seed", seed), source, engine, folder, progress or silent, card)
        return _run(experiment, module, chosen, context)


def _files_of(module: ModuleType) -> list[str]:
    """Figures and tables get their names only in the run, so any folder with such a name is in the way."""
    return [
        *JSON_FILES,
        *getattr(module, "FILES", ()),
        *(f"{name}/" for name in (*figure_files("*"), "*.csv")),
    ]


def _run(experiment: str, module: ModuleType, chosen: Record, context: Context) -> Run:
    folder, seed = context.out, context.seed
    findings: Findings = module.run(chosen, context)
    if (error := findings.metrics.get("tile_error", 0.0)) > TILE_TOLERANCE:
        warning = (
            f"Warning: tile_error is {error:.1%}. Sampled reads are over {TILE_TOLERANCE:.0%} from those of "
            "the exact Crossbar, so the hardware may score otherwise. On tiles, lower input_voltage, "
            "wire_resistance or the tile's size."
        )
        findings = replace(findings, notes=[warning, *findings.notes])
    metrics, full = (
        _storable(findings.metrics, "metrics"),
        (findings.settings or chosen).model_dump(mode="json"),
    )
    files = [] if folder is None else _write(experiment, full, context, findings, metrics, folder)
    notes = tuple(findings.notes)
    return Run(experiment, seed, full, metrics, notes, findings.figures, findings.tables, tuple(files))
