"""Temperature and storage, on both engines and against closed forms."""

import warnings

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.devices.drift import Drift

YEAR, K = 3.15576e7, 8.617333262e-5
TABLE = {"temperature": 300, "span": [1e-5, 9e-5], "levels": [1e-5, 9e-5], "times": [10, 1000]}
DRIFT = Drift(tables=[TABLE | {"mean": [[0, -2e-6], [0, -6e-6]], "scatter": [[1e-6] * 2, [2e-6] * 2]}])
DRIFTING = cs.Card.from_preset("memristor").replace(drift=DRIFT).to_device()


def test_a_hot_yflash_keeps_its_charge_and_follows_the_subthreshold_law():
    cell = cs.YFlash()
    cold, hot = (cs.Crossbar(cell, [[7e-9]], temperature=kelvin) for kelvin in (None, 358.0))
    assert hot.state["charge"] == cold.state["charge"] and (hot.temperature, cold.temperature) == (358, 300)
    gate, ratio = (cold.state["charge"].item() + cell.cgd * 2) / cell.gate_capacitance, 358 / 300
    expected = sum(
        is0 * ratio**0.5 * np.exp((gate - vth + 0.058) / (cell.n_read * 0.026 * ratio))
        for is0, vth in ((cell.is0_read, cell.vth_read), (cell.is0_injection, cell.vth_injection))
    )
    for engine in ("fast", "ngspice"):
        assert hot.read([2.0], engine)[0] == approx(expected, rel=1e-3)
    assert expected > 5 * cold.read([2.0])[0] and cold.at_temperature(358.0).conductance == hot.conductance
    assert cs.Crossbar(cell, [[7e-9]], temperature=300.0).netlist([2.0]) == cold.netlist([2.0])


def test_a_hot_reram_is_written_without_its_heater():
    cell = cs.ThermalReRAM()
    hot = cs.Crossbar(cell, [[3e-5]], temperature=340.0)
    assert hot.conductance == approx(np.array([[3e-5 * (1 + 40 * cell.alpha)]]))
    for engine in ("fast", "ngspice"):
        change = hot.run([cs.Pulse("set")], engine).states["conductance"][-1] - 3e-5
        assert change == approx(cell.pulsed([[3e-5]], 40.0, "set") - 3e-5, rel=0.01)


@pytest.mark.parametrize(("kelvin", "years"), [(300.0, 10), (358.0, 1), (398.0, 1)])
def test_yflash_loses_its_charge(kelvin, years):
    array = cs.Crossbar(cs.YFlash(), [[7e-9, 1e-6]], temperature=kelvin)
    lost = -np.expm1(-0.005 * years / 10 * np.exp(0.8 / K * (1 / 300 - 1 / kelvin)))
    waits = [array.run([cs.Wait(years * YEAR)], engine).array for engine in ("fast", "ngspice")]
    stored = cs.Crossbar(cs.YFlash(), [[7e-9, 1e-6]]).aged(years * YEAR, kelvin)
    for after in (*waits, array.aged(years * YEAR), stored):
        assert 1 - after.state["charge"] / array.state["charge"] == approx(np.full((1, 2), lost), rel=0.01)
    assert stored.temperature == 300


def test_ten_years_keep_the_papers_levels_apart():
    array = cs.Crossbar(cs.YFlash(), [np.geomspace(6.9e-9, 6.9e-6, 65)])
    assert (
        0.01 < np.abs(np.log(array.aged(10 * YEAR).conductance / array.conductance)).max() < np.log(1e3) / 128
    )


def test_fn_synapses_age_as_they_wait_and_stuck_cells_stay():
    array = cs.Crossbar(cs.FNSynapse(), np.full((3, 3), 1e-5), stuck_high=0.3)
    later = array.aged(YEAR).conductance
    assert later == approx(array.run([cs.Wait(YEAR)]).conductance[-1], rel=0.01)
    assert ((later == array.conductance) == array.stuck).all()


def test_a_fitted_drift_is_seeded_and_does_not_begin_again():
    array = cs.Crossbar(DRIFTING, np.full((100, 100), 5e-5), access=cs.Selector())
    change = array.aged(100.0).conductance - 5e-5
    assert (change.mean(), change.std()) == approx((-2e-6, 1.5e-6), rel=0.03)
    assert (array.aged(30.0).aged(70.0).conductance - 5e-5 == change).all()
    other = cs.Crossbar(DRIFTING.replace(set_rate=1.0), np.full((100, 100), 5e-5), seed=1).aged(100.0)
    assert abs(np.corrcoef(other.conductance.ravel(), change.ravel())[0, 1]) < 0.05
    with pytest.warns(cs.ModelWarning, match="past the measured 300 K.*past the 1e.03 s measured"):
        assert (array.aged(1e5, 358.0).conductance - 5e-5).mean() == approx(-5e-6, rel=0.03)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (
            lambda: cs.Crossbar(cs.VTEAM(), [[5e-5]], temperature=358.0),
            "vteam cells have no law for temperature",
        ),
        (
            lambda: cs.Crossbar(cs.Filament(), [[5e-5]], temperature=358.0, access=cs.Selector()),
            "selector has no law",
        ),
        (lambda: cs.Crossbar(cs.Memristor(), [[5e-5]]).aged(YEAR), "no law of retention"),
        (lambda: cs.Crossbar(cs.Memristor(), [[5e-5]]).run([cs.Wait(YEAR)]), "no law of retention"),
        (lambda: cs.Crossbar(DRIFTING, [[5e-5]]).run([cs.Wait(100.0)]), "Use `aged`"),
        (lambda: cs.Crossbar(cs.FNSynapse(), [[0.0]]).aged(1.0, 358.0), "no law for temperature"),
    ],
)
def test_a_device_without_the_law_says_so(call, message):
    with pytest.warns(cs.ModelWarning, match=message):
        call()


def test_a_temperature_in_celsius_is_refused_and_a_law_gives_no_warning():
    with pytest.raises(cs.InputError, match="in kelvin"):
        cs.Crossbar(cs.YFlash(), [[1e-6]], temperature=85)
    with warnings.catch_warnings(action="error"):
        cs.Crossbar(cs.YFlash(), [[1e-6]], temperature=358).aged(YEAR).run([cs.Wait(YEAR)])


@pytest.mark.filterwarnings("always::circuitsyn.errors.ModelWarning")
def test_designs_and_sweeps_take_a_temperature_and_an_age(cli, tmp_path):
    array = "[array]\nconductance = [[2e-5]]\n"
    (tmp_path / "y.toml").write_text('[device]\nname = "yflash"\n[array]\nconductance = [[1e-8]]\n')
    swept = cs.sweep("y.toml", "y", grid={"array.temperature": [300, 358], "array.age": [0, YEAR]}, workers=1)
    found = swept.columns(["conductance_mean"])["conductance_mean"][0]
    hot = cs.Crossbar(cs.YFlash(), [[1e-8]], temperature=358.0).aged(YEAR)
    assert (found[0, 0], found[1, 1]) == approx((1e-8, hot.conductance.item()))
    cs.Card.from_preset("memristor").replace(drift=DRIFT).save("card.json")
    (tmp_path / "m.toml").write_text(f'[device]\ncard = "card.json"\n{array}age = 1e3\ntemperature = 358\n')
    assert "warning: memristor cells have no law for temperature" in cli("simulate", "m.toml").err
    swept = cs.sweep("m.toml", "m", grid={"array.temperature": [300]}, workers=1)
    aged = cs.Crossbar(DRIFTING, [[2e-5]]).aged(1e3)
    assert swept.columns(["conductance_mean"])["conductance_mean"] == approx(aged.conductance)
