"""The arrays of a user's .npz file, within a limit of size and without pickles."""

import zipfile
import zlib
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.ledger import note_input

UNREADABLE = (OSError, ValueError, EOFError, MemoryError, RuntimeError, zipfile.BadZipFile, zlib.error)


def read_arrays(path: Path, limit: int) -> dict[str, np.ndarray]:
    """`limit` is in bytes, unpacked. The caller names the file in errors, with `located`."""
    note_input(path)
    try:
        with zipfile.ZipFile(path) as archive:
            size = sum(member.file_size for member in archive.infolist())
        if size <= limit:
            with np.load(path, allow_pickle=False) as stored:
                return {name: np.asarray(stored[name]) for name in stored.files}
    except UNREADABLE as error:
        raise InputError(
            f"cannot read it as an .npz file of plain arrays ({error}). "
            "Save it with numpy.savez, without Python objects."
        ) from None
    raise InputError(f"it unpacks to over {limit / 1e6:,g} MB. Put less in it.")
