import numpy as np
import pytest
from pytest import approx
from scipy.optimize import brentq

import circuitsyn as cs

CELL = cs.ThermalReRAM()
ENGINES = pytest.mark.parametrize("engine", ["fast", "ngspice"])


@ENGINES
def test_one_pulse_gives_eq_27_with_the_published_coefficients(engine):
    g0, theta = 24e-6, 0.5
    level = (g0 - 5e-6) / 95e-6
    array = cs.Crossbar(CELL.replace(thermal_time=1e3), [[g0]], state={"rise": 100 * theta})
    up, down = (
        array.run([cs.Pulse(name)], engine).conductance[-1, 0, 0] / g0 - 1 for name in ("set", "reset")
    )
    assert up == approx(
        0.143 * np.exp(2.216 * (1 - level)) * theta ** (0.8232 * np.exp(0.4043 * (1 - level))), rel=2e-3
    )
    assert -down == approx(
        0.3124 * np.exp(0.8064 * level) * theta ** (1.138 * np.exp(-0.8806 * level)), rel=2e-3
    )


def test_the_trends_of_the_papers_text_and_of_its_printed_equation():
    g0 = np.linspace(10e-6, 50e-6, 5)
    assert (np.diff(CELL.pulsed(g0, 60, "set") / g0) < 0).all()
    assert (np.diff(1 - CELL.pulsed(g0, 60, "reset") / g0) > 0).all()
    assert (np.diff(cs.ThermalReRAM.preset("as-printed").pulsed(g0, 60, "set") / g0) > 0).all()


def test_a_cold_cell_does_not_change():
    result = cs.Crossbar(CELL, [[3e-5]]).run([cs.Pulse("set", repeat=10), cs.Pulse("reset", repeat=10)])
    assert result.conductance.ravel() == approx(3e-5, rel=1e-12, abs=0)


@ENGINES
@pytest.mark.parametrize(("operation", "bound"), [("set", 100e-6), ("reset", 5e-6)])
def test_the_conductance_stops_at_its_bounds(engine, operation, bound):
    result = cs.Crossbar(CELL, [[3e-5]], state={"rise": 150}).run([cs.Pulse(operation, repeat=8)], engine)
    assert result.conductance[-1, 0, 0] == approx(bound, rel=1e-4, abs=0)


@pytest.mark.parametrize("f", [0.01, 0.1, 0.6])
def test_heater_power_is_the_root_of_the_series_circuit(f):
    r, k, supply = CELL.heater_resistance, CELL.transistor_k, CELL.heater_voltage
    vov = np.sqrt(f) / (r * k * (1 - np.sqrt(f)))
    vds = brentq(
        lambda v: (supply - v) / r - k * (vov - min(v, vov) / 2) * min(v, vov), 0, supply, xtol=1e-15
    )
    assert CELL.heater_power(f, 1.0) == approx((supply - vds) ** 2 / r, rel=1e-9, abs=0)
    eq_21 = supply**2 / r * (r * k * vov / (1 + r * k * vov)) ** 2
    assert CELL.ideal_heater_power(f, 1.0) == approx(eq_21, rel=1e-12, abs=0)


@ENGINES
def test_heat_rises_and_decays_as_an_rc(engine):
    result = cs.Crossbar(CELL, [[3e-5]]).run([cs.Heat(0.5, 0.8, width=0.05, rest=0.02), cs.Wait(0.1)], engine)
    peak = CELL.heater_power(0.5, 0.8) * CELL.thermal_resistance * (1 - np.exp(-0.5))
    assert result.states["rise"][1:, 0, 0] == approx(peak * np.exp([-0.2, -1.2]), rel=2e-3)


@ENGINES
def test_a_read_feels_its_own_and_its_neighbours_heat(engine):
    rise = np.array([[100.0, 0.0], [0.0, 0.0]])
    array = cs.Crossbar(CELL.replace(alpha=1e-3), np.full((2, 2), 2e-5), state={"rise": rise})
    felt = np.array([[100, 2], [2, 0.5]])
    assert array.read(0.1 * np.eye(2), engine) == approx(2e-6 * (1 + 1e-3 * felt), rel=1e-6, abs=0)


def test_the_sign_of_psi_picks_the_heater():
    array = cs.Crossbar(CELL, np.full((1, 4), 3e-5), differential=True)
    rise = array.run([cs.Heat(0.5, [0.6, -0.6])]).states["rise"][-1, 0]
    assert rise[0] == approx(rise[3]) and rise[0] > 1
    assert rise[1] == rise[2] == 0
