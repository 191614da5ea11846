"""Reading buffers saved by Keithley 2400-series SMUs: `Reading` and `Value`, each followed by a `Unit`."""

import re
from dataclasses import replace

from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.numbers import is_number
from circuitsyn.measurements.table import Table

NAME = "Keithley buffer"
_HEADER = re.compile(r'^(?:"?Index"?[,;\t] ?)?"?Reading"?([,;\t]) ?"?Unit\b', re.IGNORECASE | re.MULTILINE)
_MEASURED = ("reading", "value", "relative time", "seconds", "fractional seconds")


def recognises(document: Document) -> bool:
    return _HEADER.search(document.head) is not None


def read(document: Document) -> list[Table]:
    start, delimiter = next(
        (n, found[1]) for n, line in enumerate(document.lines) if (found := _HEADER.match(line))
    )
    titles = document.split(start, delimiter)
    while not titles[-1]:
        titles.pop()
    keys = [title.lower() for title in titles]
    indices = [n for n in range(start + 1, len(document.lines)) if document.lines[n].strip(' \t,;"')]
    if not indices:
        return []
    cells = document.columns(indices, delimiter, len(titles))
    headings: list[Heading] = []
    columns: list[Cells] = []
    # The other columns are status flags, ranges and display settings.
    for position, key in enumerate(keys):
        column = cells[position]
        if keys[position + 1 : position + 2] == ["unit"] and isinstance(column, list):
            pairs = zip(column, cells[position + 1], strict=True)
            column = [f"{cell} {unit}" if is_number(cell) else cell for cell, unit in pairs]
        if key in _MEASURED or (key == "time" and "relative time" not in keys):
            headings.append(Heading.parse(titles[position]))
            columns.append(column)
    table = document.table("buffer", headings, columns, indices, swept="Value")
    return [_with_whole_time(table)]


def _with_whole_time(table: Table) -> Table:
    """The instrument writes a time stamp as whole seconds and a fraction; join them."""
    whole, fraction = table.find("Time") or table.find("Seconds"), table.find("Fractional Seconds")
    if not whole or not fraction or whole.labels is not None or whole.fault or fraction.fault:
        return table
    elapsed = whole.values - whole.values[0] + fraction.values - fraction.values[0]
    columns = [replace(c, values=elapsed) if c is whole else c for c in table.columns if c is not fraction]
    return replace(table, columns=columns)
