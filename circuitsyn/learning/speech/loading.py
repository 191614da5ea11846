"""Telling from a path which kind of corpus it is."""

from itertools import islice
from pathlib import Path

from circuitsyn.errors import InputError
from circuitsyn.files import PathLike
from circuitsyn.learning.speech.corpus import Corpus
from circuitsyn.learning.speech.sequences import load_sequences

MAX_FILES = 200_000
SAMPLED = 20  # label files, to see whether they hold times


def load_corpus(path: PathLike) -> Corpus:
    """An .npz file of sequences, or a folder of sounds: with label files, or each of one class."""
    path = Path(path)
    if not path.is_dir():
        if path.suffix.lower() != ".npz":
            raise InputError(
                f"{path}: this is no corpus. Give a folder of WAV files, TIMIT's, or an .npz file."
            )
        return load_sequences(path)
    from circuitsyn.learning.speech.labels import SUFFIXES, has_times
    from circuitsyn.learning.speech.phones import load_phones
    from circuitsyn.learning.speech.recordings import load_recordings

    found = list(islice(path.rglob("*"), MAX_FILES + 1))
    if len(found) > MAX_FILES:
        raise InputError(f"{path}: it holds over {MAX_FILES:,} files. Give the corpus's own folder.")
    files = [
        file
        for file in sorted(found)
        if file.is_file() and not any(name.startswith(".") for name in file.relative_to(path).parts)
    ]
    for suffix in SUFFIXES:
        label_files = [file for file in files if file.suffix.lower() == suffix]
        if any(map(has_times, label_files[:SAMPLED])):
            return load_phones(path, label_files, [f for f in files if f.suffix.lower() in (".wav", ".sph")])
    sounds = [file for file in files if file.suffix.lower() == ".wav"]
    if not sounds:
        raise InputError(
            f"{path}: it holds no .wav file. Give a folder of WAV files, TIMIT's, or an .npz file."
        )
    return load_recordings(path, sounds)
