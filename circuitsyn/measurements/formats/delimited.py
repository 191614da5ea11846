"""Delimited text as people save it: with or without a header, under titles, in one block or several."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from circuitsyn.measurements import numbers
from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document, Indices
from circuitsyn.measurements.layout import Block, filled_width, find_blocks, find_delimiter
from circuitsyn.measurements.limits import MAX_CELLS, MAX_COLUMNS, check_size
from circuitsyn.measurements.table import Table
from circuitsyn.measurements.units import is_unit

NAME = "delimited text"
_HEAD_LINES = 1000


def read(document: Document) -> list[Table]:
    document = _with_quoted_breaks_joined(document)
    delimiter = find_delimiter(document)
    if quick := _read_clean(document, delimiter):
        return [quick]
    blocks = find_blocks(document, delimiter, len(document.lines))
    return [
        _table(document, f"table {number}", block, block.indices, block_cells(document, block, delimiter))
        for number, block in enumerate(blocks, 1)
    ]


def _with_quoted_breaks_joined(document: Document) -> Document:
    """A spreadsheet quotes a cell that holds a line break, as in a heading with its unit below."""
    lines = document.lines
    for first in [index for index, line in enumerate(lines) if '"' in line and line.count('"') % 2]:
        if not (
            lines[first].count('"') % 2 and re.search(r'(?:^|[,;\t|]) ?"(?:[^"]|"")*$', lines[first][-2000:])
        ):
            continue
        following = range(first + 1, min(first + 50, len(lines)))
        last = next((index for index in following if lines[index].count('"') % 2), None)
        if last is not None and re.match(r'(?:[^"]|"")*" ?(?:[,;\t|]|$)', lines[last][:2000]):
            lines = list(lines) if lines is document.lines else lines
            lines[first : last + 1] = [" ".join(lines[first : last + 1]), *[""] * (last - first)]
    return replace(document, lines=lines)


def _read_clean(document: Document, delimiter: str) -> Table | None:
    """A long file that is one block of plain numbers needs only its head looked at in Python."""
    if len(document.lines) <= _HEAD_LINES:
        return None
    blocks = find_blocks(document, delimiter, _HEAD_LINES)
    if len(blocks) != 1 or blocks[0].notes:
        return None
    block, lines = blocks[0], document.lines
    indices = [index for index in range(block.indices[0], len(lines)) if lines[index]]
    marks = numbers.decimal_marks(cell for row in block.rows for cell in row[:20])
    cells = document.quick_columns(indices, delimiter, decimal="," if marks == {","} else None)
    if cells is None or len(cells) != (len(block.headings) or len(cells)):
        return None
    document.check_last_row(indices, delimiter)
    return _table(document, "table 1", block, indices, cells)


def block_cells(document: Document, block: Block, delimiter: str) -> list[Cells]:
    """The columns of a block. A row may be short only where the missing columns have ended for good."""
    rows = block.rows
    lengths = np.fromiter(map(len, rows), int, len(rows))
    width = len(block.headings) or filled_width(max(rows[:50], key=filled_width))
    check_size(document.source, width, MAX_COLUMNS, "columns")
    check_size(document.source, width * len(rows), MAX_CELLS, "cells")
    for row in np.flatnonzero(lengths > width):
        if any(rows[row][width:]):
            raise document.misfit(block.indices[row], filled_width(rows[row]), width)
    columns = [[row[number] if number < len(row) else "" for row in rows] for number in range(width)]
    for number in range(int(lengths.min()), width):
        numeric = [row for row, cell in enumerate(columns[number]) if cell and numbers.is_number(cell)]
        first_short = int(np.argmax(lengths <= number))
        # Between spaces any cell could be the missing one, and half a last row is no ragged column.
        unsure = delimiter == " " or (first_short == len(rows) - 1 and width <= 3)
        if numeric and (first_short < numeric[-1] or unsure):
            raise document.misfit(block.indices[first_short], int(lengths[first_short]), width)
    if (
        block.indices[-1] == len(document.lines) - 1
        and len(rows) > 1
        and lengths[-1] < min(lengths[-2], width)
    ):
        raise document.misfit(block.indices[-1], int(lengths[-1]), width)
    document.check_last_row(block.indices, delimiter)
    return list(columns)


def _table(document: Document, name: str, block: Block, indices: Indices, cells: Sequence[Cells]) -> Table:
    headings: list[Heading] = []
    kept: list[Cells] = []
    gaps = 0
    for heading, column in zip(block.headings or [Heading("", "")] * len(cells), cells, strict=True):
        if isinstance(column, np.ndarray) or heading.name or any(column):
            if kept and _holds_units(heading, column) and not isinstance(kept[-1], np.ndarray):
                kept[-1] = [
                    f"{cell} {unit}" if numbers.is_number(cell) else cell
                    for cell, unit in zip(kept[-1], column, strict=True)
                ]
                continue
            headings.append(replace(heading, name=heading.name or f"column {len(kept) + 1}", block=gaps))
            kept.append(column)
        else:
            gaps += 1
    notes = [*filter(None, [block.upper_note if block.headings else block.title_note]), *block.notes]
    return document.table(name, headings, kept, indices, block.constants, notes=notes)


def _holds_units(heading: Heading, column: Cells) -> bool:
    """Whether a column gives the units of the one before it."""
    if isinstance(column, np.ndarray) or not re.fullmatch(r"(.*units?)?", heading.name, re.IGNORECASE):
        return False
    return any(column) and all(is_unit(cell) for cell in set(column) if cell)
