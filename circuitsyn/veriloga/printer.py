"""SymPy expressions as Verilog-A expressions."""

import sympy

from circuitsyn.devices.laws import Expr, Law
from circuitsyn.errors import InputError
from circuitsyn.spice.printer import FUNCTIONS, SpicePrinter

RENAMED = {"log": "ln", "Abs": "abs"}


def real(value: float) -> str:
    return repr(float(value))


class VerilogPrinter(SpicePrinter):
    """Operators and conditions are spelt as in ngspice. `names` holds every symbol and every law."""

    def _print_Rational(self, expr: Expr) -> str:
        return real(expr)  # between integers, Verilog's division drops the remainder

    _print_Integer = _print_Zero = _print_Rational

    def _print_Float(self, expr: Expr) -> str:
        return real(float(super()._print_Float(expr)))

    def _print_Pow(self, expr: Expr, rational: bool = False) -> str:
        base, power = expr.args
        if power.is_Number and power < 0:
            return f"(1.0/({self._print(base**-power)}))"
        if power == sympy.S.Half or (power.is_Integer and power <= 4):
            return super()._print_Pow(expr)
        return f"pow({self._print(base)}, {self._print(power)})"

    def _print_Heaviside(self, expr: Expr) -> str:
        return self._by_sign(expr.args[0], 0, 0.5, 1)

    def _print_sign(self, expr: Expr) -> str:
        return self._by_sign(expr.args[0], -1, 0, 1)

    def _by_sign(self, expr: Expr, below: float, at: float, above: float) -> str:
        text = self._print(expr)
        return f"({text} > 0.0 ? {real(above)} : {text} < 0.0 ? {real(below)} : {real(at)})"

    def _print_Function(self, expr: Expr) -> str:
        name = self._names[type(expr)] if isinstance(expr, Law) else expr.func.__name__
        if not (isinstance(expr, Law) or name in FUNCTIONS or name in RENAMED):
            raise InputError(f"Verilog-A has no function {name}. Write the law with others.")
        return f"{RENAMED.get(name, name)}({self.stringify(expr.args, ', ')})"
