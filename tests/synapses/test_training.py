"""The two ways of training in place."""

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.synapses.tiled import TiledSynapses
from circuitsyn.synapses.updates import Stochastic


def summed(groups, shape):
    total = np.zeros(shape)
    for due, change in groups:
        total.flat[due] += change
    return total


@pytest.mark.parametrize("size", [0.01, 0.3])
def test_pulses_that_meet_give_the_product_on_average_in_whole_steps(size):
    rng = np.random.default_rng(0)
    inputs, errors, rule = (
        rng.uniform(-1, 2, (3, 4)),
        size * rng.uniform(-1, 1, (3, 2)),
        Stochastic(0.1, 64, rng),
    )
    inputs[1, 2] = errors[2] = 0
    for draw in (lambda: rule.of_product(inputs, errors), lambda: rule.of_matrix(inputs.T @ errors)):
        changes = np.array([summed(draw(), (4, 2)) for _ in range(3000)])
        np.testing.assert_allclose(changes, np.round(changes, 1), atol=1e-9)
        assert (
            np.abs(changes.mean(axis=0) - inputs.T @ errors) < 4 * changes.std(axis=0) / 3000**0.5 + 1e-4
        ).all()


def test_opposite_steps_of_a_batch_both_become_pulses():
    pulses = {}
    for training in ("mixed-precision", "stochastic"):
        array = TiledSynapses(cs.YFlash(), [[0.0]], 1.0, training=training, levels=10)
        array.update_outer([[1.0], [1.0]], [[0.1], [-0.1]])
        pulses[training] = array.pulses
    assert pulses == {"mixed-precision": 0, "stochastic": 2}


def test_stochastic_training_sums_nothing():
    array = TiledSynapses(cs.ThermalReRAM(), np.zeros((50, 50)), 1.0, training="stochastic", levels=10)
    for _ in range(4):
        array.update(np.full((50, 50), 0.025))
    assert (np.abs(array.weights) < 0.01).mean() == pytest.approx(0.75**4, abs=0.04)
    assert array.weights.mean() == pytest.approx(0.1, rel=0.1)


@pytest.mark.parametrize("device", [cs.YFlash(), cs.ThermalReRAM(), cs.FNSynapse()])
def test_stochastic_training_needs_nothing_that_the_controller_kept(device):
    kept, wiped = (TiledSynapses(device, np.zeros((6, 4)), 1.0, training="stochastic") for _ in range(2))
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (100, 6))
    y = x @ rng.uniform(-0.5, 0.5, (6, 4))
    for _ in range(60):
        wiped._controller.known[:] = np.nan
        for array in (kept, wiped):
            array.update_outer(x, (y - array.read(x)) / 400)
    np.testing.assert_array_equal(kept.weights, wiped.weights)
    assert all((pace == 1).all() for pace in kept._controller._pace.values())
    assert np.std(y - kept.read(x)) < 0.25 * np.std(y)


@pytest.mark.parametrize("training", ["mixed-precision", "stochastic"])
@pytest.mark.parametrize(
    ("inputs", "errors", "message"),
    [
        (np.ones((2, 3)), np.ones((1, 2)), "one for each"),
        (np.ones(3), np.ones(3), "errors has shape"),
        (np.ones(3), [np.nan, 0], "not finite"),
    ],
)
def test_bad_factors_are_refused(training, inputs, errors, message):
    with pytest.raises(cs.InputError, match=message):
        TiledSynapses(cs.YFlash(), np.zeros((3, 2)), 1.0, training=training).update_outer(inputs, errors)
