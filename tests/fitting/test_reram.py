import numpy as np
import pytest

from circuitsyn.errors import InputError
from circuitsyn.fitting import fit

SET = {"a": 0.1, "b": 2.5, "c": 0.9, "d": 0.5}
RESET = {"a": 0.3, "b": 0.8, "c": 1.2, "d": -0.9}


def test_set_and_reset_end_in_one_card_that_switches_alike_in_ngspice(make, rng, recovers, ngspice_gap):
    first = fit("reram-dg", make.reram_dg(rng, "set", **SET, noise=0.02))
    second = fit("reram-dg", make.reram_dg(rng, "reset", **RESET, noise=0.02), base=first.card)
    recovers(first, 0.1, **SET)
    recovers(second, 0.1, **RESET)
    device = second.card.to_device()
    assert (device.b_set, device.b_reset) == (first.parameters["b"].value, second.parameters["b"].value)
    assert max(ngspice_gap(first), ngspice_gap(second)) < 0.02


def test_one_temperature_has_no_c_or_d_but_the_card_gives_the_change(make, rng):
    data = make.reram_dg(rng, **SET, noise=0.01, kelvins=[350])
    result = fit("reram-dg", data)
    assert set(result.parameters) == {"a", "b"} and set(result.undetermined) == {"c", "d"}
    after = result.card.to_device().pulsed(data["G0 (S)"], 50.0, "set")
    assert after - data["G0 (S)"] == pytest.approx(data["dG (S)"], rel=0.04)


def test_reset_sizes_need_the_polarity(make, rng, recovers):
    data = make.reram_dg(rng, "reset", **RESET, noise=0.02)
    with pytest.raises(InputError, match="polarity=reset"):
        fit("reram-dg", data, polarity="set")
    data["dG (S)"] *= -1
    recovers(fit("reram-dg", data, polarity="RESET"), 0.1, **RESET)


def test_both_polarities_in_one_table(make, rng, recovers):
    both = [make.reram_dg(rng, "set", **SET, noise=0.02), make.reram_dg(rng, "reset", **RESET, noise=0.02)]
    with pytest.raises(InputError, match="both ways"):
        fit("reram-dg", both)
    recovers(fit("reram-dg", both, polarity="reset"), 0.1, **RESET)


@pytest.mark.parametrize("ceiling", [2e-4, np.inf])
def test_other_scales_with_and_without_saturation(rng, recovers, ceiling):
    g0, kelvin = rng.uniform(2e-5, 2e-4, 200), rng.uniform(300, 420, 200)
    x, theta = (2e-4 - g0) / 1.8e-4, (kelvin - 273) / 80
    change = np.minimum(g0 * 0.1 * np.exp(2.5 * x) * theta ** (0.9 * np.exp(0.5 * x)), ceiling - g0)
    data = {"G0 (S)": g0, "T (K)": kelvin, "dG (S)": change * rng.normal(1, 0.02, 200)}
    recovers(fit("reram-dg", data, g_min=2e-5, g_max=2e-4, t_zero=273, t_span=80), 0.1, **SET)


def test_measured_ramps(data):
    folder = data / "measurements" / "pulse-ramps"
    first = fit("reram-dg", folder / "set.csv", read_voltage=0.1)
    second = fit("reram-dg", folder / "reset.csv", read_voltage=0.1, base=first.card)
    assert set(second.undetermined) == {"c", "d"}
    device = second.card.to_device()
    for operation, pulses in (("set", 185), ("reset", 150)):
        ramps = np.genfromtxt(folder / f"{operation}.csv", delimiter=",", skip_header=1) / 0.1
        g = start = np.median(ramps[0])
        for _ in range(pulses):
            g = device.pulsed(g, 0.0, operation)
        assert g - start == pytest.approx(np.nanmedian(ramps[pulses]) - start, rel=0.1)
