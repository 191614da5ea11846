"""A sweep's folder: results.csv, which gains a line as each run ends, and sweep.json, which says whose it is.

The table is the only record of what is done. A line counts once its newline is on disk.
"""

import csv
import io
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from filelock import FileLock, Timeout

from circuitsyn.errors import InputError, located
from circuitsyn.files import inert, read_text, replacing, write_text
from circuitsyn.ledger import own_files
from circuitsyn.parsing import parse_json
from circuitsyn.records import check_version
from circuitsyn.sweeps.plan import Plan

FORMAT, VERSION = "circuitsyn-sweep", 1
TABLE, MANIFEST = "results.csv", "sweep.json"
RELEASE, LATER = "release of circuitsyn", "resumed with"
MANIFEST_BYTES = 200_000_000
LONGEST_CELL = 2000
AFRESH = "Choose another folder with --out, or delete this one."


def cell(value: Any) -> str:
    """A value on one line, and never a formula."""
    if value is None:
        return ""
    if isinstance(value, bool | int | float):
        return repr(value)
    text = value if isinstance(value, str) else json.dumps(value)
    return inert(text[:LONGEST_CELL])


def _line(cells: Iterable[str]) -> bytes:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerow(cells)
    return text.getvalue().encode()


def _cells(line: bytes) -> list[str]:
    try:
        return next(csv.reader([line.decode(errors="replace")]), [])
    except csv.Error:
        return []


def read_rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", errors="replace", newline="") as stream:
        yield from csv.DictReader(stream)


class Store:
    def __init__(self, plan: Plan, folder: Path, releases: list[str]) -> None:
        self.path, self.releases, self._plan = folder / TABLE, releases, plan
        self._leading = [cell(name) for name in (*plan.keys, "status", "error")]
        self.columns = self._leading
        self._offsets = np.zeros(plan.runs, np.int64)  # of each run's line, or 0
        self.failed = np.zeros(plan.runs, bool)
        if not self.path.exists():
            self.tidy()
        self._recover()

    @property
    def done(self) -> np.ndarray:
        return self._offsets > 0

    def add(self, row: Mapping[str, Any]) -> None:
        if self._plan.release not in self.releases:
            self.releases.append(self._plan.release)
            _write_manifest(self._plan, self.path.parent, self.releases)
        cells = {cell(name): cell(value) for name, value in row.items()}
        if cells.keys() - set(self.columns):
            self.tidy(cells.keys())
        with self.path.open("ab") as stream:
            offset = stream.tell()
            stream.write(_line(cells.get(name, "") for name in self.columns))
            stream.flush()
            os.fsync(stream.fileno())
        self._offsets[row["run"]], self.failed[row["run"]] = offset, row["status"] != "ok"

    def forget_failures(self) -> None:
        self._offsets[self.failed], self.failed[:] = 0, False
        self.tidy()

    def tidy(self, more: Iterable[str] = ()) -> None:
        """Write the table again in the order of the runs, with `more` columns, sorted by name."""
        columns = self._leading + sorted({*self.columns, *more} - set(self._leading))
        offsets = np.zeros_like(self._offsets)
        with replacing(self.path) as scratch, scratch.open("wb") as new:
            new.write(_line(columns))
            for run, cells in self._stored():
                offsets[run] = new.tell()
                new.write(_line(cells.get(name, "") for name in columns))
            new.flush()
            os.fsync(new.fileno())
        self.columns, self._offsets = columns, offsets

    def _stored(self) -> Iterator[tuple[int, dict[str, str]]]:
        if self.done.any():
            with self.path.open("rb") as stream:
                for run in np.flatnonzero(self._offsets):
                    stream.seek(self._offsets[run])
                    yield int(run), dict(zip(self.columns, _cells(stream.readline()), strict=True))

    def _recover(self) -> None:
        """Find the runs that are stored, and cut off a line that a kill left unfinished."""
        with self.path.open("r+b") as stream:
            header = stream.readline()
            self.columns, offset = _cells(header), len(header)
            if self.columns[: len(self._leading)] != self._leading or not header.endswith(b"\n"):
                raise InputError(f"{self.path}, line 1: these are not this sweep's columns. {AFRESH}")
            for number, line in enumerate(stream, 2):
                if not line.endswith(b"\n"):
                    stream.truncate(offset)
                    break
                cells = _cells(line)
                whole = len(cells) == len(self.columns) and cells[0].isdecimal() and len(cells[0]) < 10
                if whole and int(cells[0]) >= len(self._offsets):
                    raise InputError(
                        f"{self.path} holds more samples than are asked for. Raise samples. Or: {AFRESH}"
                    )
                if not whole or self._offsets[int(cells[0])]:
                    raise InputError(
                        f"{self.path}, line {number}: it is damaged or repeats a run. Delete that line."
                    )
                self._offsets[int(cells[0])] = offset
                self.failed[int(cells[0])] = cells[len(self._leading) - 2] != "ok"
                offset += len(line)


def _write_manifest(plan: Plan, folder: Path, releases: list[str]) -> None:
    first, *later = releases
    content = {"format": FORMAT, "version": VERSION, "sweep": {RELEASE: first} | plan.identity()}
    with own_files():
        write_text(folder / MANIFEST, json.dumps(content | {LATER: later}, indent=2) + "\n")


def _claim(plan: Plan, identity: dict[str, Any], folder: Path) -> list[str]:
    """Mark the folder as this sweep's, or make sure that it is. Gives the releases that worked in it."""
    path = folder / MANIFEST
    if not (folder / TABLE).exists():
        _write_manifest(plan, folder, [plan.release])
        return [plan.release]
    try:
        with own_files():
            stored = parse_json(read_text(path, MANIFEST_BYTES), path)
    except InputError:
        stored = None
    if not (
        isinstance(stored, dict) and stored.get("format") == FORMAT and isinstance(stored.get("sweep"), dict)
    ):
        raise InputError(f"{folder} has a {TABLE} but no sound {MANIFEST}. {AFRESH}")
    with located(path):
        check_version(stored.get("version"), VERSION)
    if changed := [name for name, value in identity.items() if stored["sweep"].get(name) != value]:
        raise InputError(f"{folder} holds a sweep that differs in: {', '.join(changed)}. {AFRESH}")
    later = stored.get(LATER)
    return [str(name) for name in (stored["sweep"].get(RELEASE), *(later if isinstance(later, list) else ()))]


@contextmanager
def opened(plan: Plan, folder: Path) -> Iterator[Store]:
    """The folder's store, which no other sweep can open meanwhile. A kill frees the lock."""
    identity = plan.identity()  # this reads the data, so a clash with them shows before anything is written
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock", timeout=0):
            yield Store(plan, folder, _claim(plan, identity, folder))
    except Timeout:
        raise InputError(
            f"{folder}: another sweep is running there. Wait for it, or choose another."
        ) from None
    except OSError as error:
        raise InputError(
            f"{folder}: cannot write there ({error.strerror}). Mend that, or choose another."
        ) from None
