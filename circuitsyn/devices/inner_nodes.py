"""The search for the voltage of a node inside a cell, at which its currents balance.

One round of it is a list of expressions, so that NumPy and the compiled kernels run the same steps.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import sympy
from numpy.typing import ArrayLike

from circuitsyn.devices.laws import VOLTAGES, Array, Expr, Symbols
from circuitsyn.devices.program import Program

MOST_NODES = 3  # each is searched anew in every round of the next
MOST_ROUNDS, PATIENCE = 150, 10
# Of the voltage across the cell. Two more of Newton's steps follow, so the currents are good to rounding.
LAST_STEP, LEAST_STEP = 2e-5, 1e-12
FAR = 1e30
HALVING = Symbols("n").halving  # 1 in the rounds that halve the bracket, whatever Newton's method says

Function = Callable[[Mapping[str, ArrayLike]], list[Array]]


class Search(NamedTuple):
    """`kept` are the voltage, the bracket's two ends, and 1 while the voltage still moves.

    `first` and `then` give their values at the start and after a round.
    """

    kept: tuple[Expr, ...]
    first: list[Expr]
    then: list[Expr]


def halves_in(count: int) -> float:
    return 1.0 * (count >= PATIENCE and count % 2)


def search_for(
    program: Program, node: str, currents: Sequence[Expr], slopes: Sequence[Expr], around: Sequence[Expr]
) -> Search:
    """`currents` leave the node, and `slopes` are their derivatives. It lies among the voltages `around`."""
    name, volts = program.add, VOLTAGES[node]
    low, high, moving = (Symbols("n")[f"{word}_{node}"] for word in ("low", "high", "moving"))
    least, most = name(sympy.Min(*around)), name(sympy.Max(*around))
    excess, slope = name(sympy.Add(*currents)), name(sympy.Add(*slopes))
    above, below = (
        name(sympy.Piecewise((volts, sign * excess > 0), (end, True))) for sign, end in ((-1, low), (1, high))
    )
    step = name(sympy.Piecewise((0, sympy.Abs(excess) < 1e-300), (-excess / slope, True)))
    reach = name(most - least + sympy.Abs(volts) + 1e-3)
    plain = name(volts + sympy.Max(sympy.Min(step, reach), -reach))
    halved = name((sympy.Max(above, volts - reach) + sympy.Min(below, volts + reach)) / 2)

    def outward(values: Sequence[Expr]) -> Expr:
        cases = (sympy.Piecewise((v, i > 0), (0, True)) for v, i in zip(values, currents, strict=True))
        return name(sympy.Add(*cases))

    # The logarithm of what leaves over what arrives is straight where a current is exponential.
    leaving, leaving_slope = outward(currents), outward(slopes)
    arriving = name(sympy.Add(*(sympy.Max(-current, 0) for current in currents)))
    bend = name(leaving_slope * arriving - (leaving_slope - slope) * leaving)
    bold = name(volts - sympy.log(leaving / arriving) * leaving * arriving / bend)
    # A step that leads out of the bracket, as one from a kink may, says nothing of the way that is left.
    way = name(sympy.Piecewise((FAR, name(step * excess) > 0), (sympy.Abs(step), True)))
    left = name(sympy.Min(way, 1e3 * (below - above)))
    enough = name(LAST_STEP * sympy.Min(most - least, 1) + LEAST_STEP)
    inside = name(sympy.Piecewise((plain, (plain > above) & (plain < below)), (halved, True)))
    floor, ceiling = name(sympy.Max(above, least)), name(sympy.Min(below, most))
    best = name(sympy.Piecewise((bold, (bold > floor) & (bold < ceiling)), (inside, True)))
    going = name(sympy.Piecewise((halved, HALVING > 0), (best, True)))
    moved = name(sympy.Piecewise((sympy.Max(sympy.Min(plain, below), above), left < enough), (going, True)))
    then = [sympy.Piecewise((moved, moving > 0), (volts, True)), above, below]
    then.append(sympy.Piecewise((0, left < enough), (moving, True)))
    first = [(least + most) / 2, -FAR, FAR, 1.0]
    return Search((volts, low, high, moving), [name(e) for e in first], [name(e) for e in then])


def solver(
    program: Program, searches: Sequence[Search]
) -> Callable[[Mapping[str, ArrayLike]], dict[str, ArrayLike]]:
    """A function that adds the inner voltages to the values. One that was not found is NaN."""
    steps = [(s, program.vectorised(s.first), program.vectorised(s.then)) for s in searches]

    def solved(given: Mapping[str, ArrayLike], depth: int = len(steps)) -> dict[str, ArrayLike]:
        values = dict(given)
        if not depth:
            return values
        search, first, then = steps[depth - 1]
        names = [symbol.name for symbol in search.kept]
        values |= zip(names, first(values), strict=True)
        for count in range(MOST_ROUNDS):
            values |= zip(
                names, then(solved(values, depth - 1) | {HALVING.name: halves_in(count)}), strict=True
            )
            if not np.any(values[names[-1]]):
                break
        values[names[0]] = np.where(values[names[-1]], np.nan, values[names[0]])
        return solved(values, depth - 1)

    return solved
