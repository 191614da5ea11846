"""A folder of WAV files, each of which is one utterance of one class."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError, located
from circuitsyn.learning.speech.audio import read_recordings
from circuitsyn.learning.speech.corpus import Corpus, Utterance, every

TAKE = re.compile(r"[^_]+_(?P<speaker>.+)_(?P<take>[0-9]{1,9})")
TEST_TAKES = 5


def parts_of(files: Sequence[Path], folder: Path) -> list[str | None]:
    """For each file "train" or "test", if all lie under folders of those names."""
    places = (
        [name.lower() for name in path.absolute().relative_to(folder.absolute()).parts[:-1]] for path in files
    )
    parts = [next((name for name in names if name in ("train", "test")), None) for names in places]
    if any(parts) and None in parts:
        raise InputError(f"{files[parts.index(None)]}: it is in neither train nor test. Move it into one.")
    return parts


def _labels(files: Sequence[Path], folder: Path) -> list[str]:
    holders = [path.parent.name if path.parent != folder else "" for path in files]
    if len(set(holders)) > 1 and not {name.lower() for name in holders} & {"", "train", "test"}:
        return holders
    for path in files:
        if not path.stem.partition("_")[0] or "_" not in path.stem:
            raise InputError(
                f"{path}: the file has no label. Name it LABEL_anything.wav, or put every file into a "
                "folder named after its class, or give each a .lab or .phn file with times."
            )
    return [path.stem.partition("_")[0] for path in files]


def load_recordings(folder: Path, files: Sequence[Path]) -> Corpus:
    """Labels are the names of the files' folders, or else what stands before the first _ of each name."""
    labels, parts = _labels(files, folder), parts_of(files, folder)
    classes, takes = sorted(set(labels)), [TAKE.fullmatch(path.stem) for path in files]
    utterances = [
        Utterance(features, np.full(len(features), classes.index(label)), take["speaker"] if take else "")
        for (features, _, _), label, take in zip(read_recordings(files, folder), labels, takes, strict=True)
    ]
    early = [int(take["take"]) < TEST_TAKES for take in takes if take]
    if any(parts):
        tested, split = [part == "test" for part in parts], "split by the folders train and test"
    elif len(early) == len(files) and 0 < sum(early) <= len(files) / 2:
        tested, split = early, f"takes 0 to {TEST_TAKES - 1} are the test part"
    else:
        chosen = set(every(5, utterances)[1])
        tested, split = [u in chosen for u in utterances], "every fifth file of each class is the test part"
    train, test = (
        [u for u, t in zip(utterances, tested, strict=True) if t == side] for side in (False, True)
    )
    with located(folder):
        return Corpus(train, test, classes, f"{len(files):,} WAV files", split)
