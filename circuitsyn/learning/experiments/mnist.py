"""A multilayer network on tiled arrays of each device, programmed from trained weights and trained in place.

Without --device it runs yflash, yflash-96 (cells drawn from the population fitted to the 96 devices measured
by Wang et al., 2022), fn-synapse and thermal-reram, beside an ideal control.
"""

from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from circuitsyn.devices.cards import Card
from circuitsyn.errors import located
from circuitsyn.learning.experiment import Context, Findings, setting
from circuitsyn.learning.images import Images, load_images
from circuitsyn.learning.multilayer import Floats, Multilayer, batches, initial_weights
from circuitsyn.learning.synapses.hardware import Hardware
from circuitsyn.learning.synapses.ideal import IdealSynapses
from circuitsyn.learning.synapses.tiled import TiledSynapses
from circuitsyn.learning.synapses.writing import write_operations
from circuitsyn.records import Number, Whole
from circuitsyn.report.figures import panels, plain

OPTIONS = ("data", "device")
MEASURED_POPULATION = Path(__file__).parents[1] / "cards" / "yflash-96.json"
DEVICES = {
    "yflash": "yflash",
    "yflash-96": str(MEASURED_POPULATION),
    "fn-synapse": "fn-synapse",
    "thermal-reram": "thermal-reram",
}
MODES = {"both": ("programmed", "in_place"), "programmed": ("programmed",), "in-place": ("in_place",)}
SPLIT, START, ORDER, CELLS = range(4)


class Settings(Hardware):
    wire_interval: Whole = setting(200, "training steps between solutions of the wires", ge=1)
    population: bool = setting(True, "draw each cell from the card's population, if it has one")
    mode: Literal["both", "programmed", "in-place"] = setting("both", "both, programmed or in-place")
    hidden: tuple[Annotated[Whole, Field(ge=1)], ...] = setting((128,), "hidden layers' sizes", max_length=16)
    epochs: Whole = setting(10, "passes over the training set", ge=1, le=1000)
    batch: Whole = setting(64, "images in a training step", ge=1)
    rate: Number = setting(0.3, "learning rate at the start; it falls evenly to 0", gt=0, le=1e3)
    limit: Number = setting(12.0, "largest weight in place, in units of 1/√inputs", ge=1, le=1e6)
    train_images: Whole | None = setting(None, "use no more training images than this", ge=2)


def _train(
    network: Multilayer, images: Images, settings: Settings, context: Context, tick: Callable[[], None]
) -> tuple[list[float], float]:
    """The validation accuracy after each epoch, and the joules of the training steps."""
    rng, curve, joules = context.rng(ORDER), [], 0.0
    steps = settings.epochs * -(-len(images.train.y) // settings.batch)
    rates = iter(np.linspace(settings.rate, 0, steps, endpoint=False).tolist())
    for _ in range(settings.epochs):
        before = network.energy
        for batch in batches(images.train, settings.batch, rng):
            network.descend(batch, next(rates))
        joules += (network.energy - before).total
        curve.append(network.accuracy(images.validation))
        tick()
    return curve, joules


def _arrays(
    card: Card, weights: Sequence[Floats], in_place: bool, settings: Settings, context: Context
) -> list[TiledSynapses]:
    options = {name: getattr(settings, name) for name in Hardware.model_fields}
    return [
        TiledSynapses(
            card.to_device(),
            layer,
            settings.limit / np.sqrt(len(layer) - 1) if in_place else None,
            for_training=in_place,
            spread=card.population if settings.population else None,
            seed=int(context.rng(CELLS, number).integers(2**32)),
            **options,
        )
        for number, layer in enumerate(weights)
    ]


def _test(arrays: Sequence[TiledSynapses], images: Images) -> dict[str, Any]:
    for array in arrays:
        array.solve_wires()
    network = Multilayer(arrays)
    before = network.energy
    return {
        "accuracy": network.accuracy(images.test),
        "energy_per_image": (network.energy - before).read / len(images.test.y),
        "write_energy": before.write,
        "pulses": sum(array.pulses for array in arrays),
    }


def _plot(ideal: float, devices: dict[str, dict[str, Any]], curves: dict[str, list[float]]) -> Figure:
    figure, (training, accuracy, reading, writing) = panels(2, 2)
    for name, curve in curves.items():
        style = {"color": "k", "ls": "--"} if name == "ideal" else {}
        training.plot(range(1, len(curve) + 1), 100 * np.array(curve), marker=".", label=plain(name), **style)
    training.set(title="Training in place", xlabel="epoch", ylabel="validation accuracy (%)")
    training.xaxis.get_major_locator().set_params(integer=True)
    training.legend(fontsize=8)
    places = np.arange(len(devices))
    for axes, metric, factor, title, label in (
        (accuracy, "accuracy", 100, "Test accuracy", "%"),
        (reading, "energy_per_image", 1, "Read energy for one image", "J"),
        (writing, "write_energy", 1, "Write energy in all", "J"),
    ):
        for mode, marker in zip(next(iter(devices.values())), "os", strict=False):
            values = [factor * results[mode][metric] for results in devices.values()]
            shift, colour = (-0.08, "0.15") if mode == "programmed" else (0.08, "0.6")
            axes.plot(places + shift, values, marker, color=colour, label=mode.replace("_", " "))
        axes.set(title=title, ylabel=label, xlim=(-0.5, len(devices) - 0.5))
        axes.set_xticks(places, [plain(name) for name in devices], fontsize=9)
        axes.set_yscale("linear" if axes is accuracy else "log")
    accuracy.axhline(100 * ideal, color="k", ls="--", lw=1, label="ideal")
    accuracy.margins(y=0.3)
    accuracy.autoscale(axis="y")
    accuracy.legend(fontsize=8)
    return figure


def run(settings: Settings, context: Context) -> Findings:
    if context.card:
        with located("--device"):
            write_operations(context.card.to_device())
    chosen = {context.card.device: context.card.device} if context.card else DEVICES
    cards = {name: context.card_or(default) for name, default in chosen.items()}
    images = load_images(context.data, context.rng(SPLIT), settings.train_images)
    sizes = [images.train.x.shape[1], *settings.hidden, len(images.classes)]
    start, modes = initial_weights(sizes, context.rng(START)), MODES[settings.mode]
    total = settings.epochs + len(cards) * (len(modes) + settings.epochs * ("in_place" in modes))
    done = count(1)

    def tick() -> None:
        context.progress(next(done), total)

    control = Multilayer([IdealSynapses(weights) for weights in start])
    curves = {"ideal": _train(control, images, settings, context, tick)[0]}
    ideal, trained = control.accuracy(images.test), [layer.weights for layer in control.layers]
    devices: dict[str, dict[str, Any]] = {name: {} for name in cards}
    notes = [images.note, "Energies are in joules, for the arrays alone: no converters and no digital work."]
    for name, card in cards.items():
        if "programmed" in modes:
            arrays = _arrays(card, trained, False, settings, context)
            misses = np.concatenate(
                [(a.weights - w).ravel() / a.limit for a, w in zip(arrays, trained, strict=True)]
            )
            missed = int((np.abs(misses) > 1.001 * settings.tolerance).sum())
            devices[name]["programmed"] = _test(arrays, images) | {
                "weight_error": np.sqrt(np.mean(np.square(misses, dtype=float))),
                "weights_missed": missed,
            }
            if missed:
                notes.append(
                    f"{name}: write-verify left {missed:,} of {misses.size:,} weights out of tolerance."
                )
            tick()
        if "in_place" in modes:
            arrays = _arrays(card, start, True, settings, context)
            curves[name], joules = _train(Multilayer(arrays), images, settings, context, tick)
            devices[name]["in_place"] = _test(arrays, images) | {
                "training_energy": joules,
                "refreshes": sum(array.refreshes for array in arrays),
            }
            tick()
    first = next(iter(devices))
    notes.append(f"accuracy is that of {first}, {modes[0].replace('_', ' ')}.")
    metrics = {"accuracy": devices[first][modes[0]]["accuracy"], "ideal_accuracy": ideal, "devices": devices}
    rows = list(zip(range(1, settings.epochs + 1), *curves.values(), strict=True))
    tables = {"validation": (["epoch", *curves], rows)}
    return Findings(metrics, {"mnist": _plot(ideal, devices, curves)}, notes, tables)
