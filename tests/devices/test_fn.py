import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.devices.fn_junction import free_decay, tunnel_current


def test_free_decay_gives_the_reference_voltages():
    found = free_decay([0, 1e5, 1e6, 1e8], np.log(1.6e13), 325, 7.5)
    assert found == approx([7.5, 7.462609, 7.292816, 6.655962], abs=1e-6)


def test_free_decay_survives_a_k0_that_overflows():
    assert free_decay(1e3, 30.0, 5000.0, 2.0) == approx(2.0)


def test_current_is_odd_and_zero_at_zero():
    low, zero, high = tunnel_current.evaluate([-4.0, 0.0, 4.0], 2.0, 40.0)
    assert (low, zero, high) == approx((-32 * np.exp(-10), 0, 32 * np.exp(-10)), rel=1e-12, abs=0)


def test_geometry_gives_the_textbook_coefficients():
    """For a free electron, a = 1.5414e-6 A·eV/V² and B = 6.8309e9 V/m per eV^1.5."""
    junction = cs.FNJunction.from_geometry(area=1e-12, thickness=1e-8, barrier=4.0, effective_mass=1.0)
    assert junction.k2 == approx(6.8309e9 * 8 * 1e-8, rel=1e-4)
    assert junction.a == approx(1.5414e-6 / 4 * 1e-12 / 1e-16, rel=1e-4)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
@pytest.mark.parametrize(("volts", "width"), [(8, 0.01), (20, 0.5), (30, 5.0)])
def test_a_pulse_gives_the_exact_solution(engine, volts, width):
    array = cs.Crossbar(cs.FNSynapse(), [[1e-5]])
    after = array.run([cs.Pulse("potentiate", amplitude=volts, width=width, rest=0)], engine).array.state
    lifted = 7.4 + 0.1 * volts
    exact = 325 / np.log(1.6e13 * width + np.exp(325 / lifted)) - 0.1 * volts
    assert after["w_minus"][0, 0] - 7.4 == approx(exact - 7.4, rel=5e-3)
    assert cs.FNSynapse().pulsed(array.state, volts, width)["w_minus"][0, 0] == approx(exact, abs=1e-12)


def test_small_weights_decay_by_alpha():
    cell, dt, n = cs.FNSynapse(), 1e3, 500
    common = float(free_decay((n - 1) * dt, np.log(cell.k1), cell.k2, cell.v0))
    after = cell.pulsed({"w_plus": common + 1e-5, "w_minus": common - 1e-5}, 0.0, dt)
    k0 = np.exp(cell.k2 / cell.v0)
    forgotten = (1 + 2 / np.log(cell.k1 * n * dt + k0)) / (n + k0 / (cell.k1 * dt))
    assert 1 - cell.tracked(after)["weight"][0] / 1e-5 == approx(forgotten, rel=2e-3)


def test_an_update_costs_the_charge_of_its_coupling_capacitors():
    cell = cs.FNSynapse()
    energy = cs.Crossbar(cell, [[0.0]]).run([cs.Pulse("depress", amplitude=10)]).energy[0]
    assert energy == approx(2 * 0.5 * cell.cc * (1 - cell.cr) * 10**2, rel=1e-4, abs=0)
