"""A recurrent spiking network learns speech by e-prop, with each synapse's heat as its eligibility.

Sections 5.2 and 7.2 of Pande et al. --data is a folder of WAV files, with or without label files, or an .npz
file; without it the task is synthetic. `accuracy` and `frame_accuracy` are those of the thermal synapses. The
`ideal_`, `frozen_` and `linear_` metrics are those of the same network on floats, with only its readout
learning, and of a linear classifier.
"""

from typing import Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import located
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.speech import first_release
from circuitsyn.learning.speech.corpus import UNLABELLED, Corpus
from circuitsyn.learning.speech.loading import load_corpus
from circuitsyn.learning.speech.plots import sweep_figure, training_figure
from circuitsyn.learning.speech.scoring import Score, commonest_share, linear_score
from circuitsyn.learning.speech.settings import Settings
from circuitsyn.learning.speech.sweeps import Point, sweep_points
from circuitsyn.learning.speech.synthetic import synthetic_words
from circuitsyn.learning.speech.training import (
    DEFAULT_DEVICE,
    Kind,
    Training,
    checkpoint_path,
    new_learner,
    suited_to,
    train,
)
from circuitsyn.records import mixed_releases
from circuitsyn.threads import blas_on_one_thread

OPTIONS = ("data", "device")
KINDS: tuple[Kind, ...] = ("thermal", "ideal", "frozen")
PUBLISHED_ENERGY = 5e-12  # joules for each synapse and step
PUBLISHED_CELL_AREA = 450 * 65e-9**2  # 450 F² at 65 nm, which the access transistor sets
NEARLY_EQUAL, FALL = 0.005, 0.1  # of frame accuracy
CLEAR_GAP = 0.02  # of frame accuracy; a share of a smaller gap is noise


def run(settings: Settings, context: Context) -> Findings:
    device = context.device(DEFAULT_DEVICE, ThermalReRAM)
    sweep_points(settings)  # a wrong card is refused before the data are read
    corpus, notes = _corpus(settings, context), []
    if earlier := _begun_by_first_release(settings, corpus, context):
        (settings, device), notes = earlier, [first_release.NOTE]
    settings = suited_to(corpus, settings)
    points, epochs = sweep_points(settings), settings.epochs or 0
    for point in points:  # so that a point that cannot be built is refused before any training
        with located(f"the sweep of {point.sweep} at {point.value:g}"):
            new_learner("thermal", corpus, device, point.settings, context)
    each, files, resumed = len(corpus.train) * epochs, [], list[int]()
    releases = set[str]()

    def trained(kind: Kind, chosen: Settings) -> Training:
        before, total = len(resumed) * each, (len(KINDS) + len(points)) * each
        with blas_on_one_thread():  # the products are too small to share
            training = train(
                kind, corpus, device, chosen, context, lambda n: context.progress(before + n, total)
            )
        files.extend([training.checkpoint] if training.checkpoint else [])
        resumed.append(training.resumed)
        releases.update(training.releases)
        return training

    trainings = {kind: trained(kind, settings) for kind in KINDS}
    curves: dict[str, list[Score]] = {kind: training.curve for kind, training in trainings.items()}
    controls: dict[str, Score] = {kind: curves[kind][-1] for kind in KINDS[1:]}
    controls["linear"] = linear_score(corpus)
    metrics: dict[str, Any] = curves["thermal"][-1]._asdict()
    for kind, score in controls.items():
        metrics |= {f"{kind}_{name}": value for name, value in score._asdict().items()}
    metrics["gap_recovered"] = _recovered(curves["thermal"][-1], controls)
    metrics["commonest_class"] = commonest_share(corpus)
    warnings = _warnings(curves, controls, metrics["commonest_class"])
    metrics["beats_controls"] = not warnings
    metrics |= _costs(trainings["thermal"], epochs * sum(len(u.labels) for u in corpus.train))
    thermal = trainings["thermal"].learner
    array: Any = thermal.hidden.array
    metrics["tile_error"] = array.tile_error(thermal.rows_of(corpus.test[0]))
    figures = {"training": training_figure(curves, controls["linear"])}
    rows = [[kind, epoch, *score] for kind, curve in curves.items() for epoch, score in enumerate(curve, 1)]
    tables: dict[str, Any] = {"training": (["synapses", "epoch", *Score._fields], rows)}

    if points:
        found, records = [], []
        for point in points:
            training = trained("thermal", point.settings)
            found.append((point, training.curve[-1]))
            records.append(_record(point, training, controls))
        metrics["sweeps"] = {
            name: [record for (point, _), record in zip(found, records, strict=True) if point.sweep == name]
            for name in settings.sweeps
        }
        figures["sweeps"] = sweep_figure(found, controls)
        rows = [[point.sweep, *record.values()] for point, record in zip(points, records, strict=True)]
        tables["sweeps"] = (["sweep", *records[0]], rows)
    notes = (
        warnings
        + _notes(corpus, sum(resumed))
        + array.notes
        + notes
        + mixed_releases(releases, "checkpoints")
    )
    return Findings(metrics, figures, notes, tables, list(dict.fromkeys(files)), settings)


def _begun_by_first_release(
    settings: Settings, corpus: Corpus, context: Context
) -> tuple[Settings, ThermalReRAM] | None:
    earlier, card = first_release.as_first_released(settings, context.card_or(DEFAULT_DEVICE))
    device = checks.device(card.to_device(), ThermalReRAM)
    paths = (checkpoint_path(kind, corpus, device, earlier, context) for kind in KINDS)
    if earlier == settings or not (settings.resume and any(path and path.exists() for path in paths)):
        return None
    context.cards_used[:] = [card]
    return earlier, device


def _warnings(curves: dict[str, list[Score]], controls: dict[str, Score], commonest: float) -> list[str]:
    names = {"frozen": "frozen hidden weights", "linear": "a linear classifier"}
    warnings = []
    for kind in KINDS[:2]:
        last, best = curves[kind][-1].frame_accuracy, max(score.frame_accuracy for score in curves[kind])
        start = f"Warning: on {kind} synapses the network ends at {last:.1%} by frame"
        unbeaten = [
            f"{name} ({controls[key].frame_accuracy:.1%})"
            for key, name in names.items()
            if last <= controls[key].frame_accuracy + NEARLY_EQUAL
        ]
        if last <= commonest + NEARLY_EQUAL:
            warnings.append(
                f"{start}, no more than always naming the commonest class gives. It has diverged, or the "
                "features do not tell the classes. Lower rate and readout_rate, and check the labels."
            )
        elif last < best - FALL:
            warnings.append(f"{start}, after {best:.1%} in an earlier epoch. It has diverged; lower rate.")
        elif unbeaten:
            warnings.append(
                f"{start}, no better than {' or '.join(unbeaten)}. This shows no hidden learning."
            )
    return warnings


def _corpus(settings: Settings, context: Context) -> Corpus:
    corpus = synthetic_words() if context.data is None else load_corpus(context.data)
    if settings.test_speakers:
        with located("test_speakers"):
            corpus = corpus.without_speakers(settings.test_speakers)
    return (corpus.for_tuning() if settings.tuning else corpus).coded()


def _recovered(score: Score, controls: dict[str, Score]) -> float | None:
    """The share of the gap in frame accuracy, from frozen to ideal, that `score` makes up."""
    frozen, ideal = controls["frozen"].frame_accuracy, controls["ideal"].frame_accuracy
    return (score.frame_accuracy - frozen) / (ideal - frozen) if ideal - frozen >= CLEAR_GAP else None


def _record(point: Point, training: Training, controls: dict[str, Score]) -> dict[str, Any]:
    score = training.curve[-1]
    array: Any = training.learner.hidden.array
    return {
        "value": point.value,
        **score._asdict(),
        "gap_recovered": _recovered(score, controls),
        "card": point.card,
        "peak_temperature": array.peak_temperature,
    }


def _costs(training: Training, steps: int) -> dict[str, float]:
    array: Any = training.learner.hidden.array
    synapses = array.shape[0] * array.shape[1]
    return {
        "energy_per_synapse_step": array.energy.total / synapses / steps,
        "published_energy_per_synapse_step": PUBLISHED_ENERGY,
        "published_cell_area": PUBLISHED_CELL_AREA,
        "array_area": 2 * synapses * PUBLISHED_CELL_AREA,
        "peak_temperature": array.peak_temperature,
        "set_amplitude": array.device.set_voltage,
        "refreshes_per_synapse": array.refreshes / synapses,
        "refresh_pulses_per_synapse": array.refresh_pulses / synapses,
    }


def _notes(corpus: Corpus, resumed: int) -> list[str]:
    notes = [
        f"Data: {corpus.source}, {len(corpus.classes)} classes; {corpus.split}. "
        f"{len(corpus.train):,} utterances train and {len(corpus.test):,} are scored.",
        "The readout is on ideal synapses. Energy and area are those of the hidden cells, without periphery.",
        *corpus.notes,
    ]
    if any(len(np.unique(u.labels[u.labels != UNLABELLED])) > 1 for u in corpus.test):
        notes.append(
            "Utterances have several labels, so accuracy is by stretch of one label, its ends given."
        )
    if resumed:
        notes.append(f"{resumed:,} dataframes were taken from checkpoints.")
    return notes
