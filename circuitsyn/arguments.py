"""The check at the door of a public function: each argument has its annotated type, and a sane extent.

Numbers and arrays have ranges and shapes too, so they are left to `arrays.checks` and to records.
"""

import inspect
import os
import reprlib
from collections import abc
from collections.abc import Callable
from functools import partial, wraps
from numbers import Integral
from types import NoneType, UnionType
from typing import Any, NamedTuple, ParamSpec, TypeVar, Union, get_args, get_origin

from circuitsyn.errors import InputError

MAX_DEPTH, MAX_BITS = 24, 1000  # under NumPy's 32 axes, and within a float
MAX_ITEMS = 2**25
MAX_NAME, MAX_PATH = 255, 4000
TOO_DEEP = f"it is nested too deeply: over {MAX_DEPTH} levels. Flatten it."
TOO_LARGE = "it holds a whole number of over 300 digits. Give a smaller one."
_FLAT = {float, str, bool, NoneType}
_LISTS = (list, tuple, set, frozenset)
_MAY_BE_VAST = (int, range, dict, *_LISTS)

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


def check_extent(value: Any, place: tuple[Any, ...] = ()) -> None:
    """Refuse nesting, whole numbers and ranges that Python could not print, copy or turn into floats."""
    fault = None
    if isinstance(value, int):
        fault = TOO_LARGE if value.bit_length() > MAX_BITS else None
    elif isinstance(value, range):
        fault = f"it has over {MAX_ITEMS:,} items. Give fewer." if value[MAX_ITEMS:] else None
    elif isinstance(value, (dict, *_LISTS)):
        if len(place) >= MAX_DEPTH:
            fault = TOO_DEEP
        elif isinstance(value, dict):
            for key, item in value.items():
                if type(key) is not str:
                    check_extent(key, place)
                if type(item) not in _FLAT and not (type(item) is int and item.bit_length() <= MAX_BITS):
                    check_extent(item, (*place, key))
        elif not _FLAT.issuperset(map(type, value)):
            for item in value:
                check_extent(item, (*place, None))
    if fault:
        keys = ".".join([key[:40] for key in place if isinstance(key, str)][:3])
        raise InputError(f"{keys}: {fault}" if keys else fault)


def is_path(value: Any) -> bool:
    """Whether a file could have this name."""
    try:
        name = os.fspath(value)
        os.fsencode(name)
    except (TypeError, ValueError):
        return False
    parts = name.replace(os.sep, "/").split("/") if isinstance(name, str) else None
    return bool(parts and "\0" not in name and len(name) <= MAX_PATH and max(map(len, parts)) <= MAX_NAME)


def _is_flag(value: Any) -> bool:
    if getattr(value, "shape", None) == () and hasattr(value, "item"):
        value = value.item()
    return isinstance(value, Integral) and value in (0, 1)


def _is_table(keys: Any, value: Any) -> bool:
    has_items = hasattr(type(value), "items")
    return has_items and (keys is not str or all(isinstance(key, str) for key, _ in value.items()))


def _is_a(kind: type, value: Any) -> bool:
    return isinstance(value, kind)


class _Kind(NamedTuple):
    words: str
    suits: Callable[[Any], bool]


_KINDS: dict[Any, _Kind] = {
    NoneType: _Kind("None", lambda value: value is None),
    str: _Kind("text", lambda value: isinstance(value, str)),
    bool: _Kind("true or false", _is_flag),
    os.PathLike: _Kind("the path of a file or folder", is_path),
    abc.Callable: _Kind("a function", callable),
}
_EXAMPLES = {
    "Device": "a device such as YFlash() or card.to_device()",
    "Access": "a Selector, a Diode or an AccessTransistor",
    "Converter": "a Converter(bits, low, high)",
}


def _kinds_of(annotation: Any) -> list[_Kind]:
    """What the annotation allows, or nothing if any part of it is for the function itself to check."""
    parts = get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)
    classes = [get_origin(part) or part for part in parts]
    kinds = []
    for part, one in zip(parts, classes, strict=True):
        if one is abc.Mapping:
            kinds.append(_Kind("a table of values by name", partial(_is_table, get_args(part)[0])))
        elif one in _KINDS:
            kinds += [] if one is str and os.PathLike in classes else [_KINDS[one]]
        elif isinstance(one, type) and one.__module__.startswith("circuitsyn."):
            kinds.append(_Kind(_EXAMPLES.get(one.__name__, f"a {one.__name__}"), partial(_is_a, one)))
        else:
            return []
    return kinds


def checked(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Make an argument of the wrong type an InputError that names it."""
    parameters = inspect.signature(function).parameters
    positional = [name for name, p in parameters.items() if p.kind <= p.POSITIONAL_OR_KEYWORD]
    allowed = {name: _kinds_of(p.annotation) for name, p in parameters.items() if p.kind != p.VAR_KEYWORD}

    @wraps(function)
    def call(*values: Arguments.args, **named: Arguments.kwargs) -> Returned:
        for name, value in (*zip(positional, values, strict=False), *named.items()):
            if isinstance(value, _MAY_BE_VAST):
                check_extent(value, (name,))
            if (kinds := allowed.get(name)) and not any(kind.suits(value) for kind in kinds):
                wanted = " or ".join(kind.words for kind in kinds if kind is not _KINDS[NoneType])
                raise InputError(f"{name} must be {wanted}, not {reprlib.repr(value)}.")
        return function(*values, **named)

    return call
