"""The experiments by name, their descriptions, and their settings as read from text."""

import ast
from collections.abc import Mapping
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any

from circuitsyn.choices import EXPERIMENTS, check_choice
from circuitsyn.records import Record, described, read_settings


def _summary(module: str) -> str:
    source = Path(__file__).parent.joinpath(*module.split(".")).with_suffix(".py").read_bytes()
    return (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]


def experiment_list() -> dict[str, str]:
    """Each experiment's one-line summary, by name. None of them is imported."""
    return {name: _summary(module) for name, module in EXPERIMENTS.items()}


def load(experiment: str) -> ModuleType:
    check_choice("experiment", experiment, EXPERIMENTS)
    return import_module(f"{__package__}.{EXPERIMENTS[experiment]}")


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
