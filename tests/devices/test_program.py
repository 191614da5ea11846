import numpy as np
import pytest
import sympy
from pytest import approx

from circuitsyn.devices.laws import VOLTAGES, square_law
from circuitsyn.devices.program import Program

A, B = VOLTAGES.a, VOLTAGES.b


@pytest.mark.parametrize(
    "expr",
    [
        sympy.sinh(A) * B**3 / (1 + A**2),
        sympy.Max(A, B, 0.3) * sympy.Abs(A - B) ** 1.5,
        sympy.Piecewise((sympy.log(A) * B, (A > 0) & (B > 0)), (A**2, True)),
        sympy.Heaviside(A) * A**2 + sympy.sign(A - B) * A,
        square_law(A, B**2, 2 * A),
    ],
)
def test_derivatives_match_finite_differences(expr):
    program, (a, b) = Program(), np.random.default_rng(0).uniform(-2, 2, (2, 20_000))
    both = program.vectorised([expr, program.derivative(expr, A)])
    high, low = (both({"v_a": a + step, "v_b": b})[0] for step in (1e-8, -1e-8))
    assert both({"v_a": a, "v_b": b})[1] == approx((high - low) / 2e-8, rel=1e-4, abs=1e-5)
