"""Cells and arrays inside a user's PySpice circuit."""

import numpy as np
import pytest
from PySpice.Spice.Netlist import Circuit

import circuitsyn as cs
from circuitsyn.circuits import Transistor, array_subcircuit, operating_point, subcircuit, transient
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.validation.suite import sample_array

LIBRARY = """* Illustrative transistors
.model square nmos level=1 vto=0.7 kp=1e-4 is=0
.model bsim nmos level=54 version=4.8
.subckt wrapped d g s b w=1 l=1 fingers=1
M1 d g s b square w={w*fingers*1e-6} l={l*1e-6}
.ends
"""


def place(circuit, name, array, volts, **options):
    """Add the array with a source on each line: `volts` by port, or 0 V."""
    block = array_subcircuit(array, name, **options)
    circuit.subcircuit(block)
    circuit.X(name, name, *(f"{name}_{port}" for port in block.external_nodes))
    for port in block.external_nodes:
        circuit.V(f"{name}_{port}", f"{name}_{port}", 0, volts.get(port, 0))


def columns(values, name, array):
    outputs = array.device.equations().outputs.items()
    return [sum(sign * values[f"i(v{name}_{t}_{j})"] for t, sign in outputs) for j in range(array.shape[1])]


def test_a_cell_divides_a_voltage_with_the_users_resistor():
    circuit = Circuit("divider\n.end")
    circuit.subcircuit(subcircuit(cs.Resistor()))
    circuit.V("in", "in", 0, 1.0)
    circuit.X("cell", "resistor", "in", "out", initial_conductance=1e-4)
    circuit.R("load", "out", 0, 30e3)
    assert operating_point(circuit)["v(out)"] == pytest.approx(0.75)


@pytest.mark.parametrize("name", BUILT_IN)
def test_an_array_reads_as_on_the_fast_engine(name):
    device = BUILT_IN[name]()
    array = sample_array(device, (3, 2), wire_resistance=200, driver_resistance=50, stuck_high=0.2)
    volts = device.read_voltage * np.array([1, 0.95, 0.9])
    circuit = Circuit("read")
    place(circuit, "a", array, {f"{device.row_terminals[0]}_{i}": float(v) for i, v in enumerate(volts)})
    assert columns(operating_point(circuit), "a", array) == pytest.approx(array.read(volts), rel=1e-5, abs=0)


def test_two_arrays_of_one_device_keep_their_own_parameters():
    circuit = Circuit("two")
    devices = {"a": cs.YFlash(), "b": cs.YFlash.preset("wang-2022")}
    arrays = {name: sample_array(d, (1, 2), spread={"k_read": 0.1}) for name, d in devices.items()}
    for name, array in arrays.items():
        place(circuit, name, array, {"d_0": 2.0})
    values = operating_point(circuit)
    for name, array in arrays.items():
        assert columns(values, name, array) == pytest.approx(array.read([2.0]), rel=1e-5, abs=0)


def test_the_users_pulse_writes_with_crosstalk_as_on_the_fast_engine():
    array = cs.Crossbar(cs.ThermalReRAM(), np.full((2, 2), 30e-6), state={"rise": [[60, 0], [0, 0]]})
    circuit, pulse = Circuit("write"), "PULSE(0 0.85 280n 280n 280n 279.72u 1)"
    place(circuit, "a", array, {"top_0": pulse, "top_1": pulse})
    plot = transient(circuit, 336e-6)
    found = [plot[f"v(xa.x{i}_{j}.g_us)"][-1] - 30 for i, j in np.ndindex(2, 2)]
    expected = array.run([cs.Pulse("set")]).conductance[-1].ravel() * 1e6 - 30
    assert expected.min() > 0
    assert found == pytest.approx(expected, rel=0.01)


def heater_current(tmp_path, transistor, gate):
    (tmp_path / "mine.lib").write_text(LIBRARY)
    circuit = Circuit("heater")
    circuit.include(tmp_path / "mine.lib")
    array = cs.Crossbar(cs.ThermalReRAM(), [[30e-6]])
    place(circuit, "a", array, {"gate_0": gate, "heat_0": 0.3}, transistor=transistor)
    return -operating_point(circuit)["i(va_heat_0)"]


@pytest.mark.parametrize(
    "transistor",
    [Transistor("square", 3e-6, 0.5e-6), Transistor("wrapped", 1.5, 0.5, True, {"fingers": 2})],
    ids=["model", "subcircuit"],
)
def test_a_users_transistor_is_sized_by_its_width_and_length(tmp_path, transistor):
    same = cs.ThermalReRAM(transistor_threshold=0.7, transistor_k=6e-4)
    expected = same.currents({"gate": 1.2, "heat": 0.3}, {})["heat"]
    assert heater_current(tmp_path, transistor, 1.2) == pytest.approx(expected, rel=1e-5)


def test_a_bsim_transistor_conducts_below_its_threshold(tmp_path):
    weak, stronger, on = (
        heater_current(tmp_path, Transistor("bsim", 2e-6, 1e-6), v) for v in (-0.1, 0.0, 1.8)
    )
    assert 1e-12 < weak < stronger / 5
    assert 100 * stronger < on < 0.3 / cs.ThermalReRAM().heater_resistance


def test_a_transistor_that_the_library_lacks_is_named(tmp_path):
    with pytest.raises(cs.SimulationError, match="absent"):
        heater_current(tmp_path, Transistor("absent", 1e-6, 1e-6, is_subcircuit=True), 1.0)


def test_the_circuits_own_options_win():
    circuit = Circuit("options")
    circuit.V("in", "in", 0, "SIN(0 1 1)")
    circuit.R("1", "in", "out", 1e3)
    circuit.C("1", "out", 0, 1e-5)
    tight = transient(circuit, 1.0, 1.0)
    circuit.raw_spice = ".options reltol=1e-2\n"
    assert len(transient(circuit, 1.0, 1.0)["time"]) < len(tight["time"]) / 2


def test_the_widest_array_allowed_runs():
    array = cs.Crossbar(cs.Resistor(), np.full((999, 1), 1e-6))
    circuit = Circuit("wide")
    place(circuit, "a", array, {"top_998": 1.0})
    assert columns(operating_point(circuit), "a", array) == pytest.approx([1e-6])


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Transistor("n\n.end", 1e-6, 1e-6), "no SPICE name"),
        (lambda: Transistor("n", 0, 1e-6), "above 0"),
        (lambda: Transistor("n", "1u", 1e-6), "must be a number"),
        (lambda: subcircuit(cs.YFlash(), transistor=Transistor("n", 1, 1)), "no access transistor"),
        (lambda: subcircuit(cs.YFlash(), "my cell"), "no SPICE name"),
        (lambda: subcircuit("yflash"), "must be a device"),
        (lambda: array_subcircuit(cs.YFlash()), "must be a Crossbar"),
        (lambda: array_subcircuit(cs.Crossbar(cs.Resistor(), np.ones((1000, 1)))), "tiles"),
        (
            lambda: array_subcircuit(
                sample_array(cs.ThermalReRAM(), (1, 2), spread={"transistor_k": 0.1}),
                transistor=Transistor("n", 1, 1),
            ),
            "transistor_k varies",
        ),
        (lambda: transient(Circuit("x"), 1.0, 1e-12), "step must be"),
        (lambda: transient(Circuit("x"), 1.0, save=["v(a)\n.end"]), "Name one vector"),
        (lambda: operating_point("deck.cir"), "PySpice Circuit"),
    ],
)
def test_bad_input_is_refused(make, message):
    with pytest.raises(cs.InputError, match=message):
        make()
