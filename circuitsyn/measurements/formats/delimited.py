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
    delimiter = find_delimiter(document)
    if quick := _read_clean(document, delimiter):
        return [quick]
    blocks = find_blocks(document, delimiter, len(document.lines))
    return [
        _table(document, f"table {number}", block, block.indices, block_cells(document, block, delimiter))
        for number, block in enumerate(blocks, 1)
    ]


def _read_clean(document: Document, delimiter: str) -> Table | None:
    """A long file that is one block of plain numbers needs only its head looked at in Python."""
    if len(document.lines) <= _HEAD_LINES:
        return None
    blocks = find_blocks(document, delimiter, _HEAD_LINES)
    if len(blocks) != 1 or blocks[0].notes:
        return None
    block, lines = blocks[0], document.lines
    indices = [index for index in range(block.indices[0], len(lines)) if lines[index]]
    cells = document.quick_columns(indices, delimiter)
    if cells is None or len(cells) != (len(block.headings) or len(cells)):
        return None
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
        # Without delimiters to count, or in a last line, a missing cell could be any cell.
        if numeric and (
            first_short < numeric[-1] or delimiter == " " or (first_short == len(rows) - 1 and width < 4)
        ):
            raise document.misfit(block.indices[first_short], int(lengths[first_short]), width)
    if (
        block.indices[-1] == len(document.lines) - 1
        and len(rows) > 1
        and lengths[-1] < min(lengths[-2], width)
    ):
        raise document.misfit(block.indices[-1], int(lengths[-1]), width)
    return list(columns)


def _table(document: Document, name: str, block: Block, indices: Indices, cells: Sequence[Cells]) -> Table:
    document.check_ending(indices)
    headings: list[Heading] = []
    kept: list[Cells] = []
    for heading, column in zip(block.headings or [Heading("", "")] * len(cells), cells, strict=True):
        if isinstance(column, np.ndarray) or heading.name or any(column):
            if kept and _holds_units(heading, column) and not isinstance(kept[-1], np.ndarray):
                kept[-1] = [
                    f"{cell} {unit}" if numbers.is_number(cell) else cell
                    for cell, unit in zip(kept[-1], column, strict=True)
                ]
                continue
            headings.append(heading if heading.name else replace(heading, name=f"column {len(kept) + 1}"))
            kept.append(column)
    return document.table(name, headings, kept, indices, block.constants, notes=block.notes)


def _holds_units(heading: Heading, column: Cells) -> bool:
    """Whether a column gives the units of the one before it."""
    if isinstance(column, np.ndarray) or not re.fullmatch(r"(.*units?)?", heading.name, re.IGNORECASE):
        return False
    return any(column) and all(is_unit(cell) for cell in set(column) if cell)
