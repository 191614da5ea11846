"""Telling from a path which kind of corpus it is."""

from itertools import islice
from pathlib import Path

from circuitsyn.errors import InputError
from circuitsyn.files import PathLike
from circuitsyn.learning.speech.corpus import Corpus
from circuitsyn.learning.speech.sequences import load_sequences

MAX_FILES = 200_000


def load_corpus(path: PathLike) -> Corpus:
    """An .npz file of sequences, a folder in TIMIT's layout (it has .PHN files), or a folder of WAV files."""
    path = Path(path)
    if not path.is_dir():
        if path.suffix.lower() != ".npz":
            raise InputError(
                f"{path}: this is no corpus. Give a folder of WAV files, TIMIT's, or an .npz file."
            )
        return load_sequences(path)
    from circuitsyn.learning.speech.recordings import load_recordings
    from circuitsyn.learning.speech.timit import load_timit

    found = list(islice(path.rglob("*"), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path}: it holds over {MAX_FILES:,} files. Give the corpus's own folder.")
    files = [
        file
        for file in sorted(found)
        if file.is_file() and not any(name.startswith(".") for name in file.relative_to(path).parts)
    ]
    if any(file.suffix.lower() == ".phn" for file in files):
        return load_timit(path, {str(file).lower(): file for file in files})
    sounds = [file for file in files if file.suffix.lower() == ".wav"]
    if not sounds:
        raise InputError(
            f"{path}: it holds no .wav file. Give a folder of WAV files, TIMIT's, or an .npz file."
        )
    return load_recordings(path, sounds)
