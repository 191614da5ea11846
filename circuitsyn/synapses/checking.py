"""Holding a fast array's reads to the exact `Crossbar` that it stands for."""

import numpy as np

from circuitsyn.arrays import Crossbar
from circuitsyn.devices.laws import Array

TILE_TOLERANCE = 0.02
SAMPLED = 4  # input vectors, and columns of tiles


def spaced(count: int) -> list[int]:
    """A few of so many places, evenly spread."""
    return np.unique(np.linspace(0, count - 1, min(count, SAMPLED)).round().astype(int)).tolist()


def sampled(signals: Array) -> Array:
    """A few of the vectors (..., lines), and none that is all 0 unless all are."""
    vectors = np.reshape(signals, (-1, signals.shape[-1])).astype(float)
    live = vectors[vectors.any(axis=1)]
    return live[spaced(len(live))] if len(live) else vectors[:1]


def read_error(found: Array, exact: Array) -> float:
    """The rms difference, over the rms of the exact reads."""
    difference = float(np.linalg.norm(found - exact))
    return difference and difference / max(float(np.linalg.norm(exact)), 1e-6 * difference)


def error_against(tile: Crossbar, weights: Array, inputs: Array) -> float:
    """For an array that reads `inputs @ weights`, and is one ohmic `tile`."""
    vectors = sampled(inputs)
    vectors /= np.abs(vectors).max(initial=0) or 1.0
    volts = tile.device.read_voltage
    return read_error(vectors @ weights, tile.read(volts * vectors) / (volts * tile.weight_scale))
