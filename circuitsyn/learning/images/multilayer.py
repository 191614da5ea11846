"""A multilayer classifier whose layers are synapse arrays."""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.learning.images.loading import Samples
from circuitsyn.synapses.checking import spaced
from circuitsyn.synapses.protocol import Energy, SynapseArray

MAX_WEIGHTS = 8_000_000
AT_ONCE = 2000  # images in a test's batch


class DivergedError(SimulationError):
    """Training that left the finite numbers."""


def initial_weights(sizes: Sequence[int], rng: np.random.Generator) -> list[Floats]:
    """Uniform within ±1/√inputs, in single precision. Each layer's last row is its bias."""
    if (count := sum((a + 1) * b for a, b in pairwise(sizes))) > MAX_WEIGHTS:
        raise InputError(
            f"the network has {count:,} weights, over the limit of {MAX_WEIGHTS:,}. Lower hidden."
        )
    return [(rng.uniform(-1, 1, (a + 1, b)) / np.sqrt(a)).astype(np.float32) for a, b in pairwise(sizes)]


def batches(samples: Samples, size: int, rng: np.random.Generator) -> Iterator[Samples]:
    """One shuffled pass."""
    order = rng.permutation(len(samples.y))
    return (samples.take(order[start : start + size]) for start in range(0, len(order), size))


class Multilayer:
    """Rectified hidden layers and a softmax. The forward pass reads the arrays; errors go back digitally,
    through the weights that the arrays hold.
    """

    def __init__(self, layers: Sequence[SynapseArray]) -> None:
        self.layers = list(layers)

    @property
    def energy(self) -> Energy:
        return sum((layer.energy for layer in self.layers), Energy())

    def _forward(self, x: Floats) -> tuple[list[Floats], Floats]:
        """Each layer's inputs, and the scores."""
        inputs: list[Floats] = []
        for layer in self.layers:
            inputs.append(np.hstack([np.maximum(x, 0) if inputs else x, np.ones((len(x), 1), x.dtype)]))
            with np.errstate(over="ignore", invalid="ignore"):
                x = layer.read(inputs[-1])
            if not np.abs(x).max() < 1e12:
                raise DivergedError("the training diverged. Lower the learning rate.")
        return inputs, x

    def accuracy(self, samples: Samples) -> float:
        starts = range(0, len(samples.y), AT_ONCE)
        guesses = [self._forward(samples.x[k : k + AT_ONCE])[1].argmax(axis=1) for k in starts]
        return float(np.mean(np.concatenate(guesses) == samples.y))

    def _probabilities(self, x: Floats) -> tuple[list[Floats], Floats]:
        inputs, scores = self._forward(x)
        # The floor keeps products clear of subnormal numbers, which are slow.
        odds = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -25))
        return inputs, odds / odds.sum(axis=1, keepdims=True)

    def _errors(self, inputs: list[Floats], last: Floats) -> list[Floats]:
        errors = [last]
        for layer, active in zip(self.layers[:0:-1], inputs[:0:-1], strict=True):
            errors.insert(0, self._sent_back(layer, errors[0]) * (active[:, :-1] > 0))
        return errors

    def _sent_back(self, layer: Any, errors: Floats) -> Floats:
        return errors @ layer.weights[:-1].T

    def _signals(self, batch: Samples, factor: float) -> tuple[list[Floats], list[Floats]]:
        """Each layer's inputs and errors, whose product is `factor` times its gradient."""
        inputs, error = self._probabilities(batch.x)
        error[np.arange(len(batch.y)), batch.y] -= 1
        return inputs, self._errors(inputs, error * (factor / len(batch.y)))

    def tile_error(self, samples: Samples) -> float:
        """The largest of the layers', on what a few of these samples put on their rows."""
        inputs = self._forward(samples.x[spaced(len(samples.y))])[0]
        layers: list[Any] = self.layers
        return max(layer.tile_error(x) for layer, x in zip(layers, inputs, strict=True))

    def gradients(self, batch: Samples, factor: float = 1.0) -> list[Floats]:
        """`factor` times the gradient of the batch's mean cross-entropy, for each layer."""
        return [x.T @ error for x, error in zip(*self._signals(batch, factor), strict=True)]

    def fisher(self, samples: Samples) -> list[Floats]:
        """The diagonal of the Fisher information: squared gradients, over the network's own predictions."""
        inputs, chances = self._probabilities(samples.x)
        totals = [np.zeros(layer.shape) for layer in self.layers]
        for label, target in enumerate(np.eye(chances.shape[1])):
            errors = self._errors(inputs, (chances - target) * np.sqrt(chances[:, [label]]))
            for total, x, error in zip(totals, inputs, errors, strict=True):
                total += np.square(x).T @ np.square(error) / len(samples.y)
        return totals

    def update(self, changes: Sequence[Floats]) -> None:
        for layer, change in zip(self.layers, changes, strict=True):
            layer.update(change)

    def descend(self, batch: Samples, rate: float) -> None:
        """One step of plain stochastic gradient descent."""
        self.update(self.gradients(batch, -rate))


class TiledNetwork(Multilayer):
    """On `TiledSynapses`, which are given the two factors of a gradient and not their product.

    With `through_arrays`, errors go back by reading the arrays the other way.
    """

    layers: list[Any]

    def __init__(self, layers: Sequence[SynapseArray], through_arrays: bool = False) -> None:
        super().__init__(layers)
        self._through_arrays = through_arrays

    def _sent_back(self, layer: Any, errors: Floats) -> Floats:
        return layer.read_back(errors)[:, :-1] if self._through_arrays else super()._sent_back(layer, errors)

    def tile_error(self, samples: Samples) -> float:
        if not self._through_arrays:
            return super().tile_error(samples)
        inputs, errors = self._signals(samples.take(spaced(len(samples.y))), 1.0)
        sent_back = [None, *errors[1:]]  # nothing goes back through the first layer
        return max(
            layer.tile_error(*pair) for layer, *pair in zip(self.layers, inputs, sent_back, strict=True)
        )

    def descend(self, batch: Samples, rate: float) -> None:
        for layer, x, error in zip(self.layers, *self._signals(batch, -rate), strict=True):
            layer.update_outer(x, error)
