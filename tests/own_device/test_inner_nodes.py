"""A user's own cell may have nodes inside it, a state that is really such a node, or a gate."""

import numpy as np
import pytest
import sympy
from pytest import approx
from scipy.optimize import brentq

import circuitsyn as cs
from circuitsyn.devices import Branch, Capacitor, Device, Model, State, parameter, temperature
from circuitsyn.synapses.tiled import TiledSynapses


class Level(Device):
    name = "level"
    states = (State("level", "1", "0 at g_min and 1 at g_max"),)
    g_min: float = parameter(1e-6, "S", "lowest")
    g_max: float = parameter(1e-4, "S", "highest")


def siemens(p, x):
    return p.g_min + x.level * (p.g_max - p.g_min)


class AsState(Level):
    states = (*Level.states, State("mid", "V", "voltage across the selector"))
    read_voltage: float = parameter(1.0, "V", "read")

    @classmethod
    def model(cls, p, v, x):
        current = siemens(p, x) * (v.top - v.bottom - x.mid)
        rate = (current - 1e-12 * sympy.sinh(x.mid / 0.04)) / 1e-15
        return Model([Branch("cell", "top", "bottom", current)], {"mid": rate})


class TwoNodes(Level):
    read_voltage: float = parameter(1.0, "V", "read")

    @classmethod
    def model(cls, p, v, x):
        return Model(
            [
                Branch("contact", "top", "a", (v.top - v.a) / 2e3),
                Branch("cell", "a", "b", siemens(p, x) * (v.a - v.b)),
                Branch("selector", "bottom", "b", 1e-12 * sympy.sinh((v.bottom - v.b) / 0.04)),
            ]
        )


class Gated(Level):
    column_terminals = ("bottom", "gate")
    g_max: float = parameter(8e-5, "S", "highest")

    @classmethod
    def model(cls, p, v, x):
        g, on = 5e-7 + x.level * 1e-4, 1e-12 + (1 + sympy.tanh((v.gate - 0.5) / 0.02)) / 4e3
        volts = v.top - v.bottom
        moving = (
            1e4 * on / 5e-4 * (sympy.Max(volts, 0) ** 8 * (1 - x.level) - sympy.Max(-volts, 0) ** 8 * x.level)
        )
        return Model([Branch("cell", "top", "bottom", volts * g * on / (g + on))], {"level": moving})

    def operations(self):
        return cs.Memristor().operations()


class Declared(Gated):
    def gate_voltages(self):
        return {"gate": 1.2}


def through(ohms, volts):
    return brentq(lambda i: i * ohms + 0.04 * np.arcsinh(i / 1e-12) - volts, -1, 1, xtol=1e-25)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_a_selector_does_not_vanish(engine):
    volts = np.array([[0.5], [-1.0], [3.0]])
    for array, ohms in (
        (cs.Crossbar(AsState(), [[1e-4]], wire_resistance=50.0), 10_100),
        (cs.Crossbar(TwoNodes(), state={"level": [[1.0]]}, wire_resistance=50.0), 12_100),
    ):
        expected = np.array([through(ohms, v) for v in volts[:, 0]])
        assert array.read(volts, engine)[:, 0] / expected == approx(np.ones(3), rel=1e-6)
        assert array.run([cs.Read(0.5)], engine).currents[0] == approx(expected[:1], rel=0.01)


def test_the_conductance_of_a_cell_is_that_with_its_inner_nodes():
    array = cs.Crossbar(TwoNodes(), [[2e-5]])
    assert np.diff(array.read([[1 - 1e-5], [1 + 1e-5]])[:, 0]) / 2e-5 == approx([2e-5], rel=1e-6)


def test_what_cannot_be_solved_is_refused():
    class Charged(TwoNodes):
        @classmethod
        def model(cls, p, v, x):
            return Model(super().model(p, v, x).branches, capacitors=[Capacitor("c", "a", "0", 1e-15)])

    with pytest.raises(cs.InputError, match="Make its voltage a state"):
        cs.Crossbar(Charged(), [[2e-5]])
    with pytest.raises(cs.InputError, match=r"holds gate at 0 V.*gate_voltages"):
        cs.Crossbar(Gated(), [[5e-5]])


def test_a_gate_is_driven_in_reads_pulses_and_tiles():
    off = cs.Crossbar(Gated(), state={"level": [[1.0]]})
    assert off.read([0.1])[0] < 1e-12 and off.run([cs.Drive({"top": 1.0}, width=1e-6)]).energy[0] < 1e-16
    array = cs.Crossbar(Declared(), np.full((2, 2), 5e-5))
    for engine in ("fast", "ngspice"):
        assert array.read([0.1, 0.1], engine) == approx([1e-5, 1e-5])
        assert array.read([0.1, 0.1], engine, columns=1) == approx([0, 1e-5], abs=1e-12)
        change = array.run([cs.Pulse("set", 0, 1)], engine).conductance[-1] - 5e-5
        assert change[0, 1] > 1e-7 and np.abs(change[:, 0]).max() < 1e-12
    weights = np.random.default_rng(0).uniform(-1, 1, (6, 3))
    tiles = TiledSynapses(Declared(), weights, 1.0, wire_resistance=2.0)
    assert tiles.read(np.eye(6)) == approx(weights, abs=0.03) and tiles.tile_error(np.eye(6)) < 0.01


def test_a_law_of_temperature_acts_on_both_engines():
    class Metal(Level):
        t_ambient: float = parameter(290.0, "K", "of the measurement")

        @classmethod
        def model(cls, p, v, x):
            return Model(
                [
                    Branch(
                        "cell",
                        "top",
                        "bottom",
                        siemens(p, x) * p.t_ambient / temperature(p) * (v.top - v.bottom),
                    )
                ]
            )

    for engine in ("fast", "ngspice"):
        assert cs.Crossbar(Metal(), [[5e-5]]).read([0.1], engine) == approx([5e-6])
        assert cs.Crossbar(Metal(), [[5e-5]], temperature=580).read([0.1], engine) == approx([2.5e-6])
