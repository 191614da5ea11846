"""The experiments by name, their descriptions, and their settings as read from text."""

import ast
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import Any, get_origin

from pydantic import TypeAdapter, ValidationError

from circuitsyn.errors import InputError, located, unknown
from circuitsyn.records import Record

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
    defaults = module.Settings().model_dump(mode="json")
    return {
        "experiment": experiment,
        "summary": (module.__doc__ or "").strip(),
        "options": list(options_of(module)),
        "settings": {
            name: {"default": defaults[name], "meaning": field.description or ""}
            for name, field in module.Settings.model_fields.items()
        },
    }


def _readings(text: str) -> Iterator[Any]:
    """What the text of a --set might mean, the likeliest first."""
    if text.lower() in ("none", "null"):
        yield None
    yield text
    for written in (text, f"[{text}]"):
        with suppress(ValueError, RecursionError):
            yield json.loads(written)
    yield [part.strip() for part in text.strip("[]").split(",")]


def _from_text(text: str, annotation: Any) -> Any:
    adapter = TypeAdapter(annotation)
    readings = list(_readings(text))
    for reading in readings:
        with suppress(ValidationError, InputError):
            return adapter.validate_python(reading, strict=False)
    # Settings will refuse it; a list gets the message about its item and not about its form.
    if get_origin(annotation) in (tuple, list):
        return next(reading for reading in readings if isinstance(reading, list))
    return text


def settings_for(experiment: str, values: Mapping[str, Any]) -> Record:
    """An experiment's validated settings. Text is read as each setting's type asks; lists take commas."""
    kind = load(experiment).Settings
    read = {}
    for name, value in values.items():
        if name not in kind.model_fields:
            raise unknown(f"{experiment} setting", name, kind.model_fields)
        if isinstance(value, str):
            value = _from_text(value, kind.model_fields[name].annotation)
        read[name] = value.tolist() if hasattr(value, "tolist") else value
    with located(f"{experiment} settings"):
        return kind(**read)
