"""Devices from a user's Python file. It is run only when the user names it, never because a card does."""

import hashlib
import os
import sys
import traceback
from pathlib import Path
from types import ModuleType

from circuitsyn.arguments import checked
from circuitsyn.devices.base import Device
from circuitsyn.devices.built_in import BUILT_IN
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.files import PathLike, read_text

FILES_SETTING = "CIRCUITSYN_DEVICES"
MOST_BYTES = 5_000_000

_loaded: dict[Path, tuple[str, dict[str, type[Device]]]] = {}


def _run(path: Path, text: str, digest: str) -> ModuleType:
    module = ModuleType(f"circuitsyn_device_{digest[:16]}")
    module.__file__, sys.modules[module.__name__] = str(path), module
    try:
        exec(compile(text, str(path), "exec"), vars(module))
        for kind in _defined_in(module):
            kind().equations()
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)
        ]
        line = error.lineno if isinstance(error, SyntaxError) else lines[-1] if lines else None
        said = (
            str(error)
            if isinstance(error, InputError)
            else f"{type(error).__name__}: {getattr(error, 'msg', error)}. Mend it."
        )
        raise InputError(f"{path}{f', line {line}' if line else ''}: {said}") from None
    return module


def _defined_in(module: ModuleType) -> list[type[Device]]:
    """Those with a name of their own. The others are bases."""
    classes = (
        value for value in vars(module).values() if isinstance(value, type) and issubclass(value, Device)
    )
    return [kind for kind in classes if kind.__module__ == module.__name__ and "name" in vars(kind)]


def _devices_in(path: Path) -> tuple[str, dict[str, type[Device]]]:
    """With the file's digest. A file that has changed is run anew."""
    text, key = read_text(path, MOST_BYTES), path.absolute()
    digest = hashlib.sha256(text.encode()).hexdigest()
    if key not in _loaded or _loaded[key][0] != digest:
        kinds = {kind.name: kind for kind in _defined_in(_run(path, text, digest))}
        if not kinds:
            raise InputError(
                f'{path}: it defines no device. Subclass Device, and give it a name, as in name = "mine".'
            )
        for name in kinds.keys() & BUILT_IN.keys():
            raise InputError(f'{path}: "{name}" is the name of a built-in device. Give yours another.')
        _loaded[key] = digest, kinds
    _loaded[key] = _loaded.pop(key)  # the file named last wins a name
    return _loaded[key]


def chosen_in(path: Path, choice: str) -> tuple[type[Device], str | None, str]:
    """The device, the preset and the file's digest. `choice` is DEVICE, PRESET, DEVICE:PRESET or empty."""
    digest, kinds = _devices_in(path)
    first, _, preset = choice.partition(":")
    if kind := (kinds | {kind.__name__: kind for kind in kinds.values()}).get(first):
        return kind, preset or None, digest
    if len(kinds) > 1:
        with located(path):
            raise (
                unknown("device", first, kinds)
                if first
                else InputError(f"it has several devices. Add :NAME, with one of {', '.join(kinds)}.")
            )
    return next(iter(kinds.values())), choice or None, digest


@checked
def load_device(path: PathLike, name: str = "") -> type[Device]:
    """Run a Python file, and give the class of its device, or of the one with this `name`.

    Cards and designs can then name the file's devices.
    """
    kind, preset, _ = chosen_in(Path(path), name)
    if preset:
        raise unknown("device", preset, [kind.name])
    return kind


def load_files(paths: list[Path]) -> None:
    for path in paths:
        _devices_in(path)


def loaded_devices() -> dict[str, type[Device]]:
    named = [Path(name) for name in os.environ.get(FILES_SETTING, "").split(os.pathsep) if name]
    with located(FILES_SETTING):
        load_files([path for path in named if path.absolute() not in _loaded])
    return {name: kind for _, kinds in _loaded.values() for name, kind in kinds.items()}


def for_workers() -> dict[str, str]:
    """The environment in which another process finds the same devices."""
    return {FILES_SETTING: os.pathsep.join(map(str, _loaded))} if _loaded else {}
