import numpy as np
import pytest

from circuitsyn.arrays import Crossbar
from circuitsyn.errors import InputError
from circuitsyn.fitting import fit

V, I = "voltage (V)", "current (A)"  # noqa: E741


def test_family_has_one_slope_and_a_card_that_reads_alike_in_ngspice(make, rng, recovers, ngspice_gap):
    result = fit("yflash-iv", make.yflash_iv(rng), m=1.6)
    recovers(result, 0.015, slope=0.06, vth=1.0, vth_2=1.4, vth_3=1.8, cr=1.6 * 0.026 / 0.06)
    assert set(result.excluded) == {"noise floor or leakage", "above threshold"}
    assert ngspice_gap(result) < 0.05
    device = result.card.to_device()
    assert device.coupling_ratio == pytest.approx(result.parameters["cr"].value)
    ends = [list(device.conductance_range())]
    assert Crossbar(device, conductance=ends).conductance == pytest.approx(np.array(ends))


def test_cr_needs_m_or_a_reference(make, rng, recovers):
    cell, transistor = make.yflash_iv(rng, vth=[1.5]), make.yflash_iv(rng, 0.04, [0.6])
    alone = fit("yflash-iv", cell)
    assert "cr" not in alone.parameters and alone.warnings[0].startswith("cr cannot be determined")
    paired = fit("yflash-iv", cell, reference=transistor)
    recovers(paired, 0.03, cr=0.04 / 0.06, m=0.04 / 0.026)
    known = fit("yflash-iv", cell, reference_slope=0.04)
    assert paired.parameters["cr"].stderr > 1.1 * known.parameters["cr"].stderr


def test_p_channel_sweep_keeps_its_signs(make, rng, recovers):
    data = make.yflash_iv(rng, vth=[1.5])
    recovers(fit("yflash-iv", {V: -data[V], I: -data[I]}), 0.02, slope=0.06, vth=-1.5)


def test_compliance_and_outliers_are_left_out(make, rng, recovers):
    data = make.yflash_iv(rng, vth=[1.5], knee="cell")
    data[I] = np.minimum(data[I], 2e-8)
    data[I][58] *= 4
    result = fit("yflash-iv", data)
    assert result.excluded["at compliance"] > 40 and result.excluded["outlier"] == 1
    recovers(result, 0.02, slope=0.06, vth=1.5)


@pytest.mark.parametrize(
    "current",
    [lambda v: v / 1e5, lambda v: 1e-5 * (v + 0.05) ** 2, lambda v: 1e-4 * np.tanh(v), np.ones_like],
)
@pytest.mark.parametrize("points", [31, 301])
def test_curve_without_a_subthreshold_region_is_declined(rng, current, points):
    volts = np.linspace(0, 3, points)
    with pytest.raises(InputError, match="no subthreshold region"):
        fit("yflash-iv", {V: volts, I: current(volts) * rng.lognormal(0, 0.01, points)})


def test_measured_transistors(data):
    folder = data / "measurements"
    found = fit("yflash-iv", folder / "ihp-nmos" / "idvg_300K.mdm", where={"vb": 0, "vd": 0.1}).parameters
    assert found["slope"].value == pytest.approx(0.0358, rel=0.05)
    assert found["vth"].value == pytest.approx(0.400, abs=0.010)
    with pytest.raises(InputError, match="no subthreshold region"):
        fit("yflash-iv", folder / "keithley-4200" / "idvd.xls")
