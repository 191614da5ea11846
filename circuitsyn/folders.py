"""A folder of results: checked before the work, and cleared of an earlier run's files after it."""

import hashlib
import json
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from circuitsyn.errors import InputError
from circuitsyn.files import PathLike, check_folder, claim, read_text, write_text
from circuitsyn.ledger import Ledger, own_files, recording
from circuitsyn.parsing import parse_json

LISTING, LISTING_BYTES = ".circuitsyn-files.json", 20_000_000
FORMAT, VERSION = "circuitsyn-files", 1

Digests = dict[str, str]


def claim_in(folder: Path, names: Iterable[str]) -> None:
    """Refuse now a folder in which `names`, which may be patterns, could not be written after the run."""
    check_folder(folder)
    for name in names:
        for path in sorted(folder.glob(name)) if "*" in name else [folder / name]:
            claim(path)


@contextmanager
def results_folder(
    folder: PathLike, command: str, names: Iterable[str], inputs: Iterable[Path] = ()
) -> Iterator[Path]:
    """Claim the files `names` for the work and the writing done in the block.

    If the block ends well, the files that an earlier run of `command` wrote there are removed, unless this
    run wrote or read them or someone has changed them. `inputs` were read before the block.
    """
    folder = Path(folder)
    with recording(inputs) as ledger:
        claim_in(folder, names)
        real, first = Path(os.path.realpath(folder)), len(ledger.written)
        if real in ledger.folders:  # the outer block sees to the rest
            yield folder
            return
        ledger.folders.append(real)
        try:
            yield folder
        except Exception:
            if written := ledger.written[first:]:
                _settle(folder, command, written, None)
            raise
        finally:
            ledger.folders.remove(real)
        _settle(folder, command, ledger.written[first:], ledger)


def _settle(folder: Path, command: str, written: list[Path], succeeded: Ledger | None) -> None:
    """List what was written, and after a success remove what is stale."""
    listed, top = _listed(folder), folder.absolute()
    new = {
        path.relative_to(top).as_posix(): digest
        for path in dict.fromkeys(written)
        if path.is_relative_to(top) and (digest := _digest(path))
    }
    kept = {}
    for name, digest in listed.get(command, {}).items():
        path = folder / name
        if succeeded is None or succeeded.inputs.name_of(path) or succeeded.made.name_of(path):
            kept[name] = digest
        elif _lies_in(folder, name) and _digest(path) == digest:
            with suppress(OSError):
                path.unlink()
    if new or command in listed:
        listed = {other: {n: d for n, d in files.items() if n not in new} for other, files in listed.items()}
        content = {"format": FORMAT, "version": VERSION, "sha256": listed | {command: kept | new}}
        with own_files():
            write_text(folder / LISTING, json.dumps(content, indent=2, sort_keys=True) + "\n")


def _listed(folder: Path) -> dict[str, Digests]:
    """By command. A listing that is missing, damaged or newer proves no file to be ours."""
    with suppress(InputError, AttributeError, KeyError, TypeError), own_files():
        content = parse_json(read_text(folder / LISTING, LISTING_BYTES), LISTING)
        if (content["format"], content["version"]) == (FORMAT, VERSION):
            return {command: dict(files.items()) for command, files in content["sha256"].items()}
    return {}


def _lies_in(folder: Path, name: str) -> bool:
    """Whether `name` stays inside the folder and passes no link, which would be the user's own."""
    with suppress(ValueError):
        place = Path(os.path.realpath(folder), name)
        return not Path(name).anchor and Path(os.path.realpath(place)) == place
    return False


def _digest(path: Path) -> str | None:
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()
    return None
