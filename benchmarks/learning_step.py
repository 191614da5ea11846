"""The cost of a training step on tiled devices, with ideal wires, over that of the same step on plain floats.

    python benchmarks/learning_step.py [MNIST_FOLDER]

Both train the default network of `circuitsyn learn mnist` on the same batches, in turns, in single precision.
The tiles use mixed-precision training, and the plain step is bare NumPy. The target is 5 or less.
"""

import os
import sys
import time
from pathlib import Path

import numpy as np

from circuitsyn.devices.cards import find_card
from circuitsyn.learning.images.loading import Samples, load_images
from circuitsyn.learning.images.mnist import DEVICES, Settings
from circuitsyn.learning.images.multilayer import Floats, Multilayer, batches, initial_weights
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.tiled import TiledSynapses

TARGET = 5.0
SHARED = Path(os.environ.get("CIRCUITSYN_DATA", Path(__file__).resolve().parents[2] / "shared" / "data"))


def plain_step(weights: list[Floats], batch: Samples, rate: float) -> None:
    first, second = weights
    hidden = np.maximum(batch.x @ first[:-1] + first[-1], 0)
    scores = hidden @ second[:-1] + second[-1]
    error = np.exp(np.maximum(scores - scores.max(axis=1, keepdims=True), -25))
    error /= error.sum(axis=1, keepdims=True)
    error[np.arange(len(error)), batch.y] -= 1
    error *= rate / len(error)
    back = error @ second[:-1].T * (hidden > 0)
    for layer, x, delta in ((second, hidden, error), (first, batch.x, back)):
        layer[:-1] -= x.T @ delta
        layer[-1] -= delta.sum(axis=0)


def main() -> int:
    settings = Settings()
    images = load_images(
        Path(sys.argv[1]) if len(sys.argv) > 1 else SHARED / "mnist", np.random.default_rng(0)
    )
    start = initial_weights([784, *settings.hidden, 10], np.random.default_rng(1))
    rng = np.random.default_rng(2)
    steps = [batch for _ in range(settings.epochs) for batch in batches(images.train, settings.batch, rng)]
    work = list(zip(steps, np.linspace(settings.rate, 0, len(steps), endpoint=False).tolist(), strict=True))
    print(f"{'device':14} {'floats (ms)':>11} {'device (ms)':>11} {'ratio':>6}  accuracy: floats, device")
    worst = 0.0
    for name, source in DEVICES.items():
        card, floats = find_card(source), [layer.copy() for layer in start]
        network = Multilayer(
            [
                TiledSynapses(
                    card.to_device(), w, settings.limit / (len(w) - 1) ** 0.5, spread=card.population
                )
                for w in start
            ]
        )
        spent = np.zeros(2)
        for first in range(0, len(work), 50):
            times = [time.perf_counter()]
            for batch, rate in work[first : first + 50]:
                plain_step(floats, batch, rate)
            times.append(time.perf_counter())
            for batch, rate in work[first : first + 50]:
                network.descend(batch, rate)
            times.append(time.perf_counter())
            spent += np.diff(times) if first else 0  # the first turn compiles
        plain, device = 1e3 * spent / (len(work) - 50)
        control = Multilayer([IdealSynapses(layer) for layer in floats]).accuracy(images.test)
        worst = max(worst, device / plain)
        accuracies = f"{control:.3f}, {network.accuracy(images.test):.3f}"
        print(f"{name:14} {plain:11.3f} {device:11.3f} {device / plain:6.2f}  {accuracies}")
    print(f"worst ratio {worst:.2f}; the target is {TARGET:g}")
    return int(worst > TARGET)


if __name__ == "__main__":
    sys.exit(main())
