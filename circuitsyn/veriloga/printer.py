"""SymPy expressions as Verilog-A expressions."""

from circuitsyn.devices.laws import Expr
from circuitsyn.spice.printer import SpicePrinter


def real(value: float) -> str:
    return repr(float(value))


class VerilogPrinter(SpicePrinter):
    """Operators and conditions are spelt as in ngspice. `names` holds every symbol and every law."""

    def _print_Rational(self, expr: Expr) -> str:
        return real(expr)  # between integers, Verilog's division drops the remainder

    _print_Integer = _print_Zero = _print_Rational

    def _print_Float(self, expr: Expr) -> str:
        return real(float(super()._print_Float(expr)))

    def _print_Relational(self, expr: Expr) -> str:
        return f"{self._print(expr.lhs)} {expr.rel_op} {self._print(expr.rhs)}"

    def _print_exp(self, expr: Expr) -> str:
        return f"exp({self._print(expr.args[0])})"
