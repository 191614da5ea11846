import numpy as np
import pytest

from circuitsyn.arrays import Crossbar
from circuitsyn.errors import InputError
from circuitsyn.fitting import fit

V, I = "voltage (V)", "current (A)"  # noqa: E741


def test_decay_gives_its_parameters_and_a_card_that_decays_alike_in_ngspice(make, rng, recovers, ngspice_gap):
    result = fit("fn-decay", make.fn_decay(rng, k1=3e11, k2=240.0, v0=6.5))
    recovers(result, 0.1, k1=3e11)
    recovers(result, 0.005, k2=240.0, v0=6.5)
    assert result.correlations[0][:2] == ("k1", "k2") and result.correlations[0][2] > 0.99
    assert ngspice_gap(result) < 1e-3


def test_standard_errors_are_those_of_lmfit(make, rng):
    result = fit("fn-decay", make.fn_decay(rng))
    assert result.parameters["k2"].stderr == pytest.approx(result.lmfit.params["k2"].stderr, rel=1e-3)


def test_decays_share_k1_and_k2(make, rng, recovers):
    result = fit("fn-decay", [make.fn_decay(rng, v0=v0) for v0 in (7.5, 7.2, 7.9)])
    recovers(result, 0.003, k2=325.0, v0=7.5, v0_2=7.2, v0_3=7.9)


def test_short_decay_has_no_k1_or_k2_until_k2_is_given(make, rng, recovers):
    data = make.fn_decay(rng, times=np.linspace(0, 5e3, 50), noise=5e-5)
    result = fit("fn-decay", data)
    assert set(result.parameters) == {"v0"} and set(result.undetermined) == {"k1", "k2"}
    assert result.metrics["rms_volts"] < 7e-5
    recovers(fit("fn-decay", data, k2=325), 0.05, k1=1.6e13)


def test_late_decay_has_no_v0(make, rng, recovers):
    result = fit("fn-decay", make.fn_decay(rng, v0=9.5, times=np.geomspace(1e6, 1e9, 40)))
    assert set(result.undetermined) == {"v0"}
    recovers(result, 0.01, k2=325.0)


def test_outliers_are_left_out_unless_the_loss_is_linear(make, rng, recovers):
    data = make.fn_decay(rng)
    data[V][[3, 40, 57]] += (0.3, -0.2, 0.4)
    result = fit("fn-decay", data)
    assert np.flatnonzero(~result.panels[0].series[0].used).tolist() == [3, 40, 57]
    recovers(result, 0.003, k2=325.0)
    data[V][[3, 40, 57]] -= (0.27, -0.18, 0.36)
    plain = fit("fn-decay", data, loss="linear")
    assert not plain.excluded and plain.parameters["k2"].stderr > 5 * result.parameters["k2"].stderr


@pytest.mark.parametrize(
    ("volts", "message"),
    [
        (lambda t: 7 * np.exp(-t / 30), "not a Fowler–Nordheim decay"),
        (lambda t: 6 + np.exp(-t / 10), "not a Fowler–Nordheim decay"),
        (lambda t: 6 + t / 100, "does not decay"),
        (lambda t: 6 + 0 * t, "does not decay"),
    ],
)
def test_other_curves_are_no_decay(rng, volts, message):
    time = np.linspace(0, 100, 80)
    with pytest.raises(InputError, match=message):
        fit("fn-decay", {"time (s)": time, V: volts(time) + rng.normal(0, 1e-3, 80)})


@pytest.mark.parametrize(("voltage_sign", "current_sign"), [(1, 1), (-1, -1), (-1, 1)])
def test_iv_finds_its_region_in_either_polarity(make, rng, recovers, voltage_sign, current_sign):
    data = make.fn_iv(rng)
    result = fit("fn-iv", {V: voltage_sign * data[V], I: current_sign * data[I]})
    recovers(result, 0.01, k2=180.0)
    assert result.metrics["highest_voltage"] == pytest.approx(12.5)
    assert set(result.excluded) == {"noise floor or leakage", "after breakdown, at compliance"}
    assert "k1" in result.undetermined and "k1" not in result.parameters


def test_iv_with_a_capacitance_gives_k1_and_a_card_for_an_array(make, rng, recovers, ngspice_gap):
    result = fit("fn-iv", make.fn_iv(rng), capacitance=2e-12)
    recovers(result, 0.1, k1=0.5 * 180 / 2e-12)
    assert ngspice_gap(result) < 1e-5
    device = result.card.to_device()
    assert 0.1 < Crossbar(device, conductance=[[device.g_max / 2]]).state["size"].item() < 10


def test_asymmetric_junction_is_flagged(make, rng):
    forward, backward = make.fn_iv(rng), make.fn_iv(rng, k2=140.0, a=0.05)
    data = {name: np.concatenate([-backward[name][:0:-1], forward[name]]) for name in forward}
    assert any("differ" in warning for warning in fit("fn-iv", data).warnings)
    assert fit("fn-iv", data, range=(-12, -7)).parameters["k2"].value == pytest.approx(140, rel=0.01)


def test_series_resistance_is_left_out(rng):
    oxide = np.linspace(7, 16, 120)
    current = 0.5 * oxide**2 * np.exp(-180 / oxide)
    result = fit("fn-iv", {V: oxide + 5e3 * current, I: current * rng.lognormal(0, 0.02, 120)})
    assert result.excluded["bends away at high current"] > 20
    assert result.parameters["k2"].value == pytest.approx(180, rel=0.005)


@pytest.mark.parametrize(
    ("current", "message"),
    [
        (lambda v: v / 1e6, "as in a resistor"),
        (lambda v: 1e-14 * np.expm1(v / 0.25), "exponential"),
        (lambda v: 1e-9 * v**6, "power"),
        (lambda v: 1e-12 + 0 * v, "nowhere"),
    ],
)
def test_other_curves_are_no_tunnel_junction(rng, current, message):
    volts = np.linspace(0, 5, 101)
    with pytest.raises(InputError, match=message):
        fit("fn-iv", {V: volts, I: current(volts) * rng.lognormal(0, 0.02, 101)})


def test_each_junction_gives_a_population(make, rng):
    barriers = rng.normal(180, 6, 8)
    result = fit("fn-iv", [make.fn_iv(rng, k2=k2) for k2 in barriers], each=True)
    assert result.card.parameters["k2"].value == pytest.approx(barriers.mean(), rel=0.002)
    assert result.card.population.sigma["k2"] == pytest.approx(barriers.std(ddof=1), rel=0.05)


def test_measured_al2o3(data):
    path = data / "measurements" / "al2o3-tunnelling" / "breakdown.csv"
    assert fit("fn-iv", path, range=(2.8, 9.0)).parameters["k2"].value == pytest.approx(48.86, rel=0.03)
    unaided = fit("fn-iv", path)
    assert unaided.parameters["k2"].value == pytest.approx(48.86, rel=0.1)
    assert unaided.metrics["lowest_voltage"] > 2.6 and unaided.metrics["highest_voltage"] < 9.1
