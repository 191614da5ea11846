"""A chip computes what the exact Crossbars of its tiles compute, and each setting acts as it says."""

import warnings

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.chips.chip import ChipWarning
from circuitsyn.learning.images.mnist import MEASURED_POPULATION

DEVICES = ["resistor", "yflash", "fn-synapse", "thermal-reram", "memristor", "nonlinear-memristor", "vteam"]


def by_crossbars(chip, x, outputs):
    """The first layer's product, from nothing but the public face of its tiles."""
    layer, total = chip.layers[0], np.zeros((len(x), outputs))
    row = column = 0
    for tile in layer.tiles:
        volts = layer.input_scale * x[:, row : row + tile.shape[0]]
        currents = tile.read(volts, small_signal=not chip.device.equations().reads_linearly)
        total[:, column : column + currents.shape[1]] += currents / (layer.input_scale * tile.weight_scale)
        column = (column + currents.shape[1]) % outputs
        row += 0 if column else tile.shape[0]
    return total


@pytest.mark.parametrize("converters", [{}, {"dac_bits": 5, "adc_bits": 6}], ids=["analogue", "converters"])
@pytest.mark.parametrize("device", DEVICES)
def test_the_chip_is_its_crossbars(graphs, device, converters):
    w, x = graphs.random(40, 11), graphs.random(12, 40)
    settings = {"tile_rows": 16, "tile_columns": 8, "wire_resistance": 20.0, "stuck_low": 0.02} | converters
    with warnings.catch_warnings(action="ignore", category=ChipWarning):
        chip = cs.deploy(graphs.dense(w), device, calibration=x, **settings)
    assert len(chip.layers[0].tiles) == chip.tile_count == 3 * (2 if device == "fn-synapse" else 3)
    assert graphs.error(chip(x), by_crossbars(chip, x, 11)) < (0.01 if converters else 0.003)
    assert graphs.error(chip(x), x @ w) > 0.02


@pytest.mark.filterwarnings("ignore:The wires take")
def test_set_resistors_are_those_of_from_weights_and_draw_v_squared_g(graphs):
    w, x = graphs.random(20, 6), graphs.random(30, 20)
    chip = cs.deploy(graphs.dense(w), cs.Resistor(), calibration=x, wire_resistance=50.0)
    array = cs.Crossbar.from_weights(cs.Resistor(), w, wire_resistance=50.0)
    assert chip.layers[0].tiles[0].conductance == approx(array.conductance)
    assert chip(x) == approx(array.read(x) / array.weight_scale, abs=1e-3)
    volts = 0.1 * x / np.abs(x).max()
    joules = np.mean(volts**2 @ array.conductance.sum(axis=1)) * 1e-6
    found = chip.evaluate({"x": x, "y": (x @ w).argmax(axis=1)}, spice=False).metrics
    assert (found["energy_per_input"], found["cells"], found["pulses"]) == (approx(joules, rel=1e-4), 240, 0)


@pytest.mark.parametrize("device", DEVICES[1:])
def test_cells_are_pulsed_to_the_tolerance(graphs, device):
    w = graphs.random(30, 8)
    chip = cs.deploy(graphs.dense(w), device, tolerance=0.02)
    misses = np.abs(chip.layers[0].tiles[0].weights - w) / np.abs(w).max()
    assert 0.002 < np.quantile(misses, 0.95) < 0.021 and chip.layers[0].pulses > w.size / 2


@pytest.mark.parametrize(
    ("device", "ohms"), [("resistor", 40.0), ("memristor", 15.0), ("yflash", 150.0), ("fn-synapse", 8.0)]
)
def test_programming_makes_up_for_the_wires(graphs, device, ohms):
    w, x = graphs.random(64, 32), graphs.random(20, 64)
    with pytest.warns(ChipWarning, match="voltage drop"):
        plain = cs.deploy(graphs.dense(w), device, calibration=x, wire_resistance=ohms)
    made_up = cs.deploy(graphs.dense(w), device, calibration=x, wire_resistance=ohms, verify="array")
    assert graphs.error(made_up(x), x @ w) < 0.04 < 0.15 < graphs.error(plain(x), x @ w)


def test_the_voltage_drop_is_that_of_a_ladder_and_comes_before_programming(graphs):
    done = []
    with pytest.raises(ChipWarning) as told, warnings.catch_warnings(action="error"):
        cs.deploy(
            graphs.dense(np.ones((1, 1), np.float32)),
            cs.Resistor(g_max=0.25),
            wire_resistance=2.0,
            progress=lambda *n: done.append(n),
        )
    assert "take 50% of the weights" in str(told.value) and "drop of 50 mV, of the 100 mV" in str(told.value)
    assert not done


@pytest.mark.parametrize("converters", [{}, {"adc_bits": 14}])
def test_read_noise_adds_up_over_tiles_and_follows_the_seed(graphs, converters):
    w, x = graphs.random(64, 10), np.tile(graphs.random(1, 64), (2000, 1))
    first, again, other = (
        cs.deploy(graphs.dense(w), calibration=x, tile_rows=16, read_noise=1e-8, seed=seed, **converters)
        for seed in (1, 1, 2)
    )
    read, layer = first(x), first.layers[0]
    amperes = np.std(read - x @ w) * layer.input_scale * layer.tiles[0].weight_scale
    assert amperes == approx(1e-8 * np.sqrt(4 * 2), rel=0.03)
    assert (read == again(x)).all() and (read != other(x)).any() and (read != first(x)).any()


@pytest.mark.parametrize("device", ["resistor", "yflash", "memristor"])
def test_stuck_cells_stay_and_the_others_are_programmed(graphs, device):
    w = graphs.random(64, 32)
    chip = cs.deploy(graphs.dense(w), device, stuck_low=0.02, stuck_high=0.05, adc_bits=10)
    tile, (low, high) = chip.layers[0].tiles[0], chip.device.weight_range()
    stuck = tile.conductance[tile.stuck]
    assert [np.isclose(stuck, end, 1e-3, 0).sum() / 4096 for end in (low, high)] == approx(
        [0.02, 0.05], rel=0.3
    )
    assert chip.weight_error < 0.01


def test_slices_hold_digits(graphs):
    w, x = graphs.random(20, 6), graphs.random(30, 20)
    largest = np.abs(w).max()
    for slices in (1, 3):
        chip = cs.deploy(graphs.dense(w), calibration=x, cell_bits=2, weight_slices=slices)
        step = largest / (4**slices - 1)
        assert chip(x) == approx(x @ (np.rint(w / step) * step), abs=1e-4)
        assert [len(np.unique(tile.conductance.round(10))) for tile in chip.layers[0].tiles] == [4] * slices


@pytest.mark.parametrize("signed", [True, False])
def test_bit_by_bit_equals_the_dac_and_removes_the_curvature(graphs, signed):
    w, x = graphs.random(30, 6), graphs.random(40, 30)
    x = x if signed else np.abs(x)
    serial, parallel = (
        cs.deploy(graphs.dense(w), calibration=x, dac_bits=5, bit_serial=flag) for flag in (True, False)
    )
    assert serial(x) == approx(parallel(x), abs=1e-4) and graphs.error(serial(x), x @ w) > 0.005
    assert serial.layers[0].tiles[0].periphery.dac.low == (-0.1 if signed else 0)
    if not signed:  # one voltage, so a curved cell only has another gain
        curved = cs.deploy(
            graphs.dense(w), "yflash", calibration=x, dac_bits=12, bit_serial=True, input_voltage=0.03
        )
        assert graphs.error(2 * curved(x / 2), curved(x)) < 0.005  # in parallel it would be 3 %


def test_calibration_serves_each_layer_and_spares_an_outlier(graphs):
    w, x = graphs.random(64, 16), graphs.random(500, 64)
    odd = x.copy()
    odd[0, 0] = 30
    for scale in (1e-6, 1e6):
        chip = cs.deploy(graphs.dense(w), calibration=scale * odd, dac_bits=5, adc_bits=6)
        assert graphs.error(chip(scale * x), scale * x @ w) < 0.1
    fixed = cs.deploy(graphs.dense(w), calibration=x, adc_bits=6, adc_range=3.0)
    assert fixed.layers[0].tiles[0].periphery.adc.high == approx(3 * 0.1 * 49e-6)


def test_without_calibration_the_first_inputs_serve(graphs):
    w, x = graphs.random(9, 4), 50 * graphs.random(100, 9)
    with pytest.warns(ChipWarning, match="first ones"):
        assert graphs.error(cs.deploy(graphs.dense(w), dac_bits=8, adc_bits=8)(x), x @ w) < 0.03


def test_scaling_by_output_saves_weak_outputs(graphs):
    w, x = graphs.random(30, 4) * np.float32([1, 1, 1, 1e-3]), graphs.random(20, 30)
    weak = [
        graphs.error(
            cs.deploy(graphs.dense(w), "memristor", calibration=x, scaling=scaling)(x)[:, 3], x @ w[:, 3]
        )
        for scaling in ("layer", "output")
    ]
    assert weak[1] < 0.02 and weak[0] > 0.5


def test_a_cards_spread_is_used_when_asked_for_and_named_when_not(graphs):
    model = graphs.dense(graphs.random(8, 4))
    plain, spread = (cs.deploy(model, MEASURED_POPULATION, population=flag) for flag in (False, True))
    assert not plain.layers[0].tiles[0].parameters and "population=true" in plain.notes[0]
    assert spread.layers[0].tiles[0].parameters["va"].std() > 0


def test_layers_can_stay_digital(graphs, tmp_path):
    model, x, _ = graphs.classifier(tmp_path)
    chip = cs.deploy(model, calibration=x, digital=["first"])
    assert [layer.name for layer in chip.layers] == ["second"] and chip.digital[0] == (
        "Gemm first",
        1,
        40 * 32,
    )


def test_results_do_not_depend_on_the_cores(graphs, monkeypatch):
    w, x, found = graphs.random(300, 250), graphs.random(2500, 300), []
    for cores in "12":
        monkeypatch.setenv("OMP_NUM_THREADS", cores)
        found.append(cs.deploy(graphs.dense(w), "memristor", calibration=x[:50], cycle_spread=0.1)(x))
    assert found[0] == approx(found[1], abs=1e-4)
