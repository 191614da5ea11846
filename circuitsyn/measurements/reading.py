"""Finds a file's format from its content and hands it to that format's reader."""

from collections.abc import Sequence
from dataclasses import replace

from circuitsyn.errors import InputError
from circuitsyn.files import PathLike, read_bytes
from circuitsyn.measurements.containers import refuse_foreign, unpacked
from circuitsyn.measurements.decoding import decode_lines
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.formats import (
    delimited,
    digitizer,
    easyexpert,
    keithley_4200,
    keithley_buffer,
    lvm,
    matlab,
    mdm,
    pulse_lines,
    spice_raw,
    workbook,
)
from circuitsyn.measurements.limits import MAX_BYTES, MAX_TABLES, check_size
from circuitsyn.measurements.names import STEP
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.table import Table, listing

_TEXT_FORMATS = (easyexpert, mdm, lvm, keithley_buffer, digitizer, pulse_lines)


def read_tables(path: PathLike, options: ReadOptions | None = None) -> list[Table]:
    """Every block, sheet or trace of a lab file: at least one table, or an InputError."""
    options = options or ReadOptions()
    source, content = str(path), unpacked(read_bytes(path, MAX_BYTES), str(path))
    refuse_foreign(content, source)
    if matlab.recognises(content):
        tables = matlab.read(content, source, options)
    elif workbook.recognises(content):
        tables = _read_workbook(content, source, options)
    elif spice_raw.recognises(content):
        tables = [replace(t, format=spice_raw.NAME) for t in spice_raw.read(content, source, options)]
    else:
        lines, notes = decode_lines(content, source, options.encoding)
        del content
        tables = [replace(t, notes=notes + t.notes) for t in _read_text(Document(source, lines, options))]
    if not tables:
        raise InputError(
            f"{source}: found no rows of numbers. Check the file, or give --delimiter or --encoding."
        )
    check_size(source, len(tables), MAX_TABLES, "tables")
    if options.names and all(len(table.columns) != len(options.names) for table in tables):
        found = f"{len(options.names)} names, and the file has {len(tables[0].columns)} columns"
        raise InputError(f"{source}: --names gives {found}. Give one for each column.")
    _check_units_were_used(tables, source, options)
    return tables if options.table is None else _chosen(tables, source, str(options.table))


def _read_text(document: Document) -> list[Table]:
    reader = next((reader for reader in _TEXT_FORMATS if reader.recognises(document)), delimited)
    return [replace(table, format=reader.NAME) for table in reader.read(document) if table.rows]


def _read_workbook(content: bytes, source: str, options: ReadOptions) -> list[Table]:
    sheets = workbook.read_sheets(content, source, options)
    settings = keithley_4200.take_settings(sheets)
    # A sheet that was asked for by name is read even if another one is malformed.
    named = [name for name in sheets if name.casefold() == str(options.table).casefold()]
    tables = []
    for name in named or sheets:
        found = _read_text(sheets[name])
        for table in found:
            table = replace(
                table, name=name if len(found) == 1 else f"{name}: {table.name}", format=workbook.NAME
            )
            tables.append(keithley_4200.with_settings(table, settings) if settings else table)
    return tables


def _check_units_were_used(tables: Sequence[Table], source: str, options: ReadOptions) -> None:
    for key, unit in options.units.items():
        alone = ReadOptions(units={key: unit})
        if not any(
            alone.unit_key(number, column.name, column.title, STEP.sub(r"\1", column.name))
            for table in tables
            for number, column in enumerate(table.columns, 1)
        ):
            raise InputError(
                f'{source}: --unit names no column "{key}". The file has {listing(tables[0].names)}.'
            )


def _chosen(tables: Sequence[Table], source: str, key: str) -> list[Table]:
    found = [t for t in tables if key.casefold() in (t.name.casefold(), t.name.casefold().split(": ")[0])]
    found = found or [table for number, table in enumerate(tables, 1) if key == str(number)]
    if not found:
        names = listing([table.name for table in tables])
        raise InputError(
            f'{source}: no table "{key}". Give --table a number up to {len(tables)}, or one of: {names}.'
        )
    return found
