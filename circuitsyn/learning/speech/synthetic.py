"""A built-in task, for runs without data: words made of a few noisy sounds."""

from itertools import combinations

import numpy as np

from circuitsyn.learning.speech.corpus import Corpus, Utterance

SOUNDS, LENGTH, FEATURES, NOISE = 5, 3, 39, 2.0


def synthetic_words(train: int = 600, test: int = 300) -> Corpus:
    """Each of ten words is three of five sounds, so no one frame tells it. A word labels all its frames."""
    rng = np.random.default_rng(0)
    sounds, words = rng.standard_normal((SOUNDS, FEATURES)), list(combinations(range(SOUNDS), LENGTH))
    utterances = []
    for n in range(train + test):
        clean = np.repeat(sounds[list(words[n % len(words)])], rng.integers(5, 11, LENGTH), axis=0)
        noisy = (clean + NOISE * rng.standard_normal(clean.shape)).astype(np.float32)
        utterances.append(Utterance(noisy, np.full(len(noisy), n % len(words))))
    classes = ["".join("abcde"[sound] for sound in word) for word in words]
    return Corpus(utterances[:train], utterances[train:], classes, "synthetic words", "tested on fresh ones")
