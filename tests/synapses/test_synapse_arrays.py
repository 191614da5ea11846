from typing import ClassVar

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.devices.base import Device, Operation, State, parameter
from circuitsyn.devices.elements import Branch, Model
from circuitsyn.learning import IdealSynapses, SynapseArray
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.crossbar import CrossbarSynapses
from circuitsyn.synapses.fn import FNSynapses, TimedFNSynapses
from circuitsyn.synapses.tiled import TiledSynapses


class Drifter(Device):
    """A user's own cell, with an illustrative law that has a closed form."""

    name: ClassVar[str] = "drifter"
    states: ClassVar[tuple[State, ...]] = (State("x", "1", "doped share"),)
    g_min: float = parameter(1e-6, "S", "lowest")
    g_max: float = parameter(1e-5, "S", "highest")
    speed: float = parameter(1e3, "1/s", "at 1 V")

    @classmethod
    def model(cls, p, v, x):
        volts = v.top - v.bottom
        current = (p.g_min + x.x * (p.g_max - p.g_min)) * volts
        return Model(
            [Branch("cell", "top", "bottom", current)],
            {"x": p.speed * (volts**9 - volts**8 * (2 * x.x - 1)) / 2},
        )

    def operations(self):
        return {
            "up": Operation("top", "bottom", 1.0, 2e-5, +1),
            "down": Operation("top", "bottom", -1.0, 2e-5, -1),
        }


DEVICES = [cs.YFlash(), cs.FNSynapse(), cs.ThermalReRAM(), Drifter()]
each_device = pytest.mark.parametrize("device", DEVICES, ids=lambda device: device.name)
WEIGHTS = np.random.default_rng(0).uniform(-0.6, 0.6, (6, 4))
INPUTS = np.random.default_rng(1).uniform(-1, 1, (5, 6))
INPUTS /= np.abs(INPUTS).max(axis=1, keepdims=True)

ARRAYS = {
    "ideal": lambda: IdealSynapses(WEIGHTS),
    "fn": lambda: FNSynapses(cs.FNSynapse(), WEIGHTS, 2.0),
    **{f"tiled {d.name}": lambda d=d: TiledSynapses(d, WEIGHTS, 1.0) for d in DEVICES},
    **{
        f"identical {d.name}": lambda d=d: TiledSynapses(d, WEIGHTS, 1.0, pulses="identical") for d in DEVICES
    },
    **{
        f"crossbar {d.name}": lambda d=d: CrossbarSynapses(cs.Crossbar.from_weights(d, WEIGHTS, 1.0))
        for d in DEVICES
    },
}


@pytest.mark.parametrize("name", ARRAYS)
def test_every_array_keeps_the_protocol(name):
    array = ARRAYS[name]()
    assert isinstance(array, SynapseArray)
    assert array.shape == (6, 4)
    np.testing.assert_allclose(array.weights, WEIGHTS, atol=0.006)
    np.testing.assert_allclose(array.read(INPUTS), INPUTS @ WEIGHTS, atol=0.06)
    assert array.read(INPUTS[0]).shape == (4,)
    assert array.read(INPUTS[:0]).shape == (0, 4)
    before, spent = array.weights.copy(), array.energy
    array.update(np.zeros((6, 4)))
    assert (array.weights == before).all()
    assert array.energy == spent

    change = -0.07 * np.sign(WEIGHTS)
    array.update(change)
    followed = (array.weights - before) / change
    assert followed.min() > 0
    assert 0.3 < followed.mean() < 2
    assert name == "ideal" or (array.energy.write > spent.write and array.energy.read > 0)
    with pytest.raises(cs.InputError, match="shape"):
        array.update(np.zeros(4))
    with pytest.raises(cs.InputError, match="shape"):
        array.read(np.zeros(4))
    with pytest.raises(cs.InputError, match="finite"):
        array.update(np.full((6, 4), np.nan))


@pytest.mark.parametrize("device", [*DEVICES, cs.YFlash.preset("wang-2022-ageing")], ids=lambda d: d.name)
def test_pulsed_cells_match_a_crossbar_run(device):
    low, high = device.weight_range()
    start = low + (high - low) * np.array([0.2, 0.5, 0.8])
    for name, operation in device.operations().items():
        widths = operation.width * np.array([3.0, 0.3, 1.0])
        cells = Cells(device, device.state_for(start))
        energy = sum(cells.pulse(np.arange(3), operation.direction, widths) for _ in range(2))
        expected, joules = [], 0.0
        for g, width in zip(start, widths, strict=True):
            steps = [cs.Pulse(name, width=width)]
            if isinstance(device, cs.ThermalReRAM):
                steps = [cs.Heat([0.6], [1.0]), *steps, cs.Wait(1.0)]
            result = cs.Crossbar(device, [[g]]).run(steps * 2)
            expected.append(result.conductance[-1].item() - g)
            joules += result.energy.sum()
        np.testing.assert_allclose(device.conductance(cells.state) - start, expected, rtol=5e-3)
        assert energy == pytest.approx(joules, rel=5e-3, abs=0)


def test_pulsed_cells_follow_a_closed_form_with_their_own_parameters():
    speeds = np.array([1e2, 1e3, 5e3])
    cells = Cells(Drifter(), {"x": np.full(3, 0.25)}, {"speed": speeds}, speed=np.array([1.0, 2.0, 1.0]))
    cells.pulse(np.array([1, 2]), +1, np.array([1e-3, 2e-4]))
    np.testing.assert_allclose(cells.state["x"], 1 - 0.75 * np.exp([0, -2, -1]), rtol=1e-6)


@each_device
@pytest.mark.parametrize("ohms", [0.0, 300.0])
def test_tiled_reads_match_crossbars_of_the_same_cells(device, ohms):
    array = TiledSynapses(
        device, WEIGHTS, 1.0, tile_rows=4, tile_columns=2, wire_resistance=ohms, verify="cell"
    )
    pairs, two_step = device.name != "fn-synapse", device.name == "yflash"
    volts, whole = 0.01 if two_step else 0.1, cs.Crossbar(device, state=array.state, differential=pairs)
    siemens = np.abs(whole.weights).sum() / np.abs(array.weights).sum()
    expected, joules = np.zeros((5, 4)), 0.0
    for rows in (slice(0, 4), slice(4, 6)):
        for k in range(0, whole.shape[1], 2):
            state = {name: x[rows, k : k + 2] for name, x in array.state.items()}
            tile = cs.Crossbar(device, state=state, wire_resistance=ohms, differential=pairs)
            result = tile.run([cs.Read(volts * x[rows], small_signal=two_step) for x in INPUTS])
            expected[:, [k // 2] if pairs else [k, k + 1]] += result.currents / volts / siemens
            joules += result.energy.sum()
    np.testing.assert_allclose(array.read(INPUTS), expected, atol=2e-3)
    if ohms:
        assert np.abs(expected - INPUTS @ array.weights).max() > 6e-3
    else:
        assert array.energy.read == pytest.approx(joules, rel=5e-3, abs=0)


def test_converters_and_noise():
    def array(**options):
        return TiledSynapses(Drifter(), WEIGHTS, 1.0, tile_rows=3, verify="exact", **options)

    weights = array().weights
    np.testing.assert_allclose(array(dac_bits=2).read(3 * INPUTS), 3 * np.rint(INPUTS) @ weights, atol=1e-9)
    halves = [np.round(np.clip(INPUTS[:, k : k + 3] @ weights[k : k + 3], -0.7, 0.7), 1) for k in (0, 3)]
    np.testing.assert_allclose(array(adc_bits=4, adc_range=0.7).read(INPUTS), sum(halves), atol=1e-9)
    scatter = array(read_noise=1e-8).read(np.ones((4000, 6))).std(axis=0)
    np.testing.assert_allclose(scatter, 2 * 1e-8 / (0.1 * 9e-6), rtol=0.05)  # two columns in two tiles


def test_spread_is_seeded_and_write_verify_makes_up_for_it():
    def array(seed, **options):
        return TiledSynapses(Drifter(), WEIGHTS, 1.0, seed=seed, pulses="identical", **options)

    def moved(synapses):
        before = synapses.weights.copy()
        synapses.update(np.full((6, 4), 0.1))
        return synapses.weights - before

    plain = moved(array(0))
    for options in ({"spread": {"speed": 0.3}}, {"speed_spread": 0.3}, {"cycle_spread": 0.3}):
        np.testing.assert_allclose(array(1, **options).weights, WEIGHTS, atol=0.005)
        first, again, other = (moved(array(seed, **options)) for seed in (1, 1, 2))
        assert (first == again).all()
        assert (first != other).all()
        assert 0.1 < np.std(first / plain) < 0.4


def test_small_changes_are_summed_until_they_are_worth_a_pulse():
    array = TiledSynapses(cs.YFlash(), np.zeros((2, 2)), 1.0, levels=10)
    for _ in range(3):
        array.update(np.full((2, 2), 0.03))
    assert array.pulses == 0
    np.testing.assert_allclose(array.weights, 0, atol=1e-12)
    array.update(np.full((2, 2), 0.03))
    assert array.pulses == 4
    np.testing.assert_allclose(array.weights, 0.12, rtol=0.01)
    assert not array.state["erase_time"].any()


def test_a_spent_yflash_pair_is_refreshed_with_its_tile_columns_only():
    array = TiledSynapses(cs.YFlash(), WEIGHTS, 1.0, tile_rows=4)
    change = np.zeros((6, 4))
    change[4, 1] = 0.2
    for sign in [1, -1] * 10:
        array.update(sign * change)
    assert array.refreshes >= 2
    assert np.argwhere(array.state["erase_time"]).tolist() == [[4, 2], [4, 3], [5, 2], [5, 3]]
    np.testing.assert_allclose(array.weights, WEIGHTS, atol=0.02)


@each_device
def test_weights_stop_at_the_limit(device):
    array = TiledSynapses(device, WEIGHTS, 1.0)
    for _ in range(20):
        array.update(np.sign(WEIGHTS) * 0.3)
    np.testing.assert_allclose(array.weights, np.sign(WEIGHTS), atol=0.04)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: TiledSynapses(cs.Resistor(), WEIGHTS), "cannot learn"),
        (lambda: TiledSynapses(cs.YFlash(p0=0.0), WEIGHTS), "does not lower"),
        (lambda: TiledSynapses(cs.YFlash(), WEIGHTS, input_voltage=0.3), "no small signal"),
        (lambda: TiledSynapses(cs.YFlash(), WEIGHTS, tile_columns=3), "even"),
        (lambda: TiledSynapses(cs.YFlash(), WEIGHTS, adc_bit=3), "adc_bits"),
        (lambda: FNSynapses(cs.FNSynapse(), WEIGHTS, 0.01), "Raise stiffening"),
        (lambda: FNSynapses(cs.FNSynapse(pulse_voltage=1.0), WEIGHTS, 1.0), "both gates"),
        (lambda: CrossbarSynapses(cs.Crossbar(cs.YFlash(), np.full((2, 2), 1e-6))), "differential=True"),
    ],
)
def test_refusals(make, message):
    with pytest.raises(cs.InputError, match=message):
        make()


def test_crossbar_synapses_do_the_same_in_ngspice():
    found = []
    for engine in ("fast", "ngspice"):
        crossbar = cs.Crossbar.from_weights(cs.YFlash(), WEIGHTS[:2, :1], 1.0, wire_resistance=50.0)
        array = CrossbarSynapses(crossbar, engine=engine)
        array.update([[-0.02], [0.02]])
        moved = (array.weights - WEIGHTS[:2, :1]).ravel()
        found.append([*moved, array.read([1.0, -1.0]).item(), array.energy.read, array.energy.write])
    np.testing.assert_allclose(*found, rtol=0.01)


def test_tabulated_fn_synapses_match_a_crossbar_run():
    device, changes = cs.FNSynapse(), [0.3, -0.001, -2.0, 5.0, 0.02]
    array, crossbar, joules = FNSynapses(device, [[0.0]], 0.5), cs.Crossbar(device, [[0.0]]), 0.0
    for change in changes:
        array.update([[change]])
        operation = "potentiate" if change > 0 else "depress"
        result = crossbar.run([cs.Pulse(operation, width=abs(change) * array.seconds_per_weight, rest=0)])
        crossbar, joules = result.array, joules + result.energy.sum()
        assert array.weights.item() * array.weight_scale == pytest.approx(
            crossbar.conductance.item(), rel=5e-3
        )
    for name, gate in array.state.items():
        assert device.v0 - gate == pytest.approx(device.v0 - crossbar.state[name], rel=2e-3)
    array.read([2.0])
    assert array.energy.write == pytest.approx(joules, rel=1e-3, abs=0)
    assert array.energy.read == pytest.approx(crossbar.run([cs.Read()]).energy.sum(), rel=1e-3, abs=0)


def test_an_fn_synapse_stiffens_with_use():
    array = FNSynapses(cs.FNSynapse(), np.zeros((1, 2)), 0.1)
    array.update([[0.0, 0.1]])
    before = array.weights.copy()
    array.update([[1e-4, 1e-4]])
    np.testing.assert_allclose((array.weights - before) / 1e-4, [[1.0, 0.5]], atol=0.025)


def test_timed_fn_synapses_match_a_crossbar_run():
    device = cs.FNSynapse()
    array = TimedFNSynapses(device, (1, 1), 18.0, 0.5, 1e5)
    for change in (1.0, 1.0, -1.0):
        array.update([[change]])
    steps = [
        cs.Pulse(name, amplitude=18.0, rest=1e5 - 0.5) for name in ("potentiate", "potentiate", "depress")
    ]
    result = cs.Crossbar(device, [[0.0]]).run(steps)
    assert device.conductance(array.state) == pytest.approx(result.conductance[-1], rel=0.01, abs=0)
    assert array.energy.write == pytest.approx(result.energy.sum(), rel=1e-3, abs=0)


def test_fn_synapses_answer_to_their_crossbar():
    array = FNSynapses(cs.FNSynapse(), WEIGHTS, 2.0)
    array.update(WEIGHTS)
    (tile,) = array.tiles
    np.testing.assert_allclose(tile.weights, array.weights, rtol=1e-3)
    assert array.tile_error(INPUTS) < 1e-3
    array.weight_scale *= 1.1
    assert array.tile_error(INPUTS) == pytest.approx(0.1, rel=0.01)
