"""The experiments on a lone cell and the vector-matrix product, against the paper's figures and equations."""

import numpy as np
import pytest

from circuitsyn import Crossbar, InputError, Pulse, YFlash
from circuitsyn.learning import learn
from circuitsyn.learning.yflash import in_array
from circuitsyn.learning.yflash.cell import charge_for, pulse_train
from circuitsyn.learning.yflash.stdp import fit_threshold

SLOPE = 0.145


@pytest.fixture(scope="module")
def device():
    return learn("yflash-device").metrics


def test_the_range_is_the_papers(device):
    found = [device[name] for name in ("vth_min", "vth_max", "resistance_min", "resistance_max", "slope")]
    assert found == pytest.approx([1, 2, 145e3, 145e6, SLOPE], rel=0.005)
    assert [device["program_pulses"], device["erase_pulses"]] == pytest.approx([1000, 650], rel=0.01)
    assert device["hysteresis_ratio"] > 10


def test_the_input_range_is_that_of_an_exponential(device):
    assert device["error_at_plus_30mV"] == pytest.approx(np.expm1(0.03 / SLOPE) * SLOPE / 0.03 - 1, rel=0.01)
    assert device["error_at_minus_30mV"] == pytest.approx(-0.0967, rel=0.01)
    assert device["imbalance_at_50mV"] == pytest.approx(np.tanh(0.05 / 2 / SLOPE), rel=0.01)
    assert device["input_range"] == pytest.approx(4 * SLOPE * np.arctanh(0.1), rel=0.01)


def test_levels_obey_equation_11(device):
    assert (1.01 / 0.99) ** device["levels"] <= 1000 < (1.01 / 0.99) ** (device["levels"] + 1)
    margin = device["margin_for_65_levels"]
    assert ((1 + margin) / (1 - margin)) ** 65 == pytest.approx(1000, rel=0.005)
    assert 65 < device["levels_by_pulses"] < device["levels"]


def test_a_train_is_the_same_in_ngspice():
    fast, spice = (pulse_train(YFlash(), "program", engine, most=10) for engine in ("fast", "ngspice"))
    assert np.diff(fast.conductance) == pytest.approx(np.diff(spice.conductance), rel=0.01)


def test_a_cell_that_does_not_move_is_refused():
    with pytest.raises(InputError, match="do not take the cell across"):
        learn("stdp", device=YFlash(p0=0.0))


def test_the_window_decays_to_both_sides_as_equation_10():
    run = learn("stdp")
    interval, _, window, _, total = np.array(run.tables["window"][1]).T
    assert (np.sign(window) == np.sign(interval)).all() and (np.diff(total) > 0).all()
    for side, sign in (("ltp", 1), ("ltd", -1)):
        chosen = np.sign(interval) == sign
        time, found = np.abs(interval[chosen])[::sign], window[chosen][::sign]
        assert (np.diff(np.abs(found)) < 0).all()
        alpha, tau = run.metrics[f"{side}_alpha"], run.metrics[f"{side}_tau"]
        printed = alpha / (SLOPE * tau) * np.exp(-time / tau) * time[0]
        assert np.linalg.norm(found - printed) < 0.2 * np.linalg.norm(found)


def test_the_fit_recovers_equation_9():
    time = np.linspace(0, 0.01, 50)
    assert fit_threshold(time, -0.8 * np.exp(-time / 0.003) + 2) == pytest.approx((-0.8, 0.003, 2), rel=1e-4)


def test_product_errors_follow_the_cells_curvature_and_the_wires():
    found = learn("vmm", amplitudes=[0.002, 0.02], sizes=[8, 32], vectors=400).metrics
    assert found["tuning_error"] <= 0.01
    # To second order a cell adds G·v²/2s. These are the moments of uniform inputs and weights, on 12 rows.
    expected = 0.02 / (2 * SLOPE) * np.sqrt((1 / 5 + 11 * (3 / 4) / 9) / (1 / 3))
    assert found["error_by_amplitude"]["0.02"] == pytest.approx(expected, rel=0.1)
    assert found["noisy_error_by_amplitude"]["0.002"] > 3 * found["error_by_amplitude"]["0.002"]
    assert found["wire_error_by_size"]["32"] / found["wire_error_by_size"]["8"] == pytest.approx(16, rel=0.3)
    assert found["paired_error_by_size"]["32"] < found["error_by_size"]["32"] / 2


def test_half_selection_disturbs_as_in_ngspice():
    """In one row, the first cell is half selected for as long as the second is programmed."""
    device = YFlash()
    start, end = charge_for(device, [1e-6, 1e-9])
    curve, erased = (
        in_array.programming_curve(device, 5.0),
        Crossbar(device, state={"charge": np.full((1, 2), start)}),
    )
    disturb = in_array.program_disturb(erased, np.array([[start, end]]), 5.0, "half", curve)
    pulse = Pulse("program", 0, 1, width=float(np.interp(-end, *curve)), scheme="half")
    currents = device.read_current(2.0, erased.run([pulse], "ngspice").array.state)[0]
    assert [disturb, currents[1]] == pytest.approx([1e-6 - currents[0], 1e-9], rel=0.02)
    assert (
        in_array.program_disturb(erased, np.array([[start, end]]), 5.0, "inhibit", curve) < 1e-16
    )  # the leak
