"""Accuracies, and what a network must beat: the commonest class, and a linear classifier of single frames."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import log_softmax

from circuitsyn.learning.speech.corpus import UNLABELLED, Corpus, Frames, Utterance, signed

MOST_VALUES = 6_000_000  # frames times classes that the linear classifier is fitted to
ITERATIONS, RIDGE = 100, 1e-5


class Score(NamedTuple):
    """`accuracy` is by stretch of one label, which is by utterance where each has one label."""

    accuracy: float
    frame_accuracy: float


def score_of(classify: Callable[[Frames], Frames], utterances: Sequence[Utterance]) -> Score:
    """`classify` gives a score for each frame and class."""
    stretches, frames = [], []
    for utterance in utterances:
        labels, scores, starts = utterance.labels, classify(utterance.features), utterance.starts()
        votes = np.add.reduceat(scores, starts).argmax(axis=1)
        stretches.append((votes == labels[starts])[labels[starts] != UNLABELLED])
        frames.append((scores.argmax(axis=1) == labels)[labels != UNLABELLED])
    return Score(float(np.concatenate(stretches).mean()), float(np.concatenate(frames).mean()))


def commonest_share(corpus: Corpus) -> float:
    """The frame accuracy of always naming the test part's commonest class."""
    labels = np.concatenate([utterance.labels for utterance in corpus.test])
    counts = np.bincount(labels[labels != UNLABELLED])
    return float(counts.max() / counts.sum())


def linear_score(corpus: Corpus) -> Score:
    """Softmax regression on each frame's own features. `corpus` is coded."""
    labels, classes = np.concatenate([u.labels for u in corpus.train]), len(corpus.classes)
    chosen = np.flatnonzero(labels != UNLABELLED)
    chosen = np.random.default_rng(0).permutation(chosen)[: MOST_VALUES // classes]

    def with_bias(coded: Frames) -> Frames:
        return np.pad(signed(coded), ((0, 0), (0, 1)), constant_values=1)

    x, right = (
        with_bias(np.concatenate([u.features for u in corpus.train])[chosen]),
        (np.arange(len(chosen)), labels[chosen]),
    )

    def loss(flat: np.ndarray) -> tuple[float, np.ndarray]:
        logs = log_softmax(x @ flat.reshape(-1, classes).astype(np.float32), axis=1)
        error = np.exp(np.maximum(logs, -30))
        error[right] -= 1
        return RIDGE / 2 * flat @ flat - logs[right].mean(dtype=float), (x.T @ error).ravel() / len(
            x
        ) + RIDGE * flat

    start = np.zeros(x.shape[1] * classes)
    weights = minimize(loss, start, jac=True, method="L-BFGS-B", options={"maxiter": ITERATIONS}).x
    return score_of(lambda coded: with_bias(coded) @ weights.reshape(-1, classes), corpus.test)
