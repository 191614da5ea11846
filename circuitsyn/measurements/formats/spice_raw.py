"""ngspice raw files, binary or ASCII, with a table for each plot."""

import re

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.cells import Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_CELLS, check_size
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.table import Table
from circuitsyn.measurements.units import SI_SYMBOLS

NAME = "ngspice raw"
_BODY = re.compile(rb"^(Binary|Values):[ \t]*\r?\n", re.MULTILINE)


def recognises(content: bytes) -> bool:
    head = content[:4000]
    return head.removeprefix(b"\xef\xbb\xbf").lstrip().startswith(b"Title:") and b"Plotname:" in head


def read(content: bytes, source: str, options: ReadOptions) -> list[Table]:
    document = Document(source, [], options, "point")
    tables: list[Table] = []
    position = 0
    while position < len(content) and re.compile(rb"\S").search(content, position):
        damaged = InputError(
            f"{source}, plot {len(tables) + 1}: cut short or damaged. Run the simulation again."
        )
        body = _BODY.search(content, position)
        if not body:
            raise damaged
        header = content[position : body.start()].decode("utf-8", "replace")
        fields = {
            key: value.strip() for key, value in re.findall(r"^([\w. ]{1,20}):(.*)$", header, re.MULTILINE)
        }
        variables = re.findall(r"^(?:Variables:)?[ \t]+\d+[ \t]+(\S+)[ \t]+(\S+)", header, re.MULTILINE)
        if "complex" in fields.get("Flags", ""):
            raise InputError(
                f"{source}: it holds complex values. Write only DC or transient results to the file."
            )
        try:
            points, width = int(fields["No. Points"]), len(variables)
            if points < 1 or not width or width != int(fields["No. Variables"]):
                raise ValueError
            if body[1] == b"Binary":
                values = np.frombuffer(content, "<f8", points * width, body.end()).reshape(points, width)
                position = body.end() + values.nbytes
            else:
                position = end if (end := content.find(b"Title:", body.end())) > 0 else len(content)
                text = content[body.end() : position]
                values = np.array(text.split(), dtype=float).reshape(points, width + 1)[:, 1:]
                if not text[-1:].isspace() and not re.search(rb"e[+-]\d\d$", text[-9:]):
                    raise ValueError
        except (KeyError, ValueError, OverflowError):
            raise damaged from None
        check_size(source, values.size, MAX_CELLS, "cells")
        headings = [
            Heading(name, name, SI_SYMBOLS.get(kind, ""), kind if kind in SI_SYMBOLS else None)
            for name, kind in variables
        ]
        with np.errstate(invalid="ignore"):
            name = fields.get("Plotname", "plot")
            tables.append(
                document.table(name, headings, list(values.T), range(points), swept=variables[0][0])
            )
    return tables
