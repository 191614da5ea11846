"""SymPy expressions as ngspice expressions."""

import math
import textwrap
from collections.abc import Iterable, Mapping
from functools import reduce
from typing import Any

import sympy
from sympy.printing.str import StrPrinter

from circuitsyn.devices.laws import Expr, Law, as_cases
from circuitsyn.errors import InputError

FUNCTIONS = {"sqrt", "sinh", "cosh", "tanh", "asinh", "sin", "cos", "tan", "atan"}
RENAMED = {"log": "ln", "Abs": "abs"}
TIE = 1e-9  # ngspice keeps eleven digits of the numbers in an expression
LARGEST_EXPONENT = 227  # at which ngspice stops its own exp


def number(value: float) -> str:
    """A number with every digit it needs and no suffix, since M means milli to SPICE."""
    return repr(float(value)).removesuffix(".0")


def comment(text: object) -> str:
    """Comment lines that stay comments whatever `text` holds."""
    printable = "".join(c if c.isprintable() else " " for c in str(text))
    # ngspice joins the next line to one that ends in two backslashes.
    return "\n".join(f"* {line}" for line in textwrap.wrap(printable.replace("\\", "/"), 108)) or "*"


def fold(line: str) -> str:
    """A netlist line, continued with + where it is long."""
    if len(line) <= 110 or line.startswith("*"):
        return line
    return "\n+ ".join(textwrap.wrap(line, 108, break_long_words=False, break_on_hyphens=False))


class SpicePrinter(StrPrinter):
    """`names` spells every symbol and every law."""

    def __init__(self, names: Mapping[Any, str]) -> None:
        super().__init__()
        self._names = names

    def _print(self, expr: Expr, **settings: Any) -> str:
        """SymPy picks a method by the class's name, and a law may be called anything."""
        return self._print_Function(expr) if isinstance(expr, Law) else super()._print(expr, **settings)

    def _print_Symbol(self, expr: Expr) -> str:
        return self._names[expr]

    def _print_Float(self, expr: Expr) -> str:
        return f"{float(expr):.15g}"

    def _print_NumberSymbol(self, expr: Expr) -> str:
        return number(expr)

    _print_Pi = _print_Exp1 = _print_NumberSymbol

    def _print_exp(self, expr: Expr) -> str:
        """In PSpice mode, ngspice's exp is a straight line above 14."""
        power, text = expr.args[0], self._print(expr.args[0])
        capped = isinstance(power, sympy.Min) and any(
            a.is_Number and a <= LARGEST_EXPONENT for a in power.args
        )
        return f"pow({math.e!r}, {text if capped else f'min({text}, {LARGEST_EXPONENT})'})"

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        base, power = expr.args
        if power.is_Number and float(power).is_integer():
            power = sympy.Integer(int(power))
        if power.is_Number and power < 0:
            return f"({self._print(sympy.S.One)}/({self._print(sympy.Pow(base, -power, evaluate=False))}))"
        if power == sympy.S.Half:
            return f"sqrt({self._print(base)})"
        if power.is_Integer and 0 < power <= 4:
            return "(" + "*".join([self.parenthesize(base, 60)] * int(power)) + ")"
        # What pow makes of a negative base depends on the simulator and its mode.
        size = f"pow(abs({self._print(base)}), {self._print(power)})"
        if base.is_nonnegative or (power.is_Number and not power.is_odd):
            return size
        sign = (
            self._print(sympy.S.NegativeOne) if power.is_odd else f"cos({math.pi!r}*({self._print(power)}))"
        )
        return f"((({self._print(base)} < 0) ? ({sign}) : ({self._print(sympy.S.One)}))*{size})"

    def _print_Max(self, expr: Expr) -> str:
        return reduce("max({}, {})".format, map(self._print, expr.args))

    def _print_Min(self, expr: Expr) -> str:
        return reduce("min({}, {})".format, map(self._print, expr.args))

    def _print_Heaviside(self, expr: Expr) -> str:
        return self._print(as_cases(expr))

    _print_sign = _print_Heaviside

    def _print_Piecewise(self, expr: Expr) -> str:
        if expr.args[-1][1] != sympy.true:
            raise InputError("a Piecewise needs a last case for everything else. End it with (value, True).")
        text = self._print(expr.args[-1][0])
        for value, condition in reversed(expr.args[:-1]):
            text = f"(({self._print(condition)}) ? ({self._print(value)}) : ({text}))"
        return text

    def _print_Not(self, expr: Expr) -> str:
        return self._print(expr.to_nnf(simplify=False))

    _print_ITE = _print_Not

    def _print_Relational(self, expr: Expr) -> str:
        """ngspice reads a parameter of 3 as a little over 3, so a tie with a number is given some room."""
        number, rest = (expr.lhs - expr.rhs).as_coeff_Add()
        if not number or not rest.free_symbols:
            return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"
        bound, room = -float(number), TIE * abs(float(number))
        low, high = (f"({self._print(sympy.Float(bound + side))})" for side in (-room, room))
        value = self._print(rest)
        if expr.rel_op in ("==", "!="):
            return f"abs({value} - ({self._print(-number)})) {'<' if expr.rel_op == '==' else '>'} {room:.3g}"
        return f"{value} {expr.rel_op[0]} {high if expr.rel_op in ('>', '<=') else low}"

    def _print_And(self, expr: Expr) -> str:
        return " && ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Or(self, expr: Expr) -> str:
        return " || ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Function(self, expr: Expr) -> str:
        name = expr.func.__name__
        if not (isinstance(expr, Law) or name in FUNCTIONS or name in RENAMED):
            raise InputError(f"netlists and Verilog-A have no function {name}. Write the law with others.")
        name = self._names[type(expr)] if isinstance(expr, Law) else RENAMED.get(name, name)
        return f"{name}({self.stringify(expr.args, ', ')})"


def laws_in(expressions: Iterable[Expr]) -> list[type[Law]]:
    """The laws that `expressions` use, each after those that it uses itself."""
    found: dict[type[Law], None] = {}
    for expr in expressions:
        for kind in sorted({type(use) for use in expr.atoms(Law)}, key=lambda kind: kind.__name__):
            found |= dict.fromkeys([*laws_in([kind.body()]), kind])
    return list(found)
