"""WebPlotDigitizer's export of all data sets: a row of their names above a row of X, Y, X, Y."""

import re
from itertools import islice, pairwise

from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.formats.delimited import block_cells
from circuitsyn.measurements.layout import Block
from circuitsyn.measurements.table import Table

NAME = "WebPlotDigitizer"
_AXES = re.compile(r'"?X"?([,;\t]) ?"?Y"?(?:\1 ?"?X"?\1 ?"?Y"?)*\1* *', re.IGNORECASE)


def _top(document: Document) -> list[int]:
    return list(islice((n for n, line in enumerate(document.lines) if line.strip(" \t,;")), 8))


def _axes_line(document: Document) -> tuple[int, int, str] | None:
    top = _top(document)
    for names, axes in pairwise(top):
        if found := _AXES.fullmatch(document.lines[axes]):
            return names, axes, found[1]
    return None


def recognises(document: Document) -> bool:
    return _axes_line(document) is not None


def read(document: Document) -> list[Table]:
    found = _axes_line(document)
    assert found
    names_line, axes_line, delimiter = found
    names = document.split(names_line, delimiter)
    axes = [Heading(axis, axis) for axis in re.findall("[XYxy]", document.lines[axes_line])]
    indices = [n for n in range(axes_line + 1, len(document.lines)) if document.lines[n].strip(" \t,;")]
    if not indices:
        return []
    block = Block(indices, [document.split(index, delimiter) for index in indices], axes)
    cells = block_cells(document, block, delimiter)
    tables = []
    for first in range(0, len(axes), 2):
        name = "".join(names[first : first + 1]) or f"data set {first // 2 + 1}"
        rows = [row for row in range(len(indices)) if cells[first][row] or cells[first + 1][row]]
        pair: list[Cells] = [[column[row] for row in rows] for column in cells[first : first + 2]]
        tables.append(document.table(name, axes[:2], pair, [indices[row] for row in rows], {"dataset": name}))
    return tables
