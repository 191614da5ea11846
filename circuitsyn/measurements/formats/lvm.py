"""LabVIEW measurement files: a file header, then segments with their own headers and channels."""

import re
from dataclasses import replace

import numpy as np

from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_CELLS, check_size
from circuitsyn.measurements.numbers import NO_READING, is_number, setting_value
from circuitsyn.measurements.table import Table, quoted
from circuitsyn.measurements.units import is_unit

NAME = "LabVIEW measurement"
_Tags = dict[str, list[str]]


def recognises(document: Document) -> bool:
    return document.head.lstrip().lower().startswith("labview measurement")


def read(document: Document) -> list[Table]:
    declared = re.search(r"^Separator([,;\t])", document.head, re.IGNORECASE | re.MULTILINE)
    delimiter = declared[1] if declared else "\t"
    segments: list[tuple[_Tags, list[int]]] = []
    tags: _Tags = {}
    in_data = in_special = False
    for index in range(len(document.lines)):
        cells = document.split(index, delimiter)
        tag = cells[0].lower()
        if tag in ("***start_special***", "***end_special***"):
            in_special = "start" in tag
        elif in_special or not any(cells):
            continue
        elif in_data and (is_number(tag) or tag in NO_READING):
            segments[-1][1].append(index)
        elif in_data and tag not in tags and not re.fullmatch(r"[a-z_*]+", tag):
            raise document.error(
                index, f"cannot read {quoted(cells[0])} as a number. Correct or delete the row."
            )
        else:
            tags[tag] = cells
            if in_data := tag == "x_value":
                segments.append((dict(tags), []))
            elif segments and tag not in segments[-1][0] and not tag.endswith(("notes", "name", "number")):
                raise document.error(index, f"{quoted(cells[0])} is text among the numbers. Delete the row.")
    return [
        channel
        for number, (tags, indices) in enumerate(segments, 1)
        if indices
        for channel in _by_x_column(_segment(document, delimiter, f"segment {number}", tags, indices))
    ]


def _by_x_column(table: Table) -> list[Table]:
    """Channels that each have their own X column are separate tables."""
    if not all(column.title.lower() == "x_value" for column in table.columns[::2]) or len(table.columns) < 4:
        return [table]
    return [
        replace(table, name=f"{table.name}: {y.name}", columns=[replace(x, name=x.title), y])
        for x, y in zip(table.columns[::2], table.columns[1::2], strict=False)
    ]


def _segment(document: Document, delimiter: str, name: str, tags: _Tags, indices: list[int]) -> Table:
    def tag(key: str, position: int = 1) -> str:
        return "".join(tags.get(key, [])[position : position + 1])

    titles = tags["x_value"]
    while titles[-1].lower() in ("", "comment"):
        titles = titles[:-1]
    check_size(document.source, len(titles) * len(indices), MAX_CELLS, "cells")
    rows = [document.split(index, delimiter) for index in indices]
    promised = [setting_value(count) for count in tags.get("samples", [])[1:] if count]
    most = max((count for count in promised if isinstance(count, float)), default=0)
    if len(rows) < most:
        found = f"{len(rows)} rows where Samples promises {most:g}"
        raise document.error(indices[-1], f"{found}. Export the file again, or correct the Samples line.")
    for index, row in zip(indices, rows, strict=True):
        if len(row) < len(titles) and len(set(promised)) < 2:
            raise document.misfit(index, len(row), len(titles))
    document.check_last_row(indices, delimiter)
    decimal = tag("decimal_separator") if tag("decimal_separator") in (".", ",") else None
    headings: list[Heading] = []
    columns: list[Cells] = []
    for position, title in enumerate(titles):
        cells: Cells = [row[position] if position < len(row) else "" for row in rows]
        if title.lower() == "x_value":
            dimension = tag("x_dimension", position + 1) or tag("x_dimension") or "Time"
            unit = tag("x_unit_label", position + 1) or ("s" if dimension.lower() == "time" else "")
            heading = Heading(title, title, unit if is_unit(unit) else "")
            if not any(cells):
                start, step = (setting_value(tag(key).replace(",", ".")) for key in ("x0", "delta_x"))
                if not (isinstance(start, float) and isinstance(step, float)):
                    continue
                cells = start + step * np.arange(len(rows))
        else:
            # Writers put a channel's tags above its values, or above its X column.
            unit = tag("y_unit_label", position) or (
                tag("y_unit_label", position - 1)
                if position > 1 and titles[position - 1].lower() == "x_value"
                else ""
            )
            heading = Heading.parse(title)
            heading = replace(heading, unit=unit or heading.unit)
        headings.append(heading)
        columns.append(cells)
    return document.table(name, headings, columns, indices, decimal=decimal)
