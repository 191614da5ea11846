"""The experiments by name, their descriptions, and their settings as read from text."""

import ast
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from circuitsyn.errors import unknown
from circuitsyn.records import Record, described, read_settings

MODULES = {
    "fn-memory": "fn.memory",
    "hopfield": "yflash.hopfield",
    "letters": "yflash.letters",
    "maze": "maze.experiment",
    "mnist": "images.mnist",
    "speech": "speech.experiment",
    "split-mnist": "fn.split_mnist",
    "stdp": "yflash.stdp",
    "vmm": "yflash.vmm",
    "yflash-device": "yflash.characterisation",
}


def _summary(module: str) -> str:
    source = Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def experiment_list() -> dict[str, str]:
    """Each experiment's one-line summary, by name. None of them is imported."""
    return {name: _summary(module) for name, module in MODULES.items()}


def load(experiment: str) -> ModuleType:
    if not isinstance(experiment, str) or experiment not in MODULES:
        raise unknown("experiment", experiment, MODULES)
    return import_module(f"{__package__}.{MODULES[experiment]}")


def options_of(module: ModuleType) -> tuple[str, ...]:
    return tuple(getattr(module, "OPTIONS", ()))


def describe(experiment: str) -> dict[str, Any]:
    """An experiment's `summary`, the `options` that it honours, and its `settings` with their defaults."""
    module = load(experiment)
    return {
        "experiment": experiment,
        "summary": (module.__doc__ or "").strip(),
        "options": list(options_of(module)),
        "settings": described(module.Settings),
    }


def settings_for(experiment: str, values: Mapping[str, Any]) -> Record:
    return read_settings(load(experiment).Settings, values, experiment)
