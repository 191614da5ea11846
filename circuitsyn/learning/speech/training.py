"""Training a learner on a corpus, with checkpoints from which a run goes on to the same result."""

import hashlib
import json
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from circuitsyn import __version__
from circuitsyn.arrays import checks
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError
from circuitsyn.files import claim
from circuitsyn.learning.experiment import Context
from circuitsyn.learning.speech.checkpoints import read_checkpoint, write_checkpoint
from circuitsyn.learning.speech.corpus import Corpus, with_noise
from circuitsyn.learning.speech.first_release import ADDED, FIRST_RELEASE
from circuitsyn.learning.speech.hidden import Frozen, Ideal, Thermal
from circuitsyn.learning.speech.learner import Learner, first_weights
from circuitsyn.learning.speech.scoring import Score
from circuitsyn.learning.speech.settings import CellSettings, NetworkSettings, Settings
from circuitsyn.ledger import own_files

DEFAULT_DEVICE = "thermal-reram:pande-eprop"
Kind = Literal["thermal", "ideal", "frozen"]
READOUT_SHARE, LONGEST_READOUT = 0.25, 20.0  # of a label's usual length, and frames
FRAMES_TO_LEARN, LEAST_EPOCHS, MOST_EPOCHS = 1_200_000, 4, 12
WEIGHTS, ORDER, NOISE, CELLS = range(4)  # random streams


@dataclass(eq=False)
class Training:
    """`curve` has the test score after each epoch. Of `done` utterances, `resumed` were stored,
    and `releases` are those of circuitsyn that worked on them.
    """

    learner: Learner
    curve: list[Score] = field(default_factory=list)
    done: int = 0
    resumed: int = 0
    checkpoint: Path | None = None
    releases: set[str] = field(default_factory=set)


def suited_to(corpus: Corpus, settings: Settings) -> Settings:
    """With the settings filled in that follow from the training part."""
    if settings.readout_time is None:
        settings = settings.replace(readout_time=min(READOUT_SHARE * corpus.usual_stretch(), LONGEST_READOUT))
    if settings.epochs is None:
        passes = round(FRAMES_TO_LEARN / sum(len(utterance.labels) for utterance in corpus.train))
        settings = settings.replace(epochs=min(max(passes, LEAST_EPOCHS), MOST_EPOCHS))
    return settings


def new_learner(
    kind: Kind, corpus: Corpus, device: ThermalReRAM, settings: CellSettings, context: Context
) -> Learner:
    """Every kind starts from the same weights."""
    rows = corpus.train[0].features.shape[1]
    weights, readout = first_weights(rows, settings.neurons, len(corpus.classes), context.rng(WEIGHTS))
    hidden: Frozen
    if kind == "thermal":
        hidden = Thermal(weights, device, settings, int(context.rng(CELLS).integers(2**63)))
    else:
        hidden = Ideal(weights, settings.rate) if kind == "ideal" else Frozen(weights)
    return Learner(hidden, readout, settings)


def _identity(kind: Kind, corpus: Corpus, device: ThermalReRAM, settings: Settings, seed: int) -> str:
    """A digest of all that the user chose. It must not change from release to release."""
    names = (CellSettings if kind == "thermal" else NetworkSettings).model_fields
    cells = dict(device) if kind == "thermal" else {}
    chosen = {k: v for k, v in settings.model_dump(include=set(names)).items() if (k, v) not in ADDED.items()}
    facts = [FIRST_RELEASE, seed, corpus.fingerprint, chosen, cells]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()[:16]


def checkpoint_path(
    kind: Kind, corpus: Corpus, device: ThermalReRAM, settings: Settings, context: Context
) -> Path | None:
    name = f"{kind}-{_identity(kind, corpus, device, settings, context.seed)}.npz"
    return context.out and context.out / "checkpoints" / name


def _resume(training: Training, path: Path, identity: str, each: int, epochs: int) -> None:
    try:
        state = read_checkpoint(path)
        if state["identity"] != identity:
            raise InputError("it is of another run.")
        training.learner.restore(state)
        training.done = training.resumed = checks.whole("done", state["done"], 1, each * epochs)
        training.curve = [Score(*map(float, score)) for score in state["curve"]]
        training.releases = set(map(str, state.get("releases", [FIRST_RELEASE])))
        if len(training.curve) != training.done // each:
            raise InputError("it is damaged.")
    except (KeyError, TypeError, ValueError) as error:
        reason = error if isinstance(error, InputError) else "it is damaged."
        raise InputError(f"{path}: {reason} Delete it, or add --set resume=false.") from None


def train(
    kind: Kind,
    corpus: Corpus,
    device: ThermalReRAM,
    settings: Settings,
    context: Context,
    progress: Callable[[int], None],
) -> Training:
    """`corpus` is coded. The error's scale falls in a straight line to 0 over the run."""
    settings = suited_to(corpus, settings)
    epochs = settings.epochs or 0
    training = Training(new_learner(kind, corpus, device, settings, context))
    learner, each = training.learner, len(corpus.train)
    identity = _identity(kind, corpus, device, settings, context.seed)
    training.checkpoint = checkpoint_path(kind, corpus, device, settings, context)
    if training.checkpoint:
        with own_files():
            claim(training.checkpoint)
        if settings.resume and training.checkpoint.exists():
            _resume(training, training.checkpoint, identity, each, epochs)
    total = each * epochs
    for epoch in range(training.done // each, epochs):
        for index in context.rng(ORDER, epoch).permutation(each)[training.done % each :]:
            utterance = corpus.train[index]
            inputs = with_noise(utterance.features, settings.input_noise, context.rng(NOISE, training.done))
            learner.learn(inputs, utterance.labels, 1 - training.done / total)
            training.done += 1
            if training.done % each == 0:
                training.curve.append(learner.score(corpus.test))
            if training.checkpoint and (
                training.done % settings.checkpoint_every == 0 or training.done == total
            ):
                place = {"identity": identity, "done": training.done, "curve": training.curve}
                releases = {"releases": sorted({*training.releases, __version__})}
                write_checkpoint(training.checkpoint, learner.snapshot() | place | releases)
            progress(training.done)
    return training
