"""The Hopfield network and the letters of Danial et al. (2019)."""

import numpy as np
import pytest

from circuitsyn import Crossbar, InputError, Pulse, Read, YFlash
from circuitsyn.fast.engine import FastEngine
from circuitsyn.learning import SynapseArray, learn
from circuitsyn.learning.yflash.letters import patterns
from circuitsyn.learning.yflash.patterns import read_patterns
from circuitsyn.learning.yflash.reading import steady_read
from circuitsyn.learning.yflash.row_pairs import RowPairs

STARTS = [f"{n:03b}" for n in range(8)]
SINGLE = dict.fromkeys(STARTS, "110")
MULTI = {start: "101" if start in ("001", "011", "101", "111") else "110" for start in STARTS}


@pytest.fixture
def spice_only(monkeypatch):
    """Call it, and any pulse on an array of more than one pair fails unless it is in ngspice."""
    real = FastEngine.run

    def run(engine, phases):
        assert np.prod(engine._wiring.shape) <= 2
        return real(engine, phases)

    return lambda: monkeypatch.setattr(FastEngine, "run", run)


@pytest.mark.parametrize(("seed", "device", "unit"), [(0, None, 0.7e-6), (1, "yflash:wang-2022", 0.8e-6)])
def test_hopfield_takes_the_papers_paths(seed, device, unit):
    found = learn("hopfield", seed=seed, device=device).metrics
    assert found["single"] == found["ideal_single"] == SINGLE
    assert found["multi"] == found["ideal_multi"] == MULTI
    assert found["single_paths"]["000"] == ["000", "100", "110"]
    assert found["retuned"] == ["w12", "w21"]
    for energy in (*found["single_energy"].values(), *found["multi_energy"].values()):
        assert (np.diff(energy) < 0).all()
    assert found["single_energy"]["110"] == pytest.approx([-(6.17 + 2 * 1.95) * unit * 0.03**2], rel=0.01)


def test_hopfield_holds_a_users_patterns(cli, tmp_path):
    stored = ["111100001111", "101010101010"]
    (tmp_path / "mine.txt").write_text("\n".join(stored))
    found = cli("learn", "hopfield", "--data", "mine.txt", "--json").json["metrics"]
    assert len(found["ends"]) > 6 and found["ends"] == found["ideal_ends"]
    for start, end in found["ends"].items():
        assert end in stored and sum(a != b for a, b in zip(start, end, strict=True)) <= 1


def test_pairs_are_tuned_and_read_in_ngspice(spice_only):
    target = np.array([[2.0, -1.0]])
    reached = []
    for engine in ("fast", "ngspice"):
        pairs = RowPairs(Crossbar(YFlash(), np.full((2, 2), 6e-6)), 0.7e-6, 0.05, engine)
        assert isinstance(pairs, SynapseArray)
        pairs.update(target - pairs.read([[1]]))
        reached.append(pairs.read([[1]]))
        assert (pairs.crossbar.conductance <= 6e-6 * 1.0001).all()
        spice_only()
    assert reached[0] == pytest.approx(target, abs=0.05) and reached[1] == pytest.approx(target, abs=0.05)


def test_steady_reads_cost_what_a_schedule_does():
    array, volts = Crossbar(YFlash(), [[1e-6, 5e-6], [3e-6, 2e-7]]), np.array([[0.03, -0.03]])
    currents, energy = steady_read(array, volts, "fast")
    played = array.run([Read(volts[0], small_signal=True)])
    assert currents == pytest.approx(played.currents, rel=1e-4)
    assert energy.read == pytest.approx(played.energy.sum(), rel=0.01)


@pytest.mark.parametrize(
    "text", ["1100\n0110\n", "\ufeff1,1,0,0\r\n\r\n0;1;1;0 # note", "1 1 -1 -1\n-1.0\t1.0e+00\t1.0\t-1.0"]
)
def test_pattern_files(tmp_path, text):
    (tmp_path / "p.txt").write_text(text, encoding="utf-8")
    np.savez(tmp_path / "p.npz", patterns=[[[1, 1], [0, 0]], [[0, 1], [1, 0]]])
    assert read_patterns(tmp_path / "p.txt") == read_patterns(tmp_path / "p.npz") == ["1100", "0110"]


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("p.txt", "110\n1x0", "line 2"),
        ("p.txt", "110\n1100", "Make them equal"),
        ("p.txt", "#N/A,1,0\n1,1,0", "line 1"),
        ("p.txt", "", "no pattern"),
        ("p.txt", "10" * 51, "Give 2 to 100"),
        ("p.txt", "10\n01", "cannot hold"),
        ("p.npz", "110", "cannot read it as an .npz"),
    ],
)
def test_bad_patterns(tmp_path, name, text, message):
    (tmp_path / name).write_text(text)
    with pytest.raises(InputError, match=message):
        learn("hopfield", data=tmp_path / name)


def test_the_letters_are_thirty_and_balanced():
    inputs, classes = patterns()
    assert len(np.unique(inputs, axis=0)) == 30
    assert [abs(inputs[classes == k].sum()) for k in range(3)] == [2, 2, 2]


@pytest.mark.parametrize("seed", range(2))
def test_letters_are_learnt_by_program_pulses(seed, monkeypatch):
    steps, real = [], Crossbar.run

    def run(array, schedule, *arguments):
        steps.extend(schedule)
        return real(array, schedule, *arguments)

    monkeypatch.setattr(Crossbar, "run", run)
    found = learn("letters", seed=seed).metrics
    assert found["accuracy"] == found["ideal_accuracy"] == 1 and found["epochs"] > 0
    assert {(type(step), step.operation) for step in steps} == {(Pulse, "program")}
    assert found["power_per_weight"] == pytest.approx(2 * found["cell_current"] * 0.03)


def test_letters_that_are_not_learnt_say_so():
    run = learn("letters", max_epochs=1)
    assert run.metrics["epochs"] is None and run.metrics["accuracy"] < 1
    assert "did not reach zero" in run.notes[-1]


def test_an_epoch_of_letters_is_the_same_in_ngspice(spice_only):
    settings = {"max_epochs": 1, "pulse": 10.0, "float_bias_at": 1}
    fast = learn("letters", **settings)
    spice_only()
    spice = learn("letters", engine="ngspice", **settings)
    assert spice.tables["errors"] == fast.tables["errors"]
    for name in ("cell_current", "write_energy"):
        assert spice.metrics[name] == pytest.approx(fast.metrics[name], rel=0.01)
