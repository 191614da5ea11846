"""A built-in task, for runs without data: words that differ only in the order of their sounds."""

from itertools import permutations

import numpy as np

from circuitsyn.learning.speech.corpus import Corpus, Utterance

SOUNDS, FEATURES, NOISE = 3, 39, 2.0


def synthetic_words(train: int = 600, test: int = 300) -> Corpus:
    """Each word is the same three noisy sounds in one of their six orders, and labels all of its frames."""
    rng = np.random.default_rng(0)
    sounds, words = rng.standard_normal((SOUNDS, FEATURES)), list(permutations(range(SOUNDS)))
    utterances = []
    for n in range(train + test):
        clean = np.repeat(sounds[list(words[n % len(words)])], rng.integers(5, 11, SOUNDS), axis=0)
        noisy = (clean + NOISE * rng.standard_normal(clean.shape)).astype(np.float32)
        utterances.append(Utterance(noisy, np.full(len(noisy), n % len(words))))
    classes = ["".join("abc"[sound] for sound in word) for word in words]
    return Corpus(utterances[:train], utterances[train:], classes, "synthetic words", "tested on fresh ones")
