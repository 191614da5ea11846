"""MATLAB files of versions 5 to 7. Arrays of one length make a table, and lone numbers are its constants."""

import io
import struct
import warnings
import zlib
from collections.abc import Iterator
from dataclasses import replace
from math import prod
from typing import Any

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.cells import Heading
from circuitsyn.measurements.document import Document
from circuitsyn.measurements.limits import MAX_BYTES, MAX_CELLS, MAX_COLUMNS, MAX_TABLES, check_size
from circuitsyn.measurements.names import quantity_of
from circuitsyn.measurements.options import ReadOptions
from circuitsyn.measurements.table import Table, listing
from circuitsyn.measurements.units import SURELY_KELVIN

NAME = "MATLAB"
_HEADER = 128
_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_CELL, _STRUCT, _CHAR, _LAST_NUMERIC = 1, 2, 4, 15
_COMPLEX = 0x800
_DEEPEST = 20

_Element = tuple[int, memoryview]


def recognises(content: bytes) -> bool:
    return content[124:128] in (b"\x00\x01IM", b"\x01\x00MI")


def read(content: bytes, source: str, options: ReadOptions) -> list[Table]:
    from scipy.io import loadmat

    try:
        sound, others = _sound_variables(content, source)
        with warnings.catch_warnings(action="ignore"):
            variables = loadmat(io.BytesIO(sound))
    except InputError:
        raise
    except Exception:  # on a damaged file SciPy raises nearly every kind
        raise InputError(f"{source}: this MATLAB file is damaged or cut short. Save it again.") from None
    leaves = [
        leaf for name, value in variables.items() if name[:2] != "__" for leaf in _leaves("", name, value)
    ]
    odd = [name for _, name, value in leaves if value.dtype.kind not in "fiubU" or value.ndim > 2]
    notes = []
    if odd or others:
        what = listing([*odd, *["MATLAB objects such as tables"] * others])
        notes.append(
            f"{source}: left out {what}. Only real vectors and matrices are read; save them as such."
        )
    tables = list(
        _tables(Document(source, [], options, "row"), [x for x in leaves if x[1] not in odd], notes)
    )
    if not tables:
        raise InputError(notes[0] if notes else f"{source}: it holds no vector or matrix. Check the file.")
    return tables


def _sound_variables(content: bytes, source: str) -> tuple[bytes, bool]:
    """The file unpacked and cut to its plain variables, and whether it had others.

    SciPy trusts every tag and size: a wrong one can crash it or exhaust the memory.
    """
    order = "<" if content[126:128] == b"IM" else ">"
    kept, size, others = [content[:_HEADER]], 0, False
    for kind, body in _elements(memoryview(content)[_HEADER:], order):
        if kind == _COMPRESSED:
            inflated = zlib.decompressobj().decompress(body, MAX_BYTES + 1 - size)
            check_size(source, size := size + len(inflated), MAX_BYTES, "unpacked bytes")
            ((kind, body),) = _elements(memoryview(inflated), order)
        if kind == _MATRIX and _is_plain(body, order, 0):
            kept += [struct.pack(f"{order}II", _MATRIX, len(body)), bytes(body)]
        else:
            others = True
    return b"".join(kept), others


def _elements(data: memoryview, order: str) -> Iterator[_Element]:
    position = 0
    while position < len(data):
        kind, length = struct.unpack_from(f"{order}II", data, position)
        start, end = position + 8, position + 8 + length + (0 if kind == _COMPRESSED else -length % 8)
        if kind >> 16:  # up to four bytes share the tag's eight
            kind, length, start, end = kind & 0xFFFF, kind >> 16, position + 4, position + 8
        if start + length > min(end, len(data)):
            raise ValueError
        yield kind, data[start : start + length]
        position = end


def _is_plain(body: memoryview, order: str, depth: int) -> bool:
    """Whether an array is made of numbers, text, cells and structures. Raises if it is damaged."""
    if not len(body):
        return True
    (_, flags), (_, sizes), _, *parts = _elements(body, order)
    word, _ = struct.unpack(f"{order}II", flags)
    family = word & 0xFF
    if family not in (_CELL, _STRUCT, _CHAR, *range(6, _LAST_NUMERIC + 1)) or depth > _DEEPEST:
        return False
    shape = np.frombuffer(sizes, f"{order}i4").tolist()
    count = prod(shape)
    if len(shape) < 2 or min(shape) < 0 or count > len(body):
        raise ValueError
    if family == _STRUCT:
        (_, width), (_, names), *parts = parts
        count *= len(names) // struct.unpack(f"{order}i", width)[0]
    nests = family in (_CELL, _STRUCT)
    expected = count if nests else 1 + bool(word & _COMPLEX and family != _CHAR)
    if len(parts) != expected or any(kind not in ({_MATRIX} if nests else _PLAIN_TYPES) for kind, _ in parts):
        raise ValueError
    return not nests or all(_is_plain(part, order, depth + 1) for _, part in parts)


def _leaves(group: str, name: str, value: Any) -> Iterator[tuple[str, str, np.ndarray]]:
    """Each array with the structure that holds it and its own name."""
    if value is None or not value.size:
        return
    path = f"{group}.{name}" if group else name
    if value.dtype.names:
        for number, record in enumerate(value.flat, 1):
            for field in value.dtype.names:
                yield from _leaves(path + f" {number}" * (value.size > 1), field, record[field])
    elif value.dtype.kind == "O":
        for number, item in enumerate(value.flat, 1):
            yield from _leaves(f"{group} cell {number}".strip(), name, item)
    else:
        yield group, name, value


def _tables(
    document: Document, leaves: list[tuple[str, str, np.ndarray]], notes: list[str]
) -> Iterator[Table]:
    check_size(document.source, sum(value.size for *_, value in leaves), MAX_CELLS, "cells")
    check_size(document.source, len(leaves), MAX_TABLES, "variables")
    constants: dict[str, dict[str, float | str]] = {}
    columns: dict[tuple[str, int], dict[str, np.ndarray]] = {}
    lengths = {(group, value.size) for group, _, value in leaves if value.size == max(value.shape)}
    for group, name, value in leaves:
        if value.dtype.kind == "U" or value.size == 1:
            constants.setdefault(group, {})[name] = _constant(name, value)
            continue
        # A matrix runs along the side that a vector shares, or else along its longer one.
        rows = max(value.shape, key=lambda side: (side > 1 and (group, side) in lengths, side))
        matrix = (value if value.shape[0] == rows else value.T).astype(float)
        check_size(document.source, matrix.shape[1], MAX_COLUMNS, "columns")
        columns.setdefault((group, rows), {}).update(
            (name + f" {n}" * (matrix.shape[1] > 1), column) for n, column in enumerate(matrix.T, 1)
        )
    for number, ((group, rows), found) in enumerate(columns.items(), 1):
        known = constants.get("", {}) | constants.get(group, {})
        headings = [Heading.parse(name) for name in found]
        table = document.table(group or f"table {number}", headings, list(found.values()), range(rows), known)
        yield replace(table, format=NAME, notes=tuple(notes))


def _constant(name: str, value: np.ndarray) -> float | str:
    if value.dtype.kind == "U":
        return " ".join(value.ravel().tolist())[:200]
    number = float(value.item())
    # Text is not taken for a temperature, and this one may be in °C.
    return f"{number:g}" if quantity_of(name) == "temperature" and number < SURELY_KELVIN else number
