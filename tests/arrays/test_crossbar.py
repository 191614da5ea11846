import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs

G = np.array([[1e-5, 2e-5, 3e-5, 4e-5], [5e-5, 4e-5, 2e-5, 1e-5]])
V = np.array([0.1, -0.2])


def close(value, rel=1e-9):
    return approx(np.asarray(value), rel=rel, abs=0)


@pytest.mark.parametrize("engine", ["fast", "ngspice"])
def test_the_wiring_convention(engine):
    """Rows are fed at column 0 and columns leave after the last row, each through one segment."""
    for (i, j), segments in {(0, 0): 1 + 3, (2, 0): 1 + 1, (0, 1): 2 + 3}.items():
        g = np.zeros((3, 2))
        g[i, j] = 1e-2
        array = cs.Crossbar(cs.Resistor(), g, wire_resistance=10, driver_resistance=7, sense_resistance=3)
        assert array.read(np.ones(3), engine)[j] == close(1 / (100 + 10 * segments + 10), 1e-7)


def test_a_sneak_path_through_floating_lines():
    array = cs.Crossbar(cs.Resistor(), np.full((2, 2), 1e-4))
    assert array.read([1, 1], floating_rows=1, floating_columns=1)[0] == close(1e-4 * (1 + 1 / 3), 1e-7)


def test_batches_keep_their_shape_and_pairs_subtract():
    array = cs.Crossbar(cs.Resistor(), G, differential=True)
    assert array.read(np.tile(V, (3, 5, 1))).shape == (3, 5, 2)
    assert array.read(np.empty((0, 2))).shape == (0, 2)
    assert array.read(V) == close(V @ (G[:, ::2] - G[:, 1::2]))


def test_the_array_owns_its_values():
    given = G.copy()
    array = cs.Crossbar(cs.Resistor(), given)
    given[:] = 0
    array.conductance[:] = 0
    array.state["conductance"][:] = 0
    assert array.read(V) == close(V @ G)


@pytest.mark.parametrize("device", [cs.Resistor(), cs.FNSynapse(), cs.YFlash(), cs.ThermalReRAM()])
def test_signed_weights_multiply(device):
    weights, inputs = np.array([[0.5, -2.0, 1.0], [-0.3, 0.1, 2.0]]), np.array([1e-4, -2e-4])
    array = cs.Crossbar.from_weights(device, weights)
    assert array.weights == close(weights, 1e-7)
    assert array.read(inputs, small_signal=True) / array.weight_scale == close(inputs @ weights, 2e-3)


def test_converters_round_and_clip():
    assert cs.Converter(2, 0, 3)([-1, 0.4, 1.6, 9]).tolist() == [0, 0, 2, 3]
    assert cs.Converter(3, -3, 3)([-9, 0.2, 0.9]) == approx([-3, 0, 1])
    array = cs.Crossbar(cs.Resistor(), [[1e-5]], dac=cs.Converter(1, 0, 0.2), adc=cs.Converter(2, 0, 4.5e-6))
    assert array.read([[0.09], [0.11]]).ravel() == close([0, 1.5e-6])


def test_read_noise_is_seeded_fresh_and_of_the_stated_size():
    first, twin, other = (cs.Crossbar(cs.Resistor(), G, read_noise=1e-8, seed=seed) for seed in (1, 1, 2))
    batch = np.tile(V, (5000, 1))
    noisy = first.read(batch)
    assert (noisy - V @ G).std() == close(1e-8, 0.03)
    assert (noisy == twin.read(batch)).all()
    assert (noisy != other.read(batch)).all() and (noisy != first.read(batch)).all()


def test_spread_changes_how_cells_write_but_not_where_they_start():
    array = cs.Crossbar(cs.YFlash(), np.full((30, 30), 1e-6), spread={"p0": 0.2, "vth_read": 0.01})
    assert array.conductance == close(np.full((30, 30), 1e-6))
    assert np.log(array.parameters["p0"]).std() == close(0.2, 0.1)
    assert np.log(-np.diff(array.run([cs.Pulse("program")]).states["charge"], axis=0)).std() > 0.15


def test_cycle_spread_is_the_same_however_a_schedule_is_cut():
    array = cs.Crossbar(cs.YFlash(), np.full((20, 20), 1e-6), cycle_spread=0.3, seed=4)
    whole = array.run([cs.Pulse("program", repeat=4)])
    halves = array.run([cs.Pulse("program", repeat=2)]).array.run([cs.Pulse("program", repeat=2)])
    assert halves.conductance[-1] == close(whole.conductance[-1])
    sizes = np.log(-np.diff(whole.states["charge"], axis=0)).reshape(4, -1)
    assert sizes.std() == close(0.3, 0.1)
    assert abs(np.corrcoef(sizes[0], sizes[1])[0, 1]) < 0.15


def test_stuck_cells_sit_at_the_ends_of_the_range():
    array = cs.Crossbar(cs.ThermalReRAM(), np.full((60, 60), 3e-5), stuck_low=0.1, stuck_high=0.05)
    assert (array.conductance == 5e-6).mean() == approx(0.1, abs=0.02)
    assert (array.conductance == 100e-6).mean() == approx(0.05, abs=0.015)
    assert (array.stuck == (array.conductance != 3e-5)).all()


def test_maps_add_up_to_the_read():
    array = cs.Crossbar(cs.Resistor(), G, wire_resistance=100)
    maps = array.read_maps(V)
    assert maps["current"].sum(axis=0) == close(array.read(V), 1e-7)
    assert maps["current"] == close(G * (V[:, None] - maps["drop"]))
    assert maps["error"] == close(-G * maps["drop"] / 1e-5, 1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"conductance": [1e-5, 2e-5]}, r"matrix.*\(2,\)"),
        ({"conductance": [[1e-5], [1e-5, 2e-5]]}, "differ in length"),
        ({"conductance": [[1e-5, np.nan]]}, r"conductance\[0, 1\] is nan"),
        ({"conductance": [[1e-5], [1.0]]}, r"conductance\[1, 0\] is 1 S, outside.*5e-06 to 0.0001"),
        ({"conductance": [["a"]]}, "real numbers"),
        ({"conductance": None}, "conductance, or its state"),
        ({"wire_resistance": -1}, "wire_resistance must be from 0"),
        ({"sense_resistance": np.nan}, "sense_resistance must be a number"),
        ({"conductance": [[1e-5] * 3], "differential": True}, "pairs"),
        ({"state": {"rize": 1.0}}, 'Did you mean "rise"'),
        ({"state": {"conductance": 1e-5}}, "Give one of them"),
        ({"conductance": None, "state": {"conductance": [[1.0]]}}, "outside the cell's range"),
        ({"spread": {"heat_width": 0.1}}, "cannot vary by cell"),
        ({"parameters": {"a_set": -1.0}}, "a_set.*greater than 0"),
        ({"stuck_low": 0.7, "stuck_high": 0.7}, "sum"),
        ({"conductance": np.broadcast_to(1e-5, (5000, 5000))}, "over the limit.*tiles"),
    ],
)
def test_bad_arrays_are_refused(options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Crossbar(cs.ThermalReRAM(), **({"conductance": G} | options))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (([0.1] * 3,), r"\(\.\.\., 2\)"),
        (([0.1, np.inf],), r"voltages\[1\] is inf"),
        ((V, "spice"), '"ngspice"'),
    ],
)
def test_bad_reads_are_refused(arguments, message):
    with pytest.raises(cs.InputError, match=message):
        cs.Crossbar(cs.Resistor(), G).read(*arguments)


@pytest.mark.parametrize("device", [cs.Resistor(), cs.ThermalReRAM(), cs.FNSynapse(), cs.YFlash()])
def test_reading_backwards_is_the_transpose_by_reciprocity(device):
    rng = np.random.default_rng(0)
    array = cs.Crossbar.from_weights(device, rng.uniform(-1, 1, (5, 3)), wire_resistance=200.0)
    two_step, volts = device.name == "yflash", 1e-4 * rng.uniform(-1, 1, (2, 3))
    matrix = array.read(1e-5 * np.eye(5), small_signal=two_step) / 1e-5
    assert np.abs(matrix / array.weight_scale - array.weights).max() > 0.01
    # A transistor is not quite reciprocal.
    np.testing.assert_allclose(array.read_back(volts), volts @ matrix.T, rtol=0.01 if two_step else 1e-6)
    with pytest.raises(cs.InputError, match="one for each output"):
        array.read_back(np.zeros(5))
