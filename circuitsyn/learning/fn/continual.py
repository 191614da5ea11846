"""Tasks learnt one after another on one shared output, by FN synapses and by the methods beside them."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.stats import qmc

from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.laws import Array
from circuitsyn.learning.fn.rules import Adam, Consolidation
from circuitsyn.learning.images.loading import Samples
from circuitsyn.learning.images.multilayer import Multilayer, batches, initial_weights
from circuitsyn.synapses.fn import FNSynapses
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.protocol import Energy


class Schedule(NamedTuple):
    hidden: Sequence[int]
    epochs: int
    batch: int


class Lesson(NamedTuple):
    """`accuracy[k, t]` is that on task t after task k was learnt."""

    accuracy: Array
    energy: Energy
    tile_error: float = 0.0

    @property
    def final(self) -> float:
        return float(self.accuracy[-1].mean())

    @property
    def learnt(self) -> float:
        return float(self.accuracy.diagonal().mean())


def two_way_tasks(samples: Samples, count: int) -> list[Samples]:
    """Classes 0 and 1, then 2 and 3, and so on, each labelled 0 and 1."""
    tasks = (samples.take(samples.y // 2 == task) for task in range(count))
    return [Samples(task.x, task.y % 2) for task in tasks]


def candidates(ranges: Mapping[str, Sequence[float]], count: int) -> list[dict[str, float]]:
    """`count` trials that cover up to three logarithmic ranges evenly (a Hammersley set), without repeats."""
    ranks = qmc.Halton(2, scramble=False).random(count).argsort(axis=0).argsort(axis=0)
    shares = (np.column_stack([np.arange(count), ranks]) + 0.5) / count
    low, high = (np.array([ends[end] for ends in ranges.values()]) for end in (0, -1))
    trials = dict.fromkeys(map(tuple, (low * (high / low) ** shares[:, : len(ranges)]).tolist()))
    return [dict(zip(ranges, trial, strict=True)) for trial in trials]


def learn_in_turn(
    tasks: Sequence[Samples],
    checks: Sequence[Samples],
    schedule: Schedule,
    rng: np.random.Generator,
    *,
    rate: float,
    adam: bool = False,
    strength: float | None = None,
    stiffening: float | None = None,
    device: FNSynapse | None = None,
) -> Lesson:
    """Train by SGD or Adam: with or without EWC of `strength`, on floats or on FN synapses of `stiffening`.

    `stiffening` is in units of each layer's largest starting weight, 1/√inputs.
    """
    start = initial_weights([tasks[0].x.shape[1], *schedule.hidden, 2], rng)
    if stiffening is None:
        network = Multilayer([IdealSynapses(weights) for weights in start])
    else:
        cell = device or FNSynapse()
        network = Multilayer([FNSynapses(cell, w, stiffening / np.sqrt(len(w) - 1)) for w in start])
    optimiser = Adam(network, rate) if adam else None
    penalty = None if strength is None else Consolidation(network, strength)
    accuracy, energy = [], network.energy
    for number, task in enumerate(tasks):
        before = network.energy
        for _ in range(schedule.epochs):
            for batch in batches(task, schedule.batch, rng):
                if not (optimiser or penalty):
                    network.descend(batch, rate)
                    continue
                gradients = network.gradients(batch)
                if penalty and number:
                    penalty.add_to(gradients)
                network.update(optimiser.changes(gradients) if optimiser else [-rate * g for g in gradients])
        energy += network.energy - before
        if penalty and number + 1 < len(tasks):
            penalty.remember(task)
        accuracy.append([network.accuracy(check) for check in checks])
    return Lesson(np.array(accuracy), energy, 0.0 if stiffening is None else network.tile_error(checks[-1]))
