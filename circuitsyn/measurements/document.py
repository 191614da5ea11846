"""The lines of a file or a sheet, and the steps from them to a table that all formats share."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements import numbers
from circuitsyn.measurements.cells import Cells, Heading, Notation, read_column
from circuitsyn.measurements.limits import MAX_CELLS, MAX_COLUMNS, check_size
from circuitsyn.measurements.names import quantity_of
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.table import Constants, Table, quoted
from circuitsyn.measurements.units import parse_unit

Indices = Sequence[int] | np.ndarray
"""Positions in `Document.lines`, from 0."""


@dataclass(frozen=True)
class Document:
    source: str
    lines: list[str]
    options: ReadOptions = field(default_factory=ReadOptions)
    line_word: str = "line"

    @cached_property
    def head(self) -> str:
        """Enough of the start to tell the format by."""
        return "\n".join(line[:400] for line in self.lines[:600])

    def error(self, index: int, message: str) -> InputError:
        return InputError(f"{self.source}, {self.line_word} {index + 1}: {message}")

    def split(self, index: int, delimiter: str) -> list[str]:
        """The cells of a line. The delimiter " " means any run of white space, and "" a single column."""
        line = self.lines[index]
        if len(line) > MAX_COLUMNS:
            check_size(self.source, line.count(delimiter or "\n"), MAX_CELLS // 10, "cells in a line")
        if not delimiter:
            return [line.strip().strip('"')]
        if delimiter == " ":
            return (
                [cell.strip('"') for cell in re.findall(r'"[^"]*"|\S+', line)]
                if '"' in line
                else line.split()
            )
        try:
            quotes = '"' in line
            cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if quotes else None
        except csv.Error:
            raise self.error(index, "a quotation mark is not closed. Close or remove it.") from None
        return [cell.strip() for cell in cells or line.split(delimiter)]

    def quick_columns(
        self, indices: Indices, delimiter: str, *, tagged: bool = False, decimal: str | None = None
    ) -> list[Cells] | None:
        """NumPy's parser, for lines of plain numbers; otherwise None. A `tagged` line starts with a word."""
        if not len(indices):
            return None
        body = (self.lines[index].rstrip(f"{delimiter} ") for index in indices)
        if tagged:
            body = (line.partition(delimiter)[2] for line in body)
        if (self.options.decimal or decimal) == ",":
            if delimiter == ",":
                return None
            # A point here would group thousands, so it must stop the parser.
            body = (line.replace(".", "?").replace(",", ".") for line in body)
        width = len(self.split(indices[0], delimiter))
        check_size(self.source, width * len(indices), MAX_CELLS, "cells")
        try:
            with warnings.catch_warnings(action="ignore"):
                values = np.loadtxt(body, delimiter=delimiter.strip(" ") or None, comments=None, ndmin=2)
        except ValueError:
            return None
        return list(values.T) if len(values) == len(indices) and values.shape[1] <= width else None

    def columns(self, indices: Indices, delimiter: str, width: int, *, tagged: bool = False) -> list[Cells]:
        """The cells of rows that must each have `width` of them."""
        quick = self.quick_columns(indices, delimiter, tagged=tagged)
        if quick and len(quick) == width:
            return quick
        check_size(self.source, width * len(indices), MAX_CELLS, "cells")
        columns: list[list[str]] = [[] for _ in range(width)]
        for index in indices:
            row = self.split(index, delimiter)[tagged:]
            if len(row) < width or any(row[width:]):
                raise self.misfit(index, len(row), width)
            for column, cell in zip(columns, row, strict=False):
                column.append(cell)
        return list(columns)

    def misfit(self, index: int, found: int, width: int) -> InputError:
        mend = (
            "Complete or delete it; the file may be cut short."
            if found < width
            else "Correct it or the header, or give --delimiter and --decimal."
        )
        return self.error(
            index, f"this row has {found} cell{'s' * (found != 1)} where {width} are expected. {mend}"
        )

    def check_last_row(self, indices: Indices, delimiter: str) -> None:
        self.check_ending(indices[-1], [self.split(index, delimiter)[-1] for index in indices[-3:]])

    def check_ending(self, index: int, cells: Sequence[str]) -> None:
        """Refuse a file that stops inside the last of `cells`, as when `1.5e-09` has become `1.5`."""
        if len(cells) < 3 or index != len(self.lines) - 1:
            return
        *before, cell = cells[-3:]
        exponents = [found[1] for text in before if (found := re.search(r"[eE]-(\d+)$", text))]
        stump = re.fullmatch(r"[+-]?[1-9](?:[.,]\d*)?(?:[eE]-?(\d*))?", cell)
        if len(exponents) < 2 or not stump or int(exponents[-1]) < 3:
            return
        if not stump[1] or (exponents[-1].startswith(stump[1]) and exponents[-1] != stump[1]):
            mend = "Delete the line, or end it with a line break if it is right."
            raise self.error(index, f"the file seems cut short inside {quoted(cell)}. {mend}")

    def table(
        self,
        name: str,
        headings: Sequence[Heading],
        cells: Sequence[Cells],
        indices: Indices,
        constants: Constants | None = None,
        *,
        swept: str | None = None,
        decimal: str | None = None,
        notes: Sequence[str] = (),
    ) -> Table:
        check_size(self.source, len(headings), MAX_COLUMNS, "columns")
        lines = np.asarray(indices, dtype=np.int64) + 1
        if len(self.options.names) == len(headings):
            headings = [
                replace(Heading.parse(title), compliance=old.compliance, block=old.block)
                for title, old in zip(self.options.names, headings, strict=True)
            ]

        @cache
        def usual_marks() -> set[str]:
            texts = (column for column in cells if not isinstance(column, np.ndarray))
            return numbers.decimal_marks(
                cell for column in texts for cell in column[:: len(column) // 500 + 1]
            )

        def place(row: int | None) -> str:
            return self.source if row is None else f"{self.source}, {self.line_word} {lines[row]}"

        notation = Notation(self.options.decimal or decimal, usual_marks)
        columns = [
            read_column(self._with_given_unit(heading, number), column, notation, place)
            for number, (heading, column) in enumerate(zip(_distinct(headings), cells, strict=True), 1)
        ]
        return Table(
            name, self.source, columns, lines, constants or {}, swept, "", self.line_word, tuple(notes)
        )

    def _with_given_unit(self, heading: Heading, number: int) -> Heading:
        key = self.options.unit_key(
            number, heading.name, heading.title, re.sub(r"\(\d+\)$", "", heading.name)
        )
        if key is None:
            return heading
        given = self.options.units[key]
        try:
            unit = parse_unit(given, "temperature" if given in ("C", "c") else quantity_of(heading.name))
        except InputError as error:
            raise InputError(f"--unit {key}={given}: {error}. Spell the prefix out, as in megaohm.") from None
        if unit is None:
            raise InputError(
                f"--unit {key}={given}: unknown unit. Use one such as nA, mV, uS, kOhm, ms or degC."
            )
        return replace(heading, unit=given, quantity=unit.quantity)


def _distinct(headings: Sequence[Heading]) -> list[Heading]:
    """Number repeated names as steps side by side: V, I, V, I become V(1), I(1), V(2), I(2)."""
    total = Counter(heading.name for heading in headings)
    seen: Counter[str] = Counter()
    renamed = []
    for heading in headings:
        seen[heading.name] += 1
        repeated = total[heading.name] > 1
        renamed.append(
            replace(heading, name=f"{heading.name}({seen[heading.name]})") if repeated else heading
        )
    return renamed
