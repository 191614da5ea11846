import tracemalloc

import numpy as np
import pytest
from scipy.special import log_softmax

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.learning import Context, learn
from circuitsyn.learning.speech.checkpoints import read_checkpoint
from circuitsyn.learning.speech.corpus import Corpus, Utterance
from circuitsyn.learning.speech.hidden import Ideal, Thermal
from circuitsyn.learning.speech.learner import Learner, first_weights
from circuitsyn.learning.speech.recordings import load_recordings
from circuitsyn.learning.speech.scoring import linear_score
from circuitsyn.learning.speech.settings import Settings
from circuitsyn.learning.speech.synthetic import synthetic_words
from circuitsyn.learning.speech.training import new_learner, train
from circuitsyn.synapses.thermal import ThermalSynapses
from circuitsyn.synapses.thermal_drive import HeaterDrive
from circuitsyn.validation import dataframe

DEVICE = ThermalReRAM.preset("pande-eprop")
WORDS = synthetic_words(24, 12).coded()


@pytest.fixture(scope="module")
def digits(data):
    """Takes 0 and 5 to 9 of every digit and speaker."""
    folder = data / "spoken-digits"
    return load_recordings(folder, sorted(folder.glob("*_[056789].wav"))).coded()


def cut_loss(weights, readout, inputs, labels, leak, base=None):
    """Eqs. 9 to 11 and the cross-entropy, written out plainly.

    Given the voltages `base` of a first run, every spike that a neuron receives, or is reset by, stays as it
    was, and the spikes at the readout move along the pseudo-derivative. E-prop is this loss's gradient.
    """
    voltage = spikes = np.zeros(weights.shape[1])
    loss, voltages = 0.0, []
    for t, (row, label) in enumerate(zip(inputs, labels, strict=True)):
        voltage = leak * (voltage - 0.615 * spikes) + np.concatenate([row, spikes]) @ weights
        voltages.append(voltage)
        was = voltage if base is None else base[t]
        spikes = 1.0 * (was >= 0.615)
        soft = spikes + 0.3 / 0.615 * np.maximum(0, 1 - np.abs(was / 0.615 - 1)) * (voltage - was)
        loss -= log_softmax(soft @ readout)[label] if label >= 0 else 0
    return loss, voltages


def central_differences(loss, point):
    steps = 1e-6 * np.eye(point.size).reshape(-1, *point.shape)
    return np.reshape([(loss(point + step) - loss(point - step)) / 2e-6 for step in steps], point.shape)


def test_the_update_is_the_gradient_found_by_finite_differences(monkeypatch):
    monkeypatch.setattr("circuitsyn.learning.speech.learner.PIECE", 10)
    rng, leak = np.random.default_rng(0), np.exp(-1 / 3)
    inputs, labels = rng.random((25, 4), np.float32), rng.integers(-1, 3, 25)
    weights, readout = first_weights(4, 6, 3, rng)
    weights[:4] = np.abs(weights[:4]) / 5
    start, out = weights.astype(float), readout.weights.astype(float)
    settings = Settings(neurons=6, membrane_time=3.0, readout_time=0.0, readout_rate=1.0)
    learner = Learner(Ideal(weights, 1.0), readout, settings)
    learner.learn(inputs, labels)

    base = cut_loss(start, out, inputs, labels, leak)[1]
    hidden = central_differences(lambda w: cut_loss(w, out, inputs, labels, leak, base)[0], start)
    output = central_differences(lambda w: cut_loss(start, w, inputs, labels, leak, base)[0], out)
    assert (np.abs(hidden) > 1e-2).mean() > 0.8
    np.testing.assert_allclose(learner.hidden.array.weights - start, -(1 - leak) * hidden, atol=1e-5)
    np.testing.assert_allclose(readout.weights - out, -output, atol=1e-4)


def changes(device, **settings):
    found = []
    for kind in ("thermal", "ideal"):
        learner = new_learner(kind, WORDS, device, Settings(neurons=30, **settings), Context())
        before = learner.hidden.array.weights.copy()
        learner.learn(WORDS.train[0].features, WORDS.train[0].labels)
        found.append((learner.hidden.array.weights - before).ravel())
    return found


def test_cells_that_keep_their_heat_make_the_ideal_update():
    thermal, ideal = changes(DEVICE, thermal_time=1e-3, crosstalk=(0.0, 0.0))
    assert np.corrcoef(thermal, ideal)[0, 1] > 0.99
    assert thermal @ ideal / (ideal @ ideal) == pytest.approx(1, abs=0.15)
    assert np.corrcoef(*changes(DEVICE, thermal_time=1e-8))[0, 1] < 0.7


def test_a_dataframe_in_pieces_differs_only_by_alpha():
    whole, pieces, warm = (
        changes(DEVICE, alpha=a, warm_steps=n)[0] for a, n in ((0.0, 3), (1e-12, 3), (0.01, 3))
    )
    np.testing.assert_allclose(pieces, whole, atol=1e-3 * np.abs(whole).max())
    assert np.abs(warm - whole).max() > 0.1 * np.abs(whole).max()


def test_memory_does_not_grow_with_the_length():
    rng, peaks = np.random.default_rng(0), []
    weights, readout = first_weights(78, 200, 61, rng)
    learner = Learner(Thermal(weights, DEVICE, Settings(), 0), readout, Settings())
    for steps in (10, 700, 2800):
        inputs, labels = rng.random((steps, 78), np.float32), rng.integers(61, size=steps)
        tracemalloc.start()
        learner.learn(inputs, labels)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("kind", ["thermal", "ideal"])
def test_an_interrupted_run_resumes_to_the_same_bits(tmp_path, kind):
    settings = Settings(
        neurons=12, epochs=3, checkpoint_every=7, states=256, cycle_spread=0.5, device_spread=0.1
    )

    def run(folder, stop_at=None, chosen=settings):
        def progress(done):
            if done == stop_at:
                raise KeyboardInterrupt

        return train(kind, WORDS, DEVICE, chosen, Context(out=tmp_path / folder), progress)

    straight = run("straight")
    with pytest.raises(KeyboardInterrupt):
        run("broken", stop_at=38)
    resumed = run("broken")
    assert (straight.resumed, resumed.resumed) == (0, 35)
    np.testing.assert_equal(read_checkpoint(resumed.checkpoint), read_checkpoint(straight.checkpoint))
    assert run("broken", chosen=settings.replace(rate=0.011)).resumed == 0

    resumed.checkpoint.write_bytes(resumed.checkpoint.read_bytes()[:500])
    with pytest.raises(InputError, match="resume=false"):
        run("broken")
    assert run("broken", chosen=settings.replace(resume=False)).curve == straight.curve


def test_thermal_hidden_learning_beats_the_frozen_control_on_real_speech(digits):
    settings = Settings(neurons=30, epochs=4)
    thermal, ideal, frozen = (
        train(kind, digits, DEVICE, settings, Context(), lambda done: None).curve[-1].frame_accuracy
        for kind in ("thermal", "ideal", "frozen")
    )
    assert ideal > frozen + 0.1
    assert thermal > (ideal + frozen) / 2


def test_the_command_writes_controls_and_a_sweep_with_a_cards_crosstalk(cli, tmp_path, root):
    words = synthetic_words(60, 30)
    everything = [*words.train, *words.test]
    np.savez(
        "words.npz",
        features=np.vstack([u.features for u in everything]),
        labels=np.hstack([u.labels for u in everything]),
        lengths=[len(u.labels) for u in everything],
    )
    card = root / "models" / "thermal-baseline.json"
    chosen = ["neurons=16", "epochs=2", "sweeps=crosstalk", f"cards={card}"]
    outcome = cli(
        "learn", "speech", "--data", "words.npz", "--out", "o", "--json", *(f"--set={c}" for c in chosen)
    )
    metrics = outcome.json["metrics"]
    assert {"accuracy", "frame_accuracy", "ideal_accuracy", "frozen_accuracy"} <= metrics.keys()
    (point,) = [point for point in metrics["sweeps"]["crosstalk"] if point["card"] == "thermal-baseline"]
    assert f'"value": {point["value"]}' in card.read_text()
    assert {"sweeps.png", "sweeps.csv", "training.png"} <= {path.name for path in (tmp_path / "o").iterdir()}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "yflash"}, "needs thermal-reram"),
        ({"test_speakers": "ann"}, "unknown speaker"),
        ({"cards": "thermal-reram"}, "sweeps=crosstalk"),
        ({"cards": "yflash", "sweeps": "crosstalk"}, "yflash cells"),
        ({"crosstalk": "2,0"}, "crosstalk_side"),
        ({"device": DEVICE.replace(t_zero=400.0)}, "t_zero"),
        ({"device": DEVICE.replace(thermal_resistance=1e-6)}, "no SET pulse"),
    ],
)
def test_refusals(options, message):
    with pytest.raises(InputError, match=message):
        learn("speech", **options)


def test_ngspice_agrees_on_a_synthetic_dataframe():
    comparison = dataframe.eprop_dataframe()
    assert [case for case in comparison.cases if not case.passed] == []
    assert comparison.overlays[0].ngspice.max() > 1


def replayed_in_ngspice(corpus):
    """A small network some utterances into training, and its next dataframe on the input row, the recurrent
    row and the two outputs that were busiest.
    """
    context, settings = Context(), Settings(neurons=24)
    learner = new_learner("thermal", corpus, DEVICE, settings, context)
    utterances = [corpus.train[index] for index in context.rng().permutation(len(corpus.train))[:30]]
    *earlier, last = sorted(utterances, key=lambda u: -len(u.labels))  # the shortest is quickest to replay
    for utterance in earlier:
        learner.learn(utterance.features, utterance.labels)
    weights, pieces = learner.hidden.array.weights.astype(float), []
    learner.learn(last.features, last.labels, watch=lambda *signals: pieces.append(signals))
    f, psi = (np.vstack(parts).astype(float) for parts in zip(*pieces, strict=True))
    activity, first = f.sum(axis=0), f.shape[1] - settings.neurons
    rows = [activity[:first].argmax(), first + activity[first:].argmax()]
    columns = np.argsort(np.abs(psi).sum(axis=0))[-2:]
    pulsed = learner.hidden.array.device
    synapses = ThermalSynapses(weights[rows][:, columns], pulsed, settings.weight_limit, refresh=False)
    return dataframe.replay(DEVICE, synapses, f[:, rows], learner.hidden.heater_signal(psi)[:, columns])


def test_ngspice_agrees_on_a_synthetic_word():
    assert [
        case for case in replayed_in_ngspice(synthetic_words(30, 6).coded()).cases if not case.passed
    ] == []


def test_ngspice_agrees_on_a_spoken_digit(digits):
    assert [case for case in replayed_in_ngspice(digits).cases if not case.passed] == []


def test_the_replay_notices_a_model_that_forgets_to_cool(monkeypatch):
    monkeypatch.setattr(HeaterDrive, "decay", 1.0)
    assert not dataframe.eprop_dataframe().cases[0].passed


def test_a_cards_own_alpha_acts_as_the_setting_does():
    by_card, by_setting = changes(DEVICE.replace(alpha=1e-4))[0], changes(DEVICE, alpha=1e-4)[0]
    np.testing.assert_array_equal(by_card, by_setting)
    assert not np.allclose(by_card, changes(DEVICE)[0], atol=1e-5)


def write_phones(path, length, count, noise=1.0):
    """Synthetic: short phones, each of which is one of two opposite sounds, so that no line parts them."""
    rng = np.random.default_rng(0)
    labels = np.repeat(rng.integers(4, size=count * length // 8), 8)
    sounds = (
        1.5
        * rng.standard_normal((4, 12))[labels]
        * np.repeat(rng.choice([-1, 1], len(labels) // 8), 8)[:, None]
    )
    features = sounds + noise * rng.standard_normal(sounds.shape)
    np.savez(
        path,
        features=features.reshape(count, length, 12),
        labels=labels.reshape(count, length),
        test=np.arange(count) % 5 == 0,
    )
    return path


@pytest.mark.parametrize(("length", "count"), [(40, 500), (4000, 5)])
def test_the_defaults_learn_utterances_of_any_length(tmp_path, length, count):
    run = learn("speech", data=write_phones(tmp_path / "d.npz", length, count), neurons=24, epochs=3)
    found = run.metrics
    assert (
        run.settings["readout_time"] == 2 and found["beats_controls"] and found["linear_frame_accuracy"] < 0.5
    )
    assert min(found["frame_accuracy"], found["ideal_frame_accuracy"]) > found["frozen_frame_accuracy"] + 0.05


def test_a_run_that_collapses_says_so(tmp_path):
    data = write_phones(tmp_path / "d.npz", 4000, 5)
    run = learn("speech", data=data, neurons=24, epochs=2, dataframe=None, full_frames=None, rate=1.0)
    assert not run.metrics["beats_controls"]
    assert any(note.startswith("Warning: on ideal synapses") for note in run.notes[:2])


def test_the_linear_classifier_reaches_the_best_line():
    """For two unit Gaussians 2 apart, that is right with a chance of Φ(1)."""
    rng = np.random.default_rng(0)
    labels = rng.integers(2, size=(2, 20_000))
    train, test = (
        Utterance((rng.standard_normal((20_000, 3)) + np.outer(y, [1.2, 1.6, 0])).astype(np.float32), y)
        for y in labels
    )
    score = linear_score(Corpus([train], [test], ["a", "b"], "synthetic", "").coded())
    assert score.frame_accuracy == pytest.approx(0.8413, abs=0.008)


def test_a_reset_now_and_then_keeps_weights_from_growing_by_themselves():
    rng, sizes = np.random.default_rng(0), []
    for every in (None, 7):
        cells = Thermal(np.full((8, 8), 0.1, np.float32), DEVICE, Settings(reset_every=every), 0)
        for _ in range(2100):
            f, psi = (
                np.full((40, 8), 0.2, np.float32),
                rng.permuted(np.tile([[0.1], [-0.1]], (20, 8)), axis=0),
            )
            cells.take(f[:, :4], f[:, 4:], f, psi.astype(np.float32))
            cells.commit()
        sizes.append(cells.array.weights.mean() / 0.1)
    assert sizes[0] > 3 and abs(np.log(sizes[1])) < np.log(sizes[0]) / 2
