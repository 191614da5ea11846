"""Reading buffers saved by Keithley 2400-series SMUs: `Reading` and `Value`, each followed by a `Unit`."""

import re
from dataclasses import replace

from circuitsyn.measurements.document import Document
from circuitsyn.measurements.formats import delimited
from circuitsyn.measurements.table import Table

NAME = "Keithley buffer"
_HEADER = re.compile(
    r'^[ "]*(?:Index[ "]*[,;\t][ "]*)?Reading[ "]*[,;\t][ "]*Unit\b', re.IGNORECASE | re.MULTILINE
)
_MEASURED = {"reading", "value", "relative time", "time", "seconds", "fractional seconds"}


def recognises(document: Document) -> bool:
    return _HEADER.search(document.head) is not None


def read(document: Document) -> list[Table]:
    start = next(index for index, line in enumerate(document.lines) if _HEADER.match(line))
    count = re.search(r"^Count[,;\t] ?(\d{1,9})\b", "\n".join(document.lines[:start]), re.MULTILINE)
    tables = []
    for table in delimited.read(replace(document, lines=[""] * start + document.lines[start:])):
        # The other columns are status flags, ranges and display settings.
        wanted = (
            _MEASURED - {"time", "seconds", "fractional seconds"}
            if table.find("Relative Time")
            else _MEASURED
        )
        columns = [column for column in table.columns if column.name.lower() in wanted] or table.columns
        notes = table.notes
        if count and table.rows < int(count[1]):
            notes += (f"{document.source}: {table.rows} readings of the {count[1]} that Count promises.",)
        tables.append(
            _with_whole_time(replace(table, name="buffer", columns=columns, swept="Value", notes=notes))
        )
    return tables


def _with_whole_time(table: Table) -> Table:
    """The instrument writes a time stamp as whole seconds and a fraction; join them."""
    whole, fraction = table.find("Time") or table.find("Seconds"), table.find("Fractional Seconds")
    if not whole or not fraction or whole.labels is not None or whole.fault or fraction.fault:
        return table
    elapsed = whole.values - whole.values[0] + fraction.values - fraction.values[0]
    columns = [replace(c, values=elapsed) if c is whole else c for c in table.columns if c is not fraction]
    return replace(table, columns=columns)
