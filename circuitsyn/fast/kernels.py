"""A device's reduced model as compiled loops over cells, which the solvers call by address.

Calling by address lets the solvers be compiled once, and cached on disk, for every device.
"""

import hashlib
import re
from collections.abc import Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from numba import cfunc, types

from circuitsyn.devices.base import Device
from circuitsyn.devices.inner_nodes import HALVING, MOST_ROUNDS, PATIENCE
from circuitsyn.devices.laws import GAIN, KELVIN, NEIGHBOURS, PARAMETERS, STATES, VOLTAGES, WARMING, Expr
from circuitsyn.fast import elementary
from circuitsyn.fast.intrinsics import on_the_stack

BLOCK = 64  # cells
SIGNATURE = types.void(*[types.int64] * 3, *[types.CPointer(types.float64)] * 5)
ELEMENTARY = re.compile(rf"numpy\.({'|'.join(elementary.FUNCTIONS)})\(")


class Kernels:
    """The kernels of one device class, for a set of parameters that differ from cell to cell.

    Each takes the cells from `first` to `last`, in planes of `count` cells: v, x, given, shared and out.
    """

    def __init__(self, kind: type[Device], varied: tuple[str, ...]) -> None:
        self._equations = equations = kind.equations()
        self._planes = {
            "v": [VOLTAGES[terminal] for terminal in kind.terminals()],
            "x": [STATES[state.name] for state in kind.states],
            "given": [GAIN, NEIGHBOURS, *(PARAMETERS[name] for name in varied)],
        }
        self._shared = [*(PARAMETERS[name] for name in kind.model_fields), KELVIN, WARMING]
        self._changing = [(equations.model.rates.get(s.name, 0), STATES[s.name]) for s in kind.states]
        index = kind.terminals().index
        coupled = [(index(c.a), index(c.b)) for c in equations.model.capacitors if "0" not in (c.a, c.b)]
        crossing = {*equations.jacobian, *coupled, *((b, a) for a, b in coupled)}
        diagonal = [(t, t) for t in range(len(kind.terminals()))]
        self.pairs = diagonal + sorted(crossing - set(diagonal))

    @cached_property
    def flow(self) -> Any:
        """Gives each terminal's current, then the derivative for each of `pairs`."""
        jacobian, currents = self._equations.jacobian, map(self._equations.balanced, self._equations.currents)
        return self._compile([*currents, *(jacobian.get(pair, 0) for pair in self.pairs)])

    @cached_property
    def rates(self) -> Any:
        """Gives each state's rate, then each rate's derivative by its own state."""
        return self._compile([*(rate for rate, _ in self._changing), *self.slopes])

    @cached_property
    def slopes(self) -> list[Expr]:
        return [self._equations.derivative(rate, state) for rate, state in self._changing]

    def _loop(self, outputs: Sequence[Expr], first: int) -> list[str]:
        """Over a block's cells, with the outputs going to the planes of `block` from `first` on."""
        program, kept = (
            self._equations.program,
            [s for search in self._equations.searches for s in search.kept],
        )
        (lines, results), used = program.source(outputs), set(program.inputs(outputs))
        loads = {
            symbol: f"{array}[{k} * count + n]"
            for array, symbols in self._planes.items()
            for k, symbol in enumerate(symbols)
        } | {symbol: f"block[{k * BLOCK} + m]" for k, symbol in enumerate(kept)}
        return [
            *(f"{s} = shared[{k}]" for k, s in enumerate(self._shared) if s in used and s not in loads),
            "for m in range(length):",
            "    n = start + m",
            *(f"    {symbol} = {load}" for symbol, load in loads.items() if symbol in used),
            *(f"    {line}" for line in lines),
            *(f"    block[{k * BLOCK} + m] = {result}" for k, result in enumerate(results, first)),
        ]

    def _search(self, depth: int) -> list[str]:
        """Find the first `depth` inner nodes of a block's cells, as `inner_nodes.solver` does."""
        if not depth:
            return []
        search = self._equations.searches[depth - 1]
        first = (depth - 1) * len(search.kept)
        volts, moving = (f"block[{k * BLOCK} + m]" for k in (first, first + len(search.kept) - 1))
        a_round = [
            *self._search(depth - 1),
            f"{HALVING} = 1.0 * (round{depth} >= {PATIENCE}) * (round{depth} % 2)",
            *self._loop(search.then, first),
            "unsettled = 0",
            "for m in range(length):",
            f"    unsettled += {moving} > 0",
            "if not unsettled:",
            "    break",
        ]
        return [
            *self._loop(search.first, first),
            f"for round{depth} in range({MOST_ROUNDS}):",
            *(f"    {line}" for line in a_round),
            "for m in range(length):",
            f"    {volts} = where({moving} > 0, numpy.nan, {volts})",
            *self._search(depth - 1),
        ]

    def _compile(self, outputs: Sequence[Expr]) -> Any:
        # Results go through the stack: a loop that wrote into `out` might overwrite what it reads, for all
        # that the compiler knows, and would stay scalar.
        first = sum(len(search.kept) for search in self._equations.searches)
        body = [
            "block = new_block()",
            f"for start in range(first, last, {BLOCK}):",
            f"    length = min(last - start, {BLOCK})",
            *(
                f"    {line}"
                for line in (*self._search(len(self._equations.inner)), *self._loop(outputs, first))
            ),
            f"    for k in range({len(outputs)}):",
            "        for m in range(length):",
            f"            out[k * count + start + m] = block[(k + {first}) * {BLOCK} + m]",
        ]
        return _kernel(ELEMENTARY.sub(r"\1(", "\n    ".join(body)), first + len(outputs))


def _kernel(body: str, outputs: int) -> Any:
    """Numba caches a function by its name and file. So a kernel is named for its text, and counts as a part
    of the file whose functions it takes in.
    """
    name = f"kernel_{hashlib.sha256(body.encode()).hexdigest()[:24]}"
    scope = {"__name__": elementary.__name__, "numpy": np, "new_block": on_the_stack(outputs * BLOCK)}
    scope |= elementary.FUNCTIONS
    source = f"def {name}(first, last, count, v, x, given, shared, out):\n    {body}"
    exec(compile(source, elementary.__file__, "exec"), scope)
    options: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
    try:
        return cfunc(SIGNATURE, cache=True, **options)(scope[name])
    except RuntimeError:
        return cfunc(SIGNATURE, **options)(scope[name])


kernels_of = cache(Kernels)
