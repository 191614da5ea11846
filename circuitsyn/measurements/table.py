"""A block of measurements: named columns in SI units, and where each row came from."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from circuitsyn.errors import InputError

Constants = Mapping[str, float | str]


@dataclass(frozen=True, eq=False)
class Column:
    name: str
    values: np.ndarray
    """float64 in SI units; NaN where a cell is empty, overflowed or text."""
    unit: str = ""
    """As the file wrote it."""
    quantity: str | None = None
    title: str = ""
    """The whole heading, unit included."""
    labels: np.ndarray | None = None
    """The cells of a column of text."""
    fault: str | None = None
    """Why the column cannot be used, with the place. The table's other columns still can."""
    compliance: float | None = None
    """The instrument's limit on this current, in amperes."""
    block: int = 0
    """Counts up at each empty column that parts the table."""

    def take(self, rows: np.ndarray) -> "Column":
        labels = None if self.labels is None else self.labels[rows]
        return replace(self, values=self.values[rows], labels=labels)


@dataclass(frozen=True, eq=False)
class Table:
    name: str
    source: str
    """The file, and the sheet if it has several."""
    columns: Sequence[Column]
    lines: np.ndarray
    """The line of the source that holds each row, from 1."""
    constants: Constants = field(default_factory=dict)
    swept: str | None = None
    """The column that the file declares as its innermost sweep."""
    format: str = ""
    line_word: str = "line"
    notes: tuple[str, ...] = ()

    @property
    def rows(self) -> int:
        return len(self.lines)

    @property
    def names(self) -> list[str]:
        return [column.name for column in self.columns]

    def __getitem__(self, key: str | int) -> np.ndarray:
        """The values of a column, by its name in any case or its number from 1."""
        column = self.find(key)
        if column is None:
            raise InputError(f'{self.source}: no column "{key}". The file has {listing(self.names)}.')
        if column.fault:
            raise InputError(column.fault)
        return column.values

    def find(self, key: str | int) -> Column | None:
        if isinstance(key, str):
            key = " ".join(key.split())
            for fold in (str, str.casefold):
                found = [c for c in self.columns if fold(key) in (fold(c.name), fold(c.title))]
                if len(found) > 1:
                    names = listing([column.name for column in found])
                    raise InputError(f'{self.source}: "{key}" may be {names}. Use the exact name.')
                if found:
                    return found[0]
        number = int(str(key)) if str(key).isdecimal() and len(str(key)) < 9 else 0
        return self.columns[number - 1] if 1 <= number <= len(self.columns) else None

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"

    def take(self, rows: np.ndarray) -> "Table":
        return replace(self, columns=[column.take(rows) for column in self.columns], lines=self.lines[rows])


def listing(items: Sequence[object], most: int = 12) -> str:
    shown = ", ".join(f"{item:g}" if isinstance(item, float) else str(item) for item in items[:most])
    return shown + (f" and {len(items) - most} more" if len(items) > most else "")


def quoted(cell: str) -> str:
    """A cell for a message: short, and with nothing that a terminal would act on."""
    shown = "".join(char if char.isprintable() else " " for char in cell[:40])
    return f'"{shown}…"' if len(cell) > 40 else f'"{shown}"'
