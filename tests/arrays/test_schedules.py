import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.arrays import running


def warm(**options):
    cell = cs.ThermalReRAM(crosstalk_side=0.0, crosstalk_diagonal=0.0)
    return cs.Crossbar(cell, np.full((3, 3), 3e-5), state={"rise": 30.0}, **options)


def strength(share):
    return np.expm1(share * 0.85 / 0.06) / np.expm1(0.85 / 0.06)


@pytest.mark.parametrize(("scheme", "share"), [("half", 1 / 2), ("third", 1 / 3), ("floating", 2 / 5)])
def test_half_selected_cells_see_their_share_of_the_pulse(scheme, share):
    """Floating, equal cells in a 3×3 array divide the pulse as 2:1:2."""
    result = warm().run([cs.Pulse("set", 0, 0, scheme=scheme)])
    change = result.conductance[-1] - result.conductance[0]
    assert change[[0, 1], [1, 0]] / change[0, 0] == approx(strength(share), rel=0.01)
    assert result.disturb[0, 0] == 0
    assert result.disturb.ravel()[1:] == approx(change.ravel()[1:], abs=0)


def test_yflash_programs_by_cell_and_erases_by_column():
    array = cs.Crossbar(cs.YFlash.preset("wang-2022"), np.full((3, 3), 1e-6), wire_resistance=5)
    programmed = array.run([cs.Pulse("program", 1, 2)]).conductance[-1] / 1e-6 - 1
    erased = array.run([cs.Pulse("erase", columns=1)]).conductance[-1] / 1e-6 - 1
    assert np.argwhere(np.abs(programmed) > 1e-6).tolist() == [[1, 2]] and programmed[1, 2] < -0.05
    assert (erased[:, 1] > 0.05).all() and np.abs(erased[:, [0, 2]]).max() < 1e-6


def test_wires_weaken_the_write_of_a_far_cell():
    near, far = (
        warm(wire_resistance=100).run([cs.Pulse("set", i, j)]).conductance[-1, i, j]
        for i, j in ((2, 0), (0, 2))
    )
    assert 3e-5 < far < near < warm().run([cs.Pulse("set", 2, 0)]).conductance[-1, 2, 0]


def test_a_drive_equals_the_pulse_that_it_spells_out():
    drive = cs.Drive({"top": [0.85, "float", "float"], "bottom": [0, "float", "float"]}, width=280e-6)
    assert (
        warm().run([drive]).conductance == warm().run([cs.Pulse("set", 0, 0, scheme="floating")]).conductance
    ).all()


def test_reads_in_a_schedule_equal_steady_reads():
    array, small = cs.Crossbar(cs.YFlash(), np.full((2, 2), 1e-6), wire_resistance=3), [0.03, -0.01]
    result = array.run([cs.Read(), cs.Read(small, small_signal=True, repeat=2)])
    assert result.labels == ("read", "read bias", "read", "read bias", "read")
    wanted = [array.read([2, 2]), *[array.read(small, small_signal=True)] * 2]
    assert result.currents == approx(np.array(wanted), rel=1e-5, abs=0)


def test_a_reads_energy_is_v_times_i_times_width():
    result = cs.Crossbar(cs.Resistor(), [[1e-4]], wire_resistance=500).run([cs.Read(0.2, width=1e-6)])
    assert result.energy[0] == approx(0.2**2 / 11e3 * 1e-6, rel=1e-6, abs=0)


def test_stretches_and_no_history_give_the_same_end(monkeypatch):
    schedule = [cs.Pulse("set", 0, 0, repeat=5), cs.Read(), cs.Pulse("reset", 1, 1, repeat=4)]
    whole, seen = warm(cycle_spread=0.2).run(schedule), []
    monkeypatch.setattr(running, "CELL_STEPS_AT_ONCE", 3 * 64)
    cut = warm(cycle_spread=0.2).run(schedule, history=False, progress=lambda *done: seen.append(done))
    assert seen == [(3, 10), (6, 10), (9, 10), (10, 10)]
    for name in ("conductance", "time"):
        assert getattr(cut, name) == approx(getattr(whole, name)[[0, -1]], rel=1e-12, abs=0)
    assert cut.disturb == approx(whole.disturb, rel=1e-9, abs=0)


@pytest.mark.parametrize(
    ("step", "message"),
    [
        (cs.Pulse("progam"), 'Did you mean "program"'),
        (cs.Pulse("erase", rows=0), "whole columns"),
        (cs.Pulse("program", 2), "rows.*from 0 to 1"),
        (cs.Pulse("program", []), "selects no cell"),
        (cs.Pulse("program", amplitude=-5), "a size"),
        (cs.Pulse("program", scheme="v/2"), "unknown scheme"),
        (cs.Pulse("program", width=0), "width"),
        (cs.Pulse("program", repeat=10**9), "over the limit"),
        (cs.Heat(0.5, 1), "no heater"),
        (cs.Read([1, 2, 3]), r"shape \(2,\)"),
        (cs.Drive({"drain": 1}, width=1), "unknown terminal"),
        (cs.Drive({"d": [1, "open"]}, width=1), "real numbers"),
        (cs.Wait(-1), "time"),
        ("read", "no step"),
    ],
)
def test_bad_steps_are_refused_with_their_number(step, message):
    with pytest.raises(cs.InputError, match=f"schedule step 2: .*{message}"):
        cs.Crossbar(cs.YFlash(), np.full((2, 2), 1e-6)).run([cs.Read(), step])


def test_jobs_that_are_too_large_are_refused_with_an_alternative():
    array = cs.Crossbar(cs.Resistor(), np.full((200, 200), 1e-6))
    with pytest.raises(cs.InputError, match=r"16,384 cells.*Use the fast engine"):
        array.read(np.ones(200), "ngspice")
    with pytest.raises(cs.InputError, match="Turn history off"):
        array.run([cs.Read(repeat=10_000)])
