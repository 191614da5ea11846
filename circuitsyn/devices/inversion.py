"""Finding the state that gives a conductance, for many cells at once."""

from collections.abc import Callable, Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError

TABLE_POINTS = 4097
PIECE, CACHED_PIECE = 65536, 8192
TOLERANCE = 1e-11

Curve = Callable[[Array, Mapping[str, ArrayLike]], Array]


class InverseTable:
    """Cubics from a curve's values back to its states. Values well under `knee` are told apart poorly.

    The knots are evenly spaced in the arcsinh of the value, or nearly, so that finding one needs no search.
    """

    def __init__(self, curve: Curve, bracket: tuple[float, float], knee: float) -> None:
        self._curve, self._knee, self._bracket = curve, knee, sorted(bracket)
        states = np.linspace(*bracket, TABLE_POINTS)
        levels, first = np.unique(self._level(curve(states, {})), return_index=True)
        finite = np.isfinite(levels)
        if finite.sum() < 2:
            raise InputError(
                "the cell's conductance does not depend on its first state. Check its parameters."
            )
        self._even = np.linspace(levels[finite][0], levels[finite][-1], TABLE_POINTS)
        terms = [np.interp(self._even, levels[finite], states[first[finite]])]
        knots = self._level(curve(terms[0], {}))
        with np.errstate(all="ignore"):
            for order in (1, 2, 3):
                terms.append(np.diff(terms[-1]) / (knots[order:] - knots[:-order]))
        columns = [*terms, knots, knots[1:], knots[2:]]
        self._cubics = np.nan_to_num([column[: len(terms[3])] for column in columns], posinf=0, neginf=0)

    def _level(self, values: Array) -> Array:
        return np.arcsinh(values / self._knee)

    def _states(self, values: Array) -> tuple[Array, NDArray[np.intp]]:
        """With the number of the interval in which each lies, 0 and the last being outside the table."""
        low, high = self._even[[0, -1]]
        level = self._level(values)
        place = (level - low) * ((TABLE_POINTS - 1) / (high - low)) + 1
        interval, level = np.fmin(np.fmax(place, 0), TABLE_POINTS).astype(np.intp), level.clip(low, high)
        a, b, c, d, *knots = (row.take(interval - 2, mode="clip") for row in self._cubics)
        found = a + (level - knots[0]) * (b + (level - knots[1]) * (c + (level - knots[2]) * d))
        return np.clip(found, self._bracket[0], self._bracket[1]), interval

    def __call__(self, values: Array) -> Array:
        return self._states(values)[0]

    @cached_property
    def _exact(self) -> NDArray[np.bool_]:
        """For each interval, whether it and its neighbours are well within the tolerance at their middles."""
        middles = self._knee * np.sinh((self._even[1:] + self._even[:-1]) / 2)
        good = np.abs(self._curve(self(middles), {}) - middles) <= TOLERANCE / 2 * np.abs(middles)
        return np.pad(good[:-2] & good[1:-1] & good[2:], 2)

    def look_up(self, values: Array) -> tuple[Array, NDArray[np.bool_]]:
        """States for a flat array, and which of them need no correction."""
        found, exact = np.empty(len(values)), np.empty(len(values), bool)
        for start in range(0, len(values), CACHED_PIECE):
            piece = slice(start, start + CACHED_PIECE)
            found[piece], interval = self._states(values[piece])
            exact[piece] = self._exact.take(interval)
        return found, exact


def invert(
    curve: Curve,
    target: Array,
    bracket: tuple[float, float],
    varied: Mapping[str, ArrayLike],
    table: InverseTable | None = None,
) -> Array:
    """Solve curve(state, varied) = target for a curve that is monotonic inside `bracket`."""
    if varied or table is None or target.size < TABLE_POINTS / 2:
        return _solve(curve, target, bracket, varied, table)
    found, exact = table.look_up(target.ravel())
    if not exact.all():
        found[~exact] = _solve(curve, target.ravel()[~exact], bracket, varied, table)
    return found.reshape(target.shape)


def _solve(
    curve: Curve,
    target: Array,
    bracket: tuple[float, float],
    varied: Mapping[str, ArrayLike],
    table: InverseTable | None,
) -> Array:
    knee = 1e-3 * np.abs(target[target != 0]).min(initial=1.0)

    def level(conductance: Array) -> Array:
        return np.arcsinh(conductance / knee)  # nearly straight for exponential cells too

    if not varied:
        table = table or InverseTable(curve, bracket, knee)
        estimate = wanted = table(target)
        for _ in range(4):
            reached = curve(estimate, {})
            if (np.abs(reached - target) <= TOLERANCE * np.abs(target)).all():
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
            goal, *values = (array[piece][~root.success][:1] for array in flat)
            own = dict(zip(varied, values, strict=True))
            low, high = sorted(np.ravel(curve(np.full(1, end), own))[0] for end in bracket)
            raise InputError(
                f"no state of this cell gives {np.sinh(goal[0]) * knee:g} S: at its read voltage, its states "
                f"give {low:g} to {high:g} S. Check its parameters and range."
            )
        found[piece] = root.x
    return found.reshape(given[0].shape)
