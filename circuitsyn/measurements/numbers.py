"""Numbers as they are spelt in cells: decimal marks, digit groups, units and markers for no reading."""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.units import Unit, compound_unit, is_unit, parse_unit

_MARKERS = """
    - -- --- — – nan -nan +nan na n/a n.a. null none inf +inf -inf infinity -infinity
    #n/a #ref #ref! #num! #div/0! #value! 1.#inf -1.#inf 1.#qnan -1.#ind
    overflow +overflow -overflow overload overrange over ovf ovfl ovld ovrflw oflo ol
"""
NO_READING = frozenset(["", *_MARKERS.split()])
NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,'’]\d+| \d{3}(?!\d)){0,6}\.?|[.,]\d+))"
    r"((?:[eEdD][+-]?\d{1,4})?) ?([^\d\s.,+-]\D{0,11}(?:(?<=[m^-])[12])?)?",
    re.ASCII,
)
"""Digits, exponent and unit."""

_SUFFIXES = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "meg": 6}
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[,'’ ]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[.'’ ]\d{3})+(?:,\d*)?"),
}
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")


def is_number(cell: str) -> bool:
    """Whether a cell is a number in some notation, with or without a unit."""
    found = NUMBER.fullmatch(cell)
    return found is not None and (not found[3] or found[3] in _SUFFIXES or _is_unit_after_a_number(found[3]))


def _is_unit_after_a_number(text: str) -> bool:
    """There, min and yr can only be times. One letter, as in 3d, may still be part of a label."""
    return (
        is_unit(text)
        or ("/" in text and bool(compound_unit(text)))
        or (len(text) > 1 and parse_unit(text, "time") is not None)
    )


def unit_after(suffix: str, unit: Unit | None) -> Unit | None:
    """The `unit` that a number's `suffix` spells, unless that is a lone f: femto, as in SPICE."""
    return None if suffix == "f" and unit == Unit("capacitance") else unit


def decimal_marks(cells: Iterable[str]) -> set[str]:
    """The decimal marks that the cells prove. `1,234` proves none."""
    marks = set()
    for cell in cells:
        found = NUMBER.fullmatch(cell)
        if found and (found[2] or not _EITHER_WAY.fullmatch(found[1])):
            last = max(".,", key=found[1].rfind)
            if (count := found[1].count(last)) == 1:
                marks.add(last)
            elif count and _GROUPED[other := ".,".replace(last, "")].fullmatch(found[1]):
                marks.add(other)
    return marks


def to_float(digits: str, exponent: str, decimal: str, groups: bool) -> float:
    """Raises ValueError unless the digits are right for this decimal mark."""
    other = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(digits) and (groups or not _EITHER_WAY.fullmatch(digits)):
        digits = re.sub(f"[{other}'’ ]", "", digits)
    if other in digits:
        raise ValueError(digits)
    return float(digits.replace(",", ".") + (f"e{exponent[1:]}" if exponent else ""))


def plain_floats(cells: Sequence[str]) -> np.ndarray | None:
    """The quick way, for cells that are all empty or numbers with a decimal point."""
    joined = "".join(cells)
    if "_" not in joined and joined.isascii():  # float() would take 1_000
        with suppress(ValueError):
            return np.array([cell or "nan" for cell in cells], dtype=float)
    return None


def without_overflow(values: np.ndarray) -> np.ndarray:
    """SCPI writes 9.9e37 or more for no reading, Keysight 199.999e99, the Keithley 4200 7e22."""
    size = np.abs(values)
    return np.where((size >= 9.89e37) | (np.abs(size - 7e22) < 7e16), np.nan, values)


def suffix_scale(suffix: str) -> float | None:
    """The factor of a prefix that stands alone, as in `10u`."""
    return 10.0 ** _SUFFIXES[suffix] if suffix in _SUFFIXES else None


def setting_value(text: str, quantity: str | None = None) -> float | str:
    """One value from a header or an option, in SI units; the text itself if it is not plainly a number."""
    text = text.strip().strip('"').strip()
    found = NUMBER.fullmatch(text)
    if not found:
        return text
    try:
        value = to_float(found[1], found[2], "," if decimal_marks([text]) == {","} else ".", groups=False)
        if found[3]:
            if unit := unit_after(found[3], parse_unit(found[3], quantity)):
                value = float(unit.to_si(np.array(value)))
            elif scale := suffix_scale(found[3]):
                value *= scale
            else:
                return text
    except (ValueError, InputError):
        return text
    return value if np.isfinite(value) else text
