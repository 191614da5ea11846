"""A recurrent spiking network learns speech by e-prop, with each synapse's heat as its eligibility.

Sections 5.2 and 7.2 of Pande et al. --data is a folder of WAV files, a TIMIT folder or an .npz file; without
it the task is synthetic. `accuracy` and `frame_accuracy` are those of the thermal synapses; the `ideal_` and
`frozen_` metrics are those of the same network on floats, and with only its readout learning.
"""

from typing import Any

import numpy as np

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import located
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.speech.corpus import UNLABELLED, Corpus
from circuitsyn.learning.speech.learner import Score
from circuitsyn.learning.speech.loading import load_corpus
from circuitsyn.learning.speech.plots import sweep_figure, training_figure
from circuitsyn.learning.speech.settings import Settings
from circuitsyn.learning.speech.sweeps import Point, sweep_points
from circuitsyn.learning.speech.synthetic import synthetic_words
from circuitsyn.learning.speech.training import DEFAULT_DEVICE, Kind, Training, new_learner, train
from circuitsyn.records import mixed_releases

OPTIONS = ("data", "device")
KINDS: tuple[Kind, ...] = ("thermal", "ideal", "frozen")
PUBLISHED_ENERGY = 5e-12  # joules for each synapse and step
PUBLISHED_CELL_AREA = 450 * 65e-9**2  # 450 F² at 65 nm, which the access transistor sets
CLEAR_GAP = 0.02  # of frame accuracy; a share of a smaller gap is noise


def run(settings: Settings, context: Context) -> Findings:
    device, points = context.device(DEFAULT_DEVICE, ThermalReRAM), sweep_points(settings)
    corpus = _corpus(settings, context)
    for point in points:  # so that a point that cannot be built is refused before any training
        with located(f"the sweep of {point.sweep} at {point.value:g}"):
            new_learner("thermal", corpus, device, point.settings, context)
    each, files, resumed = len(corpus.train) * settings.epochs, [], list[int]()
    releases = set[str]()

    def trained(kind: Kind, chosen: Settings) -> Training:
        before, total = len(resumed) * each, (len(KINDS) + len(points)) * each
        training = train(kind, corpus, device, chosen, context, lambda n: context.progress(before + n, total))
        files.extend([training.checkpoint] if training.checkpoint else [])
        resumed.append(training.resumed)
        releases.update(training.releases)
        return training

    trainings = {kind: trained(kind, settings) for kind in KINDS}
    curves: dict[str, list[Score]] = {kind: training.curve for kind, training in trainings.items()}
    controls: dict[str, Score] = {kind: curves[kind][-1] for kind in KINDS[1:]}
    metrics: dict[str, Any] = curves["thermal"][-1]._asdict()
    for kind, score in controls.items():
        metrics |= {f"{kind}_{name}": value for name, value in score._asdict().items()}
    metrics["gap_recovered"] = _recovered(curves["thermal"][-1], controls)
    metrics |= _costs(trainings["thermal"], settings.epochs * sum(len(u.labels) for u in corpus.train))
    thermal = trainings["thermal"].learner
    array: Any = thermal.hidden.array
    metrics["tile_error"] = array.tile_error(thermal.rows_of(corpus.test[0]))
    figures = {"training": training_figure(curves)}
    rows = [[kind, epoch, *score] for kind, curve in curves.items() for epoch, score in enumerate(curve, 1)]
    tables: dict[str, Any] = {"training": (["synapses", "epoch", *Score._fields], rows)}

    if points:
        found = [(point, trained("thermal", point.settings).curve[-1]) for point in points]
        records = [_record(point, score, controls) for point, score in found]
        metrics["sweeps"] = {
            name: [record for (point, _), record in zip(found, records, strict=True) if point.sweep == name]
            for name in settings.sweeps
        }
        figures["sweeps"] = sweep_figure(found, controls)
        rows = [[point.sweep, *record.values()] for point, record in zip(points, records, strict=True)]
        tables["sweeps"] = (["sweep", *records[0]], rows)
    notes = _notes(corpus, sum(resumed)) + array.notes + mixed_releases(releases, "checkpoints")
    return Findings(metrics, figures, notes, tables, list(dict.fromkeys(files)))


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


def _record(point: Point, score: Score, controls: dict[str, Score]) -> dict[str, Any]:
    return {
        "value": point.value,
        **score._asdict(),
        "gap_recovered": _recovered(score, controls),
        "card": point.card,
    }


def _costs(training: Training, steps: int) -> dict[str, float]:
    array: Any = training.learner.hidden.array
    synapses = array.shape[0] * array.shape[1]
    return {
        "energy_per_synapse_step": array.energy.total / synapses / steps,
        "published_energy_per_synapse_step": PUBLISHED_ENERGY,
        "published_cell_area": PUBLISHED_CELL_AREA,
        "array_area": 2 * synapses * PUBLISHED_CELL_AREA,
        "set_amplitude": array.device.set_voltage,
        "refreshes_per_synapse": array.refreshes / synapses,
        "refresh_pulses_per_synapse": array.refresh_pulses / synapses,
    }


def _notes(corpus: Corpus, resumed: int) -> list[str]:
    notes = [
        f"Data: {corpus.source}, {len(corpus.classes)} classes; {corpus.split}. "
        f"{len(corpus.train):,} utterances train and {len(corpus.test):,} are scored.",
        "The readout is on ideal synapses. Energy and area are those of the hidden cells, without periphery.",
    ]
    if any(len(np.unique(u.labels[u.labels != UNLABELLED])) > 1 for u in corpus.test):
        notes.append(
            "Utterances have several labels, so accuracy is by stretch of one label, its ends given."
        )
    if resumed:
        notes.append(f"{resumed:,} dataframes were taken from checkpoints.")
    return notes
