"""The page and the files that tell what a chip scored, and why."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from circuitsyn import __version__
from circuitsyn.chips.scoring.evaluation import Evaluation
from circuitsyn.chips.scoring.plots import panels_by_figure
from circuitsyn.chips.settings import Settings
from circuitsyn.files import inert, write_csv, write_text
from circuitsyn.plotting.display import Draw
from circuitsyn.plotting.figures import panels, save_with_numbers
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.html import Page

TABLES = ("layers", "causes", "lifetime")
REPORT_VERSION = 1
MEANINGS = {
    "accuracy": "of the chip",
    "float_accuracy": "of the model in floats",
    "agreement": "answers that are the same as in floats",
    "output_error": "rms difference from the outputs in floats, over their rms",
    "rms_error": "of the chip, against y",
    "float_rms_error": "of the model in floats, against y",
    "energy_per_input": "in the cells, as on ideal wires; no converters and no digital work",
    "conversions_per_input": "tile outputs that are digitised",
    "digital_share": "of all operations, done off the tiles",
    "cells": "in all",
    "tiles": "in all",
    "pulses": "to program the cells",
    "write_energy": "to program the cells, with the verify reads",
    "weight_error": "rms miss of programming, over the largest weight; without stuck cells",
    "wire_drop": "at the worst cell, with all rows driven",
    "tile_error": "a tile of each layer against its exact Crossbar; the largest",
    "spice_error": "one tile against ngspice",
    "inputs": "scored",
}
UNITS = {"energy_per_input": "J", "write_energy": "J", "energy": "J", "wire_drop": "V"}
COUNTS = ("cells", "tiles", "pulses", "inputs", "outputs", "groups", "conversions_per_input")


def report_files() -> list[str]:
    return [
        "report.html",
        "metrics.json",
        "tile.cir",
        *(f"{name}.csv" for name in TABLES),
        *figure_files(*TABLES, "tile"),
    ]


def _figure(own: Sequence[Draw]) -> Figure:
    figure, areas = panels(1, len(own), (4.6, 3.2) if len(own) > 1 else (7.0, 3.0))
    for draw, axes in zip(own, areas, strict=True):
        draw(axes)
    return figure


def shown(name: str, value: Any) -> str:
    if value is None or isinstance(value, str):
        return value or "none"
    if name in UNITS:
        return EngFormatter(UNITS[name])(float(f"{value:.3g}"))
    if name in COUNTS:
        return f"{round(value):,}"
    if name == "accuracy_lost":
        return f"{100 * value:.1f} points"
    if name.endswith("rms_error"):
        return f"{value:.4g}"
    return f"{100 * value:.1f} %" if value >= 0.01 else f"{100 * value:.2g} %"


def metric_rows(found: Evaluation) -> list[tuple[str, str, str]]:
    return [
        (name, shown(name, found.metrics[name]), text)
        for name, text in MEANINGS.items()
        if name in found.metrics
    ]


def table(rows: list[dict[str, Any]], *keys: str) -> tuple[list[str], list[list[str]]]:
    present = [key for key in keys if any(row.get(key) is not None for row in rows)]
    return [key.replace("_", " ") for key in present], [
        [shown(key, row[key]) for key in present] for row in rows
    ]


def cause_table(found: Evaluation) -> tuple[list[str], list[list[str]]]:
    return table(found.causes, "cause", "accuracy", "accuracy_lost", "agreement", "output_error")


def digital_rows(found: Evaluation) -> list[dict[str, Any]]:
    total = sum(work.operations for work in found.chip.digital) + sum(
        row["operations"] for row in found.layers
    )
    return [work._asdict() | {"share": work.operations / total} for work in found.chip.digital]


def as_json(found: Evaluation) -> dict[str, Any]:
    chip, card = found.chip, found.chip.technology.card
    return {
        "device": chip.device.name,
        "seed": chip.seed,
        **{
            name: getattr(found, name)
            for name in ("metrics", "notes", "advice", "causes", "layers", "lifetime")
        },
        "digital": digital_rows(found),
        "settings": chip.settings,
        "card": card and json.loads(card.to_json()),
    }


def write_report(found: Evaluation, folder: Path, title: str) -> list[Path]:
    head = {"format": "circuitsyn-deploy-metrics", "version": REPORT_VERSION, "circuitsyn": __version__}
    figures = {name: _figure(own) for name, own in panels_by_figure(found).items()}
    saved = {
        name: save_with_numbers(figure, folder, name, name in TABLES) for name, figure in figures.items()
    }
    files = [
        _page(found, title, {name: (figures[name], saved[name][0]) for name in figures}).save(
            folder / "report.html"
        ),
        write_text(folder / "metrics.json", json.dumps(head | as_json(found), indent=2) + "\n"),
        found.chip.write_netlist(folder / "tile.cir", *(found.spice or (0, 0))[:2]),
    ]
    for name, rows in (
        ("layers", found.layers),
        ("causes", found.causes),
        *[("lifetime", found.lifetime)] * bool(found.lifetime),
    ):
        cells = (
            [inert(value) if isinstance(value, str) else value for value in row.values()] for row in rows
        )
        files.append(write_csv(folder / f"{name}.csv", list(rows[0] if rows else ["cause"]), cells))
    return files + [file for own in saved.values() for file in own]


def _page(found: Evaluation, title: str, figures: dict[str, tuple[Figure, Path]]) -> Page:
    page, chip, metrics = Page(title), found.chip, found.metrics
    hardware = f"{len(chip.layers)} layer(s) lie on {metrics['tiles']:,} tile(s) of {chip.device.name} cells."
    if metrics["accuracy"] is None:
        page.paragraph(f"{hardware} The outputs are {metrics['output_error']:.2%} from those in floats.")
    else:
        scores = f"{metrics['accuracy']:.1%}, and in floats {metrics['float_accuracy']:.1%}"
        page.paragraph(f"{hardware} On {metrics['inputs']:,} inputs the network scores {scores}.")
    for note in found.notes:
        page.warning(note)
    if found.advice:
        page.heading("What to change")
        for sentence in found.advice:
            page.paragraph(sentence)
    page.heading("Results")
    page.table(["metric", "value", "meaning"], metric_rows(found))
    if found.causes:
        page.heading("What each cause costs alone")
        page.paragraph(
            f"Each row is this chip with that one fault, on {found.explained:,} inputs. The costs need not "
            "add "
            "up. A small loss of accuracy, or a gain, may be chance; the output error is steadier."
        )
        page.table(*cause_table(found))
        page.saved_image(*figures["causes"], "The output error of each cause alone, and of all together.")
    if found.lifetime:
        page.heading("Time and temperature")
        open_dots = " Open dots lie past the retention that was measured." * any(
            not row["measured"] for row in found.lifetime
        )
        page.saved_image(
            *figures["lifetime"],
            f"On {found.explained:,} inputs. Recalibrated is with one new gain for each layer.{open_dots}",
        )
    page.heading("Layer by layer")
    if "error_alone" in found.layers[0]:
        page.saved_image(
            *figures["layers"],
            "Alone is the product for exact inputs. So far is the output with its bias, behind all earlier "
            "layers.",
        )
    wired = ("wire_drop", "wire_loss") if chip.technology.settings.wire_resistance else ()
    grouped = ("groups",) if any(row["groups"] > 1 for row in found.layers) else ()
    keys = (
        "layer",
        *grouped,
        "inputs",
        "outputs",
        "tiles",
        "cells",
        "energy",
        *wired,
        "error_alone",
        "error_so_far",
    )
    header, rows = table(found.layers, *keys)
    page.table(
        ["", *header],
        ([n, name, *(x.replace(" ", "\xa0") for x in row)] for n, (name, *row) in enumerate(rows)),
    )
    page.heading("What stays digital")
    page.paragraph(
        "Biases and the sums over tiles are digital too. A product counts its multiply-adds, and any other "
        "node its outputs."
    )
    work = (
        [w["name"], w["nodes"], f"{w['operations']:,.0f}", shown("share", w["share"])]
        for w in digital_rows(found)
    )
    page.table(["node", "count", "operations for an input", "share of the work"], work)
    if check := found.spice:
        page.heading("One tile in ngspice")
        whole = chip.layers[check.layer].tiles[check.tile].shape
        corner = "" if whole == check.shape else "A corner of "
        size = "×".join(map(str, check.shape))
        caption = (
            f"{corner}tile {check.tile} of layer {check.layer}, {size} cells, read with a calibration input."
        )
        page.saved_image(*figures["tile"], caption.capitalize())
    page.heading("Settings")
    usual = Settings().model_dump(mode="json")
    changed = [(name, json.dumps(value)) for name, value in chip.settings.items() if value != usual[name]]
    page.table(["setting", "value"], [("device", chip.device.name), ("seed", chip.seed), *changed])
    page.paragraph("The others have their defaults. metrics.json holds them all.")
    return page
