import numpy as np
import pytest
from pytest import approx
from scipy.integrate import solve_ivp

import circuitsyn as cs
from circuitsyn.validation import compare


@pytest.mark.parametrize(("name", "width"), [("program", 5e-3), ("erase", 3e-3)])
def test_a_long_pulse_matches_another_integrator(name, width):
    cell = cs.YFlash.preset("wang-2022")
    start, voltages = np.array([-9e-12, -13e-12, -16e-12]), cell.operation(name).voltages()
    wanted = solve_ivp(
        lambda _, q: cell.rates(voltages, {"charge": q})["charge"], (0, width), start, rtol=1e-9, atol=1e-22
    ).y[:, -1]
    found = (
        cs.Crossbar(cell, state={"charge": [start]})
        .run([cs.Pulse(name, width=width)])
        .states["charge"][-1, 0]
    )
    assert found - start == approx(wanted - start, rel=2e-3, abs=0)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_a_slow_line_charges_as_an_rc(engine):
    g, ohms, farads, width = 1e-4, 1e3, 1e-9, 1e-6
    array = cs.Crossbar(cs.Resistor(), [[g]], driver_resistance=ohms, line_capacitance=farads)
    result = array.run([cs.Read(0.2, width=width)], engine)
    final, tau = 0.2 / (1 + g * ohms), farads / (g + 1 / ohms)
    assert result.currents[0, 0] == approx(g * final * (1 - np.exp(-width / tau)), rel=5e-3, abs=0)
    charge = (0.2 * width - final * (width - tau * (1 - np.exp(-width / tau)))) / ohms
    assert result.energy[0] == approx(0.2 * charge, rel=5e-3, abs=0)


@pytest.mark.parametrize("delay", [1e-4, 1e-3, 1e-2, 0.1, 1.0])
def test_lines_of_any_delay_agree_with_ngspice(delay):
    cell, ohms = cs.YFlash(), 300.0
    g = np.random.default_rng(0).uniform(2e-6, 4e-6, (3, 3))
    array = cs.Crossbar(
        cell, g, wire_resistance=ohms, line_capacitance=delay * cell.program_width / (6 * ohms)
    )
    cases = compare("slow", array, [cs.Pulse("program", 0, 2, repeat=2), cs.Pulse("erase", None, 1)]).cases
    assert len(cases) > 2 and [case for case in cases if not case.passed] == []


def test_a_filament_snaps_shut_within_a_long_pulse():
    array = cs.Crossbar(cs.Filament(), [[2e-5]], driver_resistance=500.0)
    cases = compare("snap", array, [cs.Pulse("set", width=3e-3)]).cases
    assert len(cases) > 2 and [case for case in cases if not case.passed] == []
