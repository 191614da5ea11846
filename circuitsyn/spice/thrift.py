"""Forms of a cell's laws that mean the same, and cost ngspice less.

ngspice pastes each argument into a function's text, and evaluates a separate derivative for each node voltage
that a source names. It shares no part between them, so its time grows fast with the size of a law.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import sympy

from circuitsyn.devices import elements as parts
from circuitsyn.devices.laws import VOLTAGES, Expr, Law, split

MOST_SPLITS = 2  # each doubles the text
HEAVY = 60  # terms in a law that is written out


def in_cases(expr: Expr, splits: int = MOST_SPLITS) -> Expr:
    """A choice that `expr` makes several times is made once, outside. Only one case is then evaluated."""
    counts = Counter(_always_evaluated(expr))
    for part in (part for part, count in counts.items() if count > 1 and splits):
        if isinstance(part, sympy.Min | sympy.Max) and len(part.args) == 2:
            a, b = part.args
            condition, outcomes = (a < b if isinstance(part, sympy.Min) else a > b), (a, b)
        elif isinstance(part, sympy.Rel):
            condition, outcomes = part, (sympy.true, sympy.false)
        else:
            continue
        cases = [expr.xreplace({part: outcome}) for outcome in outcomes]
        if not any(case.has(sympy.zoo, sympy.nan, sympy.oo, -sympy.oo, sympy.I) for case in cases):
            first, second = (in_cases(case, splits - 1) for case in cases)
            return sympy.Piecewise((first, condition), (second, True), evaluate=False)
    return expr


def _always_evaluated(expr: Expr) -> Iterator[Expr]:
    """A case may hold what has no value outside it, such as a logarithm."""
    yield expr
    for part in [expr.args[0][1]] if isinstance(expr, sympy.Piecewise) else expr.args:
        yield from _always_evaluated(part)


@cache
def _size(expr: Expr) -> int:
    if isinstance(expr, Law):
        uses = Counter(sympy.preorder_traversal(expr.body()))
        pasted = (
            uses[name] * (_size(given) - 1) for name, given in zip(expr.arguments(), expr.args, strict=True)
        )
        return _size(expr.body()) + sum(pasted)
    return 1 + sum(map(_size, expr.args))


def worth_a_node(elements: Sequence[parts.Element]) -> dict[str, Expr]:
    """What a heavy current takes from several node voltages, and the current itself if others use it.

    On a node of its own, each is one variable to whatever uses it. The keys suggest names.
    """
    found: dict[Expr, str] = {}
    values = [value for element in elements for value in parts.values_of(element)]
    for branch in (e for e in elements if isinstance(e, parts.Branch) and isinstance(e.current, Law)):
        call = branch.current
        if _size(call) < HEAVY:
            continue
        for name, given in zip(call.arguments(), call.args, strict=True):
            voltages = [symbol for symbol in given.free_symbols if split(symbol)[0] == "v"]
            # Newton's steps stay the same only if the node's voltage is linear in the others.
            if (
                len(voltages) > 1
                and given.is_polynomial(*voltages)
                and sympy.total_degree(given, *voltages) == 1
            ):
                found.setdefault(given, f"{branch.name}_{split(name)[1]}")
        if sum(value.has(call) for value in values) > 1:
            found.setdefault(call, f"{branch.name}_current")
    return {name: expr for expr, name in found.items()}


def at_rest(elements: Sequence[parts.Element]) -> list[parts.Element]:
    """The cell as operating points see it: with its states fixed, and without what would only change them."""
    held = {e.node for e in elements if isinstance(e, parts.Hold)}
    fixed = {VOLTAGES[e.node]: sympy.sympify(e.initial) for e in elements if isinstance(e, parts.Integrator)}
    kept: list[parts.Element] = []
    for element in elements:
        if isinstance(element, parts.Hold):
            pull = VOLTAGES[element.node] - element.voltage
            element = parts.Branch(f"hold_{element.node}", element.node, parts.GROUND, pull, None)
        elif isinstance(element, parts.Capacitor | parts.Integrator) or (
            isinstance(element, parts.Branch) and held & {element.a, element.b}
        ):
            continue
        kept.append(parts.rewritten(element, fixed))
    return kept
