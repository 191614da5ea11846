"""Every function that a law may use means the same in NumPy, the kernels, ngspice and Verilog-A."""

import keyword
import runpy
from pathlib import Path

import numpy as np
import pytest
import sympy
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pytest import approx

import circuitsyn as cs
from circuitsyn.devices import Branch, Device, Model, Operation, State, law, parameter
from circuitsyn.spice.names import RESERVED, RESERVED_NODES

bench = runpy.run_path(str(Path(__file__).parents[1] / "veriloga" / "conftest.py"))["bench"]

# Of a value u of either sign, and a parameter n that is 3.
FUNCTIONS = {
    **{
        f.__name__: lambda u, n, f=f: f(u)
        for f in (sympy.sin, sympy.cos, sympy.atan, sympy.tanh, sympy.asinh)
    },
    **{f.__name__: lambda u, n, f=f: f(u) for f in (sympy.Abs, sympy.sign, sympy.Heaviside)},
    **{f.__name__: lambda u, n, f=f: f(sympy.tanh(u)) for f in (sympy.tan, sympy.sinh, sympy.cosh)},
    "exp": lambda u, n: sympy.exp(20 * sympy.tanh(u)) / 1e7,
    "log": lambda u, n: sympy.log(2 + u**2, 10),
    "sqrt": lambda u, n: sympy.sqrt(1 + u**2),
    "cube": lambda u, n: u**3.0,
    "fifth": lambda u, n: u**5,
    "sixth": lambda u, n: -(u**6),
    "inverse": lambda u, n: (sympy.tanh(u) - 2) ** -3.0,
    "odd parameter": lambda u, n: u**n,
    "even parameter": lambda u, n: u ** (n - 1),
    "root": lambda u, n: (u**2 + 1) ** (-1 / n),
    "power of": lambda u, n: n ** sympy.tanh(u),
    "bounds": lambda u, n: sympy.Min(sympy.Max(u, -0.3, -n), sympy.Rational(1, 2)),
    "cases": lambda u, n: sympy.Piecewise(
        (u, (u > 0.11) & ~(u >= 0.7) | sympy.Eq(n, 2)), (-u / 2, u < -0.41), (sympy.pi, True)
    ),
    "negation": lambda u, n: sympy.Piecewise((1 - u, ~((u > 0.11) & (u < 0.7))), (n, True)),
    "mode": lambda u, n: sympy.Piecewise((u, sympy.Eq(n, 3) & (n <= 3) & (n >= 3)), (2 * u, True)),
    "step at 0": lambda u, n: u * (sympy.Heaviside(n - 3, 1) + sympy.Heaviside(n - 3) + sympy.sign(n - 3)),
}
VOLTS = np.array([-0.93, -0.47, -0.21, 0.0, 0.19, 0.53, 0.97])


def cell(shape, state="level", exponent="n", law_name="shaped"):
    """Its current is volts·shape(volts), and a pulse moves its state as volts cubed."""

    def definition(u, n):
        return shape(u, n)

    definition.__name__ = law_name
    shaped = law(definition)

    def model(cls, p, v, x):
        volts = v.top - v.bottom
        current = volts * (1e-6 + 1e-5 * x[state] + 1e-7 * shaped(-(v.bottom - v.top), p[exponent]))
        return Model([Branch(state, "top", "bottom", current)], {state: 1e3 * volts ** p[exponent]})

    members = {
        "__annotations__": {exponent: float, "g_min": float, "g_max": float},
        exponent: parameter(3.0, "1", "an odd number"),
        "g_min": parameter(3e-6, "S", "lowest"),
        "g_max": parameter(9e-6, "S", "highest"),
        "name": "own",
        "states": (State(state, "1", "a state"),),
        "model": classmethod(model),
        "operations": lambda self: {"reset": Operation("top", "bottom", -1.5, 1e-5, -1)},
        "default_state": lambda self: {state: 0.5},
    }
    return type("Own", (Device,), members)()


def check_everywhere(shape, bench):
    device, u = cell(shape), sympy.Symbol("u", real=True)
    exact = np.array([float(shape(u, sympy.Integer(3)).subs(u, volts)) for volts in VOLTS])
    array = cs.Crossbar(device, state={"level": [[0.5]]}, wire_resistance=1e-6)
    compiled = bench(device)
    for currents in (
        device.read_current(VOLTS, {"level": 0.5}),
        array.read(VOLTS[:, None]).ravel(),
        cs.Crossbar(device, state={"level": [[0.5]]}).read(VOLTS[:, None], "ngspice").ravel(),
        np.array([compiled.read(device, volts, {}) for volts in VOLTS]),
    ):
        assert (currents - 6e-6 * VOLTS) / 1e-7 == approx(VOLTS * exact, rel=1e-5, abs=1e-7)


def test_each_function(bench):
    weights = np.linspace(1, 2, len(FUNCTIONS))
    check_everywhere(
        lambda u, n: sum(w * f(u, n) for w, f in zip(weights, FUNCTIONS.values(), strict=True)), bench
    )


@settings(max_examples=8, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.lists(
        st.tuples(*[st.sampled_from(list(FUNCTIONS))] * 2, st.sampled_from([-1, 1])), min_size=3, max_size=3
    )
)
def test_functions_of_functions(bench, terms):
    def shape(u, n):
        return sum(
            FUNCTIONS[outer](sign * sympy.tanh(FUNCTIONS[inner](u, n)), n) for outer, inner, sign in terms
        )

    check_everywhere(shape, bench)


AWKWARD = {
    "running",
    "top",
    "Level",
    "G_max",
    "initial_level",
    "gain",
    "neighbours",
    "u_1",
    "µ",
    "step",
    "t0",
    "numpy",
    "real",
}
NAMES = sorted(name for name in RESERVED | RESERVED_NODES | AWKWARD if not keyword.iskeyword(name))


@settings(max_examples=6, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.tuples(*[st.sampled_from(NAMES)] * 3))
def test_any_names(bench, names):
    check_names(bench, *names)


@pytest.mark.parametrize(
    "names", [("gnd", "vt", "limit"), ("running", "m", "exp"), ("top", "G_max", "u_1"), ("µ", "e", "e")]
)
def test_names_that_a_simulator_has_a_use_for(bench, names):
    check_names(bench, *names)


def check_names(bench, state, exponent, law_name):
    device = cell(lambda u, n: u**n, state, exponent, law_name)
    array = cs.Crossbar(device, state={state: [[0.5]]}, parameters={exponent: [[3.0]]})
    for engine in ("fast", "ngspice"):
        assert array.run([cs.Pulse("reset")], engine).states[state][-1] == approx(
            0.5 - 1e-2 * 1.5**3, abs=1e-4
        )
    assert bench(device).read(device, -0.5, {}) == approx(-0.5 * (6e-6 - 1e-7 / 8), rel=1e-5)
