"""SymPy expressions as ngspice expressions."""

import textwrap
from collections.abc import Iterable, Mapping
from functools import reduce

import sympy
from sympy.printing.str import StrPrinter

from circuitsyn.devices.laws import Expr, Law, split
from circuitsyn.errors import InputError

FUNCTIONS = {"exp", "sqrt", "sinh", "cosh", "tanh", "asinh", "sin", "cos", "tan", "atan"}
RENAMED = {"log": "ln", "Abs": "abs", "sign": "sgn"}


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
    """`names` overrides how a symbol is spelt."""

    def __init__(self, names: Mapping[Expr, str]) -> None:
        super().__init__()
        self._names = names

    def _print_Symbol(self, expr: Expr) -> str:
        if expr in self._names:
            return self._names[expr]
        family, name = split(expr)
        return {"v": f"V({name})", "x": f"initial_{name}"}.get(family, name)

    def _print_Float(self, expr: Expr) -> str:
        return f"{float(expr):.15g}"

    def _print_NumberSymbol(self, expr: Expr) -> str:
        return number(expr)

    _print_Pi = _print_Exp1 = _print_NumberSymbol

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        base, power = expr.args
        if power.is_Number and power < 0:
            return f"(1/({self._print(base**-power)}))"
        if power == sympy.S.Half:
            return f"sqrt({self._print(base)})"
        if power.is_Integer and power <= 4:  # ngspice's pow() drops the sign of its base
            return "(" + "*".join([self.parenthesize(base, 60)] * int(power)) + ")"
        return f"{'pwr' if power.is_odd else 'pow'}({self._print(base)}, {self._print(power)})"

    def _print_Max(self, expr: Expr) -> str:
        return reduce("max({}, {})".format, map(self._print, expr.args))

    def _print_Min(self, expr: Expr) -> str:
        return reduce("min({}, {})".format, map(self._print, expr.args))

    def _print_Heaviside(self, expr: Expr) -> str:
        return f"u({self._print(expr.args[0])})"

    def _print_Piecewise(self, expr: Expr) -> str:
        text = self._print(expr.args[-1][0])
        for value, condition in reversed(expr.args[:-1]):
            text = f"(({self._print(condition)}) ? ({self._print(value)}) : ({text}))"
        return text

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_And(self, expr: Expr) -> str:
        return " && ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Or(self, expr: Expr) -> str:
        return " || ".join(f"({self._print(part)})" for part in expr.args)

    def _print_Function(self, expr: Expr) -> str:
        name = expr.func.__name__
        if not (isinstance(expr, Law) or name in FUNCTIONS or name in RENAMED):
            raise InputError(f"ngspice has no function {name}. Write the law with others.")
        return f"{RENAMED.get(name, name)}({self.stringify(expr.args, ', ')})"


def laws_in(expressions: Iterable[Expr]) -> list[type[Law]]:
    """The laws that `expressions` use, each after those that it uses itself."""
    found: dict[type[Law], None] = {}
    for expr in expressions:
        for kind in sorted({type(use) for use in expr.atoms(Law)}, key=lambda kind: kind.__name__):
            found |= dict.fromkeys([*laws_in([kind.body()]), kind])
    return list(found)


def function_lines(expressions: Iterable[Expr]) -> list[str]:
    """A commented .func for each law in `expressions`."""
    lines = []
    for serial, kind in enumerate(laws_in(expressions), 1):
        # ngspice substitutes arguments as text, one after another, so no two functions share a name.
        names = {argument: f"{split(argument)[1]}_{serial}" for argument in kind.arguments()}
        body = SpicePrinter(names).doprint(kind.body())
        lines += [comment(kind.__doc__)] if kind.__doc__ else []
        lines.append(f".func {kind.__name__}({', '.join(names.values())}) {{{body}}}")
    return lines
