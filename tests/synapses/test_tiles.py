"""Tiled arrays against the crossbars that they stand for: wires, verify reads and reading backwards."""

import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import circuitsyn as cs
from circuitsyn.fast.engine import FastEngine
from circuitsyn.spice.runner import find_ngspice
from circuitsyn.synapses.tiled import MissedWeightsWarning, TiledSynapses

pytestmark = pytest.mark.filterwarnings("ignore::circuitsyn.synapses.tiled.MissedWeightsWarning")

DEVICES = [cs.YFlash(), cs.YFlash.preset("wang-2022"), cs.FNSynapse(), cs.ThermalReRAM()]
each_device = pytest.mark.parametrize("device", DEVICES, ids=lambda device: device.name)
RNG = np.random.default_rng(0)
WEIGHTS, INPUTS, ERRORS = (
    RNG.uniform(-0.5, 0.5, (12, 6)),
    RNG.uniform(-1, 1, (5, 12)),
    RNG.uniform(-1, 1, (5, 6)),
)
INPUTS, ERRORS = (x / np.abs(x).max(axis=1, keepdims=True) for x in (INPUTS, ERRORS))


def ohms_for(device, load):
    """A segment whose resistance, times the conductance of a full cell, is `load`."""
    return float(load / device.weight_range()[1])


def by_tiles(array, signals, backwards=False):
    """The reads of the tiles' own crossbars, summed as the digital side would."""
    rows, tiles = array.hardware.tile_rows, iter(array.tiles)
    outputs = array.hardware.tile_columns // (1 if array.device.name == "fn-synapse" else 2)
    total, volts = np.zeros((len(signals), array.shape[not backwards])), array.input_voltage * signals
    for i in range(0, array.shape[0], rows):
        for j in range(0, array.shape[1], outputs):
            if backwards:
                total[:, i : i + rows] += next(tiles).read_back(volts[:, j : j + outputs])
            else:
                two_step = array.device.name == "yflash"
                total[:, j : j + outputs] += next(tiles).read(volts[:, i : i + rows], small_signal=two_step)
    return total / (array.input_voltage * array.weight_scale)


def distance(found, exact):
    return np.linalg.norm(found - exact) / np.linalg.norm(exact)


@each_device
def test_tiles_are_the_crossbars_that_were_read(device):
    options = {"tile_rows": 5, "tile_columns": 4, "dac_bits": 4, "adc_bits": 10, "speed_spread": 0.2}
    array = TiledSynapses(device, WEIGHTS, 1.0, wire_resistance=ohms_for(device, 2e-3), **options)
    assert distance(array.read(INPUTS), by_tiles(array, INPUTS)) < 0.01
    assert distance(array.read_back(ERRORS), by_tiles(array, ERRORS, backwards=True)) < 0.01
    assert distance(array.read(INPUTS), INPUTS @ array.weights) > 0.03
    first = array.tiles[0]
    np.testing.assert_allclose(first.weights, array.weights[:5, : first.weights.shape[1]], atol=2e-3)


def test_a_tile_gives_a_deck_that_ngspice_runs(tmp_path):
    array = TiledSynapses(cs.YFlash(), WEIGHTS[:3, :2], wire_resistance=50.0, spread={"va": 0.03})
    deck = array.tiles[0].write_netlist(tmp_path / "tile.cir", np.full(3, 2.0))
    assert subprocess.run([find_ngspice(), "-b", deck], capture_output=True, cwd=tmp_path).returncode == 0
    assert "va=" in deck.read_text().partition("X0_0")[2]


def test_a_tile_is_written_at_its_cells_own_speeds():
    array = TiledSynapses(
        cs.YFlash(), np.zeros((4, 1)), 1.0, speed_spread=0.5, pulses="identical", levels=200
    )
    before = array.tiles[0]
    array.update(np.full((4, 1), 1 / 200))
    by_pulse = before.run([cs.Pulse("program", None, 1)]).array.weights
    assert np.ptp(by_pulse) > 0.3 * by_pulse.mean()
    assert np.corrcoef(by_pulse.ravel(), array.weights.ravel())[0, 1] > 0.999


@each_device
def test_the_small_signal_matrix_is_that_of_small_reads(device):
    array = cs.Crossbar.from_weights(
        device, WEIGHTS, wire_resistance=ohms_for(device, 0.01), sense_resistance=9.0
    )
    plain = cs.Crossbar(
        device, state=array.state, wire_resistance=ohms_for(device, 0.01), sense_resistance=9.0
    )
    high, low = (plain.read(v * np.eye(12), small_signal=device.name == "yflash") for v in (1e-4, -1e-4))
    assert distance(FastEngine(array.wiring, 1e-9).slopes(), (high - low) / 2e-4) < 1e-5


def test_a_change_of_weight_is_read_through_the_wires():
    array = TiledSynapses(cs.ThermalReRAM(), np.zeros((64, 32)), 1.0, wire_resistance=20.0, wire_interval=200)
    before = array.read(np.ones(64))
    array.update(np.full((64, 32), 0.2))
    assert (np.ones(64) @ array.weights).mean() == pytest.approx(14.1, rel=0.01)
    assert (array.read(np.ones(64)) - before).mean() == pytest.approx(2.09, rel=0.01)


CHANGES = {
    "random": lambda rng, weights: rng.normal(size=weights.shape),
    "all alike": lambda rng, weights: np.ones(weights.shape),
    "upper rows": lambda rng, weights: rng.normal(size=weights.shape) * (np.arange(12) < 6)[:, None],
    "a gradient": lambda rng, weights: np.outer(rng.random(12) < 0.4, rng.normal(size=6)),
    "decay": lambda rng, weights: -2 * weights,
}


@settings(max_examples=60)
@given(
    device=st.sampled_from(DEVICES),
    load=st.floats(-4.5, -2.2),
    size=st.floats(-2, -0.7),
    change=st.sampled_from(list(CHANGES)),
    seed=st.integers(0, 1000),
)
def test_reads_stay_within_two_percent_however_seldom_the_wires_are_solved(device, load, size, change, seed):
    rng, options = np.random.default_rng(seed), {"tile_rows": 8, "tile_columns": 8, "levels": 200}
    ohms = ohms_for(device, 10**load)
    array = TiledSynapses(device, WEIGHTS, 1.0, wire_resistance=ohms, wire_interval=10**6, **options)
    inputs = np.vstack([np.ones(12), np.eye(12)[-1], np.arange(12) >= 6, INPUTS[0]])
    for _ in range(4):
        array.update(10**size * CHANGES[change](rng, array.weights))
        for found, exact in zip(array.read(inputs), by_tiles(array, inputs), strict=True):
            assert distance(found, exact) <= 0.02
        assert distance(array.read_back(ERRORS[:2]), by_tiles(array, ERRORS[:2], backwards=True)) <= 0.02


@pytest.mark.parametrize(("interval", "solves"), [(1, 12), (4, 3), (100, 0)])
def test_light_wires_are_solved_only_as_often_as_the_interval_asks(interval, solves):
    array = TiledSynapses(cs.ThermalReRAM(), WEIGHTS, 1.0, wire_resistance=2.0, wire_interval=interval)
    before = array._wires.solves
    for step in range(12):
        array.update(np.full(WEIGHTS.shape, 0.05 * (-1) ** step))
        array.read(INPUTS)
    assert array._wires.solves - before == solves


def test_tile_error_notices_wires_that_are_not_followed(monkeypatch):
    array = TiledSynapses(cs.ThermalReRAM(), WEIGHTS, 1.0, wire_resistance=30.0, wire_interval=9)
    assert array.tile_error(INPUTS, ERRORS) < 1e-4
    monkeypatch.setattr("circuitsyn.synapses.wires.follow", lambda lines: None)
    array.update(WEIGHTS / 5)
    assert array.tile_error(INPUTS) > 0.1


def test_tile_error_samples_a_wide_array_at_both_ends():
    array = TiledSynapses(cs.ThermalReRAM(), np.tile(WEIGHTS, 3), tile_columns=2)
    assert array.tile_error(INPUTS) < 1e-6
    array._sums.linear[:, -1] *= 2
    assert array.tile_error(INPUTS) > 0.1


@pytest.mark.parametrize("device", [cs.YFlash(), cs.ThermalReRAM(), cs.FNSynapse()])
@pytest.mark.parametrize("flaw", ["read_noise", "adc_bits"])
def test_write_verify_is_as_good_as_its_reads(device, flaw):
    weights = np.random.default_rng(1).uniform(-0.8, 0.8, (16, 16))
    clean = TiledSynapses(device, weights, 1.0)
    full = clean.weight_scale * clean.input_voltage
    options = {"read_noise": 0.03 * full} if flaw == "read_noise" else {"adc_bits": 7}  # a code is 0.13
    with pytest.warns(MissedWeightsWarning, match="out of tolerance"):
        rough = TiledSynapses(device, weights, 1.0, **options)
    assert 0.015 < np.std(rough.weights - weights) < 0.1
    np.testing.assert_allclose(rough.misses, rough.weights - weights, atol=1e-12)
    exact = TiledSynapses(device, weights, 1.0, verify="exact", **options)
    np.testing.assert_array_equal(exact.weights, clean.weights)


@each_device
@pytest.mark.parametrize("for_training", [True, False])
def test_verifying_through_the_wires_makes_up_for_them(device, for_training):
    options = {"for_training": for_training, "wire_resistance": ohms_for(device, 1e-3), "input_voltage": 1e-3}
    wired, blind = (TiledSynapses(device, WEIGHTS, 1.0, verify=mode, **options) for mode in ("array", "cell"))
    assert np.abs(by_tiles(wired, np.eye(12)) - WEIGHTS).max() < 0.01
    assert np.abs(by_tiles(blind, np.eye(12)) - WEIGHTS).max() > 0.015
    assert wired.weights_missed == blind.weights_missed == 0


def test_reads_before_single_pulses_are_noisy_too():
    def moved(**options):
        array = TiledSynapses(
            cs.YFlash(), np.zeros((20, 20)), 1.0, training="stochastic", levels=10, **options
        )
        before = array.weights.copy()
        array.update(np.full((20, 20), 0.5))
        return array.weights - before

    assert moved().std() < 1e-6 and moved(read_noise=3e-9).std() > 0.01


def test_where_pairs_rest_is_said_with_what_it_costs():
    options = {"wire_resistance": 200.0, "verify": "cell"}
    training, reading = (
        TiledSynapses(cs.YFlash(), WEIGHTS, for_training=on, **options) for on in (True, False)
    )
    assert (training.pairs_rest_at, reading.pairs_rest_at) == ("top", "bottom")
    assert "for_training=False" in training.notes[0] and reading.notes == []
    assert "top of their range" in repr(training)
    assert distance(training.read(INPUTS), INPUTS @ WEIGHTS) > 1.5 * distance(
        reading.read(INPUTS), INPUTS @ WEIGHTS
    )


@pytest.mark.parametrize("device", [cs.YFlash(), cs.ThermalReRAM(), cs.FNSynapse()])
def test_noise_and_energy_of_reading_backwards(device):
    array = TiledSynapses(device, WEIGHTS, 1.0, read_noise=1e-9, verify="exact")
    found, (tile,) = array.read_back(np.tile(ERRORS[0], (1500, 1))), array.tiles
    exact = tile.read_back(np.tile(array.input_voltage * ERRORS[0], (150, 1)))
    scatter = exact.std(axis=0).mean() / (array.input_voltage * array.weight_scale)
    assert found.std(axis=0).mean() == pytest.approx(scatter, rel=0.06)

    columns = array.input_voltage * (np.outer(ERRORS[0], [1, -1]).ravel() if tile.differential else ERRORS[0])
    bias, signs = (2.0, (1, -1)) if device.name == "yflash" else (0.0, (1,))
    outputs, rows = device.equations().outputs, {device.row_terminals[0]: bias}
    drives = [
        rows | {line: (sign * way * columns).tolist() for line, way in outputs.items()} for sign in signs
    ]
    joules = tile.run([cs.Drive(lines, width=device.read_width) for lines in drives]).energy.sum()
    assert array.energy.read / 1500 == pytest.approx(joules, rel=0.005)
