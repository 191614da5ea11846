"""Write-verify's short cut over the selected lines, against the full solve of the same pulses."""

import csv

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.arrays import trains


@pytest.fixture
def solved_in_full(monkeypatch):
    counts, full = [], trains._on_the_whole
    monkeypatch.setattr(
        trains, "_on_the_whole", lambda *given: counts.append(len(given[2].rows)) or full(*given)
    )
    return counts


def tuned(device, shape, at_once="cell", **options):
    high = device.weight_range()[1]
    start, target = np.random.default_rng(0).uniform(0.2 * high, 0.8 * high, (2, *shape))
    return cs.tune(cs.Crossbar(device, start, seed=1, **options), target, at_once=at_once)


def assert_replays(tuning):
    replay = tuning.start.run(tuning.schedule, history=False)
    assert replay.array.conductance == approx(tuning.array.conductance, rel=1e-3)
    assert replay.energy.sum() == approx(tuning.energy, rel=1e-2)


@pytest.mark.parametrize("at_once", ["cell", "row"])
@pytest.mark.parametrize("device", [cs.YFlash(), cs.Memristor()], ids=lambda device: device.name)
def test_the_short_cut_gives_what_the_full_solve_gives(device, at_once, solved_in_full):
    tuning = tuned(device, (11, 13), at_once, wire_resistance=0.5, cycle_spread=0.1)
    assert not tuning.unconverged and sum(solved_in_full) < len(tuning.schedule) / 2
    assert_replays(tuning)


def test_the_short_cut_gives_the_energy_of_a_pulse_that_is_over_within_its_edge(solved_in_full):
    device, conductance = cs.Memristor(g_min=1e-9, g_max=1e-4), np.full((12, 12), 1e-9)
    conductance[3, 4] = 1e-4
    array, reset = cs.Crossbar(device, conductance, wire_resistance=0.1), device.operation("reset")
    widths = np.array([1e4 * reset.width])
    train = trains.Train("reset", None, np.array([3]), [np.array([4])], widths, reset.width)
    _, energy = array.after_train(train)
    assert not solved_in_full
    assert energy == approx(array.run(train.steps(array.wiring, False), "ngspice").energy.sum(), rel=5e-3)


def test_wires_too_heavy_for_the_short_cut_get_the_full_solve(solved_in_full):
    tuning = tuned(cs.Memristor(), (10, 10), wire_resistance=20.0)
    assert sum(solved_in_full) > len(tuning.schedule) / 2
    assert_replays(tuning)


def test_a_row_at_a_time_takes_fewer_pulses_and_lists_their_columns(tmp_path):
    by_cell, by_row = (tuned(cs.YFlash(), (4, 48), mode, wire_resistance=1.0) for mode in ("cell", "row"))
    assert not by_row.unconverged and len(by_row.schedule) < len(by_cell.schedule) / 2
    lines = list(csv.DictReader(by_row.write_csv(tmp_path / "pulses.csv").open()))
    listed = [list(map(int, line["column"].split())) for line in lines]
    assert listed == [np.atleast_1d(step.columns).tolist() for step in by_row.schedule]
    assert max(map(len, listed)) > 5


def test_heated_pairs_take_a_row_at_a_time():
    tuning = tuned(cs.ThermalReRAM(), (3, 6), "row", differential=True)
    assert not tuning.unconverged
    assert_replays(tuning)


def test_an_unknown_way_is_refused():
    with pytest.raises(cs.InputError, match='Did you mean "row"'):
        tuned(cs.YFlash(), (2, 2), "rows")


def test_a_row_on_heavy_wires_shares_a_pulse_among_few_cells():
    by_cell, by_row = (tuned(cs.YFlash(), (4, 96), at_once, wire_resistance=8) for at_once in ("cell", "row"))
    assert not by_row.unconverged and by_row.rounds <= 1.5 * by_cell.rounds
    assert len(by_row.schedule) < len(by_cell.schedule) / 2
