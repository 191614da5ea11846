"""The record of what a run reads and means to write, so that no output takes the place of an input.

Whichever of the two is noted second raises the error. A run claims its outputs before its long work, and
the readers note each input as they open it. Outside `recording`, nothing is noted.
"""

import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from circuitsyn.errors import InputError


def _identity(path: Path) -> tuple[int, int] | None:
    """The same under every name and link of a file. Devices and pipes have none: they lose nothing."""
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    return (found.st_dev, found.st_ino) if stat.S_ISREG(found.st_mode) else None


class FileSet:
    def __init__(self) -> None:
        self._names: dict[tuple[int, int], Path] = {}

    def add(self, path: Path) -> None:
        if identity := _identity(path):
            self._names[identity] = path

    def name_of(self, path: Path) -> Path | None:
        """The name under which this very file was added."""
        identity = _identity(path)
        name = self._names.get(identity) if identity else None
        # A new file may get the number of one that was deleted.
        return name if name and _identity(name) == identity else None


@dataclass(eq=False)
class Ledger:
    """`read` and `written` are in order. `folders` are the open folders of results, links resolved."""

    read: list[Path] = field(default_factory=list)
    written: list[Path] = field(default_factory=list)
    folders: list[Path] = field(default_factory=list)
    inputs: FileSet = field(default_factory=FileSet)
    claimed: FileSet = field(default_factory=FileSet)
    made: FileSet = field(default_factory=FileSet)


_current: ContextVar[Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def _using(ledger: Ledger | None) -> Iterator[None]:
    token = _current.set(ledger)
    try:
        yield
    finally:
        _current.reset(token)


@contextmanager
def recording(inputs: Iterable[Path] = ()) -> Iterator[Ledger]:
    """Begin a run, or join the one that is under way. `inputs` were read before it."""
    ledger = _current.get() or Ledger()
    with _using(ledger):
        for path in inputs:
            note_input(path)
        yield ledger


@contextmanager
def own_files() -> Iterator[None]:
    """For files that a run reads back and writes again to resume. They are neither inputs nor results."""
    with _using(None):
        yield


def _clash(output: Path, source: Path) -> InputError:
    named = "" if output.absolute() == source else f" {source}"
    return InputError(
        f"{output}: the output would overwrite the input{named}. "
        "Choose another place for the output, with --out or -o, or move the input."
    )


def note_input(path: Path) -> None:
    """A file that the run wrote itself is no input."""
    if (ledger := _current.get()) and not ledger.made.name_of(path):
        if output := ledger.claimed.name_of(path):
            raise _clash(output, path.absolute())
        ledger.inputs.add(path.absolute())
        ledger.read.append(path.absolute())


def note_input_folder(folder: Path) -> None:
    """For a folder of which every file counts as data."""
    ledger = _current.get()
    for results in ledger.folders if ledger else ():
        if results.is_relative_to(os.path.realpath(folder)):
            raise InputError(
                f"{results}: the results would lie among the data in {folder}. Choose a folder outside it."
            )


def note_claim(path: Path) -> None:
    if ledger := _current.get():
        if source := ledger.inputs.name_of(path):
            raise _clash(path, source)
        ledger.claimed.add(path)


def note_written(path: Path) -> None:
    if ledger := _current.get():
        ledger.made.add(path.absolute())
        ledger.written.append(path.absolute())
