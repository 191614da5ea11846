"""Checks on the numbers that users give, with messages that name the place of a fault."""

import math
import reprlib
from collections.abc import Mapping, Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard, TypeVar

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arguments import MAX_DEPTH, check_extent
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError

SomeDevice = TypeVar("SomeDevice", bound=Device)
MAX_VALUES = 2**31


def device(value: Any, kind: type[SomeDevice] = Device) -> SomeDevice:  # type: ignore[assignment]
    """`value`, if it is a device, and one of that `kind` for work that is made for one kind."""
    if not isinstance(value, Device):
        raise InputError(f"device must be a device such as YFlash() or card.to_device(), not {value!r:.60}.")
    if not isinstance(value, kind):
        raise InputError(
            f"this needs {kind.name} cells, not {value.name}. Give a preset or a card of {kind.name}."
        )
    return value


def _scalar(name: str, value: Any) -> Any:
    if isinstance(value, np.ndarray) and not value.ndim:
        value = value.item()
    if not isinstance(value, float):
        check_extent(value, (name,))
    return value


def number(name: str, value: Any, least: float = 0.0, most: float = 1e15) -> float:
    if type(value) is float and least <= value <= most:
        return value
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Real) or value != value:
        raise InputError(f"{name} must be a number in SI units, not {reprlib.repr(value)}.")
    if not least <= value <= most:  # type: ignore[operator]
        raise InputError(f"{name} must be from {least:g} to {most:g}, not {reprlib.repr(value)}.")
    return float(value)


def whole(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    if type(value) is int and least <= value <= min(most, MAX_VALUES):
        return value
    value = _scalar(name, value)
    if isinstance(value, bool) or not isinstance(value, Integral) or not least <= int(value) <= most:
        span = f"of {least} or more" if most == math.inf else f"from {least} to {most:,}"
        raise InputError(f"{name} must be a whole number {span}, not {reprlib.repr(value)}.")
    return int(value)


def flag(name: str, value: Any) -> bool:
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {reprlib.repr(value)}.")
    return bool(value)


def place(name: str, faulty: NDArray[np.bool_]) -> str:
    """`name` with the index of its first faulty element."""
    return f"{name}{np.argwhere(faulty)[0].tolist() or ''}"


def _array(name: str, value: Any) -> NDArray[Any]:
    check_extent(value, (name,))
    try:
        array = np.asarray(value)
    except ValueError:
        raise InputError(f"the rows of {name} differ in length. Make them equal.") from None
    except (TypeError, RuntimeError, OverflowError, MemoryError) as error:
        raise InputError(f"{name} cannot be made an array ({error!r:.200}). Give plain numbers.") from None
    if array.size > MAX_VALUES or array.ndim > MAX_DEPTH:
        raise InputError(
            f"{name} is over the limit of {MAX_VALUES:,} values or {MAX_DEPTH} axes. Give it in parts."
        )
    if np.ma.is_masked(value):
        raise InputError(f"{place(name, np.ma.getmaskarray(value))} is masked. Give a number.")
    return array


def is_plain(value: Any) -> TypeGuard[Array]:
    """Whether it is an array of floats as it stands. A small array's read takes no longer than its checks."""
    return type(value) is np.ndarray and value.dtype == float and value.size <= MAX_VALUES and value.ndim < 3


def numbers(name: str, value: Any) -> Array:
    """`value` as an array of finite floats, copied only if it must be."""
    if is_plain(value) and np.count_nonzero(np.isfinite(value)) == value.size:
        return value
    array = _array(name, value)
    # NumPy would take a true among numbers for 1.
    flags = isinstance(value, list) and bool in set(map(type, np.array(value, dtype=object).flat))
    if array.dtype.kind not in "fiu" or flags:
        raise InputError(f"{name} must hold real numbers in SI units, not {reprlib.repr(value)}.")
    finite = np.isfinite(array)
    if not finite.all():
        raise InputError(f"{place(name, ~finite)} is {array[~finite][0]}. Give a finite number.")
    return array.astype(float, copy=False)


def own_copy(name: str, value: Any) -> Any:
    """`value` as it is now: lists and tables are copied, and anything like an array is copied and locked."""
    if isinstance(value, Real | str | range | np.generic | None):
        return value
    if isinstance(value, Mapping):
        return {key: own_copy(name, item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        items = [item if type(item) is float else own_copy(name, item) for item in value]
        return items if isinstance(value, list) else tuple(items)
    if hasattr(value, "__array__") or isinstance(value, Sequence):
        value = _array(name, value).copy()
        value.flags.writeable = False
    return value


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """One number for all, or exactly `shape`. NumPy's looser broadcasting would hide mistakes."""
    array = numbers(name, value)
    if array.ndim and array.shape != shape:
        raise InputError(f"{name} has shape {array.shape}. Give one number, or shape {shape}.")
    return np.broadcast_to(array, shape)


def within(name: str, array: Array, low: float, high: float, unit: str) -> None:
    slack = 1e-9 * abs(low), 1e-9 * abs(high)
    if array.min() < low - slack[0] or array.max() > high + slack[1]:
        outside = (array < low - slack[0]) | (array > high + slack[1])
        raise InputError(
            f"{place(name, outside)} is {array[outside][0]:g} {unit}, outside the cell's range. "
            f"Give a value from {low:.4g} to {high:.4g} {unit}."
        )


def selection(name: str, chosen: Any, count: int) -> NDArray[np.bool_]:
    """The mask of one index, a list of them, or all (None)."""
    mask = np.full(count, chosen is None)
    if chosen is not None:
        chosen = _scalar(name, chosen)
        for index in chosen if isinstance(chosen, list | tuple | range | np.ndarray) else [chosen]:
            mask[whole(f"each of {name}", index, 0, count - 1)] = True
    return mask
