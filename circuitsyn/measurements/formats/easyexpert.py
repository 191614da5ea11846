"""Keysight EasyEXPERT CSV: records of tagged lines, each with its settings, DataName and DataValue lines."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from circuitsyn.measurements.cells import Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.table import Table

NAME = "Keysight EasyEXPERT"
_TAG = re.compile(r'^ *"?(?:SetupTitle|DataName|TestParameter)"? *([,;\t])', re.IGNORECASE | re.MULTILINE)
_VALUE = re.compile(r' *"?DataValue"? *[,;\t]', re.IGNORECASE)


@dataclass
class _Record:
    settings: dict[str, list[str]] = field(default_factory=dict)
    """By tag or by the parameter's name, in lower case."""
    parameters: dict[str, float | str] = field(default_factory=dict)
    """Those of an application test."""
    indices: list[int] = field(default_factory=list)

    def texts(self, key: str) -> list[str]:
        return self.settings.get(key, [])

    def number(self, key: str, position: int = 0) -> float | None:
        value = setting_value("".join(self.texts(key)[position : position + 1]))
        return value if isinstance(value, float) else None


def recognises(document: Document) -> bool:
    return _TAG.search(document.head) is not None


def read(document: Document) -> list[Table]:
    delimiter = _TAG.findall(document.head)[0]
    records = [_Record()]
    for index, line in enumerate(document.lines):
        if _VALUE.match(line):
            records[-1].indices.append(index)
            continue
        tag, *cells = document.split(index, delimiter)
        tag = tag.lower()
        while cells and not cells[-1]:
            cells.pop()
        if records[-1].indices and tag in ("setuptitle", "dimension1", "dataname"):
            kept = {
                k: v for k, v in records[-1].settings.items() if tag != "setuptitle" and "dimension" not in k
            }
            records.append(_Record(kept))
        record = records[-1]
        if tag in ("testparameter", "dutparameter", "metadata") and cells:
            record.settings[cells[0].lower()] = cells[1:]
            if cells[0].lower() == "value":
                record.parameters.update(
                    zip(record.texts("name"), map(setting_value, cells[1:]), strict=False)
                )
        else:
            record.settings[tag] = cells
    if records[-1].texts("dataname") and not records[-1].indices and records[-1].number("dimension1"):
        raise document.error(len(document.lines) - 1, "the last record has no values. Export the file again.")
    return [table for record in records if record.indices for table in _tables(document, delimiter, record)]


def _tables(document: Document, delimiter: str, record: _Record) -> list[Table]:
    names, indices = record.texts("dataname"), record.indices
    if not names:
        raise document.error(indices[0], "no DataName line names these values. Export the file again.")
    points = max((record.number("dimension1", n) or 0 for n in range(len(names))), default=0)
    steps = max((record.number("dimension2", n) or 1 for n in range(len(names))), default=1)
    if points and points * steps != len(indices):
        found = f"{len(indices)} rows where the Dimension lines promise {points * steps:g}"
        raise document.error(
            indices[-1], f"{found}. Export it again, or delete those lines to read it as it is."
        )
    document.check_last_row(indices, delimiter)
    cells = document.columns(indices, delimiter, len(names), tagged=True)
    constants = dict(record.parameters)
    if isinstance(celsius := constants.get("Temp"), float):
        constants["temperature"] = celsius + 273.15
    if target := record.texts("testrecord.testtarget"):
        constants["device"] = target[0]
    if not all(names):
        raise document.error(indices[0] - 1, "a column has no name on the DataName line. Give it one.")
    headings = {name: Heading.parse(name) for name in names}
    swept = stepped = None
    channels = zip(
        *(record.texts(f"channel.{key}") for key in ("vname", "iname", "mode", "func")), strict=False
    )
    for position, (voltage, current, mode, function) in enumerate(channels):
        forces_current = mode.upper().startswith("I")
        forced, function = current if forces_current else voltage, function.upper()
        limit = record.number("measurement.bias.compliance", position)
        if function == "VAR1":
            swept, limit = forced, record.number("measurement.primary.compliance")
        elif function == "VAR2":
            stepped, limit = forced, record.number("measurement.secondary.compliance")
        elif (
            function == "CONST" and (level := record.number("measurement.bias.source", position)) is not None
        ):
            constants[forced] = level
        if voltage in headings:
            headings[voltage] = Heading(voltage, voltage, "V", "voltage")
        if current in headings:
            headings[current] = Heading(current, current, "A", "current", None if forces_current else limit)
    title = "".join(record.texts("setuptitle")[:1]) or "record"
    table = document.table(title, [headings[name] for name in names], cells, indices, constants, swept=swept)
    if steps <= 1 or points < 1:
        return [table]
    parts = np.array_split(np.arange(table.rows), int(steps))
    return [_step(table.take(rows), record, stepped, number) for number, rows in enumerate(parts)]


def _step(table: Table, record: _Record, stepped: str | None, number: int) -> Table:
    """One step of a secondary sweep, whose value the file often gives only as a start and a step."""
    constants = {**table.constants, "step": float(number + 1)}
    start, step = record.number("measurement.secondary.start"), record.number("measurement.secondary.step")
    if stepped and start is not None and step is not None:
        constants[stepped] = float(f"{start + number * step:.12g}")
    return replace(table, name=f"{table.name}: step {number + 1}", constants=constants)
