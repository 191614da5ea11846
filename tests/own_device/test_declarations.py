"""A user's own cell gets a heater, a signed weight, a span and closed forms by declaring them."""

import csv
import subprocess
import sys

import numpy as np
import pytest
import sympy

import circuitsyn as cs
from circuitsyn.devices import (
    Branch,
    Device,
    ExactDischarge,
    ExactPulse,
    Heater,
    Model,
    Operation,
    State,
    parameter,
)
from circuitsyn.synapses.crossbar import CrossbarSynapses
from circuitsyn.synapses.tiled import TiledSynapses
from circuitsyn.validation.closed_forms import closed_form_jobs
from circuitsyn.validation.suite import device_jobs


class Annealed(Device):
    """Illustrative: its level relaxes towards a pulse's end of the range, but only while it is warm."""

    name = "annealed"
    row_terminals, column_terminals = ("top", "word"), ("bottom", "fire")
    states = (State("level", "1", "0 at g_min and 1 at g_max"), State("warmth", "1", "1 is fully warm"))
    usually_spread = ("speed",)
    g_min: float = parameter(1e-6, "S", "lowest")
    g_max: float = parameter(2e-5, "S", "highest")
    speed: float = parameter(1e5, "1/s", "of a fully warm cell at 1 V", gt=0)
    cooling: float = parameter(1e-4, "s", "time constant of the warmth", gt=0)

    @classmethod
    def model(cls, p, v, x):
        volts = v.top - v.bottom
        current = (p.g_min + x.level * (p.g_max - p.g_min)) * volts
        way = sympy.Max(volts, 0) ** 12 * (1 - x.level) - sympy.Max(-volts, 0) ** 12 * x.level
        return Model(
            [Branch("cell", "top", "bottom", current), Branch("heater", "fire", "0", 1e-5 * v.fire)],
            {"level": p.speed * x.warmth * way, "warmth": (v.word * v.fire - x.warmth) / p.cooling},
        )

    def operations(self):
        return {
            "up": Operation("top", "bottom", 1.0, 1e-6, +1),
            "down": Operation("top", "bottom", -1.0, 1e-6, -1),
        }

    def write_heater(self):
        return Heater(
            "word", "fire", lambda f, psi: (f, 2 * psi), self.cooling, self.cooling, write_level=0.8
        )

    def weight_span(self):
        return 0.5

    def closed_forms(self):
        level = np.array([[0.2], [0.6]])
        change = (1 - level) * -np.expm1(-self.speed * 1e-6) * (self.g_max - self.g_min)
        return [
            ExactPulse(
                "relaxation", "up", {"level": level, "warmth": 1 + 0 * level}, change, {"cooling": 1.0}
            )
        ]


class Leak(Device):
    name = "leak"
    states = (State("size", "1", "conductance over g_max"),)
    g_min: float = parameter(0.0, "S", "lowest")
    g_max: float = parameter(2e-6, "S", "highest")
    claimed: float = parameter(1e-6, "S", "the conductance that the closed form takes")

    @classmethod
    def model(cls, p, v, x):
        return Model([Branch("cell", "top", "bottom", x.size * p.g_max * (v.top - v.bottom))])

    def closed_forms(self):
        time = np.geomspace(1e-4, 3e-3, 20)
        return [ExactDischarge(1e-9, 2.0, time, 2.0 * np.exp(-time * self.claimed / 1e-9))]


class Signed(Device):
    """Illustrative: one level shares a conductance out between a plus and a minus output."""

    name = "signed"
    column_terminals, outputs = ("plus", "minus"), {"plus": 1.0, "minus": -1.0}
    states = (State("level", "1", "share of the plus output"),)
    g_min: float = parameter(-1e-5, "S", "lowest")
    g_max: float = parameter(1e-5, "S", "highest")

    @classmethod
    def model(cls, p, v, x):
        volts = v.top - v.plus
        branches = [
            Branch("a", "top", "plus", x.level * p.g_max * volts),
            Branch("b", "top", "minus", (x.level - 1) * p.g_min * (v.top - v.minus)),
        ]
        return Model(branches, {"level": 1e4 * (volts**13 - volts**12 * (2 * x.level - 1))})

    def operations(self):
        return {
            "up": Operation("top", "plus", 1.0, 1e-6, +1),
            "down": Operation("top", "plus", -1.0, 1e-6, -1),
        }


WEIGHTS = np.random.default_rng(0).uniform(-0.6, 0.6, (3, 2))


def test_write_verify_heats_the_cell_and_lists_that(tmp_path):
    array = cs.Crossbar(Annealed(), np.full((2, 2), 8e-6), differential=True)
    np.testing.assert_allclose(array.run([cs.Pulse("up")]).conductance[-1], 8e-6)
    tuning = cs.tune(array, [[5e-6, 1.2e-5], [1e-5, 6e-6]])
    assert tuning.unconverged == ()
    with tuning.write_csv(tmp_path / "pulses.csv").open() as stream:
        assert list(csv.reader(stream))[1] == ["heat", "0", "1", "2.0", "0.0001", ""]


def test_every_array_heats_the_cell_before_its_pulse():
    tiled = TiledSynapses(Annealed(), WEIGHTS, 1.0)
    assert tiled.weight_scale == pytest.approx(0.5 * 19e-6)
    for array in (tiled, CrossbarSynapses(cs.Crossbar.from_weights(Annealed(), WEIGHTS, 1.0))):
        array.update(-WEIGHTS / 3)
        np.testing.assert_allclose(array.weights, WEIGHTS * 2 / 3, atol=0.1)
        assert np.abs(array.weights).sum() < 0.8 * np.abs(WEIGHTS).sum()


def test_a_signed_cell_needs_no_pair():
    array = TiledSynapses(Signed(), WEIGHTS, 1.0, wire_resistance=500.0)
    assert array.tiles[0].shape == (3, 2) and array.pairs_rest_at is None
    np.testing.assert_allclose(array.read(np.eye(3)), WEIGHTS, atol=0.006)


def test_validate_heats_the_cell_and_checks_its_closed_form_and_a_tile():
    cases = [case for job in device_jobs(Annealed()) for case in job().cases]
    assert [case for case in cases if not case.passed] == []
    wanted = {"one pulse: up by relaxation", "8x4 tile: read", "alone: warmth change"}
    assert wanted <= {case.name for case in cases}


@pytest.mark.parametrize(("claimed", "passes"), [(1e-6, True), (1.01e-6, False)])
def test_a_closed_form_can_fail(claimed, passes):
    (job,) = closed_form_jobs(Leak(claimed=claimed))
    assert job().cases[0].passed is passes


def test_an_own_device_keeps_a_name_that_we_took_later(tmp_path):
    (tmp_path / "mine.py").write_text(
        "import circuitsyn as cs\nclass Mine(cs.Resistor):\n    name = 'vteam'\n"
    )
    (info := tmp_path / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[circuitsyn.devices]\nvteam = mine:Mine\n")
    code = "import circuitsyn as cs; print(type(cs.Card.from_preset('vteam').to_device()).__name__)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True) == "Mine\n"


def test_a_range_that_the_laws_do_not_reach_is_refused_with_the_one_they_do():
    class Doubled(Device):
        name = "doubled"
        states = (State("level", "1", "from 0 to 1"),)
        g_min: float = parameter(1e-6, "S", "lowest conductance")
        g_max: float = parameter(1e-5, "S", "highest conductance")

        @classmethod
        def model(cls, p, v, x):
            current = 2 * (p.g_min + x.level * (p.g_max - p.g_min)) * (v.top - v.bottom)
            return Model([Branch("cell", "top", "bottom", current)], {"level": 0})

    with pytest.raises(cs.InputError, match=r"gives 1\.5e-06 S.* 2e-06 to 2e-05 S"):
        cs.Crossbar(Doubled(), [[5e-6, 1.5e-6]])
