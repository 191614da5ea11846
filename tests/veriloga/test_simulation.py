"""The exported modules in VACASK, against the subcircuits in ngspice."""

import runpy
from typing import ClassVar

import numpy as np
import pytest
import sympy
from pytest import approx

import circuitsyn as cs
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.steps import expand
from circuitsyn.devices import Branch, Device, Model, State, law, parameter
from circuitsyn.devices.cards import find_card
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.spice.raw import read_plots
from circuitsyn.validation.comparison import relative_error
from circuitsyn.validation.suite import sample_array, write_train

PRESETS = [f"{name}:{preset}" for name, kind in BUILT_IN.items() for preset in kind.presets]


@pytest.mark.parametrize("source", [*PRESETS, "fits/yflash-pulses.json", "fits/fn-decay.json", "own device"])
def test_a_read_and_a_pulse_train_agree_with_ngspice(bench, root, source):
    if source == "own device":
        cell = device = runpy.run_path(root / "examples/threshold_memristor/threshold_memristor.py")[
            "ThresholdMemristor"
        ]()
    else:
        cell = find_card(str(root / source) if source.endswith(".json") else source)
        device = cell.to_device()
    compiled, array = bench(cell), sample_array(device, (1, 1))
    start = {f"initial_{name}": value.item() for name, value in array.state.items()}

    for volts in (device.read_voltage, -0.9 * device.read_voltage):
        expected = array.read([volts], engine="ngspice")[0]
        assert compiled.read(device, volts, start) == pytest.approx(expected, rel=1e-5, abs=0)

    schedule = [*write_train(array, 5), cs.Read()]
    reference = array.run(schedule, "ngspice")
    phases = [action.phase for action in expand(schedule, array.wiring, Periphery())]
    times, plot = compiled.play(device, phases, start)
    current = np.interp(times[-1, 3] - phases[-1].edge, plot["time"], compiled.output(device, plot))
    assert current == pytest.approx(reference.currents[-1, 0], rel=0.01, abs=0)

    ends = np.append(0, times[:, -1])
    states = {s.name: np.interp(ends, plot["time"], plot[f"x.{s.name}"]) for s in device.states}
    tracked = device.tracked(reference.states)
    assert bool(tracked) == bool(device.operations())
    for name, (values, _) in tracked.items():
        found, wanted = (v.ravel() - v.ravel()[0] for v in (device.tracked(states)[name][0], values))
        print(f"{source}, {name}: {relative_error(found, wanted):.3%}")
        assert np.abs(wanted).max() > 0
        assert relative_error(found, wanted) < 0.01, name


def test_a_floating_gate_decays_by_the_closed_form_at_default_tolerances(bench):
    device = cs.FNSynapse()
    idle = {terminal: ["dc=0"] for terminal in device.terminals()}
    plot = bench(device).run(idle, "tran stop=1e6 step=1", {}, ["w_plus"])
    assert 7.5 - plot["x.w_plus"][-1] == pytest.approx(7.5 - 7.292816, rel=0.01)


def test_a_write_voltage_changes_nothing_in_an_operating_point(bench):
    device = cs.YFlash()
    sources = {"d": ["dc=5"], "sr": ["dc=4"], "si": ["dc=0"]}
    plot = bench(device).run(sources, "op", {"initial_charge": -5e-15}, ["charge"])
    assert plot["x.charge"][0] == pytest.approx(-5e-15, rel=1e-12, abs=0)


def test_the_simulator_refuses_a_value_outside_a_parameters_range(bench):
    compiled, sources = bench(cs.FNJunction()), {"top": ["dc=7"], "bottom": ["dc=0"]}
    assert compiled.attempt(sources, "op", {"k2": 300}).returncode == 0
    refused = compiled.attempt(sources, "op", {"k2": -300})
    assert refused.returncode != 0
    assert "k2" in refused.stdout + refused.stderr


@law
def table(input, small):
    """Names that Verilog reserves, a "quotation", µ, and a backslash \\"""
    odd = sympy.sign(input) * sympy.Abs(input) ** sympy.Rational(3, 2) + input**5 / 3
    return small * odd * sympy.Piecewise((2, sympy.Ne(small, 1) & (input > 0)), (1, True))


class Awkward(Device):
    name: ClassVar[str] = "awkward-cell"
    row_terminals: ClassVar = ("begin",)
    column_terminals: ClassVar = ("out",)
    states: ClassVar = (State("out", "1", 'a "state"\nwith the name of a terminal *)'),)
    large: float = parameter(1e-5, "Ω", "*/ endmodule")
    g_min: float = parameter(1e-7, "S", "lowest")
    g_max: float = parameter(1e-6, "S", "highest")

    def default_state(self):
        return {"out": 1.0}

    @classmethod
    def model(cls, p, v, x):
        across = v.begin - v.out
        leak = p.large * sympy.Heaviside(across) * across / 7
        return Model(
            [Branch("a", "begin", "out", x.out * table(across, p.large)), Branch("b", "0", "out", leak)]
        )


def test_reserved_names_and_rarer_functions_keep_their_meaning(bench):
    device = Awkward()
    compiled = bench(device)
    for volts in (0.7, -0.7):
        expected = 0.5e-5 * (0.7**1.5 + 0.7**5 / 3) * (2 if volts > 0 else -1) + 1e-6 * (volts > 0)
        found = compiled.read(device, volts, {"initial_out": 0.5})
        assert found == pytest.approx(expected, rel=1e-9, abs=0)


def test_one_initial_value_is_enough(bench):
    device = cs.ThermalReRAM()
    array = cs.Crossbar(device, state={"conductance": [[1e-5]], "rise": [[50.0]]})
    phases = [action.phase for action in expand([cs.Pulse("set")], array.wiring, array.periphery)]
    _, plot = bench(device).play(device, phases, {"initial_conductance": 1e-5, "initial_rise": 50})
    assert plot["x.conductance"][-1] - 1e-5 == approx(
        array.run([cs.Pulse("set")]).conductance[-1].item() - 1e-5, rel=0.01
    )


@pytest.mark.parametrize(
    ("device", "shot"), [(cs.Memristor(), False), (cs.YFlash(), True)], ids=["thermal", "shot"]
)
def test_noise(bench, device, shot):
    compiled, volts, first = bench(device), device.read_voltage, device.row_terminals[0]
    lines = [
        "bench",
        "ground 0",
        'load "cell.osdi"',
        "model vsource vsource",
        "model ccvs ccvs",
        f"model dut {compiled.module}",
    ]
    lines += [
        f"v1 ({first} 0) vsource dc={volts} mag=1",
        f"x ({first} {'0 ' * (len(device.terminals()) - 1)}) dut",
    ]
    lines += [
        'h1 (out 0) ccvs ctlinst="v1" gain=1',
        "control",
        "abort always",
        'options rawfile="binary" temp=27',
    ]
    lines += ['analysis result noise out="out" in="v1" from=1k to=2k mode="lin" points=1', "endc", ""]
    (compiled.folder / "bench.sim").write_text("\n".join(lines))
    done = compiled.call(compiled.programs.VACASK_CMD, "-qp", "bench.sim")
    assert done.returncode == 0, done.stdout + done.stderr
    amperes = float(device.read_current(volts, device.default_state()))
    expected = 2 * 1.602177e-19 * amperes if shot else 4 * 1.380649e-23 * 300.15 * amperes / volts
    assert read_plots(compiled.folder / "result.raw")[0]["onoise"][0] == approx(expected, rel=1e-3)


def test_a_module_follows_the_temperature_and_solves_its_inner_node(bench):
    sources = {"d": ["dc=2"], "sr": ["dc=0"], "si": ["dc=0"]}
    compiled, hot = (
        bench(cs.YFlash()),
        cs.Crossbar(cs.YFlash(), state={"charge": [[-5e-14]]}, temperature=358.15),
    )
    plot = compiled.run(sources, "op", {"initial_charge": -5e-14}, options="temp=85 reltol=1e-7 abstol=1e-30")
    assert compiled.output(cs.YFlash(), plot) == approx(hot.read([2.0]), rel=1e-5)
    array = cs.Crossbar(cs.Resistor(), [[1e-4]], access=cs.Selector())
    cell = array.wiring.device
    assert bench(cell).read(cell, 0.9, {"initial_conductance": 1e-4}) == approx(
        array.read([0.9])[0], rel=1e-5
    )
