"""A Hopfield network of neurons that are 0 or 1. The last row of its weights is the always-on reference."""

from dataclasses import dataclass

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.synapses.protocol import SynapseArray

CYCLES_PER_NEURON = 10
ROUNDING = 1e-9  # a neuron whose current is zero but for this stays as it is


@dataclass(frozen=True)
class Recall:
    """The states from a start to its end, and the cost of each by eq. 16, in units of the weights."""

    states: tuple[str, ...]
    costs: tuple[float, ...]
    settled: bool


def bits_of(states: list[str]) -> Array:
    return np.array([[bit == "1" for bit in state] for state in states], dtype=float)


def text_of(bits: Array) -> str:
    return "".join("1" if bit else "0" for bit in bits)


def storing(patterns: list[str], rule: str) -> Array:
    """Weights (neurons + 1, neurons) whose stable states include `patterns`, as far as the rule can."""
    signs = 2 * bits_of(patterns) - 1
    coupling = signs.T @ signs if rule == "hebb" else np.linalg.pinv(signs) @ signs
    np.fill_diagonal(coupling, 0)
    coupling[np.abs(coupling) < 1e-12] = 0
    return np.vstack([2 * coupling, -coupling.sum(axis=0)])


def recall(synapses: SynapseArray, starts: list[str], accuracy: float) -> list[Recall]:
    """Let each start settle, one flip a cycle: of the neurons that would flip, that of the highest current.

    `accuracy` is that of a weight. Currents that it cannot tell apart are tied, and the lowest index wins.
    """
    bits = bits_of(starts)
    neurons = bits.shape[1]
    reference = synapses.read(np.eye(neurons + 1)[-1])
    states: list[list[str]] = [[] for _ in starts]
    costs: list[list[float]] = [[] for _ in starts]
    moving = list(range(len(starts)))
    for _ in range(CYCLES_PER_NEURON * neurons):
        currents = synapses.read(np.column_stack([bits[moving], np.ones(len(moving))]))
        still = []
        for k, current in zip(moving, currents, strict=True):
            states[k].append(text_of(bits[k]))
            costs[k].append(0.0 - float(bits[k] @ (current + reference)) / 2)
            doubt = accuracy * np.sqrt(1 + bits[k].sum())
            would_flip = np.where(bits[k], -current, current) > ROUNDING
            if would_flip.any():
                first = np.argmax(would_flip & (current >= current[would_flip].max() - 2 * doubt))
                bits[k, first] = 1 - bits[k, first]
                still.append(k)
        moving = still
        if not moving:
            break
    return [Recall(tuple(states[k]), tuple(costs[k]), k not in moving) for k in range(len(starts))]
