"""VTEAM and the filament against SciPy's stiff integrators, on equations written anew from their papers."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import circuitsyn as cs

ENGINES = pytest.mark.parametrize("engine", ["fast", "ngspice"])


def until_a_bound(rates, start, width, bounds, **options):
    """The first state after `width`, which stops hard at either bound."""
    events = [lambda _, y, end=end: y[0] - end for end in bounds]
    for event in events:
        event.terminal = True
    run = solve_ivp(rates, (0, width), start, "Radau", events=events, rtol=1e-9, **options)
    assert run.success
    return run.y[0, -1]


@ENGINES
@pytest.mark.parametrize("exponential", [0.0, 1.0])
@pytest.mark.parametrize("volts", [0.45, 0.9, 1.6, -0.65, -1.1, -2.5])
def test_vteam(engine, exponential, volts):
    cell = cs.VTEAM(exponential=exponential, v_on=-0.7, alpha_on=2.0, k_on=-3e4, alpha_off=3.5, k_off=2e4)
    speed = 2e4 * (volts / 0.5 - 1) ** 3.5 if volts > 0.5 else -3e4 * (volts / -0.7 - 1) ** 2 * (volts < -0.7)
    w = until_a_bound(lambda *_: [speed], [0.4], 1e-5, (0, 1))
    ohms = 1e4 * 10**w if exponential else 1e4 + 9e4 * w
    step = cs.Drive({"top": volts}, width=1e-5)
    after = cs.Crossbar(cell, state={"w": [[0.4]]}).run([step], engine).conductance[-1].item()
    assert after == pytest.approx(1 / ohms, rel=2e-3)


def skywater(volts):
    """The gap in nanometres and the temperature, with no cap on the speed."""

    def rates(_, y):
        gap, kelvin = y
        tilt, kt = (16.5 - 1.25 * gap**3) * 0.25 / 5 * volts, 8.617333e-5 * kelvin
        speed = -150e9 * (np.exp((tilt - 1.501) / kt) - np.exp((-1.5 - tilt) / kt))
        current = 61.4e-6 * np.exp(-gap / 0.2751) * np.sinh(volts / 0.43)
        return [speed, abs(volts * current) / 3.1825e-16 - (kelvin - 300) / 0.23e-9]

    return rates


@ENGINES
@pytest.mark.parametrize(
    ("gap", "volts", "width"),
    [
        (0.6, 1.2, 5e-6),
        (0.3, 1.1, 1e-6),
        (1.699, 2.2, 1e-7),
        (0.15, -1.3, 1e-6),
        (0.5, -1.5, 1e-5),
        (0.1001, -2.6, 1e-6),
    ],
)
def test_filament(engine, gap, volts, width):
    wanted = until_a_bound(skywater(volts), [gap, 300], width, (0.1, 1.7), atol=[1e-9, 1e-6])
    array = cs.Crossbar(cs.Filament(), state={"gap": [[gap * 1e-9]], "rise": [[0.0]]})
    found = array.run([cs.Drive({"top": volts}, width=width)], engine).states["gap"][-1].item() * 1e9
    assert abs(wanted - gap) > 0.005
    assert found - gap == pytest.approx(wanted - gap, rel=0.01)


@ENGINES
def test_a_filament_that_runs_away_stops_at_its_smallest_gap(engine):
    array = cs.Crossbar(cs.Filament(), state={"gap": [[1.7e-9]], "rise": [[0.0]]})
    gap = array.run([cs.Pulse("set", amplitude=2.6)], engine).states["gap"][-1].item()
    # The filament is then so hot that, as it cools, its tip drifts back by some picometres.
    assert gap == pytest.approx(0.105e-9, abs=0.0051e-9)


@ENGINES
def test_a_memristor_saturates_by_the_closed_form(engine):
    cell = cs.Memristor()
    per_pulse = 2 * cell.set_rate * np.sinh(5) * cell.set_width
    run = cs.Crossbar(cell, [[cell.g_min]]).run([cs.Pulse("set", repeat=30)], engine)
    assert run.states["level"].ravel() == pytest.approx(1 - np.exp(-per_pulse * np.arange(31)), rel=5e-3)
