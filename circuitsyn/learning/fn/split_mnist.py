"""Five two-digit tasks in turn on one shared two-way output: SGD, Adam and EWC, on floats and on FN synapses.

Every method gets the same number of trials on the validation images. Of those that learn each new task well
enough, the one that ends best is trained afresh for each seed and tested. EWC is driven by Adam.
"""

from collections.abc import Sequence
from itertools import count
from typing import Annotated, Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from numpy.random import Generator
from pydantic import AfterValidator, Field

from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.fn.continual import Lesson, Schedule, candidates, learn_in_turn, two_way_tasks
from circuitsyn.learning.images.loading import Samples, load_images
from circuitsyn.learning.images.multilayer import DivergedError
from circuitsyn.plotting.figures import panels, plain
from circuitsyn.records import Number, Record, Whole, setting

OPTIONS = ("data", "device")
LABELS = {
    "fn": "FN, Adam",
    "sgd": "SGD",
    "adam": "Adam",
    "ewc": "EWC",
    "fn_sgd": "FN, SGD",
    "fn_ewc": "FN, EWC",
}
NEAR_BEST = 0.02  # of accuracy
SPLIT, TUNING, TESTING = range(3)


def _ordered(ends: tuple[float, ...]) -> tuple[float, ...]:
    if len(ends) not in (1, 2) or ends[0] > ends[-1]:
        raise InputError("give one value, or the lowest and the highest.")
    return ends


Range = Annotated[tuple[Annotated[Number, Field(ge=1e-12, le=1e12)], ...], AfterValidator(_ordered)]


class Settings(Record):
    tasks: Whole = setting(5, "pairs of classes, taken in order", ge=2, le=50)
    hidden: tuple[Annotated[Whole, Field(ge=1)], ...] = setting((400, 400), "hidden layers", max_length=16)
    epochs: Whole = setting(4, "passes over each task", ge=1, le=1000)
    batch: Whole = setting(128, "images in a training step", ge=1)
    seeds: Whole = setting(5, "test runs of each method", ge=1, le=100)
    trials: Whole = setting(8, "choices that tuning tries for each method", ge=1, le=1000)
    tuning_seeds: Whole = setting(1, "runs over which each trial is averaged", ge=1, le=100)
    least_learnt: Number | None = setting(
        None,
        "tuning keeps only trials that learn new tasks this well; by default within 2 points of the best",
        ge=0,
        le=1,
    )
    sgd_rate: Range = setting((3e-3, 0.3), "range of SGD's learning rate, on floats and on FN synapses")
    adam_rate: Range = setting((1e-5, 1e-3), "range of Adam's learning rate, alone and under EWC and FN")
    ewc_strength: Range = setting((1e2, 1e7), "range of the weight of EWC's penalty")
    fn_stiffening: Range = setting(
        (0.2, 1.0), "range of the summed change that halves an FN cell's response, in units of 1/√inputs"
    )
    train_images: Whole | None = setting(None, "use no more training images than this", ge=2)


class Trial(NamedTuple):
    """A choice and its validation accuracies, which are None if its training diverged."""

    choice: dict[str, float]
    final: float | None
    learnt: float | None


def _ranges(settings: Settings) -> dict[str, dict[str, tuple[float, ...]]]:
    return {
        "fn": {"rate": settings.adam_rate, "stiffening": settings.fn_stiffening},
        "sgd": {"rate": settings.sgd_rate},
        "adam": {"rate": settings.adam_rate},
        "ewc": {"rate": settings.adam_rate, "strength": settings.ewc_strength},
        "fn_sgd": {"rate": settings.sgd_rate, "stiffening": settings.fn_stiffening},
        "fn_ewc": {
            "rate": settings.adam_rate,
            "strength": settings.ewc_strength,
            "stiffening": settings.fn_stiffening,
        },
    }


def _best(method: str, trials: Sequence[Trial], least_learnt: float) -> Trial:
    finished = [trial for trial in trials if trial.final is not None]
    if not finished:
        raise SimulationError(f"every trial of {LABELS[method]} diverged. Lower its range of rates.")
    return max(finished, key=lambda trial: (min(trial.learnt or 0.0, least_learnt), trial.final))


def _plot(lessons: dict[str, list[Lesson]], trials: dict[str, list[Trial]], names: Sequence[str]) -> Figure:
    figure, (seen, final, each, tuning) = panels(2, 2)
    steps = np.arange(1, len(names) + 1)
    for place, (method, runs) in enumerate(lessons.items()):
        accuracy, style = 100 * np.array([run.accuracy for run in runs]), {"color": f"C{place}"}
        so_far = np.tril(accuracy).sum(axis=2) / steps
        seen.errorbar(
            steps, so_far.mean(axis=0), so_far.std(axis=0), marker=".", label=LABELS[method], **style
        )
        final.plot(np.full(len(runs), place), so_far[:, -1], "o", mfc="none", **style)
        final.hlines(so_far[:, -1].mean(), place - 0.25, place + 0.25, **style)
        each.bar(steps + 0.14 * place - 0.35, accuracy[:, -1].mean(axis=0), 0.14, **style)
        tried = [(t.learnt, t.final) for t in trials[method] if t.final is not None]
        tuning.plot(*100 * np.array(tried).T, "o", mfc="none", **style)
    seen.set(title="Mean over the tasks so far", xlabel="tasks learnt", xticks=steps)
    seen.legend(fontsize=8)
    final.set_title("Mean over all tasks at the end, by seed")
    final.set_xticks(range(len(lessons)), [LABELS[method] for method in lessons], fontsize=8)
    each.set(title="Each task at the end", xlabel="task", ylim=(0, 100))
    each.set_xticks(steps, [plain(name) for name in names])
    for axes in (seen, final, each):
        axes.set_ylabel("test accuracy (%)")
    tuning.set(title="Tuning trials, on validation images", xlabel="as learnt (%)", ylabel="at the end (%)")
    return figure


def _summary(runs: Sequence[Lesson], choice: dict[str, float]) -> dict[str, Any]:
    finals = [run.final for run in runs]
    return {
        "accuracy": np.mean(finals),
        "deviation": np.std(finals, ddof=1) if len(runs) > 1 else None,
        "by_seed": finals,
        "learnt": np.mean([run.learnt for run in runs]),
        "chosen": choice,
    }


def run(settings: Settings, context: Context) -> Findings:
    device = context.device("fn-synapse", FNSynapse)
    images = load_images(context.data, context.rng(SPLIT), settings.train_images)
    if len(images.classes) < 2 * settings.tasks:
        raise InputError(
            f"{context.data}: {settings.tasks} tasks need {2 * settings.tasks} classes, and there are "
            f"{len(images.classes)}. Lower the setting tasks."
        )
    tasks, validation, test = (
        two_way_tasks(part, settings.tasks) for part in (images.train, images.validation, images.test)
    )
    schedule = Schedule(settings.hidden, settings.epochs, settings.batch)
    plans = {method: candidates(ranges, settings.trials) for method, ranges in _ranges(settings).items()}
    done, total = count(), sum(len(plan) * settings.tuning_seeds + settings.seeds for plan in plans.values())

    # All methods get equal generators, so they start from the same weights and see the same batches.
    def train(method: str, choice: dict[str, float], checks: Sequence[Samples], rng: Generator) -> Lesson:
        context.progress(next(done), total)
        return learn_in_turn(
            tasks, checks, schedule, rng, adam=not method.endswith("sgd"), device=device, **choice
        )

    def trial(method: str, choice: dict[str, float]) -> Trial:
        rng = context.rng(TUNING)
        try:
            runs = [train(method, choice, validation, rng) for _ in range(settings.tuning_seeds)]
        except DivergedError:
            return Trial(choice, None, None)
        return Trial(choice, *np.mean([(run.final, run.learnt) for run in runs], axis=0).tolist())

    trials = {method: [trial(method, choice) for choice in plan] for method, plan in plans.items()}
    least = settings.least_learnt
    if least is None:
        least = max(t.learnt or 0.0 for tried in trials.values() for t in tried) - NEAR_BEST
    lessons, methods, notes = {}, {}, [images.note]
    for method, tried in trials.items():
        best = _best(method, tried, least)
        if (best.learnt or 0.0) < least:
            notes.append(f"No trial of {LABELS[method]} reached least_learnt, so the nearest was taken.")
        lessons[method] = [
            train(method, best.choice, test, context.rng(TESTING, k)) for k in range(settings.seeds)
        ]
        methods[method] = _summary(lessons[method], best.choice)
    context.progress(total, total)

    metrics = {
        "accuracy": methods["fn"]["accuracy"],
        "ranking": sorted(methods, key=lambda method: -methods[method]["accuracy"]),
        "methods": methods,
        "least_learnt": least,
        "tile_error": max(run.tile_error for run in lessons["fn"]),
        "read_energy": np.mean([run.energy.read for run in lessons["fn"]]),
        "write_energy": np.mean([run.energy.write for run in lessons["fn"]]),
    }
    notes += [
        "accuracy is the mean over all tasks after the last; learnt is that on each just after its training.",
        "The first accuracy and the energies (joules for one training) are those of FN synapses under Adam.",
    ]
    names = ["/".join(images.classes[2 * k : 2 * k + 2]) for k in range(settings.tasks)]
    knobs = ("rate", "strength", "stiffening")
    rows = [[m, *map(t.choice.get, knobs), t.final, t.learnt] for m, tried in trials.items() for t in tried]
    tables = {"tuning": (["method", *knobs, "validation accuracy", "learnt"], rows)}
    return Findings(metrics, {"split-mnist": _plot(lessons, trials, names)}, notes, tables)
