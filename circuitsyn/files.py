"""Reading users' files within a size limit, and writing outputs atomically."""

import codecs
import csv
import os
import re
import shutil
import stat
import tempfile
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from circuitsyn.arguments import MAX_NAME
from circuitsyn.errors import InputError
from circuitsyn.ledger import note_claim, note_input, note_written

PathLike = str | os.PathLike[str]

_unfinished: set[Path] = set()


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    path = Path(path)
    note_input(path)
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as stream:
                # A pipe reports size 0, so the read is bounded too.
                content = stream.read(limit + 1)
            if len(content) <= limit:
                return content
    except (OSError, ValueError) as error:
        raise _cannot_read(path, error) from None
    raise InputError(f"{path}: the file is over the limit of {limit / 1e6:g} MB. Split or shorten it.")


def _cannot_read(path: PathLike, error: Exception) -> InputError:
    return InputError(
        f"{path}: cannot read it ({getattr(error, 'strerror', None) or error}). Check the path."
    )


def check_present(*paths: PathLike | None) -> None:
    """Refuse now an input that is not there."""
    for path in filter(None, paths):
        try:
            Path(path).stat()
        except (OSError, ValueError) as error:
            raise _cannot_read(path, error) from None


def device_file(name: str) -> tuple[Path, str] | None:
    """The file and the rest, if `name` is FILE.py or FILE.py:NAME."""
    found = re.fullmatch(r"(.+\.py)(?::([^/\\]*))?", name, re.DOTALL)
    return (Path(found[1]), found[2] or "") if found else None


def names_a_card(name: str) -> bool:
    """Whether `name` is the path of a card or of a device's Python file, and not DEVICE or DEVICE:PRESET."""
    return (
        bool(device_file(name))
        or Path(name).suffix.lower() == ".json"
        or len(Path(name).parts) > 1
        or is_file(name)
    )


def read_text(path: PathLike, limit: int) -> str:
    """The text of a design or a card: UTF-8, or UTF-16 with a byte-order mark."""
    content = read_bytes(path, limit)
    wide = content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = content.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the file as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path}: this is not UTF-8 text. Save the file as UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def is_file(path: PathLike) -> bool:
    """Unlike Path.is_file, this does not raise on a name that is too long."""
    return os.path.isfile(path)  # noqa: PTH113


def inert(text: str) -> str:
    """For a CSV file: on one line, and with an apostrophe if a spreadsheet would run it as a formula."""
    text = "".join(char if char.isprintable() else " " for char in text).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def _cannot_write(path: Path, error: Exception) -> InputError:
    reason = getattr(error, "strerror", None) or error
    return InputError(f"{path}: cannot write there ({reason}). Choose another place.")


def check_folder(folder: Path) -> None:
    """Refuse now a folder that could not be written after the run."""
    try:
        nearest = Path(os.path.realpath(folder))
        while not os.path.lexists(nearest) and nearest != nearest.parent:
            if len(os.fsencode(nearest.name)) > MAX_NAME:
                raise ValueError("the name is too long")
            nearest = nearest.parent
        if not nearest.is_dir():
            raise ValueError(f"{nearest} is no writable folder")
        # Permissions do not tell of a read-only mount, nor of anything on Windows.
        (probe := _scratch_in(nearest)).touch()
        probe.unlink()
    except (OSError, ValueError) as error:
        raise _cannot_write(folder, error) from None


def claim(path: PathLike) -> None:
    """Refuse now an output that could not be written after the run, or that is one of its inputs."""
    path = Path(path)
    note_claim(path)
    try:
        with suppress(FileNotFoundError):
            if stat.S_ISDIR(path.stat().st_mode):
                raise ValueError("it is a folder")
        if not _is_stream(path):
            check_folder(Path(os.path.realpath(path)).parent)
    except InputError:
        raise
    except (OSError, ValueError) as error:
        raise _cannot_write(path, error) from None


def _is_stream(path: Path) -> bool:
    """Standard output counts as one even where the shell has led it into a file."""
    return str(path).startswith(("/dev/std", "/dev/fd/")) or path.is_char_device() or path.is_fifo()


def _scratch_in(folder: Path, suffix: str = "") -> Path:
    return folder / f".{uuid.uuid4().hex[:12]}{suffix[:16]}"


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block ends well. A link stays a link."""
    path = Path(path)
    claim(path)
    target, is_stream = Path(os.path.realpath(path)), _is_stream(path)
    scratch = _scratch_in(Path(tempfile.gettempdir()) if is_stream else target.parent, path.suffix)
    _unfinished.add(scratch)
    try:
        scratch.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if is_stream:
            # Renaming would destroy the device or the pipe.
            with scratch.open("rb") as whole, path.open("ab") as stream:
                shutil.copyfileobj(whole, stream)
        else:
            with suppress(OSError):
                shutil.copymode(target, scratch)
            scratch.replace(target)
        note_written(path)
    except OSError as error:
        raise _cannot_write(path, error) from None
    finally:
        with suppress(OSError):
            scratch.unlink()
        _unfinished.discard(scratch)


def remove_unfinished() -> None:
    """For a process that must end in the middle of a write."""
    for scratch in list(_unfinished):
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> Path:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", errors="replace", newline="\n")
    return Path(path)


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    with (
        replacing(path) as scratch,
        scratch.open("w", encoding="utf-8", errors="replace", newline="") as stream,
    ):
        writer = csv.writer(stream, lineterminator="\n")
        writer.writerow(header)
        writer.writerows(rows)
    return Path(path)
