"""Labelled sequences of feature frames, split into a training and a test part."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from circuitsyn.errors import InputError, unknown

Frames = NDArray[np.float32]

UNLABELLED = -1
MAX_STEPS = 100_000
MAX_VALUES = 200_000_000
MAX_FEATURES = MAX_CLASSES = 1000
FULL_SCALE = 3.0  # standard deviations of a feature that drive its row fully


@dataclass(frozen=True, eq=False)
class Utterance:
    """`features` is (steps, features); `labels` has a class for each step, or UNLABELLED."""

    features: Frames
    labels: NDArray[np.int64]
    speaker: str = ""

    def starts(self) -> NDArray[np.intp]:
        """Where each stretch of one label begins."""
        return np.flatnonzero(np.diff(self.labels, prepend=self.labels[0] - 1))


@dataclass(frozen=True, eq=False)
class Corpus:
    """`source` and `split` say, to the reader of a result, what the data are and how they were parted."""

    train: Sequence[Utterance]
    test: Sequence[Utterance]
    classes: Sequence[str]
    source: str
    split: str
    notes: Sequence[str] = ()

    def __post_init__(self) -> None:
        for name, part in (("training", self.train), ("test", self.test)):
            if not any((utterance.labels != UNLABELLED).any() for utterance in part):
                raise InputError(f"the {name} part has no labelled frame ({self.split}). Add data to it.")
        if not 2 <= len(self.classes) <= MAX_CLASSES:
            raise InputError(
                f"the labels name {len(self.classes):,} classes. Give from 2 to {MAX_CLASSES:,}."
            )

    def without_speakers(self, names: Sequence[str]) -> "Corpus":
        """The corpus with all of these speakers, and only them, in the test part."""
        everything = [*self.train, *self.test]
        speakers = sorted({utterance.speaker for utterance in everything} - {""})
        for name in names:
            if name not in speakers:
                raise unknown("speaker", name, speakers)
        return replace(
            self,
            train=[utterance for utterance in everything if utterance.speaker not in names],
            test=[utterance for utterance in everything if utterance.speaker in names],
            split=f"tested on the unseen speakers {', '.join(names)}",
        )

    def for_tuning(self) -> "Corpus":
        """The corpus with its test part dropped, and a tenth of the training part in its place."""
        train, test = every(10, self.train)
        return replace(self, train=train, test=test, split="scored on every tenth training utterance")

    def coded(self) -> "Corpus":
        """The corpus as row signals from 0 to 1. A heater takes no negative f, so each feature has one row
        for values over its training mean and one for values under it.
        """
        count = sum(len(utterance.features) for utterance in self.train)
        mean = sum(utterance.features.sum(axis=0, dtype=float) for utterance in self.train) / count
        variance = sum(np.square(utterance.features - mean).sum(axis=0) for utterance in self.train) / count
        scale = FULL_SCALE * np.sqrt(np.where(variance > 0, variance, 1))

        def code(utterance: Utterance) -> Utterance:
            return replace(utterance, features=_on_two_rows((utterance.features - mean) / scale))

        return replace(self, train=[*map(code, self.train)], test=[*map(code, self.test)])

    def usual_stretch(self) -> float:
        """The median number of frames from one labelled stretch's end to the next one's, in training."""
        lengths = []
        for utterance in self.train:
            ends = np.append(utterance.starts()[1:], len(utterance.labels))
            lengths.append(np.diff(ends[utterance.labels[ends - 1] != UNLABELLED], prepend=0))
        return float(np.median(np.concatenate(lengths)))

    @cached_property
    def fingerprint(self) -> str:
        digest = hashlib.sha256(str(len(self.train)).encode())
        for utterance in (*self.train, *self.test):
            digest.update(utterance.features.tobytes() + utterance.labels.tobytes())
        return digest.hexdigest()


def _on_two_rows(signed: np.ndarray) -> Frames:
    return np.hstack([signed, -signed]).clip(0, 1).astype(np.float32, copy=False)


def signed(coded: Frames) -> Frames:
    """The features behind coded frames, in standard deviations."""
    over, under = np.hsplit(coded, 2)
    return np.multiply(over - under, FULL_SCALE, dtype=np.float32)


def with_noise(coded: Frames, deviations: float, rng: np.random.Generator) -> Frames:
    """Coded frames, with normal noise on the features behind them."""
    half = coded.shape[1] // 2
    noise = deviations / FULL_SCALE * rng.standard_normal((len(coded), half), np.float32)
    return _on_two_rows(coded[:, :half] - coded[:, half:] + noise)


def every(count: int, utterances: Sequence[Utterance]) -> tuple[list[Utterance], list[Utterance]]:
    """The rest, and one utterance in `count`. Those that end on the same class are counted together, so that
    no order of the classes leaves one out.
    """
    seen: dict[int, int] = {}
    parts: tuple[list[Utterance], list[Utterance]] = ([], [])
    for utterance in utterances:
        last = int(utterance.labels[-1])
        seen[last] = seen.get(last, 0) + 1
        parts[seen[last] % count == 0].append(utterance)
    return parts
