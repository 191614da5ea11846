import hashlib
import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from circuitsyn.devices.cards import Card
from circuitsyn.errors import InputError
from circuitsyn.fitting import KINDS, fit
from circuitsyn.plotting.html import Page


def test_json_and_outputs(cli, root):
    path = root / "fits" / "fn-iv.csv"
    outcome = cli("fit", "fn-iv", path, "--json")
    assert outcome.status == 0
    assert outcome.json["parameters"]["k2"].keys() >= {"value", "stderr", "unit"}
    assert list(outcome.json["undetermined"]) == ["k1"] and len(outcome.json["warnings"]) == 1
    folder = Path("out/fit-fn-iv")
    assert Card.load(folder / "card.json").to_device().k2 == outcome.json["parameters"]["k2"]["value"]
    assert str(root) not in (folder / "card.json").read_text()
    assert (folder / "fit.png").read_bytes().startswith(b"\x89PNG")
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert hashlib.sha256(path.read_bytes()).hexdigest() in page
    assert "simulated in ngspice" in page and "after breakdown" in page and "://" not in page


def test_without_ngspice_the_fit_is_kept(cli, root, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    monkeypatch.delenv("CIRCUITSYN_NGSPICE", raising=False)
    outcome = cli("fit", "fn-decay", root / "fits" / "fn-decay.csv", "--out", "here")
    assert outcome.status == 0 and "k2" in outcome.out and "not run in ngspice" in outcome.err
    assert "not run in ngspice" in Path("here/report.html").read_text(encoding="utf-8")
    assert Card.load("here/card.json").device == "fn-synapse"


def test_names_stay_text(make, rng, tmp_path):
    paths = [tmp_path / name for name in ("<b>$a^{$.csv", "plain.csv")]
    for path in paths:
        pd.DataFrame(make.fn_decay(rng)).to_csv(path, index=False)
    page = fit("fn-decay", paths).save(tmp_path, overlay=False)["report"].read_text(encoding="utf-8")
    assert "&lt;b&gt;$a^{$.csv" in page and "<b>" not in page


def test_page_escapes_every_block():
    page = Page("<i>")
    for add in (page.heading, page.paragraph, page.warning, page.code):
        add("<i>")
    page.table(["<i>"], [["<i>"]])
    assert "<i>" not in page.html() and page.html().count("&lt;i&gt;") == 8


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["fn-vi"], 'Did you mean "fn-iv"'),
        (["fn-iv", "--range", "3-9"], "LO:HI"),
        (["fn-iv", "--range", "nan:9"], "empty"),
        (["fn-iv", "--range", "30:90"], "widen --range"),
        (["fn-iv", "--set", "capacitence=1e-12"], 'Did you mean "capacitance"'),
        (["fn-iv", "--set", "capacitance=-1"], "greater than 0"),
        (["fn-iv", "--set", "capacitance=nan"], "finite"),
        (["fn-iv", "--set", "g_max=lots"], "give a number"),
        (["fn-iv", "--set", "k2=3"], "finds this from the data"),
        (["fn-iv", "--base", "yflash"], "fits a fn-junction"),
        (["fn-iv", "--loss", "huber"], "robust, linear"),
        (["fn-iv", "--reference", __file__], "no use"),
        (["fn-iv", "--each"], "three devices"),
    ],
)
def test_bad_input_is_one_message(cli, root, arguments, message):
    outcome = cli("fit", arguments[0], root / "fits" / "fn-iv.csv", *arguments[1:])
    assert outcome.status == 2 and message in outcome.err and len(outcome.err.splitlines()) == 1
    assert not Path("out").exists()


def test_dataframe_and_file_agree(root):
    path = root / "fits" / "fn-decay.csv"
    frame = pd.read_csv(path, comment="#")
    assert fit("fn-decay", frame).lmfit.params["k2"].value == pytest.approx(
        fit("fn-decay", path).parameters["k2"].value
    )


def test_example_cards_are_current_and_near_the_truth(make, root, recovers):
    for name, (kind, _, truth, settings) in make.EXAMPLES.items():
        path = root / "fits" / f"{name}.csv"
        result = fit(kind, path, **settings)
        assert path.read_text(encoding="utf-8").startswith("# SYNTHETIC")
        known = {key: value for key, value in truth.items() if isinstance(value, float)}
        if kind == "pulses":
            assert result.card.cycle_spread == pytest.approx(known["cycle_spread"], rel=0.1)
        elif kind == "retention":
            table = result.card.drift.tables[0]
            per_decade = (
                np.mean(table.at(np.array(table.levels), 1e5, True), axis=1) / np.mean(table.levels) / 5
            )
            assert per_decade == pytest.approx([known["drift"], known["scatter"]], rel=0.25)
        else:
            recovers(result, 0.1, **known)
        stored = dict(Card.load(path.with_suffix(".json")).to_device())
        assert dict(result.card.to_device()) == pytest.approx(stored, rel=1e-2, abs=0), (
            "run fits/make_examples.py"
        )


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_odd_numbers_give_a_finite_fit_or_a_message(kind, rng):
    x_name, y_name, scale = {
        "fn-decay": ("time (s)", "V (V)", 1),
        "yflash-vth": ("pulse", "Vth (V)", 1),
        "yflash-pulses": ("pulse", "G (S)", 1e-7),
        "reram-dg": ("G0 (uS)", "dG (S)", 1e-6),
        "pulses": ("pulse", "G (S)", 1e-7),
    }.get(kind, ("V (V)", "I (A)", 1e-9))
    generic = {
        "pulses": {"base": "yflash:wang-2022", "free": "va"},
        "iv": {"base": "fn-junction", "free": "k2"},
    }
    options, declined = generic.get(kind, {}), 0
    for count in (1, 4, 24):
        x = np.arange(count, dtype=float)
        for y in (0 * x, 1 + 0 * x, -x, rng.normal(size=count), 2.0 - (x > count / 2), 1e200 * (1 + x)):
            try:
                json.dumps(fit(kind, {x_name: x, y_name: scale * y}, **options).as_json(), allow_nan=False)
            except InputError:
                declined += 1
    assert declined >= 12
