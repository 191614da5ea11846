"""What a chip's tiles hold, beside the network's own weights."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuitsyn.chips.layer import Layer
from circuitsyn.devices.laws import Floats
from circuitsyn.plotting.figures import counted, plain

MOST_DOTS, MOST_NAMED = 3000, 8


def _as_read(layer: Layer) -> Floats:
    transfer = layer.transfer
    return np.tensordot(np.array(transfer.significance, np.float32), layer.linear, 1) * transfer.scale


def draw_weights(layers: Sequence[Layer], axes: Any) -> None:
    for layer in layers:
        some = np.random.default_rng(0).choice(
            layer.weights.size, min(layer.weights.size, MOST_DOTS // len(layers) + 1), replace=False
        )
        wanted, found = (
            values.ravel()[some] / (np.abs(layer.weights).max() or 1.0)
            for values in (layer.weights, _as_read(layer))
        )
        axes.plot(wanted, found, ".", markersize=2, label=plain(layer.name)[-30:])
    axes.axline((0, 0), slope=1, color="k", linewidth=0.6)
    axes.set(xlabel="weight, over its layer's largest", ylabel="as read through the wires")
    if len(layers) <= MOST_NAMED:
        axes.legend(fontsize="x-small", markerscale=4)


def draw_layer_errors(layers: Sequence[Layer], axes: Any) -> None:
    errors = [np.linalg.norm(_as_read(x) - x.weights) / (np.linalg.norm(x.weights) or 1.0) for x in layers]
    axes.bar(range(len(layers)), 100 * np.array(errors))
    axes.set_ylabel("rms error of the weights as read (%)")
    counted(axes.xaxis, "layer")
