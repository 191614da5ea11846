"""Finding the state that gives a conductance, for many cells at once."""

from collections.abc import Callable, Mapping

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError

TABLE_POINTS = 4097
PIECE = 65536

Curve = Callable[[Array, Mapping[str, ArrayLike]], Array]


class InverseTable:
    """A spline from a curve's values back to its states. Values well under `knee` are told apart poorly."""

    def __init__(self, curve: Curve, bracket: tuple[float, float], knee: float) -> None:
        from scipy.interpolate import CubicSpline

        states = np.linspace(*bracket, TABLE_POINTS)
        levels, first = np.unique(np.arcsinh(curve(states, {}) / knee), return_index=True)
        finite = np.isfinite(levels)
        if finite.sum() < 2:
            raise InputError(
                "the cell's conductance does not depend on its first state. Check its parameters."
            )
        self._spline, self._knee = CubicSpline(levels[finite], states[first[finite]]), knee

    def __call__(self, values: Array) -> Array:
        return self._spline(np.clip(np.arcsinh(values / self._knee), *self._spline.x[[0, -1]]))


def invert(
    curve: Curve,
    target: Array,
    bracket: tuple[float, float],
    varied: Mapping[str, ArrayLike],
    table: InverseTable | None = None,
) -> Array:
    """Solve curve(state, varied) = target for a curve that is monotonic inside `bracket`."""
    knee = 1e-3 * np.abs(target[target != 0]).min(initial=1.0)

    def level(conductance: Array) -> Array:
        return np.arcsinh(conductance / knee)  # nearly straight for exponential cells too

    if not varied:
        table = table or InverseTable(curve, bracket, knee)
        estimate = wanted = table(target)
        for _ in range(4):
            reached = curve(estimate, {})
            if (np.abs(reached - target) <= 1e-11 * np.abs(target)).all():
                return np.asarray(estimate)
            estimate = np.clip(estimate + wanted - table(reached), min(bracket), max(bracket))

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
