"""What makes a deck quicker must leave its answers as they are."""

import numpy as np
import pytest
import sympy
from pytest import approx

import circuitsyn as cs
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.spice import layout
from circuitsyn.spice.thrift import in_cases

X, Y = sympy.symbols("x y", real=True)
PINCHED, LOGGED = sympy.Min(X, sympy.Max(Y, 0)), sympy.Min(sympy.log(X), 1)
SIGN = sympy.Piecewise((1, X >= 0), (-1, True))


@pytest.mark.parametrize("expr", [(Y - PINCHED / 2) * PINCHED, SIGN * sympy.exp(SIGN * X + Y)])
def test_a_repeated_choice_is_made_once(expr):
    cases = in_cases(expr)
    assert isinstance(cases, sympy.Piecewise)
    for x in (-2, 0, 1, 3):
        for y in (-1, 0, 1, 2):
            assert cases.subs({X: x, Y: y}) == expr.subs({X: x, Y: y})


@pytest.mark.parametrize(
    "expr",
    [sympy.Piecewise((LOGGED * sympy.exp(LOGGED), X > 0), (0, True)), sympy.Max(X, 0) + 1 / sympy.Max(X, 0)],
)
def test_a_choice_stays_inside_what_guards_it(expr):
    assert in_cases(expr) == expr


def test_the_numbering_of_a_large_array_names_each_node_once_and_changes_no_current(monkeypatch):
    rng = np.random.default_rng(0)
    array = cs.Crossbar(cs.YFlash(), rng.uniform(1e-6, 7e-6, (25, 24)), wire_resistance=30)
    volts = rng.uniform(1.9, 2.1, 25)
    named = [w.partition("V(")[2].rstrip(")") for w in array.netlist(volts).partition("Border")[2].split()]
    named = [name for name in named if name]
    assert len(named) == len(set(named)) and {"d_24_23", "x0_0.fg", "si_0"} <= set(named)
    numbered = array.read(volts, "ngspice")
    monkeypatch.setattr(layout, "MANY_CELLS", 10**6)
    assert "Border" not in array.netlist(volts)
    assert numbered == approx(array.read(volts, "ngspice"), rel=1e-9)
    assert numbered == approx(array.read(volts), rel=1e-6)


@pytest.mark.parametrize("name", BUILT_IN)
def test_the_cell_at_rest_reads_as_the_whole_cell(name, monkeypatch):
    device = cs.Card.from_preset(name).to_device()
    if device.shared_state:
        device = device.replace(crosstalk_side=0.0, crosstalk_diagonal=0.0)
    g = np.random.default_rng(0).uniform(0.2, 0.8, (3, 2)) * device.weight_range()[1]
    spread = dict.fromkeys(device.usually_spread, 0.05)
    state = {"rise": np.full(g.shape, 40.0)} if device.shared_state else None
    array = cs.Crossbar(device, g, state=state, wire_resistance=30, spread=spread, stuck_low=0.2)
    volts = device.read_voltage * np.array([1.0, 0.9, -0.5])
    whole = array.read(volts, "ngspice")
    monkeypatch.setattr(layout, "MANY_CELLS", 1)
    assert "For reads alone" in array.netlist(volts)
    assert array.read(volts, "ngspice") == approx(whole, rel=1e-7)


PULSES = [cs.Pulse("program", 0, None, width=1e-3), cs.Read()]


@pytest.mark.parametrize(
    "parameters",
    [
        {"va_drift": [[0.0, 3.0]], "va_time": [[1e-4, 1e-4]]},
        {"n_read": [[4.0, 5.0]], "vth_injection": [[2.2, 2.4]]},
        {"va": [[22.0, 24.0]], "va_time": [[1.0, 2.0]]},
    ],
    ids=",".join,
)
def test_cells_keep_their_own_parameters(parameters):
    array = cs.Crossbar(cs.YFlash(), np.full((1, 2), 5e-6), parameters=parameters, temperature=340.0)
    fast, spice = array.run(PULSES), array.run(PULSES, "ngspice")
    change = spice.conductance[-1] - spice.conductance[0]
    assert abs(change[0, 0] / change[0, 1] - 1) > 0.03
    assert fast.conductance[-1] - fast.conductance[0] == approx(change, rel=5e-3)
    assert fast.currents == approx(spice.currents, rel=1e-2)


def test_a_deck_offers_no_parameter_that_would_do_nothing():
    fresh, ageing = (cs.Crossbar(cs.YFlash(va_drift=v), [[5e-6]]).netlist(PULSES) for v in (0.0, 1.0))
    assert "va_drift" not in fresh and "va_drift=1" in ageing
