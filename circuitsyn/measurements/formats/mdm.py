"""IC-CAP MDM: a header of inputs, outputs and values, then a BEGIN_DB block for each outer sweep point."""

import re
from dataclasses import dataclass, field, replace
from math import prod

from circuitsyn.measurements.cells import Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.table import Table, quoted

NAME = "IC-CAP MDM"
_MODES = {"V": ("V", "voltage"), "I": ("A", "current"), "T": ("s", "time"), "C": ("F", "capacitance")}


@dataclass
class _Header:
    modes: dict[str, str] = field(default_factory=dict)
    nodes: dict[str, str] = field(default_factory=dict)
    compliance_by_node: dict[str, float] = field(default_factory=dict)
    points_by_order: dict[float, float | None] = field(default_factory=dict)
    constants: dict[str, float | str] = field(default_factory=dict)

    def add_variable(self, cells: list[str], is_input: bool) -> None:
        name, mode = cells[0].lower(), cells[1].upper()
        self.modes[name], self.nodes[name] = mode, "".join(cells[2:3])
        if not is_input:
            return
        values = [setting_value(cell) for cell in cells]
        if mode == "V" and len(cells) > 5 and isinstance(values[5], float):
            self.compliance_by_node[cells[2]] = values[5]
        for position, cell in enumerate(cells[2:], 2):
            # LIN order start stop points step; LIST order points values...; LOG counts by decade.
            offset = {"LIN": 4, "LIST": 2, "LOG": 1}.get(cell.upper())
            if offset and position + offset < len(cells) and isinstance(order := values[position + 1], float):
                points = values[position + offset]
                self.points_by_order[order] = points if offset > 1 and isinstance(points, float) else None

    def heading(self, name: str) -> Heading:
        unit, quantity = _MODES.get(self.modes.get(name.lower(), ""), ("", None))
        limit = self.compliance_by_node.get(self.nodes.get(name.lower(), "")) if unit == "A" else None
        return Heading(name, name, unit, quantity, limit)


def recognises(document: Document) -> bool:
    return re.search(r"^[ \t]*BEGIN_(HEADER|DB)\b", document.head, re.IGNORECASE | re.MULTILINE) is not None


def read(document: Document) -> list[Table]:
    header, section = _Header(), ""
    tables: list[Table] = []
    names: list[str] = []
    indices: list[int] = []
    constants: dict[str, float | str] = {}
    for index, line in enumerate(document.lines):
        line = line.strip()
        if not line or line[0] == "!":
            continue
        if section == "BEGIN_DB" and line[0] in "+-.0123456789":
            indices.append(index)
            continue
        cells = line.split()
        tag = cells[0].upper()
        if tag == "END_DB" and section == "BEGIN_DB":
            constants = header.constants | constants
            tables.append(
                _block(document, header, f"block {len(tables) + 1}", names, indices, constants, index)
            )
            section, names, indices, constants = "", [], [], {}
        elif section == "BEGIN_DB":
            if tag in ("ICCAP_VAR", "USER_VAR") and len(cells) > 2:
                constants[cells[1]] = setting_value(" ".join(cells[2:]))
            elif tag.startswith("#"):
                names = names or line[1:].split()
            elif tag == "BEGIN_DB":
                raise document.error(index, "the block before this one has no END_DB. Export the file again.")
            else:
                indices.append(index)
        elif re.fullmatch(r"(BEGIN|END)_(HEADER|DB)|(ICCAP|USER)_(INPUTS|OUTPUTS|VALUES)", tag):
            section = tag
        elif section.endswith("PUTS") and len(cells) > 1:
            header.add_variable(cells, section.endswith("INPUTS"))
        elif section.endswith("VALUES") and (value := setting_value(" ".join(cells[1:]))) != "":
            header.constants[cells[0]] = value
        elif tables and tag[0] in "+-.0123456789":
            raise document.error(index, f"{quoted(line)} lies outside a block. Restore its BEGIN_DB line.")
    outer = [points or 0 for order, points in header.points_by_order.items() if order > 1]
    if section == "BEGIN_DB":
        raise document.error(len(document.lines) - 1, "the file is cut short before END_DB. Export it again.")
    if tables and len(tables) < prod(outer):
        note = f"{document.source}: {len(tables)} blocks of the {prod(outer):g} that the header promises."
        tables = [replace(table, notes=(note,)) for table in tables]
    return tables


def _block(
    document: Document,
    header: _Header,
    name: str,
    names: list[str],
    indices: list[int],
    constants: dict[str, float | str],
    end: int,
) -> Table:
    if not names:
        raise document.error(end, "this block has no # line of column names. Export the file again.")
    if (points := header.points_by_order.get(1)) and len(indices) < points:
        found = f"this block has {len(indices)} rows where the header promises {points:g}"
        raise document.error(end, f"{found}. Export it again, or correct the header.")
    for key, value in list(constants.items()):
        if key.upper() == "TEMP" and isinstance(value, float):
            constants["temperature"] = value + 273.15
    cells = document.columns(indices, " ", len(names))
    return document.table(name, [header.heading(n) for n in names], cells, indices, constants, swept=names[0])
