import re
import subprocess

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.spice.runner import find_ngspice
from circuitsyn.spice.subcircuit import library
from circuitsyn.validation.suite import sample_array, write_train


def batch(deck, folder):
    (folder / "deck.cir").write_text(deck)
    done = subprocess.run(
        [find_ngspice(), "-b", "deck.cir"], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    assert not re.search("error|warning|failed", done.stdout + done.stderr, re.IGNORECASE)
    return done.stdout


def printed(text, name):
    return np.array(re.findall(rf"^{name}\s*=\s*(\S+)", text, re.MULTILINE), dtype=float)


@pytest.mark.parametrize("kind", BUILT_IN.values())
def test_plain_ngspice_prints_the_currents_of_a_read_deck(kind, tmp_path):
    array = sample_array(kind(), (2, 3), wire_resistance=5)
    volts = array.device.read_voltage * np.array([[1, 0.9], [0.95, 0.9]])
    assert printed(batch(array.netlist(volts), tmp_path), r"column_\d") == approx(
        array.read(volts).ravel(), rel=1e-5, abs=0
    )


@pytest.mark.parametrize("kind", [cs.FNSynapse, cs.YFlash, cs.ThermalReRAM])
def test_plain_ngspice_prints_the_reads_of_a_schedule_deck(kind, tmp_path):
    array = sample_array(kind(), (2, 2), wire_resistance=5, line_capacitance=1e-16, cycle_spread=0.1)
    schedule = [*write_train(array, 2), cs.Read()]
    found = printed(batch(array.netlist(schedule), tmp_path), r"read1_column_\d")
    assert found == approx(array.run(schedule).currents[0], rel=1e-3, abs=0)


def test_an_exported_cell_holds_its_state_in_a_dc_sweep(tmp_path):
    (tmp_path / "cell.lib").write_text(library(cs.Card.from_preset("yflash", "wang-2022")))
    deck = "* t\n.include cell.lib\nVd d 0 0\nVs s 0 0\nX1 d s s yflash initial_charge=-7.38e-12\n"
    text = batch(
        deck + ".control\ndc Vd 0 2 0.5\nlet last = i(Vs)[4]\nprint last\nquit 0\n.endc\n.end\n", tmp_path
    )
    assert printed(text, "last") == approx([2e-6], rel=0.01)


@pytest.mark.parametrize(
    "title", ["a\n.control\nshell touch made\n.endc", "#shell touch made", "ng_script", "a\\\\", "x\r.end"]
)
def test_a_title_stays_a_comment(title, tmp_path):
    array = cs.Crossbar(cs.Resistor(), [[1e-5]])
    deck = array.netlist([1.0], title)
    assert (
        deck.splitlines()[0].startswith("* ")
        and deck.splitlines()[1:] == array.netlist([1.0]).splitlines()[1:]
    )
    assert printed(batch(deck, tmp_path), "column_0") == approx([1e-5])
    assert not (tmp_path / "made").exists()


def test_a_schedule_past_ngspices_resolution_is_refused():
    array = cs.Crossbar(cs.YFlash(), [[1e-6]])
    with pytest.raises(cs.InputError, match="resolution in time"):
        array.run([cs.Pulse("program"), cs.Wait(1e8)], "ngspice")


def test_years_of_decay_between_pulses():
    array = cs.Crossbar(cs.FNSynapse(), [[1e-5, -2e-5]], wire_resistance=1)
    schedule = [cs.Pulse("potentiate", 0, 0, width=100), cs.Wait(1e8), cs.Pulse("depress", 0, 1, width=1e3)]
    fast, spice = (
        array.run(schedule, engine).conductance - array.conductance for engine in ("fast", "ngspice")
    )
    assert np.abs(fast - spice).max() < 0.01 * np.abs(spice).max()
