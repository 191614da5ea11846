"""A device's laws as text, for the report of a fit."""

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import GAIN, NEIGHBOURS, Expr, split
from circuitsyn.spice.printer import SpicePrinter, laws_in


class _Printer(SpicePrinter):
    def _print_Symbol(self, expr: Expr) -> str:
        family, name = split(expr)
        return f"V({name})" if family == "v" else name

    def _print_Function(self, expr: Expr) -> str:
        return f"{expr.func.__name__}({self.stringify(expr.args, ', ')})".replace("log(", "ln(")


def laws_of(device: Device) -> list[str]:
    model, show = device.equations().model, _Printer({}).doprint
    sides = {f"I({branch.a} to {branch.b})": branch.current for branch in model.branches}
    sides |= {f"d({name})/dt": rate for name, rate in model.rates.items()}
    lines = [f"{left} = {show(right.xreplace({GAIN: 1, NEIGHBOURS: 0}))}" for left, right in sides.items()]
    for law in reversed(laws_in(sides.values())):
        lines.append(f"{law.__name__}({', '.join(map(show, law.arguments()))}) = {show(law.body())}")
    return lines
