import json
import subprocess
import sys

import pytest

import circuitsyn as cs
from circuitsyn.choices import EXPERIMENTS
from circuitsyn.learning import Findings, describe, experiment_list, learn
from circuitsyn.learning.catalogue import settings_for
from circuitsyn.learning.fn import memory

SMALL = ("--set", "synapses=50", "--set", "patterns=5")


def test_a_run_writes_metrics_plots_and_all_that_repeats_it(cli, tmp_path):
    card = cs.Card.from_preset("fn-synapse").with_values({"k2": 320.0}, "given").save(tmp_path / "mine.json")
    done = cli("learn", "fn-memory", *SMALL, "--seed", 3, "--device", card, "--json")
    assert done.status == 0
    folder = tmp_path / "out" / "fn-memory"
    metrics, stored = (json.loads((folder / f"{name}.json").read_text()) for name in ("metrics", "settings"))
    assert (metrics["version"], stored["version"]) == (1, 1)
    assert metrics["metrics"] == done.json["metrics"]
    assert (folder / "memory.png").read_bytes().startswith(b"\x89PNG")
    again = learn(
        "fn-memory", seed=stored["seed"], device=cs.Card(**stored["cards"][0]), **stored["settings"]
    )
    assert (again.metrics, again.files) == (metrics["metrics"], ())
    assert (
        learn("fn-memory", seed=3, device=cs.FNSynapse(k2=320.0), **stored["settings"]).metrics
        == again.metrics
    )
    assert learn("fn-memory", seed=3, **stored["settings"]).metrics != again.metrics


def test_text_output_and_progress(cli):
    assert "schemes.held.snr_first" in cli("learn", "fn-memory", *SMALL).out
    calls = []
    learn("fn-memory", synapses=50, patterns=5, progress=lambda *call: calls.append(call))
    assert calls == [(done, 20) for done in range(1, 21)]


@pytest.mark.parametrize("name", experiment_list())
def test_every_experiment_describes_itself(cli, name):
    about = describe(name)
    assert experiment_list()[name]
    assert set(about["options"]) <= {"data", "device", "engine"}
    assert not about["settings"].keys() & {"seed", "data", "device", "engine", "out", "progress"}
    assert all(entry["meaning"] for entry in about["settings"].values())
    assert cli("learn", name, "--list", "--json").json == about
    assert all(key in cli("learn", name, "--list").out for key in about["settings"])


def test_listing_imports_no_experiment():
    code = "import sys; from circuitsyn.learning import *; print(*experiment_list(), *sys.modules)"
    words = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "split-mnist" in words
    assert [module for module in EXPERIMENTS.values() if module in words] == []


def test_settings_are_read_from_text():
    given = {"hidden": "30,20", "adc_bits": "6", "span": "none", "population": "false", "rate": "1e-2"}
    read = settings_for("mnist", given).model_dump()
    assert [read[name] for name in given] == [(30, 20), 6, None, False, 0.01]
    assert settings_for("mnist", {"hidden": "30"}).hidden == (30,)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["split_mnist"], 'Did you mean "split-mnist"'),
        (["fn-memory", "--engine", "ngspice"], "Drop --engine"),
        (["fn-memory", "--engine", "spice"], "unknown engine"),
        (["fn-memory", "--data", "."], "Drop --data"),
        (["fn-memory", "--device", "yflash"], "needs fn-synapse cells"),
        (["fn-memory", "--set", "gama=3"], 'Did you mean "gamma"'),
        (["fn-memory", "--set", "gamma=nan"], "gamma"),
        (["fn-memory", "--set", "patterns=2.5"], "patterns"),
        (["fn-memory", "--set", "progress=1"], "unknown fn-memory setting"),
        (["fn-memory", "--set", "seed=1"], "--seed 1"),
        (["fn-memory", "--set", "patterns=1000000"], "over the limit"),
        (["fn-memory", "--seed", "-1"], "seed"),
        (["fn-memory", "--list", "--seed", "1"], "runs nothing"),
        (["--seed", "1"], "name an experiment"),
        (["fn-memory", "--set", "gamma=1", "--set", "synapses=10"], "nothing can be read"),
        (["mnist", "--set", "hidden=8,0"], "hidden 2: must be greater"),
        (["mnist"], "needs --data"),
        (["mnist", "--data", "absent"], "absent: cannot read"),
        (["mnist", "--data", ".", "--device", "resistor"], "cannot learn"),
    ],
)
def test_refusals(cli, tmp_path, arguments, message):
    done = cli("learn", *arguments)
    assert done.status == 2
    assert message in done.err
    assert not (tmp_path / "out").exists()


def test_a_folder_that_cannot_be_written_is_refused_before_the_run(cli, tmp_path):
    (tmp_path / "taken").touch()
    done = cli("learn", "fn-memory", "--out", "taken/run")
    assert (done.status, "no writable folder" in done.err) == (2, True)


def test_a_metric_that_is_no_number_fails_the_run(cli, monkeypatch):
    monkeypatch.setattr(memory, "run", lambda *_: Findings({"snr": {"first": [1.0, float("nan")]}}))
    done = cli("learn", "fn-memory")
    assert (done.status, "snr.first" in done.err) == (1, True)
