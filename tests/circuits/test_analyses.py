"""`transient` and `operating_point` on circuits as users write them."""

import numpy as np
import pytest
from PySpice.Spice.Netlist import Circuit
from pytest import approx

import circuitsyn as cs
from circuitsyn.circuits import Amplifier, operating_point, subcircuit, transient
from circuitsyn.devices.fn_junction import free_decay
from circuitsyn.spice.runner import RAW_FILE, run_deck
from circuitsyn.spice.subcircuit import library


@pytest.mark.parametrize("other", [0, "b"], ids=["to ground", "floating"])
def test_a_capacitor_starts_at_its_ic(other):
    circuit = Circuit("rc")
    circuit.C(1, "a", other, 1e-9, initial_condition=1.0)
    circuit.R(1, "a", 0, 1e6)
    circuit.R(2, "b", 0, 1.0)
    found = transient(circuit, 1e-3)
    assert found["v(a)"] == approx(np.exp(-found["time"] / 1e-3), rel=1e-3)


def test_a_year_of_decay_takes_the_steps_that_were_asked_for():
    circuit, device = Circuit("retention"), cs.FNSynapse()
    circuit.subcircuit(subcircuit(device))
    circuit.X(1, "fn_synapse", 0, 0, 0, 0, 0)
    found = transient(circuit, 3e7, save=["v(x1.gate_plus)"])
    assert len(found["time"]) < 1200
    assert found["v(x1.gate_plus)"][-1] == approx(
        free_decay(3e7, np.log(device.k1), device.k2, device.v0), rel=1e-5
    )


@pytest.fixture
def included(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "my models").mkdir()
    (tmp_path / "my models/cell.lib").write_text(library(cs.Card.from_preset("resistor")))
    (tmp_path / "my models/corners.lib").write_text(".lib hot\n.param load=1e3\n.endl hot\n")
    circuit = Circuit("include")
    circuit.include("my models/cell.lib")
    circuit.V(1, "a", 0, 1.0)
    return circuit


def test_paths_may_be_relative_and_hold_spaces(included):
    included.lib("my models/corners.lib", "hot")
    included.X(1, "resistor", "a", 0, initial_conductance=1e-3)
    included.R(1, "a", 0, "{load}")
    assert operating_point(included)["i(v1)"] == approx(-2e-3)


def test_a_misspelt_parameter_is_refused(included):
    included.X(1, "resistor", "a", 0, conductance=1e-3)
    with pytest.raises(cs.InputError, match=r'X1: .*"conductance". Did you mean "initial_conductance"'):
        operating_point(included)


def test_the_amplifier_has_no_noise():
    circuit = Circuit("quiet")
    circuit.subcircuit(Amplifier(1e4).subcircuit())
    circuit.X(1, "amplifier", "a", "out")
    control = ".control\nnoise v(out) I1 lin 2 1k 2k\nsetplot noise1\n"
    control += f"set filetype=binary\nwrite {RAW_FILE}\nquit 0\n.endc\n"
    (plot,) = run_deck([f"{circuit}\nI1 0 a DC 0 AC 1\nR1 a 0 1e12\n{control}.end\n"])
    assert plot["onoise_spectrum"][0] == approx(
        1e4 * np.sqrt(4 * 1.380649e-23 * 300.15 / 1e12), rel=0.01
    )  # R1 alone
