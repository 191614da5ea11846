"""Laws as straight-line code with exact derivatives, printed as NumPy (which Numba compiles too)."""

import re
from collections.abc import Callable, Mapping, Sequence
from functools import reduce, wraps
from threading import RLock
from typing import Any, TypeVar, cast

import numpy as np
import sympy
from numpy.typing import ArrayLike
from sympy.printing.numpy import NumPyPrinter

from circuitsyn.devices.laws import Array, Expr, Law, as_cases

# Long arrays go through in pieces, so that their temporaries stay in the cache.
PIECE_BYTES = 65_536
TEMPORARY = re.compile(r"\bt\d+\b")
Method = TypeVar("Method", bound=Callable[..., Any])


class _Printer(NumPyPrinter):
    """Prints only what works both on arrays and on Numba's scalars."""

    def _print_Max(self, expr: Expr) -> str:
        return reduce("numpy.maximum({}, {})".format, map(self._print, expr.args))

    def _print_Min(self, expr: Expr) -> str:
        return reduce("numpy.minimum({}, {})".format, map(self._print, expr.args))

    def _print_Heaviside(self, expr: Expr) -> str:
        return self._print(as_cases(expr))

    _print_sign = _print_Heaviside

    def _print_Not(self, expr: Expr) -> str:
        return f"numpy.logical_not({self._print(expr.args[0])})"

    def _print_Piecewise(self, expr: Expr) -> str:
        text = "numpy.nan"
        for value, condition in reversed(expr.args):
            chosen = self._print(value)
            text = chosen if condition == sympy.true else f"where({self._print(condition)}, {chosen}, {text})"
        return text

    def _print_And(self, expr: Expr) -> str:
        return " & ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Or(self, expr: Expr) -> str:
        return " | ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        if expr.exp.is_Integer and abs(expr.exp) <= 4:
            product = "*".join([f"({self._print(expr.base)})"] * abs(int(expr.exp)))
            return f"({product})" if expr.exp > 0 else f"(1.0/({product}))"
        if abs(expr.exp) == sympy.S.Half:
            return super()._print_Pow(expr, rational)
        return f"numpy.power({self._print(expr.base)}, 1.0*({self._print(expr.exp)}))"

    def _print_Float(self, expr: Expr) -> str:
        return repr(float(expr))


def _with_deletions(lines: list[str], results: list[str]) -> list[str]:
    """Free each temporary after its last use, so that the next one takes its place in the cache."""
    alive, backwards = set(TEMPORARY.findall(" ".join(results))), []
    for line in reversed(lines):
        last_used = set(TEMPORARY.findall(line)) - alive
        backwards.append(f"{line}; del {', '.join(sorted(last_used))}" if last_used else line)
        alive |= last_used
    return backwards[::-1]


def _exclusive(method: Method) -> Method:
    """Threads share a device class's program, and it grows as they use it."""

    @wraps(method)
    def guarded(self: Any, *arguments: Any) -> Any:
        with self._lock:
            return method(self, *arguments)

    return cast(Method, guarded)


class Program:
    """One assignment for each distinct operation, so that nothing is computed twice."""

    def __init__(self) -> None:
        self._lock = RLock()
        self._operations: dict[Expr, Expr] = {}
        self._names: dict[Expr, Expr] = {}
        self._derivatives: dict[tuple[Expr, Expr], Expr] = {}

    @_exclusive
    def add(self, expr: Expr) -> Expr:
        """The symbol or number that holds the value of `expr`."""
        expr = sympy.sympify(expr)
        if expr.is_Atom:
            return expr
        if expr not in self._names:
            parts = [self.add(part) for part in expr.args]
            if isinstance(expr, Law):
                result = self.add(expr.body().xreplace(dict(zip(expr.arguments(), parts, strict=True))))
            elif not isinstance(expr, sympy.Expr):  # a condition stays inside its Piecewise
                return expr.func(*parts)
            elif isinstance(expr, sympy.Pow) and expr.exp.is_Integer and expr.exp < -1:
                result = self._assign(self.add(1 / parts[0]) ** -expr.exp)  # the division is mostly at hand
            elif tuple(parts) != expr.args:
                result = self._assign(expr.func(*parts))
            else:
                result = self._assign(expr)
            self._names[expr] = result
        return self._names[expr]

    def _assign(self, operation: Expr) -> Expr:
        if operation.is_Atom:
            return operation
        if operation not in self._names:
            self._names[operation] = sympy.Symbol(f"t{len(self._operations)}", real=True)
            self._operations[self._names[operation]] = operation
        return self._names[operation]

    @_exclusive
    def derivative(self, expr: Expr, variable: Expr) -> Expr:
        """The symbol or number that holds d(expr)/d(variable)."""
        name = self.add(expr)
        if name not in self._operations:
            return sympy.Integer(int(name == variable))
        if (name, variable) not in self._derivatives:
            operation = self._operations[name]
            if isinstance(operation, sympy.Piecewise):
                # Branch by branch, so that an overflow in a branch not taken does no harm.
                slope = sympy.Piecewise(*((self.derivative(v, variable), c) for v, c in operation.args))
            elif isinstance(operation, sympy.Heaviside | sympy.sign):
                slope = 0
            elif isinstance(operation, sympy.Pow) and not operation.exp.is_Number:
                # SymPy's own form divides by the base, and so has no value at 0.
                base, power = operation.args
                slope = self.add(power * base ** (power - 1)) * self.derivative(base, variable)
                slope += self.add(name * sympy.log(base)) * self.derivative(power, variable)
            else:
                slope = sympy.Add(
                    *(
                        self.add(operation.diff(operand)) * inner
                        for operand in sorted(operation.free_symbols, key=str)
                        if (inner := self.derivative(operand, variable)) != 0
                    )
                )
            self._derivatives[name, variable] = self.add(slope)
        return self._derivatives[name, variable]

    def _needed(self, outputs: Sequence[Expr]) -> set[Expr]:
        needed = set().union(*(self.add(output).free_symbols for output in outputs))
        for name, operation in reversed(self._operations.items()):
            if name in needed:
                needed |= operation.free_symbols
        return needed

    @_exclusive
    def inputs(self, outputs: Sequence[Expr]) -> list[Expr]:
        """The symbols on which `outputs` depend."""
        return sorted(self._needed(outputs) - self._operations.keys(), key=str)

    @_exclusive
    def source(self, outputs: Sequence[Expr]) -> tuple[list[str], list[str]]:
        """Python statements, and then an expression for each output."""
        needed, show = self._needed(outputs), _Printer().doprint
        lines = [f"{name} = {show(value)}" for name, value in self._operations.items() if name in needed]
        return lines, [show(self.add(output)) for output in outputs]

    def vectorised(
        self, outputs: Sequence[Expr], dtype: type = float
    ) -> Callable[[Mapping[str, ArrayLike]], list[Array]]:
        """A function from symbol names and their values, which broadcast, to the outputs."""
        names = [symbol.name for symbol in self.inputs(outputs)]
        lines, results = self.source(outputs)
        lines, scope = _with_deletions(lines, results), dict[str, Any](numpy=np, where=np.where)
        exec(
            "\n    ".join([f"def run({', '.join(names)}):", *lines, f"return [{', '.join(results)}]"]), scope
        )

        def evaluate(values: Mapping[str, ArrayLike]) -> list[Array]:
            arrays = {name: np.asarray(value) for name, value in values.items()}
            shape = np.broadcast_shapes(*{array.shape for array in arrays.values()})
            given: list[Array] = [np.asarray(arrays[name], dtype=dtype) for name in names]
            if results == names and all(array.shape == shape for array in given):
                return given  # nothing to compute, as for a resistor's conductance
            flat = [a if a.ndim == 0 else np.broadcast_to(a, shape).reshape(-1) for a in given]
            out: Array = np.empty((len(results), int(np.prod(shape))), dtype)
            length = PIECE_BYTES // out.itemsize
            for start in range(0, out.shape[1], length):
                piece = slice(start, start + length)
                with np.errstate(all="ignore"):  # both branches of a condition are computed
                    computed = scope["run"](*(a if a.ndim == 0 else a[piece] for a in flat))
                for row, value in enumerate(computed):
                    out[row, piece] = value
            return [row.reshape(shape) for row in out]

        return evaluate
