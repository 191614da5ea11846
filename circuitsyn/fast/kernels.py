"""A device's reduced model as compiled loops over cells, which the solvers call by address.

Calling by address lets the solvers be compiled once, and cached on disk, for every device.
"""

from collections.abc import Callable, Sequence
from functools import cache, cached_property
from typing import Any

import numpy as np
from llvmlite import ir
from numba import cfunc, njit, types
from numba.extending import intrinsic

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import GAIN, NEIGHBOURS, PARAMETERS, STATES, VOLTAGES, Expr


def cached_on_disk(**options: Any) -> Any:
    """Numba's `njit`, cached where there is a place for that. Without one, each process compiles anew."""

    def compile_later(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)

    return compile_later


_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
compiled: Any = cached_on_disk(**_OPTIONS)
# For the parts of a time step. On a lone cell, passing their arrays would cost more than their work.
inlined: Any = njit(forceinline=True, **_OPTIONS)


def _call(context: Any, address: Any, count: Any, v: Any, x: Any, given: Any, shared: Any, out: Any) -> Any:
    """Run the kernel at `address` over `count` cells, on five contiguous arrays."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pairs = zip(signature.args[2:], arguments[2:], strict=True)
        values = [arguments[1], *(context.make_array(kind)(context, builder, a).data for kind, a in pairs)]
        function = ir.FunctionType(ir.VoidType(), [value.type for value in values])
        builder.call(builder.inttoptr(arguments[0], function.as_pointer()), values)

    return types.void(types.int64, types.int64, v, x, given, shared, out), generate


call: Any = intrinsic(_call)


@njit
def _where(condition: bool, chosen: float, otherwise: float) -> float:
    return chosen if condition else otherwise


class Kernels:
    """The kernels of one device class, for a set of parameters that differ from cell to cell."""

    def __init__(self, kind: type[Device], varied: tuple[str, ...]) -> None:
        self._equations = equations = kind.equations()
        self._planes = {
            "v": [VOLTAGES[terminal] for terminal in kind.terminals()],
            "x": [STATES[state.name] for state in kind.states],
            "given": [GAIN, NEIGHBOURS, *(PARAMETERS[name] for name in varied)],
        }
        self._shared = [PARAMETERS[name] for name in kind.model_fields]
        self._changing = [(equations.model.rates.get(s.name, 0), STATES[s.name]) for s in kind.states]
        index = kind.terminals().index
        coupled = [(index(c.a), index(c.b)) for c in equations.model.capacitors if "0" not in (c.a, c.b)]
        crossing = {*equations.jacobian, *coupled, *((b, a) for a, b in coupled)}
        diagonal = [(t, t) for t in range(len(kind.terminals()))]
        self.pairs = diagonal + sorted(crossing - set(diagonal))

    @cached_property
    def flow(self) -> Any:
        """Gives each terminal's current, then the derivative for each of `pairs`."""
        jacobian = self._equations.jacobian
        return self._compile([*self._equations.currents, *(jacobian.get(pair, 0) for pair in self.pairs)])

    @cached_property
    def rates(self) -> Any:
        """Gives each state's rate, then each rate's derivative by its own state."""
        slopes = [self._equations.program.derivative(rate, state) for rate, state in self._changing]
        return self._compile([*(rate for rate, _ in self._changing), *slopes])

    def _compile(self, outputs: Sequence[Expr]) -> Any:
        lines, results = self._equations.program.source(outputs)
        used = set(self._equations.program.inputs(outputs))
        loads = {
            symbol: f"{array}[{k} * count + n]"
            for array, symbols in self._planes.items()
            for k, symbol in enumerate(symbols)
        }
        source = [
            "def kernel(count, v, x, given, shared, out):",
            *(f"    {s} = shared[{k}]" for k, s in enumerate(self._shared) if s in used and s not in loads),
            "    for n in range(count):",
            *(f"        {symbol} = {load}" for symbol, load in loads.items() if symbol in used),
            *(f"        {line}" for line in lines),
            *(f"        out[{k} * count + n] = {result}" for k, result in enumerate(results)),
        ]
        scope: dict[str, Any] = {"numpy": np, "where": _where}
        exec("\n".join(source), scope)
        signature = types.void(types.int64, *[types.CPointer(types.float64)] * 5)
        return cfunc(signature, error_model="numpy", fastmath={"contract"})(scope["kernel"])


kernels_of = cache(Kernels)
