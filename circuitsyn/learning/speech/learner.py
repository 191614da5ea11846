"""A network that learns online: one utterance is one dataframe, and ends in one update."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.errors import SimulationError
from circuitsyn.learning.speech.corpus import UNLABELLED, Frames, Utterance
from circuitsyn.learning.speech.hidden import Frozen
from circuitsyn.learning.speech.network import Neurons, Readout
from circuitsyn.learning.speech.settings import NetworkSettings

Watch = Callable[[Frames, Frames], None]

PIECE = 384  # the most steps that are held at once
HEAP_BYTES = 2**24
INPUT_WEIGHTS, RECURRENT_WEIGHTS = 2.0, 0.3  # rms at the start, times the root of the number of rows


class Score(NamedTuple):
    """`accuracy` is by stretch of one label, which is by utterance where each has one label."""

    accuracy: float
    frame_accuracy: float


def first_weights(
    inputs: int, neurons: int, classes: int, rng: np.random.Generator
) -> tuple[Frames, Readout]:
    """The hidden weights, input rows first, and the readout."""

    def normal(rows: int, columns: int, size: float) -> Frames:
        return (rng.standard_normal((rows, columns)) * size / np.sqrt(rows)).astype(np.float32)

    hidden = np.vstack([normal(inputs, neurons, INPUT_WEIGHTS), normal(neurons, neurons, RECURRENT_WEIGHTS)])
    return hidden, Readout(normal(neurons, classes, 1.0))


class Learner:
    def __init__(self, hidden: Frozen, readout: Readout, settings: NetworkSettings) -> None:
        self.hidden, self.readout, self.settings = hidden, readout, settings
        # Once it has freed a block this large, glibc stops returning each step's temporaries to the kernel,
        # whose page faults would cost a quarter of a long step.
        np.empty(HEAP_BYTES, np.uint8)

    def learn(
        self, inputs: Frames, labels: np.ndarray, pace: float = 1.0, watch: Watch | None = None
    ) -> None:
        """Train on one dataframe, with the error scaled by `pace`. `watch` gets f and psi, piece by piece."""
        neurons, stride = self._neurons(inputs), min(self.hidden.stride or PIECE, PIECE)
        for start in range(0, len(inputs), stride):
            steps = slice(start, start + stride)
            if start == 0 or self.hidden.stride:
                weights = self.hidden.array.weights
            activity = neurons.run(inputs[steps], weights)
            error = pace * self.readout.error(activity.heard, labels[steps])
            psi = self.readout.psi(activity.slope, error)
            self.hidden.take(inputs[steps], activity.spikes, activity.f, psi)
            self.readout.take(activity.heard, error)
            if watch:
                watch(activity.f, psi)
        self.hidden.commit()
        self.readout.commit(self.settings.readout_rate)

    def score(self, utterances: Sequence[Utterance]) -> Score:
        """Nothing is heated, and nothing learns."""
        weights, stretches, frames = self.hidden.array.weights, [], []
        if not (np.isfinite(weights).all() and np.isfinite(self.readout.weights).all()):
            raise SimulationError("training diverged. Lower rate and readout_rate.")
        for utterance in utterances:
            labels, inputs = utterance.labels, utterance.features
            scores = self.readout.scores(self._neurons(inputs).run(inputs, weights).heard)
            starts = np.flatnonzero(np.diff(labels, prepend=labels[0] - 1))
            votes = np.add.reduceat(scores, starts).argmax(axis=1)
            stretches.append((votes == labels[starts])[labels[starts] != UNLABELLED])
            frames.append((scores.argmax(axis=1) == labels)[labels != UNLABELLED])
        return Score(float(np.concatenate(stretches).mean()), float(np.concatenate(frames).mean()))

    def rows_of(self, utterance: Utterance) -> Frames:
        """What the rows of the hidden array carry at each step: the inputs, and the spikes."""
        inputs = utterance.features
        return np.hstack([inputs, self._neurons(inputs).run(inputs, self.hidden.array.weights).spikes])

    def snapshot(self) -> dict[str, Any]:
        return self.hidden.snapshot() | {"readout": self.readout.weights, "bias": self.readout.bias}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.hidden.restore(snapshot)
        for name, values in (("readout", self.readout.weights), ("bias", self.readout.bias)):
            values[...] = checks.shaped(name, snapshot[name], values.shape)

    def _neurons(self, inputs: Frames) -> Neurons:
        settings = self.settings
        return Neurons(inputs.shape[1], settings.neurons, settings.membrane_time, settings.readout_time)
