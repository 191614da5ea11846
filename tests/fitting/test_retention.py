"""`fit retention`, on synthetic readings with known laws and on measured cells that it has not seen."""

import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx

import circuitsyn as cs

MAKE = runpy.run_path(Path(__file__).parents[2] / "fits" / "make_examples.py")["memristor_retention"]
K, TIMES = 8.617333e-5, np.array([0, *np.geomspace(1, 1e5, 16)])
pytestmark = pytest.mark.filterwarnings("ignore::circuitsyn.errors.ModelWarning")


def changes(fit, starts, seconds, kelvin=None):
    array = cs.Crossbar(fit.card.to_device(), np.atleast_2d(starts))
    return (array.aged(seconds, kelvin).conductance - array.conductance)[0]


def test_a_population_at_several_temperatures_predicts_another(tmp_path):
    fit = cs.fit(MAKE(np.random.default_rng(1), cells=400))
    energy = fit.parameters["activation"]
    assert fit.kind == "retention" and abs(energy.value - 0.6) < 2 * energy.stderr < 0.5
    decades = np.log10(1e6 * np.exp(0.6 / K * (1 / 298.15 - 1 / 328)))
    for start in (2e-5, 5e-5):
        found = changes(fit, np.full(5000, start), 1e6, 328.0) / start / decades
        assert (found.mean(), found.std()) == approx((-0.02, 0.01), rel=0.15)
    device = cs.Card.load(fit.save(tmp_path, overlay=False)["card"]).to_device()
    with pytest.warns(cs.ModelWarning, match="500 K is past the measured 298 to 398 K"):
        cs.Crossbar(device, [[3e-5]]).aged(1.0, 500.0)


def test_one_cell_goes_on_in_the_logarithm_of_time():
    ohms = 1e5 * (1 + 0.03 * np.log10(1 + TIMES)) * np.random.default_rng(0).normal(1, 1e-3, len(TIMES))
    fit = cs.fit({"time (h)": TIMES / 3600, "R (kOhm)": ohms / 1e3})
    assert (
        changes(fit, 1e-5, 1e6) == approx([1e-5 / 1.18 - 1e-5], rel=0.05)
        and fit.metrics["replay_error"] < 0.02
    )
    assert fit.assumed == {"temperature": 300} and "activation" in fit.undetermined


def layouts():
    starts = np.linspace(1e-5, 5e-5, 30)
    g = starts[:, None] * (1 - 0.02 * np.log10(1 + TIMES))
    cell, time = (v.ravel() for v in np.broadcast_arrays(np.arange(30)[:, None], TIMES))
    long = pd.DataFrame({"cell": cell, "time (s)": time, "G (uS)": 1e6 * g.ravel(), "T (°C)": 85})
    before = long.assign(**{"T (°C)": np.where(time, 85, 25)})
    return {
        "long": long,
        "shuffled": long.sample(frac=1, random_state=0),
        "without names": long.drop(columns="cell"),
        "first read at the room's temperature": before[np.isin(time, TIMES[[0, -1]])],
        "a column for the start": long.assign(**{"G0 (uS)": 1e6 * starts[cell]})[time > 0],
        "wide": {"time (s)": TIMES} | {f"R{n} at 85 °C (ohm)": 1 / row for n, row in enumerate(g)},
        "a row for each cell": {"T (°C)": np.full(30, 85)}
        | {f"G at {t:.6g} s (S)": g[:, k] for k, t in enumerate(TIMES)},
        "currents": long.drop(columns="G (uS)").assign(**{"I (A)": -0.2 * g.ravel(), "Vread (V)": -0.2}),
    }


@pytest.mark.parametrize("layout", layouts())
def test_layouts(layout):
    fit = cs.fit(layouts()[layout])
    assert [t.temperature for t in fit.card.drift.tables] == [358.15] and fit.metrics["cells"] == 30
    assert changes(fit, [2e-5, 4e-5], 1e5, 358.15) == approx([-2e-6, -4e-6], rel=0.02)


def test_thresholds_give_the_yflash_its_own_law():
    rng = np.random.default_rng(0)
    neutral, columns = 0.998, {"time (s)": TIMES}
    for celsius in (125, 150, 175):
        rate = 0.005 / 3e7 * np.exp(1.0 / K * (1 / 300 - 1 / (celsius + 273.15)))
        columns[f"Vth {celsius}C (V)"] = neutral + np.exp(-rate * TIMES) + rng.normal(0, 2e-3, len(TIMES))
    fit = cs.fit(columns)
    assert fit.card.drift is None and fit.parameters["retention_energy"].value == approx(1.0, abs=0.05)
    assert np.log(fit.parameters["retention_time"].value / 3e7) == approx(0, abs=0.5)


def test_thresholds_that_fall_with_the_logarithm_of_time_get_tables():
    fit = cs.fit("retention", {"time (s)": TIMES, "threshold (V)": 1.9 - 0.02 * np.log10(1 + TIMES)})
    array = cs.Crossbar(fit.card.to_device(), [[1e-8]])
    assert (array.aged(1e4).state["charge"] - array.state["charge"]) / 80e-15 == approx(
        np.array([[0.08]]), rel=0.02
    )
    assert any("waits and decks do not" in warning for warning in fit.warnings)


def test_a_base_keeps_its_range_and_its_other_temperatures(root):
    data, base = (
        pd.DataFrame(MAKE(np.random.default_rng(0))),
        cs.Card.load(root / "fits/memristor-pulses.json"),
    )
    is_hot = data["temperature (°C)"] > 100
    card = cs.fit(data[is_hot], base=cs.fit(data[~is_hot], base=base).card).card
    assert card.parameters == base.parameters and len(card.drift.tables) == 3
    with pytest.raises(cs.InputError, match="outside the range of the base"):
        cs.fit(data.assign(**{"G (S)": data["G (S)"] * 100}), base=base)


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"time (s)": [0, 0, 0, 9, 9, 9], "G (uS)": [1, 2, 3, 1, 2, 2]}, "tells their cells apart"),
        ({"time (s)": [0, 5, 9], "G (uS)": [3, 2, 1], "temperature": [85] * 3}, "°C or in kelvin"),
        ({"time (s)": [5], "G (uS)": [3]}, "two readings"),
    ],
)
def test_refusals(columns, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit("retention", columns, measurement="retention")


def measured_cases(relaxed, baked):
    for seconds, rows in relaxed.groupby("nominal time"):
        if 0 < seconds <= 1000:
            yield rows.G0.to_numpy(), (rows.G - rows.G0).to_numpy(), seconds, None
    for celsius, rows in baked.groupby("temperature (°C)"):
        start, end = rows.G[rows.time == 0].to_numpy(), rows.G[rows.time > 0].to_numpy()
        yield start, end - start, 3600, celsius + 273.15


def by_quartile(start, change):
    return pd.Series(change).groupby(pd.qcut(start, 4, labels=False)).agg(["mean", "std"])


def test_measured_cells_that_the_fit_has_not_seen(data):
    """Technology B of github.com/akashlevy/RRAM-Relaxation-Master-Model, fitted on half of its cells."""
    folder = data / "measurements" / "retention"
    relaxed = pd.read_csv(
        folder / "techB_relax_10k.tsv.gz",
        sep="\t",
        names=["cell", "time", "R", "G", "G0", "range", "nominal time"],
    )
    baked = pd.read_csv(
        folder / "techB_bake.tsv.gz", sep="\t", names=["cell", "time", "R", "G", "temperature (°C)"]
    )
    means, deviations = [], []
    for split in range(3):  # at random, since a cell's address sets its level
        half = np.random.default_rng(split).random(max(relaxed.cell.max(), baked.cell.max()) + 1) < 0.5
        fit = cs.fit("retention", [table[half[table.cell]] for table in (relaxed, baked)])
        for start, change, seconds, kelvin in measured_cases(*(t[~half[t.cell]] for t in (relaxed, baked))):
            copies = np.tile(start, 10).clip(*fit.card.to_device().conductance_range())  # for steady moments
            ours = by_quartile(copies, changes(fit, copies, seconds, kelvin))
            theirs = by_quartile(start, change)
            means += list((ours["mean"] - theirs["mean"]).abs() / theirs["std"])
            deviations += list((ours["std"] / theirs["std"] - 1).abs())
    assert len(means) == 120 and max(means) < 0.2
    # In 1 case of 200, a few wild cells make the two halves themselves differ by more.
    assert np.quantile(deviations, 0.98) < 0.25
