"""Rules that turn gradients into wanted changes: Adam, and elastic weight consolidation."""

from collections.abc import Sequence

import numpy as np

from circuitsyn.learning.images.loading import Samples
from circuitsyn.learning.images.multilayer import Floats, Multilayer

TINY = 1e-15  # a floor that keeps decaying sums clear of subnormal numbers, which are slow


class Adam:
    """Kingma and Ba (2015), with their constants."""

    def __init__(self, network: Multilayer, rate: float) -> None:
        self._rate, self._steps = rate, 0
        self._moments = [np.zeros((2, *layer.shape), layer.weights.dtype) for layer in network.layers]

    def changes(self, gradients: Sequence[Floats]) -> list[Floats]:
        self._steps += 1
        first, second = 1 - 0.9**self._steps, (1 - 0.999**self._steps) ** 0.5
        changes = []
        for gradient, (mean, square) in zip(gradients, self._moments, strict=True):
            work = gradient + TINY
            work *= 0.1
            mean *= 0.9
            mean += work
            work *= work
            work *= 0.1
            square *= 0.999
            square += work
            np.sqrt(square, out=work)
            work += 1e-8 * second
            np.divide(mean, work, out=work)
            work *= -self._rate * second / first
            changes.append(work)
        return changes


class Consolidation:
    """The penalty of Kirkpatrick et al. (2017): strength/2 · F·(w − w_task)², summed over finished tasks."""

    def __init__(self, network: Multilayer, strength: float) -> None:
        self._network, self._strength = network, strength
        self._sums = [np.zeros((2, *layer.shape), layer.weights.dtype) for layer in network.layers]

    def remember(self, task: Samples) -> None:
        layers, fisher = self._network.layers, self._network.fisher(task)
        for layer, information, (stiffness, pull) in zip(layers, fisher, self._sums, strict=True):
            weighted = np.where(information > TINY, self._strength * information, 0.0)
            stiffness += weighted
            pull += weighted * layer.weights

    def add_to(self, gradients: Sequence[Floats]) -> None:
        for layer, gradient, (stiffness, pull) in zip(
            self._network.layers, gradients, self._sums, strict=True
        ):
            gradient += stiffness * layer.weights - pull
