"""Sequences of a user's own features, with frame labels, in a NumPy .npz file."""

from pathlib import Path

import numpy as np

from circuitsyn.archives import read_arrays
from circuitsyn.arrays import checks
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.learning.speech.corpus import (
    MAX_CLASSES,
    MAX_FEATURES,
    MAX_STEPS,
    MAX_VALUES,
    UNLABELLED,
    Corpus,
    Utterance,
    every,
)

KEYS = ("features", "labels", "lengths", "test", "speakers")


def _whole(name: str, values: np.ndarray, shape: tuple[int, ...], least: int, most: int) -> np.ndarray:
    if values.shape != shape:
        raise InputError(f"{name} has shape {values.shape}. Give shape {shape}.")
    numbers = checks.numbers(name, values * 1 if values.dtype == bool else values)
    if (faulty := (numbers % 1 != 0) | (numbers < least) | (numbers > most)).any():
        raise InputError(
            f"{checks.place(name, faulty)} is {numbers[faulty][0]:g}. "
            f"Give a whole number from {least} to {most}."
        )
    return numbers.astype(np.int64)


def _corpus(stored: dict[str, np.ndarray]) -> Corpus:
    for name in sorted(stored.keys() - set(KEYS)):
        raise unknown("array", name, KEYS)
    features = stored.get("features", np.empty(0))
    padded = features.ndim == 3
    if (
        "labels" not in stored
        or not features.size
        or not (padded or (features.ndim == 2 and "lengths" in stored))
    ):
        raise InputError(
            "give features (sequences, steps, features) and labels (sequences, steps); or features "
            "(frames, features), labels (frames) and lengths (sequences)."
        )
    if features.shape[-1] > MAX_FEATURES:
        raise InputError(f"{features.shape[-1]:,} features a frame are over the limit of {MAX_FEATURES:,}.")
    labels = stored["labels"]
    lengths = stored.get("lengths", np.full(len(features), features.shape[1]))
    count = len(features) if padded else lengths.size
    lengths = _whole("lengths", lengths, (count,), 1, min(features.shape[-2], MAX_STEPS))
    if not padded and lengths.sum() != len(features):
        raise InputError(
            f"lengths add up to {lengths.sum()}, but there are {len(features)} frames. Mend them."
        )
    if labels.shape != features.shape[:-1]:
        raise InputError(f"labels has shape {labels.shape}. Give one for each frame: {features.shape[:-1]}.")
    if padded:  # the padding may hold anything
        real = np.arange(features.shape[1]) < lengths[:, None]
        features, labels = features.copy(), labels.copy()
        features[~real], labels[~real] = 0, 0
    labels = _whole("labels", labels, labels.shape, UNLABELLED, MAX_CLASSES - 1)
    if np.abs(checks.numbers("features", features)).max() > 1e30:
        raise InputError("features holds values over 1e30. Scale them.")
    if padded:
        features, labels = features[real], labels[real]
    speakers = stored.get("speakers", np.full(count, ""))
    if speakers.shape != (count,):
        raise InputError(f"speakers has shape {speakers.shape}. Give one for each sequence: ({count},).")
    ends = np.cumsum(lengths)[:-1]
    pieces = (
        np.split(features.astype(np.float32), ends),
        np.split(labels, ends),
        speakers.astype(str).tolist(),
    )
    utterances = [Utterance(*piece) for piece in zip(*pieces, strict=True)]
    if "test" in stored:
        tested = _whole("test", stored["test"], (count,), 0, 1)
        train, test = ([utterances[n] for n in np.flatnonzero(tested == side)] for side in (0, 1))
        split = "split by the array test"
    else:
        (train, test), split = every(5, utterances), "every fifth sequence of each class is the test part"
    return Corpus(train, test, [str(n) for n in range(labels.max() + 1)], f"{count:,} sequences", split)


def load_sequences(path: Path) -> Corpus:
    with located(path):
        return _corpus(read_arrays(path, 8 * MAX_VALUES))
