"""From the cells under one heading to a column in SI units."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements import numbers
from circuitsyn.measurements.names import is_bare_t, quantity_of, split_title
from circuitsyn.measurements.table import Column, quoted
from circuitsyn.measurements.units import Unit, compound_unit, parse_unit

Cells = Sequence[str] | np.ndarray
"""Text without surrounding spaces, or numbers that are already parsed."""

_CLOCK = re.compile(r"(\d{1,6}):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")


@dataclass(frozen=True)
class Heading:
    title: str
    name: str
    unit: str = ""
    quantity: str | None = None
    """Set where the format states it; otherwise it follows from the unit or the name."""
    compliance: float | None = None
    block: int = 0

    @classmethod
    def parse(cls, title: str, unit: str = "", compliance: float | None = None) -> "Heading":
        name, own_unit = split_title(title)
        return cls(" ".join(title.split()), name, unit or own_unit, compliance=compliance)


@dataclass(frozen=True)
class Notation:
    declared: str | None
    """The decimal mark that the user or the format gave."""
    usual: Callable[[], set[str]]
    """The decimal marks that the whole table proves."""


class _CellError(Exception):
    def __init__(self, row: int | None, reason: str) -> None:
        self.row, self.reason = row, reason


def read_column(
    heading: Heading, cells: Cells, notation: Notation, place: Callable[[int | None], str]
) -> Column:
    """Never raises: a cell that cannot be read becomes the column's `fault`."""
    quantity = heading.quantity or quantity_of(heading.name)
    blank = np.broadcast_to(np.nan, len(cells))
    column = Column(
        heading.name,
        blank,
        heading.unit,
        quantity,
        heading.title,
        compliance=heading.compliance,
        block=heading.block,
    )
    try:
        values = _plain_values(cells, notation)
        if values is None and _is_text(cells, quantity):
            if (seconds := _elapsed_seconds(cells)) is not None:
                return replace(column, values=seconds, quantity="time", unit="s")
            return replace(column, quantity=None, labels=np.array(cells, dtype=object))
        unit = _heading_unit(heading, quantity)
        column = replace(column, quantity=unit.quantity if unit else quantity)
        if values is None:
            return _read_each(column, cells, unit, notation)
        values = numbers.without_overflow(values)
        return replace(column, values=unit.to_si(values) if unit else values)
    except _CellError as error:
        return replace(column, fault=f"{place(error.row)}, column {quoted(heading.name)}: {error.reason}")


def _plain_values(cells: Cells, notation: Notation) -> np.ndarray | None:
    if isinstance(cells, np.ndarray):
        return cells
    joined = "\n".join(cells)
    if "." not in joined and "," in joined and _decimal_mark(cells[:2000], notation) == ",":
        return numbers.plain_floats(joined.replace(",", ".").split("\n"))
    if "." in joined and (notation.declared or _decimal_mark(cells[:200], notation)) == ",":
        return None
    return numbers.plain_floats(cells)


def _decimal_mark(cells: Cells, notation: Notation) -> str:
    marks = {notation.declared} if notation.declared else numbers.decimal_marks(cells) or notation.usual()
    return "," if marks == {","} else "."


def _is_text(cells: Cells, quantity: str | None) -> bool:
    filled = [cell for cell in cells[:: len(cells) // 2000 + 1] if cell.lower() not in numbers.NO_READING]
    if quantity in (None, "time"):
        return sum(map(numbers.is_number, filled)) < len(filled) / 2
    return bool(filled) and not any(re.match(r"[^a-zA-Z\d]{0,3}\d", cell) for cell in filled)


def _elapsed_seconds(cells: Cells) -> np.ndarray | None:
    """ISO time stamps from the first, or h:mm:ss. Other dates stay text: 01/02 has two readings."""
    if all(clocks := [_CLOCK.fullmatch(cell) for cell in cells]):
        parts = np.array([[part.replace(",", ".") for part in c.groups()] for c in clocks if c], dtype=float)
        seconds = parts @ [3600.0, 60.0, 1.0]
        seconds[1:] += 86400 * np.cumsum(np.diff(seconds) < -43200)  # past midnight
        return seconds - seconds[0]
    with suppress(ValueError, TypeError, OverflowError):
        stamps = [datetime.fromisoformat(cell) for cell in cells if ":" in cell]
        if len(stamps) == len(cells):
            return np.array([(stamp - stamps[0]).total_seconds() for stamp in stamps])
    return None


def _heading_unit(heading: Heading, quantity: str | None) -> Unit | None:
    if not heading.unit:
        return None
    if compound := compound_unit(heading.unit):
        return compound
    mend = f'Give the unit with --unit "{heading.name}=UNIT".'
    try:
        unit = _unit_for(heading.name, heading.unit, quantity)
    except InputError as error:
        raise _CellError(None, f"{error}. {mend}") from None
    if quantity and not (unit and _agrees(heading.name, unit, quantity)):
        raise _CellError(None, f"{quoted(heading.unit)} is not a unit of {quantity}. {mend}")
    return unit


def _unit_for(name: str, text: str, quantity: str | None) -> Unit | None:
    if is_bare_t(name):
        quantity = "temperature" if text.lower() in ("c", "k", "f") else "time"
    return parse_unit(text, quantity)


def _agrees(name: str, unit: Unit, quantity: str) -> bool:
    return unit.quantity == quantity or (is_bare_t(name) and unit.quantity in ("time", "temperature"))


def _read_each(column: Column, cells: Cells, unit: Unit | None, notation: Notation) -> Column:
    decimal = _decimal_mark(cells[:: len(cells) // 20_000 + 1], notation)
    groups = bool(notation.declared) or any(re.search(r"\d[.,]\d{3}[.,]\d", cell) for cell in cells[:20_000])
    values = np.full(len(cells), np.nan)
    rows_by_suffix: dict[str, list[int]] = {}
    for row, cell in enumerate(cells):
        found = numbers.NUMBER.fullmatch(cell)
        if not found:
            if cell.lower() in numbers.NO_READING:
                continue
            raise _unreadable(row, cell, column.quantity)
        try:
            values[row] = numbers.to_float(found[1], found[2], decimal, groups)
        except ValueError:
            reason = "has a mark that may be decimal or may group thousands"
            mend = "Give --decimal comma or --decimal point, and use one notation throughout."
            raise _CellError(row, f"{quoted(cell)} {reason}. {mend}") from None
        rows_by_suffix.setdefault(found[3] or "", []).append(row)
    column = replace(column, values=numbers.without_overflow(values))
    return _apply_suffixes(column, cells, unit, rows_by_suffix)


def _apply_suffixes(
    column: Column, cells: Cells, unit: Unit | None, rows_by_suffix: dict[str, list[int]]
) -> Column:
    values, quantity, written = column.values, column.quantity, column.unit
    bare = rows_by_suffix.pop("", [])
    prefixed = False
    if len(rows_by_suffix) and all(map(compound_unit, rows_by_suffix)) and not bare:
        for suffix, rows in rows_by_suffix.items():
            own = unit or compound_unit(suffix)  # --unit may say what the cells stand for
            assert own
            values[rows], quantity = own.to_si(values[rows]), own.quantity
        return replace(column, quantity=quantity, unit=written or suffix)
    for suffix, rows in rows_by_suffix.items():
        try:
            own = numbers.unit_after(suffix, _unit_for(column.name, suffix, quantity))
        except InputError as error:
            raise _CellError(rows[0], f"{error}. Spell the prefix out, as in milliamp or megaohm.") from None
        if own and (quantity is None or _agrees(column.name, own, quantity)):
            values[rows], quantity = own.to_si(values[rows]), own.quantity
            written = written or suffix
            prefixed |= own != Unit(own.quantity)
        elif (
            not own and (scale := numbers.suffix_scale(suffix)) and (not unit or unit == Unit(unit.quantity))
        ):
            values[rows] *= scale
        else:
            raise _unreadable(rows[0], cells[rows[0]], quantity)
    if unit:
        values[bare] = unit.to_si(values[bare])
    elif prefixed and (unsure := [row for row in bare if abs(values[row]) > 0]):
        reason = f'has no unit, unlike other cells. Give it with --unit "{column.name}=UNIT".'
        raise _CellError(unsure[0], f"{quoted(cells[unsure[0]])} {reason}")
    return replace(column, quantity=quantity, unit=written)


def _unreadable(row: int, cell: str, quantity: str | None) -> _CellError:
    return _CellError(
        row, f"cannot read {quoted(cell)} as a {quantity or 'number'}. Correct or empty the cell."
    )
