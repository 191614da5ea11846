"""The panels of what a chip scored."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from circuitsyn.chips.scoring.lifetime import TIMES, Row
from circuitsyn.chips.tile_checks import SpiceCheck
from circuitsyn.devices.laws import ZERO_CELSIUS
from circuitsyn.plotting.display import Draw
from circuitsyn.plotting.figures import counted, in_units, plain

LEAST_SPAN = 2.0  # points of accuracy on an axis, so that chance does not fill it


def panels_by_figure(found: Any) -> dict[str, Sequence[Draw]]:
    """Of an `Evaluation`, for the figures that it has data for."""
    stored = [row for row in found.lifetime if row["seconds"]]
    warmed = sorted((row for row in found.lifetime if not row["seconds"]), key=lambda row: row["read_at"])
    panels: dict[str, Sequence[Draw]] = {
        "causes": [partial(_causes, found)] * bool(found.causes),
        "layers": [partial(_errors, found.layers)] * ("error_alone" in found.layers[0])
        + [partial(_energy, found.layers)],
        "lifetime": [partial(_storage, found.lifetime)] * bool(stored)
        + [partial(_warmth, warmed)] * (len(warmed) > 1),
        "tile": [partial(_in_spice, found.spice)] * bool(found.spice),
    }
    return {name: own for name, own in panels.items() if own}


def _causes(found: Any, axes: Any) -> None:
    names = [*(row["cause"] for row in found.causes), "all together"]
    errors = [100 * row["output_error"] for row in (*found.causes, found.metrics)]
    bars = axes.barh([plain(name) for name in names], errors, color=["C0"] * len(found.causes) + ["0.45"])
    axes.bar_label(bars, [f"{error:.3g}" for error in errors], padding=3)
    axes.set(xlabel="output error (%)", xmargin=0.2)
    axes.invert_yaxis()


def _errors(layers: list[Row], axes: Any) -> None:
    alone, so_far = (100 * np.array([row[key] for row in layers]) for key in ("error_alone", "error_so_far"))
    axes.bar(range(len(layers)), alone, label="alone")
    axes.plot(so_far, "ko", ms=4, label="so far")
    axes.set_ylabel("error of the layer's output (%)")
    axes.margins(y=0.25)
    axes.legend(ncols=2, loc="upper left")
    counted(axes.xaxis, "layer")


def _energy(layers: list[Row], axes: Any) -> None:
    axes.bar(range(len(layers)), [row["energy"] for row in layers], color="C1")
    in_units(axes.yaxis, "read energy for one input", "J")
    counted(axes.xaxis, "layer")


def _in_spice(check: SpiceCheck, axes: Any) -> None:
    axes.plot(check.spice, "o", mfc="none", color="crimson", label="ngspice")
    axes.plot(check.model, "k.", label="the chip's matrices")
    counted(axes.xaxis, "output")
    in_units(axes.yaxis, "current", "A")
    axes.legend()


def _score(rows: list[Row]) -> str:
    return "output_error" if rows[0]["accuracy"] is None else "accuracy"


def _pair(axes: Any, x: list[float], rows: list[Row], colour: str, label: str) -> None:
    """With the gains as they are, and recalibrated."""
    faces = [colour if row["measured"] else "white" for row in rows]
    for prefix, dashes, words in (("", "-", ""), ("recalibrated_", "--", ", recalibrated")):
        y = [100 * row[prefix + _score(rows)] for row in rows]
        axes.plot(x, y, dashes, color=colour, label=label + words)
        axes.scatter(x, y, 22, faces, edgecolors=colour, zorder=3)


def _finish(axes: Any, rows: list[Row]) -> None:
    low, high = axes.get_ylim()
    axes.set(ylabel=f"{_score(rows).replace('_', ' ')} (%)", ylim=(min(low, high - LEAST_SPAN), high))
    axes.legend(fontsize=8, loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)
    axes.tick_params(axis="x", labelsize=8)


def _storage(rows: list[Row], axes: Any) -> None:
    stored = [row for row in rows if row["seconds"]]
    for n, kelvin in enumerate(dict.fromkeys(row["stored_at"] for row in stored)):
        own = [row for row in stored if row["stored_at"] == kelvin]
        _pair(axes, [row["seconds"] for row in own], own, f"C{n}", f"{kelvin - ZERO_CELSIUS:.0f} °C")
    axes.axhline(100 * rows[0][_score(rows)], color="0.5", linewidth=0.8, label="before")
    axes.set(xscale="log", xlabel="time in storage")
    axes.set_xticks(list(TIMES.values()), [label.replace(" ", "\n") for label in TIMES])
    axes.minorticks_off()
    _finish(axes, rows)


def _warmth(rows: list[Row], axes: Any) -> None:
    _pair(axes, [row["read_at"] - ZERO_CELSIUS for row in rows], rows, "C3", "as programmed")
    axes.set_xlabel("temperature while reading (°C)")
    _finish(axes, rows)
