"""Finding the state that gives a conductance, for many cells at once."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError

TABLE_POINTS = 2049
PIECE = 65536

Curve = Callable[[Array, Mapping[str, ArrayLike]], Array]


def invert(
    curve: Curve, target: Array, bracket: tuple[float, float], varied: Mapping[str, ArrayLike]
) -> Array:
    """Solve curve(state, varied) = target for a curve that is monotonic inside `bracket`."""
    knee = 1e-3 * np.abs(target[target != 0]).min(initial=1.0)

    def level(conductance: Array) -> Array:
        return np.arcsinh(conductance / knee)  # nearly straight for exponential cells too

    if not varied:
        states = np.linspace(*bracket, TABLE_POINTS)
        levels = level(curve(states, {}))
        if levels[0] > levels[-1]:
            states, levels = states[::-1], levels[::-1]
        estimate = wanted = np.interp(level(target), levels, states)
        for _ in range(4):
            reached = curve(estimate, {})
            if np.allclose(reached, target, rtol=1e-11, atol=0):
                return np.asarray(estimate)
            estimate = estimate + wanted - np.interp(level(reached), levels, states)

    from scipy.optimize.elementwise import find_root

    def miss(state: Array, goal: Array, *values: Array) -> Array:
        return level(curve(state, dict(zip(varied, values, strict=True)))) - goal

    given = np.broadcast_arrays(level(target), *varied.values())
    flat = [array.reshape(-1) for array in given]
    found = np.empty(given[0].size)
    for start in range(0, found.size, PIECE):
        piece = slice(start, start + PIECE)
        root = find_root(miss, bracket, args=tuple(a[piece] for a in flat), tolerances={"fatol": 1e-12})
        if not root.success.all():
            missed = np.sinh(flat[0][piece][~root.success][0]) * knee
            raise InputError(f"no state of this cell gives {missed:g} S. Check its parameters and range.")
        found[piece] = root.x
    return found.reshape(given[0].shape)
