"""What a pulse's true edges would have changed, after it was run with vertical ones.

Vertical edges put a state's change out by up to 0.1 %. That is made good where the change is large, since a
threshold or an exponential read may then multiply it. The edges take no time steps and no wire solve: the
cells' rates are sampled with the voltages of the flat top scaled down.
"""

import numpy as np

from circuitsyn.fast.compiling import bare, small_part
from circuitsyn.fast.elementary import exp
from circuitsyn.fast.stepper import Stepper, copy_planes
from circuitsyn.fast.stepping import rates_into
from circuitsyn.fast.system import System
from circuitsyn.wiring import EDGES_PER_WIDTH

LARGE_CHANGE = 0.03  # of a state's scale. In a smaller change, vertical edges cost under 3e-5 of the scale.
# Levels and weights: Gauss's rule for the mean rate on an edge, less the half of it that is spent at rest.
SAMPLES = ((0.1127017, 5 / 18), (0.5, 8 / 18), (0.8872983, 5 / 18), (0.0, -0.5))


@small_part
def _weight(p: Stepper, k: int, n: int, width: float) -> float:
    """From 0 to 1 as a change grows large. It has no jump, which would mislead a fit."""
    rate, slope = p.rates[1, k, n], p.rates[1, len(p.x) + k, n]
    change = width * max(abs(rate), abs(slope * p.x[k, n]) / 10)
    return min(max(2 * change / (LARGE_CHANGE * p.scales[k]) - 1, 0.0), 1.0)


@small_part
def _edges_matter(p: Stepper, width: float) -> bool:
    found = 0
    for k in range(len(p.x)):
        for n in range(0 if p.follows[k] else p.x.shape[1]):
            found += _weight(p, k, n, width) > 0
    return found > 0


@bare
def mend_edges(s: System, p: Stepper, width: float) -> None:
    """At the end of a flat top, whose rates the stepper still holds."""
    if not _edges_matter(p, width):
        return
    count, edge, top, surplus = len(p.x), width / EDGES_PER_WIDTH, p.history[0], p.start
    copy_planes(s.v, top)
    for k in range(count):
        for n in range(surplus.shape[1]):
            surplus[k, n] = -0.5 * p.rates[1, k, n]
    for level, weight in SAMPLES:
        for t in range(len(top)):
            for n in range(top.shape[1]):
                s.v[t, n] = level * top[t, n]
        rates_into(s, p, p.rates[0])
        for k in range(count):
            for n in range(surplus.shape[1]):
                surplus[k, n] += weight * p.rates[0, k, n]
    copy_planes(top, s.v)
    for k in range(count):
        x, rate, slope, fading = p.x[k], surplus[k], p.rates[1, count + k], p.rates[0, count + k]
        for n in range(0 if p.follows[k] else len(x)):
            # The rise only shifted the pulse in time, so it counts as the fall does, less what has faded.
            both = 1 + exp(min(width * fading[n], 0.0))
            change = _weight(p, k, n, width) * both * edge * rate[n] / (1 + (edge * slope[n]) ** 2)
            x[n] += change if np.isfinite(change) else 0.0
