"""The noise of a branch, as both exported forms of a cell give it."""

import sympy

from circuitsyn.devices.elements import GROUND, Branch
from circuitsyn.devices.laws import KELVIN, VOLTAGES, Expr

BOLTZMANN, CHARGE = 1.380649e-23, 1.602176634e-19
NUDGE = 1e-7  # volts, so that I/V has its limit at 0 V


def density(branch: Branch) -> Expr:
    """A²/Hz. Both kinds give the thermal noise of the branch's conductance at 0 V."""
    high, low = (0 if node == GROUND else VOLTAGES[node] for node in (branch.a, branch.b))
    moved, nudge = (low, -NUDGE) if branch.a == GROUND else (high, NUDGE)
    current, volts = sympy.sympify(branch.current).xreplace({moved: moved + nudge}), high - low + NUDGE
    if branch.noise == "shot":
        return (
            2
            * CHARGE
            * sympy.Abs(current / sympy.tanh(volts / KELVIN * (CHARGE / 2 / BOLTZMANN)), evaluate=False)
        )
    return 4 * BOLTZMANN * KELVIN * sympy.Abs(current / volts, evaluate=False)
