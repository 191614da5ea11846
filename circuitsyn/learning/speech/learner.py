"""A network that learns online: each dataframe, an utterance or a part of one, ends in one update."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.errors import SimulationError
from circuitsyn.learning.speech.corpus import UNLABELLED, Frames, Utterance
from circuitsyn.learning.speech.hidden import Frozen
from circuitsyn.learning.speech.network import Neurons, Readout
from circuitsyn.learning.speech.scoring import Score, score_of
from circuitsyn.learning.speech.settings import NetworkSettings

Watch = Callable[[Frames, Frames], None]

PIECE = 384  # the most steps that are held at once
DIVERGED = "training diverged. Lower rate and readout_rate."
HEAP_BYTES = 2**24
INPUT_WEIGHTS, RECURRENT_WEIGHTS = 2.0, 0.3  # rms at the start, times the root of the number of rows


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
        """Train on one utterance, with the error scaled by `pace`. `watch` gets f and psi, piece by piece.

        Its dataframes are equally long, and the neurons run on from one to the next.
        """
        neurons, count = self._neurons(inputs), -(-len(inputs) // (self.settings.dataframe or len(inputs)))
        for steps in zip(np.array_split(inputs, count), np.array_split(labels, count), strict=True):
            self._learn_dataframe(neurons, *steps, pace, watch)

    def _learn_dataframe(
        self, neurons: Neurons, inputs: Frames, labels: np.ndarray, pace: float, watch: Watch | None
    ) -> None:
        stride, full = min(self.hidden.stride or PIECE, PIECE), self.settings.full_frames or len(inputs)
        # Labelled frames add up to a step that is too long, unless the cells forget most of them.
        share = float(np.mean(labels != UNLABELLED))
        hidden_scale, readout_scale = (
            full / max(share * frames, full) for frames in (self.hidden.remembered(len(inputs)), len(inputs))
        )
        for start in range(0, len(inputs), stride):
            steps = slice(start, start + stride)
            if start == 0 or self.hidden.stride:
                weights = self.hidden.array.weights
            activity = neurons.run(inputs[steps], weights)
            error = pace * self.readout.error(activity.heard, labels[steps])
            psi = self.readout.psi(activity.slope, hidden_scale * error)
            if not np.isfinite(psi.sum()):
                raise SimulationError(DIVERGED)
            self.hidden.take(inputs[steps], activity.spikes, activity.f, psi)
            self.readout.take(activity.heard, error)
            if watch:
                watch(activity.f, psi)
        self.hidden.commit()
        self.readout.commit(self.settings.readout_rate * readout_scale)

    def score(self, utterances: Sequence[Utterance]) -> Score:
        """Nothing is heated, and nothing learns."""
        weights = self.hidden.array.weights
        if not (np.isfinite(weights).all() and np.isfinite(self.readout.weights).all()):
            raise SimulationError(DIVERGED)
        return score_of(lambda x: self.readout.scores(self._neurons(x).run(x, weights).heard), utterances)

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
        return Neurons(
            inputs.shape[1], settings.neurons, settings.membrane_time, settings.readout_time or 0.0
        )
