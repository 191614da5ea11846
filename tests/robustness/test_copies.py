"""Objects pickle and copy, and keep values and not the caller's buffers."""

import copy
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import circuitsyn as cs
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.synapses.tiled import TiledSynapses

G = np.array([[2e-5, 3e-5], [4e-5, 5e-5]])


@pytest.fixture(
    params=[copy.deepcopy, lambda value: pickle.loads(pickle.dumps(value))], ids=["deep", "pickle"]
)
def copied(request):
    return request.param


def trained(array):
    rng = np.random.default_rng(1)
    for _ in range(5):
        array.update(0.1 * rng.standard_normal(array.shape))
    return array.read(np.ones(array.shape[0]))


def tiles():
    weights = np.random.default_rng(0).standard_normal((4, 3))
    return TiledSynapses(
        cs.ThermalReRAM(), weights, wire_resistance=5.0, read_noise=1e-9, spread={"alpha": 0.05}
    )


@pytest.mark.parametrize("reads", [0, 1])
def test_a_copy_of_an_array_goes_on_with_the_same_noise(copied, reads):
    array = cs.Crossbar(cs.ThermalReRAM(), G, wire_resistance=1, read_noise=1e-7)
    earlier = [array.read([0.1, 0.1]).tolist() for _ in range(reads)]
    found = [each.read([0.1, 0.1]).tolist() for each in (copied(array), copy.copy(array), array)]
    assert found[0] == found[1] == found[2] not in earlier


def test_devices_cards_designs_and_what_they_give(copied, root):
    for kind in BUILT_IN.values():
        card = cs.Card.from_preset(kind.name)
        assert copied(kind()) == kind() and copied(card) == card
    design = cs.Design.load(root / "netlists" / "write-verify.toml")
    result = design.run()
    result.array.read(np.zeros(result.array.shape[0]))
    assert copied(design).netlist() == design.netlist()
    np.testing.assert_array_equal(copied(result).array.conductance, result.array.conductance)
    np.testing.assert_array_equal(copied(design.tuning).array.conductance, design.tuning.array.conductance)


@pytest.mark.parametrize("name", ["fn-iv", "yflash-iv"])
def test_a_copy_of_a_fit_can_still_replay(copied, root, name):
    fit = cs.fit(name, root / "fits" / f"{name}.csv")
    other = copied(fit)
    assert other.as_json() == fit.as_json()
    np.testing.assert_array_equal(*(each.panels[0].replay("fast")[0].simulated for each in (fit, other)))


def test_a_copy_of_tiles_trains_as_they_do(copied):
    array = tiles()
    other = copied(array)
    np.testing.assert_array_equal(trained(other), trained(array))
    np.testing.assert_array_equal(other.weights, array.weights)


def test_used_objects_work_in_another_process(tmp_path, write_network):
    x = write_network(tmp_path)
    chip, synapses = cs.deploy(tmp_path / "net.onnx", calibration=x, adc_bits=6), tiles()
    array = cs.Crossbar(cs.ThermalReRAM(), G, wire_resistance=1)
    expected = [chip(x), array.read([0.1, 0.2]), chip.layers[0].tiles[0].read(np.full(6, 0.1))]
    sent = pickle.dumps((chip, array, synapses, x))
    synapses.update(np.full(synapses.shape, 0.2))
    program = """import pickle, sys, numpy as np
chip, array, synapses, x = pickle.load(sys.stdin.buffer)
synapses.update(np.full(synapses.shape, 0.2))
found = chip(x), array.read([0.1, 0.2]), chip.layers[0].tiles[0].read(np.full(6, 0.1)), synapses.weights
pickle.dump(found, sys.stdout.buffer)"""
    done = subprocess.run([sys.executable, "-c", program], input=sent, stdout=subprocess.PIPE, check=True)
    for found, wanted in zip(pickle.loads(done.stdout), [*expected, synapses.weights], strict=True):
        np.testing.assert_allclose(found, wanted, rtol=1e-7)
    np.testing.assert_array_equal(copy.deepcopy(chip)(x), expected[0])


@pytest.mark.parametrize("buffer", [np.array, list, pd.Series, lambda v: memoryview(np.array(v))])
def test_steps_keep_values(buffer):
    volts, rows, lines = buffer([0.1, 0.2]), [0], {}
    lines[cs.ThermalReRAM.row_terminals[0]] = volts
    steps = [cs.Heat(volts, volts), cs.Pulse("set", rows), cs.Drive(lines, width=1e-7), cs.Read(volts)]
    array = cs.Crossbar(cs.ThermalReRAM(), G)
    before = array.netlist(steps)
    volts[0], rows[0] = 0.3, 1
    lines.clear()
    assert array.netlist(steps) == before


def test_a_step_hands_out_a_locked_array(copied):
    step = cs.Read(np.zeros(2))
    for each in (step, copied(step)):
        with pytest.raises(ValueError, match="read-only"):
            each.voltages[0] = 1.0


@pytest.mark.parametrize("kind", [cs.Resistor, cs.ThermalReRAM, cs.YFlash])
def test_no_buffer_in_or_out_changes_an_array(kind):
    device = kind()
    conductance, weights = np.full((2, 2), sum(device.weight_range()) / 1.8), np.eye(2)
    varied = {name: np.full((2, 2), getattr(device, name)) for name in device.usually_spread}
    first = cs.Crossbar(device, conductance, parameters=varied, stuck_low=0.3)
    state = first.state
    result = first.run([cs.Read()])
    arrays = [first, cs.Crossbar(device, state=state), first.in_state(state), result.array]
    arrays.append(cs.Crossbar.from_weights(device, weights))
    before = [array.netlist([0.1, 0.1]) for array in arrays]
    buffers = [conductance, weights, *varied.values(), *state.values(), *result.states.values()]
    for array in arrays:
        buffers += [array.conductance, array.weights, *array.state.values(), *array.parameters.values()]
        buffers += [*array.wiring.state.values(), *array.wiring.parameters.values()]
    for buffer in (*buffers, first.wiring.gain):
        buffer += 1
    assert [array.netlist([0.1, 0.1]) for array in arrays] == before


def test_converters_and_cards_keep_values():
    high, source = np.array(1.0), {"notes": ["first"]}
    converter, card = (
        cs.Converter(np.uint8(8), 0, high),
        cs.Card.from_preset("resistor").replace(source=source),
    )
    high[()] = 2.0
    source["notes"].append("second")
    assert converter.step == 1 / 255 and card.source == {"notes": ["first"]}
