"""The keys of a design file. Values that mirror Python arguments are checked where Python checks them."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from pydantic import Field

from circuitsyn.devices.drift import Drift
from circuitsyn.errors import InputError, unknown
from circuitsyn.records import Number, Record, Whole

DESIGN_VERSION = 1


class DeviceTable(Record):
    name: str | None = None
    preset: str | None = None
    card: str | None = None
    parameters: dict[str, Number] = Field(default_factory=dict)
    drift: Drift | None = None


class DesignFile(Record):
    version: Whole = DESIGN_VERSION
    title: str = ""
    device: DeviceTable
    array: dict[str, Any]
    tune: dict[str, Any] | None = None
    schedule: list[dict[str, Any]] = Field(default_factory=list)


def check_keys(
    given: Any, function: Callable[..., Any], without: tuple[str, ...] = (), more: tuple[str, ...] = ()
) -> None:
    """Refuse a table whose keys are not the arguments of `function`."""
    if not isinstance(given, Mapping):
        raise InputError(f"must be a table of keys, not {given!r:.60}.")
    arguments = {name: p for name, p in inspect.signature(function).parameters.items() if name not in without}
    for key in given:
        if key not in (*arguments, *more):
            raise unknown("key", key, (*more, *arguments))
    for name, argument in arguments.items():
        if argument.default is argument.empty and name not in given:
            raise InputError(f'the key "{name}" is missing. Add it.')
