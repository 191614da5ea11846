"""The 3×3 array, its card and the command. Meshes are coarse, except where a stored card is checked."""

import numpy as np
import pytest

from circuitsyn.arrays import Crossbar, Heat, Pulse
from circuitsyn.devices.cards import Card
from circuitsyn.errors import InputError
from circuitsyn.thermal import Geometry, checks, solve
from circuitsyn.thermal.card import SOLVED

COARSE = ("--refinement", 0.25)


@pytest.fixture(scope="module")
def baseline():
    return solve(Geometry.named(), refinement=0.5)


def test_the_heater_is_its_rod_and_a_little_more(baseline):
    rod = 30e-9 / (1e5 * np.pi * 4.19e-9**2)
    assert rod < baseline.heater_resistance < 1.01 * rod


def test_an_array_that_conducts_well_is_one_rc_over_its_substrate():
    values = {f"{name}.thermal_conductivity": 1e4 for name in ("electrode", "rod", "switching_oxide")}
    values |= {"isolation_oxide.density": 1.0, "substrate_thickness": 3e-6}
    figures = solve(Geometry.named(**values), refinement=0.25).figures()
    area = 360e-9**2
    resistance = 3e-6 / (0.5 * area)
    capacity = area * 30e-9 * (3 * 0.5 * 12033 * 244 + 6850 * 306) + area * 3e-6 * 2200 / 3
    assert figures["thermal_resistance"] == pytest.approx(resistance, rel=0.01)
    assert figures["thermal_time"] == pytest.approx(resistance * capacity, rel=0.02)
    assert figures["crosstalk_diagonal"] == pytest.approx(1, abs=0.01)


def test_crosstalk_is_over_the_reram_and_coupling_over_the_heater(baseline):
    figures = baseline.figures()
    steady = {probe: baseline.rise(probe, 1.0) for probe in ("reram", "row", "column")}
    assert figures["crosstalk_side"] == pytest.approx(
        (steady["row"] + steady["column"]) / 2 / steady["reram"]
    )
    assert figures["coupling_row"] == pytest.approx(
        baseline.rise("row", 60e-9) / baseline.rise("heater", 60e-9)
    )
    assert 0 < figures["coupling_diagonal"] < figures["coupling_side"] < figures["self_coupling"] < 1
    assert checks.energy_balance(baseline).passed


def test_the_stored_baseline_card_is_current_and_its_mesh_fine_enough(root, baseline):
    stored, made = Card.load(root / "models/thermal-baseline.json"), solve(Geometry.named()).card()
    assert dict(stored.to_device()) == pytest.approx(dict(made.to_device()), rel=1e-3, abs=0)
    assert stored.source["geometry"] == made.source["geometry"]
    assert stored.source["figures"] == pytest.approx(made.source["figures"], rel=1e-3, abs=0)
    for name in SOLVED:
        assert baseline.figures()[name] == pytest.approx(stored.parameters[name].value, rel=0.05, abs=0)


@pytest.mark.parametrize("name", ["improved", "wide"])
def test_the_other_stored_cards_are_what_their_geometry_gives(root, name):
    stored = Card.load(root / f"models/thermal-{name}.json")
    figures = solve(Geometry(**stored.source["geometry"]), refinement=0.5).figures()
    for key in SOLVED[:4]:
        assert figures[key] == pytest.approx(stored.parameters[key].value, rel=0.1, abs=0)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_the_card_heats_and_writes_as_it_is(baseline, engine):
    device = baseline.card().to_device()
    array = Crossbar(device, conductance=np.full((1, 2), 5e-5))
    result = array.run([Heat([0.5], [1.0, 0.0], repeat=10, rest=0.0), Pulse("set")], engine)
    field = device.heater_power(0.5, 1.0) * baseline.rise("reram", 10 * device.heat_width)
    assert result.states["rise"][10, 0, 0] == pytest.approx(field, rel=0.05)
    heated, neighbour = result.conductance[-1, 0] / 5e-5 - 1
    assert 0.01 < neighbour < heated < 0.3


def test_the_command_lays_its_figures_over_a_users_card(cli, tmp_path):
    Card.from_preset("thermal-reram").with_values({"a_set": 0.2}, "fitted").save(tmp_path / "mine.json")
    sizes = ("--feature-size", "50 nm", "--pitch", "0.2um", "--set", "electrode.density=9000")
    run = cli("thermal", "improved", *sizes, "--card", "mine.json", *COARSE, "--json")
    assert run.status == 0
    geometry, card = run.json["geometry"], Card.load("out/thermal-improved/card.json")
    assert [geometry[key] for key in ("pitch", "top_thickness", "shared_thickness")] == [2e-7, 5e-8, 1.25e-8]
    assert geometry["electrode"]["density"] == 9000
    device = card.to_device()
    assert device.a_set == 0.2 and device.pulse_width < device.heat_width < device.thermal_time
    assert device.crosstalk_side == pytest.approx(run.json["figures"]["crosstalk_side"]["value"], rel=1e-4)
    assert "write pulse is cut from 0.00028 s" in run.json["warnings"][0]
    assert all((tmp_path / file).stat().st_size > 1000 for file in run.json["files"])


def test_too_coarse_a_mesh_fails_the_check(cli):
    run = cli("thermal", *COARSE, "--check")
    assert run.status == 1
    assert [line.split()[-1] for line in run.out.splitlines() if "e-0" in line[46:]][:3] == [
        "ok",
        "MISS",
        "MISS",
    ]


def test_trends_count_the_comparisons_that_hold(cli, monkeypatch):
    for module in ("thermal.trends", "thermal.plots"):
        monkeypatch.setattr(f"circuitsyn.{module}.FEATURE_SIZES", (60e-9,))
        monkeypatch.setattr(f"circuitsyn.{module}.PITCHES", (2, 8))
    found = cli("thermal", "--trends", *COARSE, "--json").json
    assert [(g["geometry"], g["pitch"]) for g in found["geometries"]][1:3] == [
        ("baseline", 480e-9),
        ("improved", 120e-9),
    ]
    assert {"claim": "crosstalk grows as K shrinks", "held": 4, "of": 4} in found["claims"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["improve"], 'Did you mean "improved"'),
        (["--feature-size", "60"], "feature_size is 60 m"),
        (["--feature-size", "60ns"], 'cannot read "60ns"'),
        (["--feature-size", "nan"], "must be a number"),
        (["--feature-size", "8nm"], "narrower than a line"),
        (["--pitch", "60nm"], "no gap"),
        (["--pitch", "1um", "--set", "pitch=2um"], "given twice"),
        (["--set", "rod.densty=1"], 'Did you mean "rod.density"'),
        (["--set", "rod.density=-1"], "rod: density"),
        (["--pulse", "0"], "pulse must be from"),
        (["--refinement", "6"], "over the limit"),
        (["--refinement", "2", "--check"], "finer mesh"),
        (["--card", "yflash"], "no heater"),
        (["--trends", "--pitch", "1um"], "its own geometries"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, arguments, message):
    run = cli("thermal", *arguments)
    assert run.status == 2 and message in run.err
    assert not list(tmp_path.iterdir())


def test_python_callers_get_the_same_refusals():
    with pytest.raises(InputError, match="unknown value"):
        Geometry.named(radius=1e-9)
