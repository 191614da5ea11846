import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.devices.population import Population
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.heated_cells import HeatedCells
from circuitsyn.synapses.protocol import SynapseArray
from circuitsyn.synapses.thermal import ThermalSynapses
from circuitsyn.synapses.thermal_drive import HeaterDrive
from circuitsyn.synapses.thermal_spread import drawn_cells

DEVICE = ThermalReRAM.preset("pande-eprop").replace(heater_voltage=1.5)  # so that a few steps write much
ALONE = DEVICE.replace(crosstalk_side=0.0, crosstalk_diagonal=0.0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def test_it_keeps_the_protocol(rng):
    start, change = rng.uniform(-0.1, 0.1, (2, 4, 3))
    array = ThermalSynapses(start, ALONE)
    assert isinstance(array, SynapseArray)
    inputs = rng.random((5, 4))
    np.testing.assert_allclose(array.read(inputs), inputs @ start)
    array.update(change / 10)
    np.testing.assert_allclose(array.weights - start, change / 10, atol=3e-4)
    assert array.energy.read > 0 and array.energy.write > 0


@pytest.mark.parametrize(("decay", "steps"), [(None, 9), (0.0, 9), (0.6, 9), (1.0, 9), (1.0, 301)])
def test_a_dataframe_equals_its_steps_and_a_plain_loop(rng, decay, steps):
    f, psi = rng.random((steps, 4)), rng.uniform(-1, 1, (steps, 3)) * (rng.random((steps, 3)) < 0.8)
    whole, stepped = (ThermalSynapses(np.zeros((4, 3)), DEVICE, decay=decay) for _ in range(2))
    whole.heat_dataframe(f, psi)
    own = np.zeros((4, 6))
    for row, column in zip(f, psi, strict=True):
        stepped.heat(row, column)
        own *= np.exp(-20e-9 / 1e-6) if decay is None else decay
        for j, value in enumerate(column):
            own[:, 2 * j + (value < 0)] += row * abs(value) * whole.drive.step_rise
    around = np.pad(own, 1)
    stencil = [[0.005, 0.02, 0.005], [0.02, 1, 0.02], [0.005, 0.02, 0.005]]
    expected = sum(stencil[i][j] * around[i : i + 4, j : j + 6] for i in range(3) for j in range(3))
    np.testing.assert_allclose(whole.rise, expected)
    np.testing.assert_allclose(stepped.rise, expected)
    assert whole.energy.write == pytest.approx(stepped.energy.write, rel=1e-9, abs=0)


def test_leading_axes_are_independent_arrays(rng):
    start, f, psi = rng.uniform(-0.3, 0.3, (3, 4, 2)), rng.random((3, 5, 4)), rng.uniform(-1, 1, (3, 5, 2))
    decays, alphas, shares = [0.0, 0.5, 1.0], [0, 1e-3, 1e-2], [0.2, -0.1, 0.0]
    batch = ThermalSynapses(start, DEVICE, decay=decays, alpha=alphas)
    batch.heat_dataframe(f, psi)
    batch.pulse(shares)
    outputs = batch.read(f[:, 0])
    for n in range(3):
        one = ThermalSynapses(start[n], DEVICE, decay=decays[n], alpha=alphas[n])
        one.heat_dataframe(f[n], psi[n])
        one.pulse(shares[n])
        np.testing.assert_allclose(batch.conductance[n], one.conductance)
        np.testing.assert_allclose(batch.rise[n], one.rise)
        np.testing.assert_allclose(outputs[n], one.read(f[n, 0]))
    assert batch.rise[2].any() and not batch.rise[:2].any()


def test_only_warm_cells_switch_and_by_equation_27():
    array = ThermalSynapses(
        np.zeros((2, 1)), ALONE.replace(thermal_time=1e-2, thermal_resistance=1e12), refresh=False
    )
    array.heat([1, 0], [-0.1])
    theta, before = array.rise[0, 1] / 100, array.conductance
    array.pulse()
    expected = 0.143 * np.exp(2.216 / 2) * theta ** (0.8232 * np.exp(0.4043 / 2))
    np.testing.assert_allclose(array.conductance / before - 1, [[0, expected], [0, 0]], rtol=1e-5, atol=1e-12)


def test_warm_cells_read_higher_by_alpha():
    array = ThermalSynapses([[0.0]], ALONE, alpha=1e-3)
    array.heat([1], [1])
    assert array.weights[0, 0] == pytest.approx(52.5 / 95 * 1e-3 * array.rise[0, 0])
    array.cool()
    assert array.weights[0, 0] == 0


def test_states_are_kept_and_unbiased():
    exact, coarse = (ThermalSynapses(np.zeros((60, 60)), ALONE, states=n) for n in (None, 33))
    for array in (exact, coarse):
        array.heat(np.ones(60), np.ones(60))
        array.pulse(0.1)
    levels = (coarse.conductance - 5e-6) / 95e-6 * 32
    np.testing.assert_allclose(levels, np.round(levels), atol=1e-9)
    assert 0 < exact.weights.mean() < 1 / 32
    assert coarse.weights.mean() == pytest.approx(exact.weights.mean(), rel=0.1)


@pytest.mark.parametrize(
    ("options", "repeats"),
    [({"cycle_spread": 0.2}, False), ({"device_spread": Population.relative({"a_set": 0.2})}, True)],
)
def test_device_spread_repeats_and_cycle_spread_does_not(options, repeats):
    array, changes = ThermalSynapses(np.zeros((40, 40)), ALONE, **options), []
    for _ in range(2):
        before = array.weights
        array.heat(np.ones(40), np.ones(40))
        array.pulse(0.01)
        changes.append((array.weights - before).ravel())
    assert changes[0].std() / changes[0].mean() == pytest.approx(0.2, rel=0.1)
    assert np.corrcoef(changes)[0, 1] == pytest.approx(float(repeats), abs=0.1)


@pytest.mark.parametrize("states", [None, 128])
def test_refresh_keeps_a_pair_from_saturating(states):
    kept, left = (ThermalSynapses([[0.3]], ALONE, refresh=on, states=states) for on in (True, False))
    for pulse in range(60):
        was_fresh = kept.refreshes == 0
        for array in (kept, left):
            array.heat_dataframe(np.ones((10, 1)), np.tile([[1.0], [-1.0]], (5, 1)))
            array.pulse(0.1)
        if was_fresh:
            # A refresh brings each cell to within 0.05 % of the range.
            assert kept.weights == pytest.approx(left.weights, abs=1e-3 * kept.refreshes + 1e-6), pulse
    np.testing.assert_allclose(left.conductance, 100e-6)
    assert kept.refreshes > 0 and kept.conductance.max() < 70e-6


def test_a_snapshot_restores_the_random_stream_too():
    first, second = (ThermalSynapses(np.zeros((3, 3)), DEVICE, cycle_spread=0.5, states=64) for _ in range(2))
    first.update(np.full((3, 3), 0.1))
    second.restore(first.snapshot())
    for array in (first, second):
        array.update(np.full((3, 3), -0.2))
    np.testing.assert_array_equal(first.conductance, second.conductance)
    assert first.energy == second.energy


@pytest.mark.parametrize(
    ("f", "psi", "message"),
    [
        ([-0.1, 0], [1], "f must lie"),
        ([0, 1], [2], "psi must lie"),
        ([0, np.nan], [1], "f must"),
        ([1], [1], "shape"),
    ],
)
def test_signals_that_no_heater_takes_are_refused(f, psi, message):
    with pytest.raises(InputError, match=message):
        ThermalSynapses(np.zeros((2, 1))).heat(f, psi)


@pytest.mark.parametrize("share", [0.01, -0.01])
def test_single_precision_follows_double(rng, share):
    start, f, psi = rng.uniform(-0.3, 0.3, (90, 70)), rng.random((9, 90)), rng.uniform(-0.3, 0.3, (9, 70))
    single, double = (ThermalSynapses(start.astype(kind), DEVICE) for kind in (np.float32, float))
    for array in (single, double):
        array.heat_dataframe(f, psi)
        array.pulse(share)
    assert single.weights.dtype == np.float32
    np.testing.assert_allclose(
        single.weights, double.weights, atol=1e-3 * np.abs(double.weights - start).max()
    )


def test_a_long_dataframe_on_warm_cells_equals_short_ones(rng):
    f, psi = rng.random((600, 5)), rng.uniform(-1, 1, (600, 3))
    long, short = (ThermalSynapses(np.zeros((5, 3)), decay=0.998) for _ in range(2))
    for array, steps in ((long, 300), (short, 20)):
        for start in range(0, 600, steps):
            array.heat_dataframe(f[start : start + steps], psi[start : start + steps])
    np.testing.assert_allclose(long.rise, short.rise, rtol=1e-12)
    assert long.energy.write == pytest.approx(short.energy.write, rel=1e-12, abs=0)


@pytest.mark.parametrize("value", [np.nan, 1.5, -1.5])
def test_a_signal_outside_its_range_heats_nothing(value):
    array = ThermalSynapses(np.zeros((1, 2)))
    with pytest.raises(InputError, match="psi must lie"):
        array.heat([1.0], [0.5, value])
    assert not array.rise.any()


def worn(device=ALONE, shape=(1, 1), level=0.7, **options):
    """Cold pairs of weight 0.1 whose mean is at `level` of the range."""
    array = ThermalSynapses(np.zeros(shape), device, **options)
    cells = 5e-6 + 95e-6 * np.tile([level + 0.05, level - 0.05], shape)
    array.restore(array.snapshot() | {"conductance": cells})
    return array


@pytest.mark.parametrize(("level", "lands"), [(0.7, 0.4), (0.2, 0.5)])
@pytest.mark.parametrize("device", [ALONE, ThermalReRAM(crosstalk_side=0.0, crosstalk_diagonal=0.0)])
def test_a_refresh_is_its_pulses_on_a_crossbar(monkeypatch, device, level, lands):
    given, pulse, array = [], HeatedCells.pulse, worn(device, level=level)
    start = array.conductance

    def recorded(cells, chosen, direction, widths, gains=None):
        given.extend((cells.device, cell, direction, w) for cell, w in zip(chosen, widths, strict=True))
        return pulse(cells, chosen, direction, widths, gains)

    monkeypatch.setattr(HeatedCells, "pulse", recorded)
    array.pulse(0.0)
    assert array.refresh_pulses == len(given) > 0
    assert array.conductance.mean() == pytest.approx(5e-6 + lands * 95e-6, abs=0.03 * 95e-6)
    assert array.weights.item() == pytest.approx(0.1, abs=1e-3)

    joules = 0.0
    for cell in (0, 1):
        steps = []
        for _, _, direction, width in (entry for entry in given if entry[1] == cell):
            write = cs.Pulse("set" if direction > 0 else "reset", width=width)
            steps += [cs.Heat([0.6], [1.0]), write, cs.Wait(10 * device.thermal_time), cs.Read()]
        result = cs.Crossbar(given[0][0], start[:, [cell]]).run(steps)
        moved = array.conductance[0, cell] - start[0, cell]
        assert moved == pytest.approx(result.conductance[-1].item() - start[0, cell], rel=5e-3)
        joules += result.energy.sum()
    assert array.energy.write == pytest.approx(joules, rel=0.01)


def test_a_refresh_keeps_the_weights_of_cells_that_differ():
    array = worn(shape=(20, 20), device_spread=0.2, cycle_spread=0.2)
    array.pulse(0.0)
    assert np.abs(array.weights - 0.1).max() < 2e-3
    assert (array.refreshes, array.notes) == (400, [])


def test_refresh_error_is_the_scatter_of_each_cell():
    array = worn(shape=(40, 40), refresh_error=0.01)
    array.pulse(0.0)
    assert array.weights.std() == pytest.approx(0.01 * np.sqrt(2), rel=0.06)


@pytest.mark.parametrize("numb", [{"a_reset": 1e-12}, {"t_zero": 1e5}])
def test_cells_that_ignore_reset_pulses_are_not_refreshed_and_that_is_said(numb):
    array = worn(ALONE.replace(**numb))
    before = array.conductance
    array.pulse(0.0)
    np.testing.assert_allclose(array.conductance, before, rtol=1e-4)
    assert "could not refresh 1 of 1 pairs" in array.notes[0]
    again, spent = worn(ALONE.replace(**numb)), array.energy
    again.restore(array.snapshot())
    again.pulse(0.0)
    assert again.energy == spent


def test_one_arrays_refresh_leaves_the_others_alone():
    array = ThermalSynapses(np.zeros((2, 1, 2)), ALONE)
    levels = np.repeat([[[0.65, 0.57]], [[0.57, 0.57]]], 2, axis=-1)
    array.restore(array.snapshot() | {"conductance": 5e-6 + 95e-6 * levels})
    array.pulse(0.0)
    np.testing.assert_allclose(
        (array.conductance[:, 0, ::2] - 5e-6) / 95e-6, [[0.4, 0.4], [0.57, 0.57]], atol=0.02
    )


def test_warm_reads_and_their_energy_are_those_of_the_crossbar(rng, monkeypatch):
    array, inputs = ThermalSynapses(rng.uniform(-0.3, 0.3, (4, 3)), DEVICE, alpha=3e-3), rng.random((5, 4))
    array.read(inputs)
    cold = array.tiles[0].run([cs.Read(0.1 * x) for x in inputs])
    assert array.energy.read == pytest.approx(cold.energy.sum(), rel=1e-3)
    array.heat(rng.random(4), rng.uniform(-1, 1, 3))
    assert array.tile_error(inputs) < 1e-9
    monkeypatch.setattr("circuitsyn.synapses.thermal.with_crosstalk", lambda own, *_: 0 * own)
    assert array.tile_error(inputs) > 0.02


def test_separate_arrays_pass_no_heat_between_the_cells_of_a_pair():
    device = DEVICE.replace(crosstalk_side=0.3, crosstalk_diagonal=0.1, alpha=1e-3)
    array = ThermalSynapses(np.full((2, 3), 0.2), device, layout="separate")
    array.heat([1, 0], [0, 1, 0])
    shares = array.rise / array.drive.step_rise
    np.testing.assert_allclose(shares[:, ::2], [[0.3, 1, 0.3], [0.1, 0.3, 0.1]])
    assert not shares[:, 1::2].any() and array.tile_error(np.eye(2)) < 1e-6


@pytest.mark.parametrize("correlation", [0.0, 0.6, 1.0])
def test_a_pairs_cells_are_correlated_and_keep_their_spread(correlation):
    array = ThermalSynapses(np.zeros((100, 100)), DEVICE, device_spread=0.3, pair_correlation=correlation)
    plus, minus = np.log(array.tiles[0].parameters["c_set"]).reshape(-1, 2).T
    assert np.corrcoef(plus, minus)[0, 1] == pytest.approx(correlation, abs=0.03)
    assert minus.std() == pytest.approx(0.3, rel=0.03)


def test_a_trim_makes_cells_alike_at_its_own_temperature_only():
    def scatter(heat, trimmed):
        trim_at = 0.5 * HeaterDrive(DEVICE).step_rise if trimmed else None
        device = DEVICE.replace(crosstalk_side=0.0, crosstalk_diagonal=0.0)
        array = ThermalSynapses(np.zeros((20, 20)), device, device_spread=0.1, trim_at=trim_at)
        array.heat(np.full(20, heat), np.ones(20))
        array.pulse(0.01)
        return np.log(array.weights).std()

    assert scatter(0.5, True) < 0.02 < 0.1 < scatter(0.05, True) < scatter(0.05, False)


def test_the_peak_temperature_is_kept_and_warned_of():
    array = ThermalSynapses(np.zeros((1, 1)), DEVICE)
    for steps, warned in ((1, False), (40, True), (1, True)):
        array.heat_dataframe(np.ones((steps, 1)), np.ones((steps, 1)))
        hottest = max(array.peak_temperature, 300 + array.rise.max())
        array.pulse(1e-3)
        assert array.peak_temperature == pytest.approx(hottest)
        assert any("only up to 400 K" in note for note in array.notes) == warned


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("preset", ["pande", "pande-eprop"])
def test_the_pulses_of_a_refresh_are_those_of_the_integrator(preset, direction):
    device, rng, count = cs.ThermalReRAM.preset(preset), np.random.default_rng(0), 200
    own = drawn_cells(device, 0.5, 0.0, (count,), rng)
    start, which = rng.uniform(1e-5, 9e-5, count), np.arange(count)
    widths = device.pulse_width * 10 ** rng.uniform(-2, 3.4, count)
    quick, stepped = (kind(device, device.state_for(start), own) for kind in (HeatedCells, Cells))
    found, wanted = (cells.pulse(which, direction, widths) for cells in (quick, stepped))
    assert found == pytest.approx(wanted, rel=1e-3, abs=0)
    np.testing.assert_allclose(
        *(c.state["conductance"] - start for c in (quick, stepped)), rtol=0.01, atol=1e-12
    )
