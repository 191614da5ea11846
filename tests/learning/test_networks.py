import numpy as np
import pytest
from scipy.special import log_softmax

import circuitsyn as cs
from circuitsyn.learning import IdealSynapses, learn
from circuitsyn.learning.fn.continual import Schedule, candidates, learn_in_turn, two_way_tasks
from circuitsyn.learning.fn.rules import Adam, Consolidation
from circuitsyn.learning.images.loading import Samples
from circuitsyn.learning.images.mnist import MEASURED_POPULATION
from circuitsyn.learning.images.multilayer import Multilayer, initial_weights

RNG = np.random.default_rng(0)
START = [layer.astype(float) for layer in initial_weights([4, 5, 4, 3], RNG)]
BATCH = Samples(RNG.normal(size=(6, 4)), np.arange(6) % 3)


def network():
    return Multilayer([IdealSynapses(layer) for layer in START])


def log_chances(weights):
    x = BATCH.x
    for number, layer in enumerate(weights):
        x = (np.maximum(x, 0) if number else x) @ layer[:-1] + layer[-1]
    return log_softmax(x, axis=1)


def blobs(classes, count=60):
    """Synthetic images: a cloud around a random point for each class."""
    rng = np.random.default_rng(1)
    y = np.arange(classes * count) % classes
    return Samples((rng.normal(size=(classes, 12))[y] + 0.4 * rng.normal(size=(len(y), 12))).astype("f4"), y)


@pytest.fixture
def four_classes(tmp_path):
    np.savez(tmp_path / "blobs.npz", **blobs(4)._asdict())
    return tmp_path / "blobs.npz"


def test_gradients_and_fisher_match_finite_differences():
    gradients, fisher = network().gradients(BATCH), network().fisher(BATCH)
    for number, layer in enumerate(START):
        for place in np.ndindex(layer.shape):
            moved = [weights.copy() for weights in START]
            moved[number][place] += 1e-7
            slopes = (log_chances(moved) - log_chances(START)) / 1e-7
            assert gradients[number][place] == pytest.approx(-slopes[range(6), BATCH.y].mean(), abs=1e-6)
            expected = (np.exp(log_chances(START)) * slopes**2).sum(axis=1).mean()
            assert fisher[number][place] == pytest.approx(expected, abs=1e-6)


def test_adam_follows_the_published_recursion():
    adam, mean, square = Adam(network(), 0.01), 0.0, 0.0
    rng = np.random.default_rng(2)
    for step in range(1, 6):
        gradients = [rng.normal(size=layer.shape) for layer in START]
        mean, square = 0.9 * mean + 0.1 * gradients[0], 0.999 * square + 0.001 * gradients[0] ** 2
        expected = -0.01 * mean / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.999**step)) + 1e-8)
        np.testing.assert_allclose(adam.changes(gradients)[0], expected, rtol=1e-9)


def test_consolidation_pulls_towards_each_finished_task():
    net, anchors = network(), []
    penalty = Consolidation(net, 7.0)
    for _ in range(2):
        penalty.remember(BATCH)
        anchors.append((net.fisher(BATCH)[0], net.layers[0].weights.copy()))
        net.descend(BATCH, 1.0)
    gradients = [np.zeros(layer.shape) for layer in START]
    penalty.add_to(gradients)
    expected = sum(7.0 * fisher * (net.layers[0].weights - anchor) for fisher, anchor in anchors)
    np.testing.assert_allclose(gradients[0], expected, atol=1e-12)


def test_trials_cover_each_range_evenly():
    trials = candidates({"rate": (1e-8, 1.0), "strength": (1.0, 1e8)}, 4)
    assert np.log10([trial["rate"] for trial in trials]) == pytest.approx([-7, -5, -3, -1])
    assert np.log10([trial["strength"] for trial in trials]) == pytest.approx([1, 5, 3, 7])
    assert candidates({"rate": (0.1,)}, 4) == [{"rate": 0.1}]


def test_fn_synapses_that_never_stiffen_learn_as_floats_do():
    tasks = two_way_tasks(blobs(4), 2)
    ideal, soft = (
        learn_in_turn(tasks, tasks, Schedule((8,), 3, 16), np.random.default_rng(0), rate=0.1, **options)
        for options in ({}, {"stiffening": 1e4})
    )
    assert ideal.learnt > 0.95
    np.testing.assert_allclose(soft.accuracy, ideal.accuracy, atol=0.01)
    assert soft.energy.write > ideal.energy.write == 0


def test_split_mnist_tunes_all_methods_alike_and_never_on_the_test_set(tmp_path):
    (x, y), runs = blobs(4), []
    for labels in (y[200:], y[200:] ^ 1):
        np.savez(tmp_path / "d.npz", x_train=x[:200], y_train=y[:200], x_test=x[200:], y_test=labels)
        small = {"tasks": 2, "hidden": [8], "batch": 16, "trials": 3, "seeds": 2, "adam_rate": [1e-3, 0.1]}
        runs.append(learn("split-mnist", data=tmp_path / "d.npz", **small))
    right, flipped = runs
    assert right.tables["tuning"] == flipped.tables["tuning"]
    for method, found in right.metrics["methods"].items():
        trials = [row for row in right.tables["tuning"][1] if row[0] == method]
        assert (len(trials), len(found["by_seed"])) == (3, 2)
        assert found["chosen"]["rate"] == max(trials, key=lambda row: row[4])[1]
        assert found["accuracy"] + flipped.metrics["methods"][method]["accuracy"] == pytest.approx(1)
    assert right.metrics["accuracy"] == right.metrics["methods"]["fn"]["accuracy"]


def test_too_few_classes_and_divergence_are_told(four_classes):
    with pytest.raises(cs.InputError, match="need 10 classes"):
        learn("split-mnist", data=four_classes)
    with pytest.raises(cs.SimulationError, match="diverged"):
        learn("mnist", data=four_classes, rate=1e3, hidden=[8, 8, 8], batch=4)


def test_programmed_yflash_is_within_two_points_on_real_digits(data):
    run = learn("mnist", data=data / "mnist", device="yflash", mode="programmed", hidden=[24], epochs=3)
    assert run.metrics["ideal_accuracy"] > 0.88
    assert run.metrics["accuracy"] > run.metrics["ideal_accuracy"] - 0.02
    assert "10,000 test images" in run.notes[0]


def test_mnist_runs_every_device_both_ways(four_classes):
    metrics = learn("mnist", data=four_classes, hidden=[8], batch=8).metrics
    devices = metrics["devices"]
    assert metrics["ideal_accuracy"] > 0.9
    assert list(devices) == ["yflash", "yflash-96", "fn-synapse", "thermal-reram"]
    for modes in devices.values():
        for found in (modes["programmed"], modes["in_place"]):
            assert found["accuracy"] > 0.9
            assert min(found["energy_per_image"], found["write_energy"], found["pulses"]) > 0


def test_wires_converters_and_population_reach_the_arrays(four_classes):
    def programmed(device="thermal-reram", **options):
        run = learn(
            "mnist", data=four_classes, device=device, mode="programmed", hidden=[8], batch=8, **options
        )
        return next(iter(run.metrics["devices"].values()))["programmed"]

    assert programmed()["accuracy"] > 0.9
    for harm in ({"wire_resistance": 1e5}, {"adc_bits": 2}, {"read_noise": 1e-4}):
        assert programmed(**harm)["accuracy"] < 0.7
    spread, alike = (programmed(MEASURED_POPULATION, population=flag) for flag in (True, False))
    assert spread["write_energy"] != alike["write_energy"]


def test_the_shipped_population_crosses_its_range_as_the_measured_cells_do():
    """Wang et al. (2022): medians of 36 program and 23 erase pulses between 1 µS and 1 nS."""
    card = cs.Card.load(MEASURED_POPULATION)
    device = card.to_device()
    for operation, charge, end, measured in (("program", -7.38, 1e-9, 36), ("erase", -17.42, 1e-6, 23)):
        cells = cs.Crossbar(
            device, state={"charge": np.full((1, 96), charge * 1e-12)}, spread=card.population
        )
        states = cells.run([cs.Pulse(operation, repeat=60)]).states
        before = (device.chord_conductance(states) > end) == (operation == "program")
        counts = before.sum(axis=0)
        assert np.median(counts) == pytest.approx(measured, rel=0.2)
        assert counts.max() > 1.5 * counts.min()


def test_fn_memory_keeps_and_leaves_the_law_as_the_closed_form_says():
    found = learn("fn-memory", synapses=2000, patterns=200, gamma=20.0).metrics
    schemes, law = found["schemes"], np.sqrt(2000 / 200)
    for name in ("ideal", "usage"):
        assert schemes[name]["snr_first"] == pytest.approx(law, rel=0.08)
        assert schemes[name]["leaves_law_at"] is None
    # Pattern p keeps (p + γ)/(n + γ), times α's slow factor: the square of ln(k0) over ln(k1·n·dt + k0).
    kept = (np.arange(1, 201) + 20) / 220
    slow = (325 / 7.5 / (325 / 7.5 + np.log(220 / 21))) ** 2
    assert schemes["held"]["trace_kept"] == pytest.approx(slow * kept[0], rel=0.02)
    assert schemes["held"]["snr_first"] == pytest.approx(kept[0] * np.sqrt(2000 / (kept**2).sum()), rel=0.2)
    assert 2 <= schemes["held"]["leaves_law_at"] <= 10
    # The gate is 6.655962 V at 1e8 s, and the pulse makes up its fall through a coupling of 0.1.
    aged = learn("fn-memory", synapses=10, patterns=2, oldest_age=1e8).metrics
    assert aged["amplitude_oldest"] - aged["amplitude_fresh"] == pytest.approx(8.44, abs=0.02)
    assert aged["update_energy_oldest"] == pytest.approx(0.5e-12 * aged["amplitude_oldest"] ** 2, abs=0)
