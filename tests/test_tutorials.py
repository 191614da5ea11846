"""Each tutorial as a reader follows it, in an empty folder, and what it tells that reader to expect."""

import re
import runpy
from pathlib import Path

import nbformat
import numpy as np
import pytest
from nbclient import NotebookClient
from pytest import approx

import circuitsyn as cs

ROOT = Path(__file__).parents[1]
SCRIPT = runpy.run_path(ROOT / "scripts" / "tutorials.py")


@pytest.fixture
def follow(tmp_path, monkeypatch, own_devices):
    monkeypatch.chdir(tmp_path)

    def run(name):
        scope, pictures = SCRIPT["follow"](ROOT / "docs" / "tutorials" / f"{name}.md")
        assert pictures and all(path.exists() and figure.axes for path, figure in pictures.items())
        return scope

    return run


def test_file_to_card(follow):
    made = follow("file-to-card")
    after = made["result"].array
    assert 2e-5 < after.aged(86400).conductance[2, 5] < after.conductance[2, 5]
    assert cs.Card.load("out/card.json").to_device().set_voltage == 1.2 and made["card"].population


def test_card_in_spice(follow):
    made = follow("card-in-spice")
    assert np.interp(2e-6 * np.arange(1, 31) - 1e-9, made["time"], made["current"]) == approx(
        made["fast"], rel=0.01
    )


@pytest.mark.filterwarnings("ignore:The wires take")
def test_network(follow):
    made = follow("network")
    first, mended = made["result"], made["mended"].evaluate("strokes/test.npz", spice=False, explain=False)
    assert first.causes[0]["cause"] == "wires" and "verify=array" in first.advice[0]
    assert mended.metrics["output_error"] < first.metrics["output_error"] / 2


def test_own_model(follow):
    follow("own-model")
    card = cs.Card.load("out/ionic/card.json")
    # The file was made with steps of 6 and 9 % of the way that is left.
    speeds = [card.parameters[name].value * np.sinh(1 / 0.09) * 1e-6 for name in ("up", "down")]
    assert speeds == approx([0.06, 0.09], rel=0.15) and "module ionic" in Path("ionic.va").read_text()


def test_the_notebook_is_the_first_tutorial_and_shows_its_results(cli, tmp_path):
    assert SCRIPT["NOTEBOOK"].read_text(encoding="utf-8") == SCRIPT["notebook"](), "run `make generated`"
    cli("examples")
    notebook = nbformat.read("examples/file-to-card.ipynb", 4)
    NotebookClient(notebook, timeout=600, resources={"metadata": {"path": tmp_path / "examples"}}).execute()
    shown = [
        kind for cell in notebook.cells for out in cell.get("outputs", ()) for kind in out.get("data", ())
    ]
    assert (shown.count("image/png"), shown.count("text/html")) == (3, 1)


def test_the_api_reference_lists_what_is_public(root):
    listed = set(re.findall(r"^::: circuitsyn\.(\S+)", (root / "docs" / "api.md").read_text(), re.MULTILINE))
    public = {
        f"{package}.{name}"
        for package in ("devices", "circuits", "thermal", "validation")
        for name in __import__(f"circuitsyn.{package}", fromlist=["__all__"]).__all__
    }
    assert {*cs.__all__, *public} <= listed
