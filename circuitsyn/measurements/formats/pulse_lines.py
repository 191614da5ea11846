"""One pulse train a line, of any length: `(U2,0,0),tprog=0.0002,Gprog, 1.0e-06, 9.1e-07, ...`."""

import re
from collections import Counter

import numpy as np

from circuitsyn.measurements.cells import Cells, Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_CELLS, MAX_TABLES, check_size
from circuitsyn.measurements.names import operation_of
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.table import Table, quoted

NAME = "pulse lines"
_LABEL = re.compile(
    r'(?<![^\s,;"])(G_?)?(prog(?:ram)?|erase)(?: ?[(\[](\w{1,8})[)\]])?"? *([,;\t]| (?=[\d.]))', re.IGNORECASE
)
_WIDTH = re.compile(
    r'\bt_?(prog|erase)"? ?[=:] ?(\d+(?:\.\d+|,\d+(?=[;\t, ]|$))?(?:e[+-]?\d+)?(?: ?[mnuµ]?s\b)?)',
    re.IGNORECASE,
)


def recognises(document: Document) -> bool:
    lines = [line for line in document.head.split("\n") if line.strip()][:20]
    for number, line in enumerate(lines):
        label = _LABEL.search(line)
        # Under a header, a bare `program` is a cell of an ordinary table.
        if label and (label[1] or number == 0):
            values = re.findall(r"(?<![\w.])\d[\d.]*(?:e[+-]?\d+)?", line[label.end() :], re.IGNORECASE)
            if len(values) >= (2 if label[1] else 5) and not re.search(
                r"prog|erase", line[label.end() :], re.I
            ):
                return True
    return False


def read(document: Document) -> list[Table]:
    tables: list[Table] = []
    widths: dict[str | None, float | str] = {}
    cycles: Counter[tuple[str, str | None]] = Counter()
    device, total = "", 0
    for index, line in enumerate(document.lines):
        label = _LABEL.search(line[:400])
        lead = line[: label.start()] if label else line[:400]
        stated = {operation_of(kind): setting_value(value, "time") for kind, value in _WIDTH.findall(lead)}
        widths |= stated
        if label or stated:
            named = re.sub(r'[,;\t"]+', ",", _WIDTH.sub("", lead)).strip(", ")
            device = named or device
        if not label:
            if tables and not stated and re.search(r"\d", line) and not line.lstrip().startswith("#"):
                raise document.error(
                    index, f"{quoted(line)} has no Gprog or Gerase label. Add one, or delete it."
                )
            continue
        cells = Document(document.source, [line[label.end() :]]).split(0, label[4])
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            raise document.error(index, "this trace has no values. Delete the line.")
        total += len(cells)
        check_size(document.source, total, MAX_CELLS, "cells")
        check_size(document.source, len(tables), MAX_TABLES, "tables")
        document.check_ending(index, cells)
        operation = operation_of(label[2])
        cycles[device, operation] += 1
        cycle = cycles[device, operation]
        constants: dict[str, float | str] = {"device": device} if device else {}
        constants |= {"cycle": float(cycle), "operation": str(operation)}
        if operation in widths:
            constants["pulse_width"] = constants["tprog" if operation == "program" else "terase"] = widths[
                operation
            ]
        headings = [Heading("pulse", "pulse"), Heading("G", "G", label[3] or "", "conductance")]
        columns: list[Cells] = [np.arange(len(cells), dtype=float), cells]
        name = f"{device} {operation} {cycle}".strip()
        tables.append(document.table(name, headings, columns, [index] * len(cells), constants))
    return tables
