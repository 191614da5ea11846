"""What users stored with a release opens whole, and work that they left half done goes on."""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import circuitsyn as cs
from circuitsyn.fitting import KINDS

# Python runs this as it starts, so the workers of a sweep have the other version too.
# Version 0.1.0 gave pulses vertical edges, which left these designs about 0.1 % from ngspice.
WRITING, OLD_ERROR = ("fn-synapse", "thermal-reram", "write-verify", "yflash"), 1e-3
ANOTHER_VERSION = 'import circuitsyn\ncircuitsyn.__version__ = "99.0.0"\n'


def read(path):
    return json.loads(Path(path).read_text())


@pytest.fixture(params=["same version", "another version"])
def command(request, cli, stored):
    """Run a command and give its JSON, and whether the version is another."""

    def run(*arguments):
        if request.param == "same version":
            return cli(*arguments, "--json").json, False
        (stored / "sitecustomize.py").write_text(ANOTHER_VERSION)
        done = subprocess.run(
            [sys.executable, "-m", "circuitsyn", *arguments, "--json"],
            env=os.environ | {"PYTHONPATH": str(stored)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout), True

    return run


def test_a_card_of_each_fit_kind_opens_whole(stored):
    kinds = set()
    for path in Path("fits").glob("*.json"):
        card, content = cs.Card.load(path), read(path)
        assert json.loads(card.to_json()) == content
        values = {name: entry["value"] for name, entry in content["parameters"].items()}
        assert values.items() <= dict(card.to_device()).items()
        kinds.add(content["source"]["fits"][-1]["kind"])
    assert len(kinds) >= 8 and kinds <= KINDS.keys()


def test_a_design_of_each_device_gives_the_result_that_was_stored(stored):
    devices = set()
    for path in Path("netlists").glob("*.toml"):
        cs.Design.load(path).run().save("again")
        was, now = np.load(path.with_suffix(".npz")), np.load("again/result.npz")
        share = OLD_ERROR if path.stem in WRITING else 1e-9
        for name, values in was.items():
            if values.dtype.kind == "f":
                # Disturb is a sum of differences, so its rounding is that of the conductance.
                size = np.abs(was["conductance" if name == "disturb" else name]).max(initial=0)
                close = 2 * OLD_ERROR if path.stem in WRITING else 1e-6
                np.testing.assert_allclose(now[name], values, close, share * size, err_msg=f"{path} {name}")
            else:
                np.testing.assert_array_equal(now[name], values)
        devices.add(str(was["device"]))
    assert len(devices) >= 5


@pytest.mark.parametrize("name", WRITING)
def test_a_result_that_has_moved_is_nearer_to_ngspice(stored, name):
    design, was = cs.Design.load(f"netlists/{name}.toml"), np.load(f"netlists/{name}.npz")["conductance"]
    now, true = (design.array.run(design.schedule[:5], engine).conductance for engine in ("fast", "ngspice"))
    assert np.abs(now - true).max() < 0.8 * np.abs(was[: len(true)] - true).max()


def test_a_learning_run_can_be_repeated_from_its_files(stored):
    about, metrics = read("learning-run/settings.json"), read("learning-run/metrics.json")["metrics"]
    card = cs.Card(**about["cards"][0])
    cs.learn(about["experiment"], seed=about["seed"], device=card, out="again", **about["settings"])
    was, now = (
        pd.json_normalize(m).iloc[0].to_dict() for m in (metrics, read("again/metrics.json")["metrics"])
    )
    for name, value in was.items():
        assert now[name] is None if value is None else now[name] == pytest.approx(value, rel=1e-6, abs=0)
    assert about.keys() <= read("again/settings.json").keys()


def test_a_half_done_sweep_resumes(command):
    before = pd.read_csv("half-sweep/results.csv")
    printed, is_other = command("sweep", "sweep.toml", "--out", "half-sweep", "--workers", "1")
    assert (printed["runs"], printed["resumed"], printed["failed"]) == (4, 2, 0)
    now, whole = pd.read_csv("half-sweep/results.csv"), pd.read_csv("whole-sweep.csv")
    pd.testing.assert_frame_equal(now[before.columns][:2], before, check_exact=True)
    # Version 0.1.0 had no loss of charge, which adds some attosiemens to the disturb.
    assert now["disturb"].to_numpy() == pytest.approx(whole.pop("disturb").to_numpy(), abs=5e-18)
    pd.testing.assert_frame_equal(now[whole.columns], whole, rtol=2 * OLD_ERROR, atol=1e-19)
    if is_other:
        assert "this is 99.0.0" in printed["notes"][0]
        assert read("half-sweep/sweep.json")["resumed with"] == ["99.0.0"]


def test_a_half_done_speech_run_resumes(command):
    whole = read("whole-speech.json")
    settings = (f"--set={name}={value}" for name, value in whole["settings"].items())
    printed, is_other = command("learn", "speech", "--data=data/words.npz", "--out=half-speech", *settings)
    assert "60 dataframes were taken from checkpoints." in printed["notes"]
    assert not is_other or "this is 99.0.0" in printed["notes"][-1]
    found = {name: printed["metrics"][name] for name in whole["metrics"]}
    assert found == pytest.approx(whole["metrics"], rel=1e-4, abs=0)
    for path in Path("whole-speech").iterdir():
        was, now = np.load(path), np.load(Path("half-speech/checkpoints", path.name))
        for name in set(was) - {"json"}:
            np.testing.assert_allclose(now[name], was[name], atol=1e-4 * np.abs(was[name]).max())
