"""Samples of the vectors that a network's layers read."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import onnx

from circuitsyn.chips.graphs.running import Batching, Feeds, count_of, run_once, session_for
from circuitsyn.chips.graphs.sites import Site
from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError
from circuitsyn.threads import usable_cores

VALUES, VECTORS = 1_000_000, (128, 8192)  # kept for each layer


class Sample(NamedTuple):
    """Some of a layer's input `vectors` (groups, count, inputs), and how many it reads for one input."""

    vectors: Floats
    per_input: float


def samples_of(
    tapped: onnx.ModelProto, sites: Sequence[Site], feeds: Feeds, batching: Batching
) -> list[Sample]:
    """Drawn evenly from these inputs. The outputs of `tapped` are the data of `sites`."""
    names, count = [output.name for output in tapped.graph.output], count_of(feeds)
    session, rng, reads = (
        session_for(tapped, usable_cores(), False),
        np.random.default_rng(0),
        np.zeros(len(sites)),
    )
    kept: list[list[Floats]] = [[] for _ in sites]
    for batch, real in batching.batches(feeds):
        tensors = dict(zip(names, run_once(session, batch), strict=True))
        for number, site in enumerate(sites):
            groups, inputs, _ = site.weights.shape
            windows, places = site.windows(tensors[site.data])
            wanted = np.clip(VALUES // (groups * inputs), *VECTORS) * real / count
            there = math.ceil(math.prod(places) * real / count_of(batch))
            chosen = np.sort(rng.choice(there, min(math.ceil(wanted), there), replace=False))
            kept[number].append(windows[np.unravel_index(chosen, places)].reshape(-1, groups, inputs))
            reads[number] += there / count
    samples = []
    for site, parts, each in zip(sites, kept, reads, strict=True):
        vectors = np.concatenate(parts, dtype=np.float32).swapaxes(0, 1)
        if not np.isfinite(vectors).all():
            raise InputError(
                f'layer "{site.name}" gets NaN or infinity. Check that the inputs are scaled as in training.'
            )
        samples.append(Sample(vectors, float(each)))
    return samples
