"""Tables from data that are already in Python."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.table import Constants, Table


def table_from(
    data: Any,
    *,
    name: str = "data",
    units: Mapping[str, str] | None = None,
    constants: Constants | None = None,
) -> Table:
    """A table from a dict of arrays or a DataFrame. Units in the names, as in `I (nA)`, are honoured."""
    if not hasattr(type(data), "items") or not (items := list(data.items())):
        raise InputError(f'{name}: give a DataFrame or a dict of arrays, such as {{"V": v, "I (nA)": i}}.')
    cells = [_cells(f'{name}, column "{title}"', values) for title, values in items]
    if len({len(column) for column in cells}) > 1 or not len(cells[0]):
        lengths = ", ".join(
            f"{title} has {len(column)}" for (title, _), column in zip(items, cells, strict=True)
        )
        raise InputError(f"{name}: columns need the same number of values, at least one ({lengths}).")
    document = Document(name, [], ReadOptions(units=units or {}), "row")
    headings = [Heading.parse(str(title)) for title, _ in items]
    return replace(document.table(name, headings, cells, range(len(cells[0])), constants), format="arrays")


def _cells(place: str, values: Any) -> Cells:
    try:
        array = np.asanyarray(values)
    except ValueError:
        array = np.empty(())
    if array.ndim != 1 or array.dtype.kind == "c":
        raise InputError(f"{place}: give a one-dimensional array of real numbers.")
    if array.dtype.kind in "fiub":
        return np.ma.filled(array.astype(float), np.nan)
    if array.dtype.kind in "mM":
        seconds = (array - array[:1] if array.dtype.kind == "M" else array) / np.timedelta64(1, "s")
        return ["" if np.isnan(value) else f"{value!r} s" for value in seconds.tolist()]
    return [" ".join(str(cell).replace("<NA>", "").split()) for cell in array.tolist()]
