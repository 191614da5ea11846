import re
from pathlib import Path

import numpy as np
import psutil
import pytest

import circuitsyn as cs
from circuitsyn.spice.runner import find_ngspice, run_deck

WRITE = "set filetype=binary\nwrite result.raw\nquit 0\n.endc\n.end\n"
ARRAY = cs.Crossbar(cs.Resistor(), [[1e-5]])


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))


def failure(deck, **options):
    with pytest.raises(cs.SimulationError) as caught:
        run_deck([deck], **options)
    kept_deck, kept_log = re.search(r"kept: (\S+), (\S+)$", str(caught.value)).groups()
    assert Path(kept_deck).read_text() == deck and Path(kept_log).exists()
    return str(caught.value)


def test_a_good_run_leaves_nothing_behind(tmp_path):
    (plot,) = run_deck([f"* t\nV1 a 0 2\nR1 a 0 4\n.control\nop\n{WRITE}"])
    assert plot["i(v1)"] == -0.5
    assert list(tmp_path.iterdir()) == []


@pytest.mark.parametrize("circuit", ["V1 a 0 1\nV2 a 0 2", "V1 a 0 1\nC1 a b 1e-12\nC2 b 0 1e-12"])
def test_a_singular_matrix(circuit):
    assert "the matrix is singular" in failure(f"* t\n{circuit}\n.control\nop\n{WRITE}")


def test_a_time_step_too_small():
    runaway = "B1 0 a I=1e-3*(1 + V(a)*V(a))\n.ic v(a)=0"
    deck = f"* t\nC1 a 0 1e-9\n{runaway}\n.control\ntran 1e-7 1e-5\n{WRITE}"
    assert "time step became too small" in failure(deck)


def test_a_run_that_is_cut_off():
    deck = f"* t\nV1 a 0 1\nR1 a 0 1\n.control\nstop after 5\ntran 1e-3 1\n{WRITE}"
    assert "cut off" in failure(deck, complete=lambda plots: plots[0]["time"][-1] >= 1)


def test_a_deck_that_ngspice_rejects():
    assert "rejected the deck" in failure(f"* t\nX1 a 0 nothing\n.control\nop\n{WRITE}")


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("R1 a 0 1 bar=2", "unknown parameter (bar)"),
        ("R1 a 0 {missing}", "Undefined parameter [missing]"),
        ("D1 a 0 nothing", "could not find a valid modelname"),
        ("B1 b 0 V=ln(-V(a))\nR1 b 0 1", "out of range for ln"),
    ],
)
def test_an_error_keeps_the_line_that_names_its_cause(line, cause):
    assert cause in failure(f"* t\nV1 a 0 1\n{line}\n.control\nop\n{WRITE}")


def test_windows_gets_the_console_program(monkeypatch):
    monkeypatch.delenv("CIRCUITSYN_NGSPICE", raising=False)
    monkeypatch.setattr("shutil.which", lambda name: f"{name}.exe")
    monkeypatch.setattr("sys.platform", "win32")
    assert find_ngspice().endswith("ngspice_con.exe")


def test_the_time_limit(monkeypatch, tmp_path):
    monkeypatch.setenv("CIRCUITSYN_NGSPICE_TIMEOUT", "0.3")
    with pytest.raises(cs.SimulationError, match=r"time limit of 0\.3 s"):
        run_deck(
            [f"* t\nV1 a 0 1\nR1 a 0 1\n.control\nrepeat 1000000\ntran 1e-5 1\ndestroy all\nend\n{WRITE}"]
        )
    assert not list(tmp_path.iterdir())
    assert "ngspice" not in [child.name() for child in psutil.Process().children()]
    monkeypatch.setenv("CIRCUITSYN_NGSPICE_TIMEOUT", "soon")
    with pytest.raises(cs.InputError, match="number of seconds"):
        ARRAY.read([1], "ngspice")


def test_without_ngspice_only_its_engine_fails(monkeypatch):
    program = find_ngspice()
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CIRCUITSYN_NGSPICE", raising=False)
    assert np.isclose(ARRAY.read([1])[0], 1e-5) and ".end" in ARRAY.netlist([1])
    with pytest.raises(cs.SimulationError, match=r"Install it with `.*install.*ngspice`"):
        ARRAY.read([1], "ngspice")
    monkeypatch.setenv("CIRCUITSYN_NGSPICE", program)
    assert np.isclose(ARRAY.read([1], "ngspice")[0], 1e-5)
