"""What a sweep's runs are, without any worker."""

import numpy as np
import pytest
from scipy import stats

from circuitsyn import Card, InputError
from circuitsyn.learning import learn
from circuitsyn.sweeps.plan import Plan
from circuitsyn.sweeps.running import wilson_interval
from circuitsyn.sweeps.values import Distribution, axis
from circuitsyn.sweeps.workers import do_run

WIRE = "array.wire_resistance"


@pytest.mark.parametrize(
    ("given", "values"),
    [
        ("1,2.5,.5", [1, 2.5, 0.5]),
        ("half, third", ["half", "third"]),
        ("yflash:wang-2022,yflash", ["yflash:wang-2022", "yflash"]),
        ("0110,0011", ["0110", "0011"]),
        ("[1,2],[3]", [[1, 2], [3]]),
        ("16:64:3:log", [16, 32, 64]),
        ({"low": 0, "high": 1, "points": 3}, [0.0, 0.5, 1.0]),
        (np.arange(2), [0, 1]),
    ],
)
def test_axes(given, values):
    assert [(type(v), v) for v in axis(given)] == [(type(v), v) for v in values]


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({"distribution": "normal", "mean": 3, "sigma": 2}, stats.norm(3, 2)),
        ({"distribution": "lognormal", "median": 3, "sigma": 0.5}, stats.lognorm(0.5, scale=3)),
        ({"distribution": "uniform", "low": 1, "high": 4}, stats.uniform(1, 3)),
        ({"distribution": "loguniform", "low": 1, "high": 100}, stats.loguniform(1, 100)),
    ],
)
def test_distributions(given, expected):
    spread, rng = Distribution(**given), np.random.default_rng(0)
    assert stats.kstest([spread.draw(rng) for _ in range(1000)], expected.cdf).pvalue > 0.001


@pytest.mark.parametrize("passed", [0, 7, 20])
def test_yield_interval(passed):
    expected = stats.binomtest(passed, 20).proportion_ci(method="wilson")
    assert [float(end) for end in wilson_interval(passed, 20)] == pytest.approx(list(expected), abs=1e-6)


def test_the_examples_load(root):
    files = [path for path in (root / "examples/sweeps").glob("*.toml") if "[grid]" in path.read_text()]
    assert len(files) == 3
    for path in files:
        assert do_run(Plan.load(path, {}), 0)["status"] == "ok"


def test_draws_have_the_cards_spread_and_are_shared_along_the_grid(root):
    card = Card.load(root / "fits/yflash-pulses.json")
    keys = {"draw": ["device", "uncertainty"], "samples": 400, "grid": {WIRE: [0, 1]}}
    plan = Plan.load(root / "examples/sweeps/open-loop.toml", keys)
    drawn = [plan.subject._tables(plan.trial(run))[2] for run in (1, *range(0, 800, 2))]
    assert drawn[0] == drawn[1]
    va, beta, xi = (np.array([d[name] for d in drawn[1:]]) for name in ("va", "beta", "xi"))
    assert va.std() == pytest.approx(
        np.hypot(card.population.sigma["va"], card.uncertainty.sigma["va"]), rel=0.12
    )
    assert np.corrcoef(beta, np.log(xi))[0, 1] == pytest.approx(card.population.correlation[1][2], abs=0.08)


@pytest.mark.parametrize("draw", ["spread", "device", "uncertainty"])
def test_each_draw_moves_the_result(root, draw):
    path = root / "examples/sweeps/open-loop.toml"
    row = do_run(Plan.load(path, {"draw": [draw]}), 0)
    assert do_run(Plan.load(path, {}), 0)["conductance_error"] < 1e-12 < 1e-4 < row["conductance_error"]
    assert (row["conductance_max"] > 1.001 * row["conductance_min"]) == (draw == "spread")


def test_a_run_of_an_experiment_is_that_experiment():
    keys = {"grid": {"pulse": [4]}, "set": {"device.parameters.va": 23.0}, "device": "yflash", "samples": 3}
    row = do_run(Plan.load("letters", keys), 2)
    card = Card.from_preset("yflash").with_values({"va": 23.0}, "given")
    assert learn("letters", seed=2, pulse=4, device=card).metrics.items() <= row.items()


def test_both_engines_give_the_divider(design):
    plan = Plan.load(design, {"grid": {"engine": ["fast", "ngspice"]}, "set": {WIRE: 1e3}})
    assert [do_run(plan, run)["current.0"] for run in (0, 1)] == pytest.approx([0.1 / 52e3] * 2, rel=1e-5)


def test_a_missing_simulator_is_a_failed_run(design, monkeypatch, tmp_path):
    monkeypatch.setenv("CIRCUITSYN_NGSPICE", str(tmp_path / "absent"))
    assert "ngspice was not found" in do_run(Plan.load(design, {"engine": "ngspice"}), 0)["error"]


def test_a_plan_carries_the_files_that_its_design_names(design, tmp_path):
    (tmp_path / "g.csv").write_text("1e-5,2e-5\n3e-5,4e-5\n")
    keys = {"set": {"array": {"conductance": "g.csv", "rows": 2, "columns": 2}}}
    plan = Plan.load(design, keys)
    (tmp_path / "g.csv").write_text("1e-5,2e-5\n3e-5,5e-5\n")
    assert do_run(plan, 0)["current.1"] == pytest.approx(6e-6)
    assert Plan.load(design, keys).identity() != plan.identity()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"grid": {"array.wire_resistence": [1, 2]}}, 'Did you mean "wire_resistance"'),
        ({"grid": {"schedule.2.width": [1]}}, "from 1 to 1"),
        ({"grid": {WIRE: []}}, "list of values"),
        ({"grid": {WIRE: [1, 1]}}, "twice"),
        ({"grid": {WIRE: [float("nan")]}}, "finite"),
        ({"grid": {WIRE: "0:1:3:log"}}, "above 0"),
        ({"grid": {WIRE: "0:1"}}, "no span"),
        ({"grid": {WIRE: [1]}, "set": {WIRE: 2}}, "more than one"),
        ({"random": {WIRE: {"distribution": "normal", "mean": 1}}}, "mean and sigma"),
        ({"samples": 10**7}, "over the limits"),
        ({"samples": 0}, "samples"),
        ({"draw": ["uncertainty"]}, "needs a card"),
        ({"require": ["energy = 1"]}, "no limit"),
        ({"engine": "spice"}, "unknown engine"),
        ({"experiment": "letters"}, "either"),
        ({"version": 2}, "newer"),
    ],
)
def test_bad_sweeps_are_refused_before_any_run(design, keys, message):
    with pytest.raises(InputError, match=message):
        Plan.load(design, keys)


@pytest.mark.parametrize(
    ("target", "keys", "message"),
    [
        ("leters", {}, 'Did you mean "letters"'),
        ("letters", {"grid": {"puls": [1]}}, 'Did you mean "pulse"'),
        ("letters", {"grid": {"device.parameters.va": [22]}}, "name the device"),
        ("vmm", {"engine": "ngspice"}, "fast engine only"),
    ],
)
def test_bad_experiments_are_refused_before_any_run(target, keys, message):
    with pytest.raises(InputError, match=message):
        Plan.load(target, keys)
