"""The example device, which the package knows only through its entry point."""

import os
import subprocess
import sys

import numpy as np
import pytest
import sympy

import circuitsyn as cs
from circuitsyn.devices import Branch, Device, Model, State, parameter
from circuitsyn.devices.registry import device_class
from circuitsyn.validation.contract import CHECKS

NAME = "threshold-memristor"
FUNCTIONS = ("exp", "log", "sqrt", "sin", "cos", "tan", "atan", "sinh", "cosh", "tanh", "asinh", "Abs")
DESIGN = {
    "device": {"name": NAME},
    "array": {"rows": 2, "columns": 2, "conductance": 2e-3},
    "schedule": [{"step": "read"}],
}


def test_it_is_one_short_file_that_the_package_does_not_know(root):
    assert len((root / "examples/threshold_memristor/threshold_memristor.py").read_text().splitlines()) <= 60
    sources = (root / "circuitsyn").rglob("*.py")
    assert [path for path in sources if "ThresholdMemristor" in path.read_text(encoding="utf-8")] == []


def test_the_command_line_finds_it_through_the_entry_point(site, tmp_path):
    command = [sys.executable, "-m", "circuitsyn", "export", NAME, "--format", "verilog-a"]
    environment = os.environ | {"PYTHONPATH": str(site)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert "module threshold_memristor(top, bottom);" in done.stdout, done.stderr


@pytest.mark.parametrize("check", CHECKS)
def test_it_keeps_the_contract(memristor, check):
    CHECKS[check](memristor)


def test_validate_passes(memristor, cli):
    outcome = cli("validate", "--device", NAME, "--json")
    assert outcome.status == 0
    assert {case["device"] for case in outcome.json["cases"]} == {NAME}
    assert any("level change" in case["name"] for case in outcome.json["cases"])


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_pulses_follow_the_closed_form_and_spare_half_selected_cells(memristor, engine):
    array = cs.Crossbar(memristor, state={"level": np.full((2, 2), 0.2)})
    level = array.run([cs.Pulse("set", 0, 0, repeat=40)], engine).states["level"][-1]
    shape, time = memristor.set_shape, 40 * memristor.pulse_width
    expected = -np.log(np.exp(-shape * 0.2) - shape * memristor.set_speed * time) / shape
    assert level[0, 0] - 0.2 == pytest.approx(expected - 0.2, rel=2e-3)
    assert level.ravel()[1:] == pytest.approx(0.2, abs=1e-9)


def test_a_broken_entry_point_is_named(tmp_path, monkeypatch):
    about = tmp_path / "broken-1.dist-info"
    about.mkdir()
    (about / "METADATA").write_text("Name: broken\nVersion: 1\n")
    (about / "entry_points.txt").write_text("[circuitsyn.devices]\ngone = not_there:Cell\nodd = math:pi\n")
    monkeypatch.syspath_prepend(tmp_path)
    with pytest.raises(cs.InputError, match="cannot load not_there:Cell"):
        device_class("gone")
    with pytest.raises(cs.InputError, match="must be a Device subclass"):
        device_class("odd")


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_a_design_file_takes_it_by_name(memristor, engine):
    design = cs.Design.from_tables(DESIGN)
    assert design.array.device == memristor
    assert design.array.run(design.schedule, engine).currents[0] == pytest.approx([4e-4, 4e-4])


def test_it_learns_letters_in_place(memristor, cli):
    metrics = cli("learn", "letters", "--device", NAME, "--json").json["metrics"]
    assert metrics["accuracy"] == 1
    assert metrics["cell_current"] == pytest.approx(0.1 * 2.05e-3, rel=0.1)


def test_it_learns_mnist_nearly_as_well_as_ideal_weights(memristor, cli, data):
    small = [word for pair in ("epochs=3", "hidden=32", "train_images=2000") for word in ("--set", pair)]
    metrics = cli("learn", "mnist", "--data", data / "mnist", "--device", NAME, *small, "--json").json[
        "metrics"
    ]
    assert metrics["ideal_accuracy"] > 0.75
    for mode in ("programmed", "in_place"):
        assert metrics["devices"][NAME][mode]["accuracy"] > metrics["ideal_accuracy"] - 0.05


def test_every_function_that_the_manual_allows_works_on_both_engines():
    class Cell(Device):
        name = "cell"
        states = (State("level", "1", "level"),)
        g_min: float = parameter(1e-6, "S", "lowest")
        g_max: float = parameter(2e-6, "S", "highest")

        @classmethod
        def model(cls, p, v, x):
            volts = v.top - v.bottom
            shape = sum(n * getattr(sympy, name)(volts + 1) for n, name in enumerate(FUNCTIONS, 1))
            return Model([Branch("a", "top", "bottom", p.g_max * x.level * volts * shape)])

    array = cs.Crossbar(Cell(), state={"level": [[0.5]]})
    shape = sum(n * float(getattr(sympy, name)(1.1)) for n, name in enumerate(FUNCTIONS, 1))
    for engine in ("fast", "ngspice"):
        assert array.read([0.1], engine) == pytest.approx([1e-7 * shape], rel=1e-6)
