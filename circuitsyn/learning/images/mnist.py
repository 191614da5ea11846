"""A multilayer network on tiled arrays of each device, programmed from trained weights and trained in place.

Without --device it runs yflash, yflash-96 (cells drawn from the population fitted to the 96 devices measured
by Wang et al., 2022), fn-synapse and thermal-reram, beside an ideal control. Training in place is
mixed-precision, with a digital float for each weight, unless the setting training is stochastic.
"""

import warnings
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from circuitsyn.devices.cards import Card
from circuitsyn.errors import located
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.images.loading import Images, load_images
from circuitsyn.learning.images.multilayer import Floats, Multilayer, TiledNetwork, batches, initial_weights
from circuitsyn.plotting.figures import panels, plain
from circuitsyn.records import Number, Whole, setting
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.tiled import MissedWeightsWarning, TiledSynapses
from circuitsyn.synapses.writing import write_operations

OPTIONS = ("data", "device")
MEASURED_POPULATION = Path(__file__).with_name("yflash-96.json")
DEVICES = {
    "yflash": "yflash",
    "yflash-96": str(MEASURED_POPULATION),
    "fn-synapse": "fn-synapse",
    "thermal-reram": "thermal-reram",
}
MODES = {"both": ("programmed", "in_place"), "programmed": ("programmed",), "in-place": ("in_place",)}
TRAINING = {
    "mixed-precision": "mixed-precision: each weight's changes are summed in a digital float",
    "stochastic": "stochastic: cells move where random row and column pulses meet",
}
BACKWARD = {
    "digital": "errors go back through a digital copy of the weights",
    "arrays": "errors go back through the arrays",
}
SPLIT, START, ORDER, CELLS = range(4)


class Settings(Hardware):
    wire_interval: Whole = setting(200, "most training steps between exact solutions of the wires", ge=1)
    population: bool = setting(
        True, "take the spreads and the read noise that the card holds, unless they are set"
    )
    mode: Literal["both", "programmed", "in-place"] = setting("both", "both, programmed or in-place")
    hidden: tuple[Annotated[Whole, Field(ge=1)], ...] = setting((128,), "hidden layers' sizes", max_length=16)
    epochs: Whole = setting(10, "passes over the training set", ge=1, le=1000)
    batch: Whole = setting(64, "images in a training step", ge=1)
    rate: Number = setting(0.3, "learning rate at the start; it falls evenly to 0", gt=0, le=1e3)
    limit: Number = setting(12.0, "largest weight in place, in units of 1/√inputs", ge=1, le=1e6)
    train_images: Whole | None = setting(None, "use no more training images than this", ge=2)
    backward: Literal["digital", "arrays"] | None = setting(
        None, "how errors go back in place; none is digital, or arrays for stochastic training"
    )

    @property
    def backward_path(self) -> str:
        return self.backward or ("arrays" if self.training == "stochastic" else "digital")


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
    for name, measured in card.imperfections().items() if settings.population else ():
        options[name] = options.get(name) or measured
    with warnings.catch_warnings(action="ignore", category=MissedWeightsWarning):  # the notes tell of them
        return [
            TiledSynapses(
                card.to_device(),
                layer,
                settings.limit / np.sqrt(len(layer) - 1) if in_place else None,
                for_training=in_place,
                seed=int(context.rng(CELLS, number).integers(2**32)),
                **options,
            )
            for number, layer in enumerate(weights)
        ]


def _test(network: TiledNetwork, images: Images) -> dict[str, Any]:
    for array in network.layers:
        array.solve_wires()
    before = network.energy
    return {
        "accuracy": network.accuracy(images.test),
        "energy_per_image": (network.energy - before).read / len(images.test.y),
        "write_energy": before.write,
        "pulses": sum(array.pulses for array in network.layers),
        "tile_error": network.tile_error(images.test),
        "pairs_rest_at": network.layers[0].pairs_rest_at,
    }


def _programmed(
    card: Card, trained: Sequence[Floats], images: Images, settings: Settings, context: Context
) -> dict[str, Any]:
    arrays = _arrays(card, trained, False, settings, context)
    misses = np.concatenate([array.misses.ravel() for array in arrays])
    return _test(TiledNetwork(arrays), images) | {
        "weight_error": np.sqrt(np.mean(np.square(misses))),
        "weights_missed": sum(array.weights_missed for array in arrays),
    }


def _in_place(
    card: Card,
    start: Sequence[Floats],
    images: Images,
    settings: Settings,
    context: Context,
    tick: Callable[[], None],
) -> tuple[dict[str, Any], list[float]]:
    """The metrics, and the validation curve. `tile_error` is the largest after any epoch and in the test."""
    arrays = _arrays(card, start, True, settings, context)
    network, errors = TiledNetwork(arrays, settings.backward_path == "arrays"), []

    def after_epoch() -> None:
        errors.append(network.tile_error(images.validation))
        tick()

    curve, joules = _train(network, images, settings, context, after_epoch)
    tested = _test(network, images)
    return tested | {
        "tile_error": max(tested["tile_error"], *errors),
        "training": settings.training,
        "backward": settings.backward_path,
        "training_energy": joules,
        "refreshes": sum(array.refreshes for array in arrays),
    }, curve


def _notes(devices: dict[str, dict[str, Any]], weights: int, settings: Settings) -> list[str]:
    notes = ["Energies are in joules, for the arrays alone: no converters and no digital work."]
    for name, modes in devices.items():
        if missed := modes.get("programmed", {}).get("weights_missed"):
            notes.append(f"{name}: write-verify left {missed:,} of {weights:,} weights out of tolerance.")
    if settings.mode != "programmed":
        notes.append(
            f"Training in place is {TRAINING[settings.training]}, and {BACKWARD[settings.backward_path]}."
        )
        if any(modes["in_place"]["pairs_rest_at"] not in (None, "bottom") for modes in devices.values()):
            notes.append(
                "Pairs in training rest where pulses have room to move them (pairs_rest_at), so they draw "
                "more current and lose more in the wires than programmed pairs, which rest at the bottom."
            )
    return notes


def _plot(
    ideal: float, devices: dict[str, dict[str, Any]], curves: dict[str, list[float]], labels: dict[str, str]
) -> Figure:
    figure, (training, accuracy, reading, writing) = panels(2, 2)
    for name, curve in curves.items():
        style = {"color": "k", "ls": "--"} if name == "ideal" else {}
        training.plot(range(1, len(curve) + 1), 100 * np.array(curve), marker=".", label=plain(name), **style)
    title = f"Training {labels['in_place']}" if len(curves) > 1 else "Training the ideal control"
    training.set(title=title, xlabel="epoch", ylabel="validation accuracy (%)")
    training.xaxis.get_major_locator().set_params(integer=True)
    training.legend(fontsize=8)
    places = np.arange(len(devices))
    for axes, metric, factor, title, label in (
        (accuracy, "accuracy", 100, "Test accuracy", "accuracy (%)"),
        (reading, "energy_per_image", 1, "Read energy for one image", "energy (J)"),
        (writing, "write_energy", 1, "Write energy in all", "energy (J)"),
    ):
        for mode, marker in zip(next(iter(devices.values())), "os", strict=False):
            values = [factor * results[mode][metric] for results in devices.values()]
            shift, colour = (-0.08, "0.15") if mode == "programmed" else (0.08, "0.6")
            axes.plot(places + shift, values, marker, color=colour, label=labels[mode])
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
    for name, card in cards.items():
        if "programmed" in modes:
            devices[name]["programmed"] = _programmed(card, trained, images, settings, context)
            tick()
        if "in_place" in modes:
            devices[name]["in_place"], curves[name] = _in_place(card, start, images, settings, context, tick)
            tick()
    first, labels = (
        next(iter(devices)),
        {"programmed": "programmed", "in_place": f"in place, {settings.training}"},
    )
    notes = [images.note, *_notes(devices, sum(layer.size for layer in start), settings)]
    notes.append(f"accuracy is that of {first}, {labels[modes[0]]}.")
    metrics = {
        "accuracy": devices[first][modes[0]]["accuracy"],
        "ideal_accuracy": ideal,
        "tile_error": max(found["tile_error"] for results in devices.values() for found in results.values()),
        "devices": devices,
    }
    rows = list(zip(range(1, settings.epochs + 1), *curves.values(), strict=True))
    tables = {"validation": (["epoch", *curves], rows)}
    return Findings(metrics, {"mnist": _plot(ideal, devices, curves, labels)}, notes, tables)
