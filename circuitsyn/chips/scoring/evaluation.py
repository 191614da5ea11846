"""What a chip scores, what that costs, and how far the figures can be trusted."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.arrays.ageing import MEND
from circuitsyn.chips.chip import Chip, ChipWarning
from circuitsyn.chips.graphs.running import Batching, Feeds, Progress, Runner, count_of, taken
from circuitsyn.chips.graphs.sampling import Sample
from circuitsyn.chips.layer import Layer
from circuitsyn.chips.scoring.causes import causes_in, exact_ranges
from circuitsyn.chips.scoring.data import Data
from circuitsyn.chips.scoring.lifetime import MOST_CELLS, has_a_lifetime, lifetime_rows
from circuitsyn.chips.scoring.scores import Tally, Task, is_float
from circuitsyn.chips.tile_checks import SPICE_TOLERANCE, SpiceCheck, spice_check, tile_error
from circuitsyn.errors import SimulationError, located
from circuitsyn.files import PathLike
from circuitsyn.folders import results_folder
from circuitsyn.plotting.display import Displayed, Draw, Outline
from circuitsyn.plotting.formats import figures_as
from circuitsyn.synapses.checking import TILE_TOLERANCE, read_error

CALIBRATION_INPUTS, EXPLAINED_INPUTS, TRACED_INPUTS = 256, 1000, 16
NEAR_CHANCE = 1.0  # times chance, by which an accuracy may pass it
SMALL_LOSS = 0.005


@dataclass(frozen=True, eq=False, repr=False)
class Evaluation(Displayed):
    """`layers`, `causes` and `lifetime` are rows of tables. The last two were tried on `explained` inputs."""

    chip: Chip = field(repr=False)
    metrics: dict[str, Any]
    notes: tuple[str, ...]
    advice: tuple[str, ...]
    layers: list[dict[str, Any]] = field(repr=False)
    causes: list[dict[str, Any]] = field(repr=False)
    explained: int = field(repr=False)
    spice: SpiceCheck | None = field(repr=False)
    lifetime: list[dict[str, Any]] = field(default_factory=list, repr=False)

    @checked
    def save(
        self, folder: PathLike, title: str = "A network on tiles", figure_format: str | None = None
    ) -> list[Path]:
        """Write report.html, its figures, its numbers as JSON and CSV, and the checked tile as a deck."""
        from circuitsyn.chips.scoring.report import report_files, write_report

        with figures_as(figure_format), results_folder(folder, "evaluate", report_files()) as place:
            return write_report(self, place, title)

    def _outline(self) -> Outline:
        from circuitsyn.chips.scoring.report import metric_rows

        found = self.metrics
        score = f"output error {found['output_error']:.1%}"
        if found["accuracy"] is not None:
            score = f"accuracy {found['accuracy']:.1%}, and {found['float_accuracy']:.1%} in floats"
        return Outline(
            f"Evaluation on {found['inputs']:,} inputs: {score}",
            metric_rows(self),
            ("metric", "value", "meaning"),
            (*self.notes, *self.advice),
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.chips.scoring.plots import panels_by_figure

        return [draw for name, own in panels_by_figure(self).items() if name != "tile" for draw in own]

    def _columns(self) -> Any:
        """A row for each layer."""
        return self.layers


def evaluate(
    chip: Chip, source: Any, spice: bool, explain: bool, lifetime: bool | None, progress: Progress | None
) -> Evaluation:
    data = source if isinstance(source, Data) else Data(source, chip.network)
    feeds, labels = data.sample(EXPLAINED_INPUTS)
    assert labels is not None
    few = _spaced(chip.feeds(feeds), CALIBRATION_INPUTS)
    batching, on_tiles, in_floats = chip.batching or Batching(), chip.on_tiles, chip.on_floats
    floats, outputs = in_floats(feeds), chip.network.outputs
    if not any(map(is_float, floats)):  # classes alone, so the last layer stands in for output_error
        outputs = [*outputs, chip.sites[-1].output]
        on_tiles, in_floats = (
            chip.runner([layer.transfer for layer in chip.layers], outputs),
            chip.runner(None, outputs),
        )
        floats = in_floats(feeds)
    with located(data.name):
        task = Task(floats, labels)
    tally, done = Tally(task), 0
    if data.count > count_of(feeds):
        for note in _collapse(Tally(task).add(on_tiles(feeds), floats, labels)):
            warnings.warn(
                f"On the first look, at {count_of(feeds):,} inputs: {note}", ChipWarning, stacklevel=3
            )
    for part, truth in data.parts(batching.size):
        with located(data.name):
            tally.add(on_tiles(part), in_floats(part), np.asarray(truth))
        done += count_of(part)
        if progress:
            progress(done, data.count)

    layers = [_layer_row(*pair) for pair in zip(chip.layers, chip.samples(few, batching), strict=True)]
    causes = []
    if explain:
        exact = chip.samples(few, batching, in_floats=True)
        for row, errors in zip(layers, _layer_errors(chip, exact, few), strict=True):
            row |= errors
        causes = _cause_rows(chip, exact, lambda run: Tally(task).add(run(feeds), floats, labels), outputs)
    ages, unaged = _lifetime(
        chip, explain, lifetime, lambda run: Tally(task).add(run(feeds), floats, labels), outputs
    )
    check, unchecked = _in_spice(chip, spice)
    metrics = (
        tally.metrics() | _costs(chip, layers) | {"spice_error": check and check.error, "inputs": data.count}
    )
    notes = (*_collapse(tally), *_doubts(metrics), *chip.notes, *unaged, *unchecked)
    advice = tuple(_advice(metrics, causes, layers)) if explain else ()
    return Evaluation(chip, metrics, notes, advice, layers, causes, count_of(feeds), check, ages)


def _spaced(feeds: Feeds, most: int) -> Feeds:
    count = count_of(feeds)
    return taken(feeds, np.linspace(0, count - 1, min(count, most)).round().astype(int))


def _layer_row(layer: Layer, sample: Sample) -> dict[str, Any]:
    slices, groups, inputs, outputs = layer.sheet.shape
    transfer = layer.transfer
    each_read = slices * groups * outputs * -(-inputs // transfer.lines) * (transfer.serial_bits or 1)
    return {
        "layer": layer.name,
        "groups": groups,
        "inputs": inputs,
        "outputs": outputs,
        "tiles": len(layer.tiles),
        "cells": int(np.prod(layer.cells.shape)),
        "operations": sample.per_input * layer.weights.size,
        "conversions": sample.per_input * each_read,
        "energy": sample.per_input * layer.energy(sample.vectors),
        "wire_drop": layer.load.drop,
        "wire_loss": layer.load.loss,
        "tile_error": tile_error(layer),
    }


def _costs(chip: Chip, layers: list[dict[str, Any]]) -> dict[str, Any]:
    def total(key: str) -> Any:
        return sum(row[key] for row in layers)

    digital = sum(work.operations for work in chip.digital)
    return {
        "energy_per_input": total("energy"),
        "conversions_per_input": total("conversions"),
        "digital_share": digital / (digital + total("operations")),
        "cells": total("cells"),
        "tiles": total("tiles"),
        "pulses": sum(layer.pulses for layer in chip.layers),
        "write_energy": sum(layer.write_energy for layer in chip.layers),
        "weight_error": chip.weight_error,
        "wire_drop": max(row["wire_drop"] for row in layers),
        "tile_error": max(row["tile_error"] for row in layers),
    }


def _layer_errors(chip: Chip, exact: list[Sample], feeds: Feeds) -> Iterator[dict[str, float]]:
    """`error_alone` is on the inputs that a layer has in floats, and `error_so_far` in the whole chip."""
    names, rng = [site.output for site in chip.sites], np.random.default_rng(chip.seed)
    runners = [
        chip.runner(transfers, names) for transfers in ([layer.transfer for layer in chip.layers], None)
    ]
    squares = np.zeros((len(names), 2))
    for batch, _ in (chip.batching or Batching()).batches(_spaced(feeds, TRACED_INPUTS)):
        for sums, found, true in zip(squares, *(run(batch) for run in runners), strict=True):
            sums += np.square(found - true, dtype=float).sum(), np.square(true, dtype=float).sum()
    for layer, (vectors, _), (error, size) in zip(chip.layers, exact, squares, strict=True):
        read = layer.transfer.calibrated(vectors, layer.fixed_adc_range).read(vectors, rng)
        alone = read_error(read.astype(float), (vectors @ layer.weights).astype(float))
        yield {"error_alone": alone, "error_so_far": float(error / (size or 1.0)) ** 0.5}


def _cause_rows(
    chip: Chip, exact: list[Sample], scored: Callable[[Runner], Tally], outputs: list[str]
) -> list[dict[str, Any]]:
    rows, ranges = [], [exact_ranges(layer, s.vectors) for layer, s in zip(chip.layers, exact, strict=True)]
    for cause in causes_in(chip.technology, chip.layers[0].fresh is not None):
        transfers = list(map(cause.transfer, chip.layers, ranges))
        found = scored(chip.runner(transfers, outputs)).metrics()
        lost = None if found["accuracy"] is None else found["float_accuracy"] - found["accuracy"]
        scores = {key: found[key] for key in ("accuracy", "agreement", "output_error")}
        rows.append({"cause": cause.name, "accuracy_lost": lost, **scores, "mend": cause.mend})
    return sorted(rows, key=lambda row: -row["output_error"])


def _lifetime(
    chip: Chip, explain: bool, wanted: bool | None, scored: Callable[[Runner], Tally], outputs: list[str]
) -> tuple[list[dict[str, Any]], list[str]]:
    if not (explain if wanted is None else wanted):
        return [], []
    if not has_a_lifetime(chip):
        return [], [f"{chip.device.name} cells have no law of retention or temperature. {MEND}"] * bool(
            wanted
        )
    if not wanted and chip.cell_count > MOST_CELLS:
        return [], [
            "A chip of this size is scored against time and temperature only if you ask, with --lifetime."
        ]
    return lifetime_rows(
        chip, lambda layers: scored(chip.runner([x.transfer for x in layers], outputs)).metrics()
    ), []


def _in_spice(chip: Chip, wanted: bool) -> tuple[SpiceCheck | None, list[str]]:
    if not wanted:
        return None, ["No tile was checked in ngspice, as asked."]
    try:
        return spice_check(chip.layers), []
    except SimulationError as error:
        return None, [f"No tile was checked in ngspice; the other results stand. {error}"]


def _collapse(tally: Tally) -> list[str]:
    found, classes = tally.metrics(), tally.task.classes
    if not classes:
        return []
    near = 1 / classes + min(NEAR_CHANCE / classes, 0.1)
    if found["float_accuracy"] <= near:
        return [
            f"In floats too the model scores {found['float_accuracy']:.1%}, near chance. Check that x is "
            "scaled as in training, and that y numbers the classes as the model does."
        ]
    if found["accuracy"] <= near:
        return [
            f"The chip scores {found['accuracy']:.1%}, near chance, where floats score "
            f"{found['float_accuracy']:.1%}."
        ]
    return []


def _doubts(metrics: dict[str, Any]) -> Iterator[str]:
    for name, limit, peer in (
        ("tile_error", TILE_TOLERANCE, "the exact Crossbar"),
        ("spice_error", SPICE_TOLERANCE, "ngspice"),
    ):
        if (metrics[name] or 0) > limit:
            yield (
                f"Warning: {name} is {metrics[name]:.1%}. A tile's reads are over {limit:.0%} from those of "
                f"{peer}, so the hardware may score otherwise. Lower input_voltage or the tile's size."
            )


def _advice(
    metrics: dict[str, Any], causes: list[dict[str, Any]], layers: list[dict[str, Any]]
) -> Iterator[str]:
    if metrics["accuracy"] is None:
        harmless = metrics["output_error"] < 0.01
    else:
        harmless = metrics["float_accuracy"] - metrics["accuracy"] < SMALL_LOSS and metrics["agreement"] > 0.9
    if harmless or not causes:
        largest = f" The largest cause of error is: {causes[0]['cause']}." if causes else ""
        yield f"The chip scores about as the floats do, so nothing needs to change.{largest}"
        return
    for row in causes:
        if row["output_error"] >= causes[0]["output_error"] / 2:
            points = "" if row["accuracy"] is None else f", and {100 * row['accuracy_lost']:.1f} points lost"
            name = row["cause"][0].upper() + row["cause"][1:]
            yield f"{name}: alone, an output error of {row['output_error']:.1%}{points}. {row['mend']}"
    worst = max(layers, key=lambda row: row["error_alone"])
    if len(layers) > 2 and worst["error_alone"] > 2 * np.median([row["error_alone"] for row in layers]):
        yield (
            f"Layer {worst['layer']} errs most, by {worst['error_alone']:.1%}. The setting digital keeps a "
            "layer off the tiles."
        )
