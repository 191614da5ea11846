import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs

WANG = cs.YFlash.preset("wang-2022")
HIGH, LOW = -7.38e-12, -17.42e-12


def test_the_measured_cells_preset_spans_1_us_to_1_ns():
    assert WANG.chord_conductance({"charge": np.array([HIGH, LOW])}) == approx([1e-6, 1e-9], rel=0.01, abs=0)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
@pytest.mark.parametrize(
    ("operation", "start", "end", "count"), [("program", HIGH, LOW, 39), ("erase", LOW, HIGH, 22)]
)
def test_published_values_cross_the_range_in_the_reference_count(engine, operation, start, end, count):
    result = cs.Crossbar(WANG, state={"charge": [[start]]}).run([cs.Pulse(operation, repeat=45)], engine)
    share = (result.states["charge"][:, 0, 0] - start) / (end - start)
    assert np.interp(1, share, np.arange(46)) == approx(count, rel=0.05)


def test_the_2019_preset_follows_the_papers_exponential():
    cell = cs.YFlash()
    state = cell.state_for(1 / np.array([145e3, 145e6]))
    assert cell.read_current(2.0, state) == approx([1e-6, 1e-9], rel=0.01, abs=0)
    volts = np.linspace(1, 2, 5)
    erased = cell.read_current(volts, {"charge": state["charge"][0]})
    assert erased == approx(1e-9 * np.exp((volts - 1) / 0.145), rel=0.02, abs=0)


@pytest.mark.parametrize(
    ("operation", "ohms", "count"), [("program", (145e3, 145e6), 1000), ("erase", (145e6, 145e3), 650)]
)
def test_the_2019_preset_takes_the_papers_number_of_pulses(operation, ohms, count):
    array = cs.Crossbar(cs.YFlash(), [[1 / ohms[0]]]).run([cs.Pulse(operation, repeat=count)]).array
    assert 1 / array.conductance[0, 0] == approx(ohms[1], rel=0.02)


def test_a_channel_is_symmetric_and_smooth_through_zero():
    even = WANG.replace(cgd=1e-12, cgsi=1e-18, is0_injection=1e-30, k_injection=1e-30)
    state, volts = {"charge": 1.8e-12}, np.array([1e-5, 0.01, 0.5])
    forward = even.currents({"d": volts}, state)["d"]
    assert even.currents({"sr": volts}, state)["d"] == approx(-forward, rel=1e-5, abs=0)
    assert even.replace(read_voltage=1e-30).conductance(state) == approx(forward[0] / 1e-5, rel=1e-3, abs=0)


def test_the_cell_rectifies():
    forward, reverse = cs.Crossbar(cs.YFlash(), [[5e-6]]).read([[2.0], [-2.0]])[:, 0]
    assert reverse < 0 < 1e3 * -reverse < forward


def test_ageing_slows_erase_as_beta_relaxes():
    cell = cs.YFlash.preset("wang-2022-ageing")
    old = cs.Crossbar(cell, [[1e-7]], state={"erase_time": 0.5}).run([cs.Pulse("erase")])
    same = cs.Crossbar(cell.replace(beta=8 + 3.5 * (1 - np.exp(-1)), beta_drift=0.0), [[1e-7]]).run(
        [cs.Pulse("erase")]
    )
    assert old.conductance[-1] == approx(same.conductance[-1], rel=1e-3, abs=0)
    assert old.states["erase_time"][-1] == approx(0.5 + 100e-6, abs=1e-9)
    assert old.states["program_time"][-1] == 0
