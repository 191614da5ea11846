"""Reading users' files within a size limit, and writing outputs atomically."""

import codecs
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from circuitsyn.errors import InputError

PathLike = str | os.PathLike[str]


def read_bytes(path: PathLike, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    path = Path(path)
    try:
        if path.stat().st_size <= limit:
            with path.open("rb") as stream:
                # A pipe reports size 0, so the read is bounded too.
                content = stream.read(limit + 1)
            if len(content) <= limit:
                return content
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it ({reason}). Check the path.") from None
    raise InputError(f"{path}: the file is over the limit of {limit / 1e6:g} MB. Split or shorten it.")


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


def refuse_overwriting(source: PathLike, output: PathLike | None) -> None:
    if output is not None and Path(output).resolve() == Path(source).resolve():
        raise InputError(f"{output}: the output would overwrite the input. Choose another name.")


def inert(text: str) -> str:
    """For a CSV file: on one line, and with an apostrophe if a spreadsheet would run it as a formula."""
    text = "".join(char if char.isprintable() else " " for char in text).strip()
    return f"'{text}" if text.startswith(("=", "+", "-", "@")) else text


def check_folder(folder: Path) -> None:
    """Refuse now a folder that could not be written after the run."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{folder}: cannot write there ({nearest} is no writable folder). Choose another.")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Give a scratch path that takes the place of `path` only if the block ends well."""
    path = Path(path)
    scratch = path.parent / f".{uuid.uuid4().hex[:12]}{path.suffix}"
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield scratch
        if path.is_char_device() or path.is_fifo():
            path.write_bytes(scratch.read_bytes())  # renaming would destroy the device or the pipe
        else:
            scratch.replace(path)
    except OSError as error:
        raise InputError(f"{path}: cannot write it ({error.strerror}). Choose another place.") from None
    finally:
        with suppress(OSError):
            scratch.unlink()


def write_text(path: PathLike, text: str) -> Path:
    with replacing(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")
    return Path(path)
