"""Excel workbooks. A sheet becomes tab-separated lines, so every text layout works in a sheet too."""

import io
import warnings
import zipfile
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

from circuitsyn.errors import InputError
from circuitsyn.measurements.decoding import plain_characters
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_BYTES, MAX_CELLS, MAX_LINES, check_size
from circuitsyn.measurements.options import ReadOptions

NAME = "Excel workbook"
_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_Sheets = Iterator[tuple[str, Iterable[Sequence[object]]]]


def recognises(content: bytes) -> bool:
    return content.startswith((_ZIP, _COMPOUND))


def read_sheets(content: bytes, source: str, options: ReadOptions) -> dict[str, Document]:
    sheets, cells = {}, 0
    options = replace(options, delimiter="\t")
    try:
        with warnings.catch_warnings(action="ignore"):
            for name, rows in _xlsx(content, source) if content.startswith(_ZIP) else _xls(content):
                lines, widths = [], []
                for row in rows:
                    lines.append("\t".join(_text(cell, options.decimal) for cell in row))
                    widths.append(max(len(row), 1))
                    cells += widths[-1]
                    check_size(source, cells, MAX_CELLS, "cells")
                    check_size(source, len(lines), MAX_LINES, "rows")
                widest = max(widths, default=0)
                check_size(source, widest * len(lines), MAX_CELLS, "cells")
                lines = [line + "\t" * (widest - width) for line, width in zip(lines, widths, strict=True)]
                sheets[name] = Document(f'{source}, sheet "{name}"', [*lines, ""], options, "row")
    except InputError:
        raise
    except Exception:  # on a damaged file the two libraries raise nearly every kind
        raise InputError(
            f"{source}: this is a damaged or encrypted workbook, or another kind of archive. "
            "Save it again as .xlsx or CSV."
        ) from None
    return sheets


def _xlsx(content: bytes, source: str) -> _Sheets:
    import openpyxl

    # zipfile stops at each member's stated size, so the sum bounds what can be unpacked.
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        if "xl/workbook.xml" not in (members := archive.namelist()):
            kinds = {"word/document.xml": "a Word document", "xl/workbook.bin": "a binary .xlsb workbook"}
            kind = next((kinds[name] for name in kinds if name in members), "a zip archive")
            raise InputError(f"{source}: this is {kind}. Unpack or export the table, as .xlsx or CSV.")
        check_size(
            source, sum(member.file_size for member in archive.infolist()), MAX_BYTES, "unpacked bytes"
        )
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some writers state a wrong size, which would cut the data
        yield sheet.title, sheet.iter_rows(values_only=True)


def _xls(content: bytes) -> _Sheets:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), on_demand=True, ragged_rows=True)

    def value(cell: xlrd.sheet.Cell) -> object:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else cell.value

    for sheet in book:
        yield sheet.name, ([value(cell) for cell in row] for row in sheet.get_rows())


def _text(cell: object, decimal: str | None) -> str:
    if isinstance(cell, float):
        # A fourth decimal keeps a true 1.234 from looking like digit groups.
        text = repr(cell) + "0" * (repr(cell)[-4:-3] == "." and "e" not in repr(cell))
        return text.removesuffix(".0").replace(".", decimal or ".")
    return "" if cell is None else " ".join(plain_characters(str(cell)).replace('"', "'").split())
