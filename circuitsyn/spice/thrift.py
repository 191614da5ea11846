"""Forms of a cell's laws that mean the same, and cost ngspice less.

ngspice pastes each argument into a function's text, and evaluates a separate derivative for each node voltage
that a source names. It shares no part between them, so its time grows fast with the size of a law.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache

import sympy

from circuitsyn.devices import elements as parts
from circuitsyn.devices.laws import KELVIN, VOLTAGES, WARMING, Expr, Law, split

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


def _heavy_currents(elements: Sequence[parts.Element]) -> Iterator[tuple[str, Law]]:
    for e in elements:
        if isinstance(e, parts.Branch) and isinstance(e.current, Law) and _size(e.current) >= HEAVY:
            yield e.name, e.current


def worth_a_node(elements: Sequence[parts.Element]) -> dict[str, Expr]:
    """What a heavy current takes from several node voltages, and the current itself if others use it.

    On a node of its own, each is one variable to whatever uses it. The keys suggest names.
    """
    found: dict[Expr, str] = {}
    values = [value for element in elements for value in parts.values_of(element)]
    for label, call in _heavy_currents(elements):
        for name, given in zip(call.arguments(), call.args, strict=True):
            voltages = [symbol for symbol in given.free_symbols if split(symbol)[0] == "v"]
            # Newton's steps stay the same only if the node's voltage is linear in the others.
            if (
                len(voltages) > 1
                and given.is_polynomial(*voltages)
                and sympy.total_degree(given, *voltages) == 1
            ):
                found.setdefault(given, f"{label}_{split(name)[1]}")
        if sum(value.has(call) for value in values) > 1:
            found.setdefault(call, f"{label}_current")
    return {name: expr for expr, name in found.items()}


def worth_a_parameter(elements: Sequence[parts.Element]) -> dict[str, Expr]:
    """The arguments of heavy currents that are products of parameters, to be worked out just once."""
    found: dict[Expr, str] = {}
    for name, call in _heavy_currents(elements):
        for argument, given in zip(call.arguments(), call.args, strict=True):
            if given.is_Mul and all(split(s)[0] == "p" or s in (KELVIN, WARMING) for s in given.free_symbols):
                found.setdefault(given, f"{name}_{split(argument)[1]}")
    return {name: expr for expr, name in found.items()}


def idle_laws(elements: Sequence[parts.Element], zeros: set[Expr], varied: set[Expr]) -> dict[Expr, Expr]:
    """The uses of laws that parameters at 0 reduce to one symbol, such as an ageing without a drift."""
    values = [value for element in elements for value in parts.values_of(element)]
    found, as_zero = {}, dict.fromkeys(zeros - varied, sympy.S.Zero)
    for call in set().union(*(value.atoms(Law) for value in values)):
        if call.free_symbols & as_zero.keys():
            given = (argument.xreplace(as_zero) for argument in call.args)
            short = call.body().xreplace(dict(zip(call.arguments(), given, strict=True)))
            if short.is_Symbol and not (call.free_symbols - {short}) & varied:
                found[call] = short
    # A parameter that stayed in the deck would no longer act on all that it should.
    gone = set().union(*(call.free_symbols for call in found)) & zeros
    return {} if any(value.xreplace(found).free_symbols & gone for value in values) else found


def linear_terms(expr: Expr, voltages: set[Expr]) -> dict[Expr, Expr] | None:
    """Each voltage's factor, and at 1 the rest. None if `expr` is not linear in them."""
    own = sorted(expr.free_symbols & voltages, key=str)
    if not own or any(call.has(*own) for call in expr.atoms(sympy.Function, sympy.Min, sympy.Max)):
        return None
    factors = {voltage: expr.diff(voltage) for voltage in own}
    if any(factor.has(*own) for factor in factors.values()):
        return None
    return factors | {sympy.S.One: expr.xreplace(dict.fromkeys(own, sympy.S.Zero))}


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
