"""The kind of fit follows from the measurement, and no card that misses its data is handed over quietly."""

import re

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.fitting import KINDS, plots
from circuitsyn.fitting.result import Fit, Panel, series_of
from circuitsyn.fitting.verdict import judge

EXAMPLES = {
    "fn-decay": "fn-decay",
    "fn-iv": "fn-iv",
    "yflash-iv": "yflash-iv",
    "yflash-pulses": "yflash-pulses",
    "yflash-vth": "yflash-vth",
    "reram-set": "reram-dg",
    "memristor-pulses": "pulses",
    "memristor-loops": "iv-loop",
}
N, V = np.arange(40.0), np.linspace(0.02, 0.5, 25)
RAMP = 1e-5 * (2 - np.exp(-N / 10))
WRONG = {
    "retention": ({"R (ohm)": np.geomspace(8e5, 3e5, 12), "time (s)": 30.0 * np.arange(12)}, "fit retention"),
    "sweep": ({"V": V, "I": 1e-8 * np.sinh(4 * V), "R": V / (1e-8 * np.sinh(4 * V))}, "fit iv"),
    "staircase": ({"pulse_v": -0.2 * N, "meas_v": 0 * N - 0.1, "I": -0.1 * RAMP[::-1]}, "fit pulses"),
    "endurance": ({"cycle": N, "HRS": 1e5 + N, "LRS": 1e3 + N}, "fit iv-loop"),
    "transfer": ({"Vg": 4 * V, "Id": 1e-13 * np.exp(30 * V)}, "fit yflash-iv"),
}


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_kind_follows_from_the_file_and_the_report_explains_it(cli, root, tmp_path, name):
    found = cli("fit", root / "fits" / f"{name}.csv", "--json", "--no-overlay").json
    assert found["kind"] == EXAMPLES[name]
    assert 0 < found["metrics"]["replay_error"] < 0.1
    page = (tmp_path / "out" / f"fit-{found['kind']}" / "report.html").read_text(encoding="utf-8")
    assert "The fitted equation" in page and found["equation"][0].split(" =")[0] in page
    assert page.count("assumed: not stated") == len(found["assumed"])


@pytest.mark.parametrize("name", WRONG)
@pytest.mark.parametrize("kind", ["reram-dg", "yflash-pulses", "yflash-vth", "fn-decay", "fn-iv"])
def test_a_kind_declines_the_wrong_measurement_and_names_the_right_command(kind, name):
    table, command = WRONG[name]
    with pytest.raises(cs.InputError, match="tunnelling" if (kind, name) == ("fn-iv", "sweep") else command):
        cs.fit(kind, table)


def test_each_kind_declines_each_example_of_another_measurement(root):
    for name, own in EXAMPLES.items():
        for kind in KINDS:
            if not set(KINDS[kind].takes) & set(KINDS[own].takes) and (kind, name) != ("iv-loop", "fn-iv"):
                with pytest.raises(cs.InputError, match=f"fit {own}"):
                    cs.fit(kind, root / "fits" / f"{name}.csv")


def test_one_option_settles_readings_against_time():
    table = {"time (s)": 0.1 * N, "G (S)": RAMP}
    with pytest.raises(cs.InputError, match="--measurement pulse-ramp"):
        cs.fit(table)
    result = cs.fit(table, measurement="pulse-ramp")
    assert result.kind == "pulses" and result.unused_columns == ["time"]
    slow = table | {"time (s)": 60 * N}
    assert cs.fit("pulses", slow, measurement="pulse-ramp").metrics["replay_error"] < 0.01


def test_tables_of_two_measurements():
    tables = [{"pulse": N, "G (S)": RAMP}, WRONG["transfer"][0]]
    with pytest.raises(cs.InputError, match="--table"):
        cs.fit(tables)
    assert re.search(r"Left out .* transfer curve", " ".join(cs.fit("pulses", tables).warnings))


def test_a_resistor_gives_its_conductance(rng):
    volts = np.linspace(0, 0.1, 6)
    table = {"V": volts, "I": 45.5e-6 * volts * rng.normal(1, 0.002, 6)}
    for result in (cs.fit(table), cs.fit("iv", table, base="resistor")):
        assert result.parameters["conductance"].value == pytest.approx(45.5e-6, rel=0.004)
        assert result.card.to_device().g_max == pytest.approx(45.5e-6, rel=0.004)


def test_a_sinh_asks_for_its_device():
    table = {"V": V, "I": 1e-8 * np.sinh(V / 0.2)}
    with pytest.raises(cs.InputError, match="--base filament"):
        cs.fit(table)
    assert cs.fit(table, base="filament").parameters["v0"].value == pytest.approx(0.2, rel=1e-3)


@pytest.mark.parametrize("window", [0.6, 0.05, -0.3])
@pytest.mark.parametrize("names", [("Vg", "Id"), ("V", "I")])
def test_a_dual_sweep_gives_both_thresholds_in_the_order_swept(rng, names, window):
    up = np.linspace(-0.5, 3, 71)
    volts, vth = np.concatenate([up, up[-2::-1]]), np.repeat([1.0, 1.0 + window], [71, 70])
    amps = 1e-5 * np.log1p(np.exp((volts - vth) / 0.2) / 100) ** 2 * rng.lognormal(0, 0.01, 141) + 1e-13
    found = cs.fit(dict(zip(names, (volts, amps), strict=True))).parameters
    assert [found[name].value for name in ("vth", "vth_2", "memory_window", "slope")] == pytest.approx(
        [1.0, 1.0 + window, abs(window), 0.1], abs=0.006
    )


def judged(offset, noise=0.0):
    y = np.linspace(0, 1, 400) + noise * np.random.default_rng(0).standard_normal(400)
    series = series_of(
        "data", y, y, np.full(400, "", dtype=object), y, replayed=np.linspace(0, 1, 400) + offset
    )
    fit = Fit(cs.Card.from_preset("resistor"), {}, [Panel("ramp", "", "", "", [series])], {})
    return judge(fit), fit.metrics["replay_error"]


def test_a_miss_warns_from_5_percent_and_is_declined_from_20():
    assert judged(0.049) == ([], pytest.approx(0.049))
    assert "by 5% of their range" in judged(0.051)[0][0] and "by 20%" in judged(0.199)[0][0]
    with pytest.raises(cs.InputError, match="declined"):
        judged(0.201)
    warnings, error = judged(0.0, noise=0.15)
    assert not warnings and error > 0.08


def test_the_replay_is_of_the_card_and_its_miss_is_the_first_warning():
    ramp = 1e-6 + 1.6e-4 * (N / 39) ** 1.5
    result = cs.fit("pulses", {"G (S)": 2e-4 - ramp}, base="vteam:exponential", free="k_off", loss="linear")
    cell = cs.Crossbar(result.card.to_device(), [[2e-4 - ramp[0]]]).run([cs.Pulse("reset", repeat=39)])
    miss = np.sqrt(np.mean((cell.conductance.ravel() - (2e-4 - ramp)) ** 2)) / np.ptp(ramp)
    assert result.metrics["replay_error"] == pytest.approx(miss, rel=1e-3) and miss > 0.05
    assert result.warnings[0].startswith("The card misses the data")


def test_a_declined_fit_writes_no_card(cli, tmp_path):
    np.savetxt("ramp.csv", 3e-5 + 1e-5 * np.log1p(5 * N), header="G (S)", comments="")
    outcome = cli("fit", "pulses", "ramp.csv", "--base", "vteam")
    assert outcome.status == 2 and "declined" in outcome.err and not (tmp_path / "out").exists()


def test_eq_27_is_fitted_along_a_noisy_ramp(rng):
    truth = 20e-6 + 4e-6 * np.log1p(N / 3) / np.log1p(13)
    measured = truth + np.append(0, rng.normal(0, 1.5e-7, 39))
    result = cs.fit("reram-dg", {"pulse": N, "G (S)": measured}, polarity="set")
    run = cs.Crossbar(result.card.to_device(), [[20e-6]]).run([cs.Pulse("set", repeat=39)])
    assert not result.excluded
    assert run.conductance.ravel() == pytest.approx(truth, abs=2e-7)


def test_the_plot_shows_every_point_that_was_left_out(monkeypatch, rng):
    monkeypatch.setattr(plots, "MOST_POINTS", 7)
    monkeypatch.setattr(plots, "MOST_CURVES", 2)
    spiked = {f"G{n} (S)": RAMP * np.where(10 + n == N, 2, 1) for n in range(9)}
    result = cs.fit(spiked)
    grey = [line for line in plots.fit_figure(result).axes[0].lines if line.get_color() == plots.GREY]
    assert sum(len(line.get_xdata()) for line in grey) == result.excluded["outlier"] == 9


def test_two_fits_of_one_cell_keep_true_origins(root):
    iv = cs.fit(root / "fits/yflash-iv.csv", m=1.85, read_voltage=2)
    both = cs.fit(root / "fits/yflash-pulses.csv", base=iv.card)
    origins = {name: entry.origin for name, entry in both.card.parameters.items()}
    assert [origins[name] for name in ("vt", "read_voltage", "program_width", "va")] == [
        "published",
        "given",
        "given",
        "fitted",
    ]
    assert set(both.assumed) == {"program_voltage", "erase_voltage"} and len(both.warnings) == 1
