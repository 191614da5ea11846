"""Panels of an array and of what was done to it."""

from typing import Any

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.plotting.figures import counted, draw_map, in_units, plain

MOST_CURVES, MOST_DOTS = 8, 60
NOTABLE = 0.01  # of the largest conductance: the least that the colours of disturb span
MARKERS = "osv^D<>p"


def draw_conductance(conductance: Array, axes: Any, words: str = "conductance") -> None:
    draw_map(axes, conductance, words, "S", 0.0 if conductance.min() < 0 else None)


def draw_disturb(result: Any, axes: Any) -> None:
    draw_map(axes, result.disturb, "disturb", "S", NOTABLE * float(np.abs(result.conductance).max()))


def draw_course(result: Any, axes: Any) -> None:
    history = result.conductance.reshape(len(result.conductance), -1)
    steps, style = (
        np.linspace(0, len(result.labels), len(history)),
        ".-" if 2 < len(history) <= MOST_DOTS else "-" if len(history) > 2 else "o",
    )
    for k in np.argsort(-np.ptp(history, axis=0), kind="stable")[:MOST_CURVES]:
        axes.plot(steps, history[:, k], style, markersize=4, label=str(divmod(int(k), result.array.shape[1])))
    axes.set_title("cells that move most")
    counted(axes.xaxis, "step")
    in_units(axes.yaxis, "conductance", "S")
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    axes.legend(fontsize="x-small", title="row, column", title_fontsize="x-small", **beside)


def draw_reads(result: Any, axes: Any) -> None:
    shown = np.unique(np.linspace(0, len(result.currents) - 1, MOST_CURVES, dtype=int))
    for n, marker in zip(shown, MARKERS, strict=False):
        axes.plot(result.currents[n], marker, fillstyle="none", markersize=5, label=f"read {n + 1}")
    axes.set_title("reads")
    counted(axes.xaxis, "output")
    in_units(axes.yaxis, "current", "A")
    axes.legend(fontsize="x-small")


def draw_energy(result: Any, axes: Any) -> None:
    labels = np.array(result.labels)
    for label in dict.fromkeys(labels[result.energy > 0]):
        chosen = np.flatnonzero((labels == label) & (result.energy > 0))
        axes.semilogy(chosen + 1, result.energy[chosen], ".", label=plain(label))
    axes.set(ylabel="energy (J)", title="energy of each step")
    counted(axes.xaxis, "step")
    axes.legend(fontsize="x-small")


def draw_tuning_error(tuning: Any, axes: Any) -> None:
    draw_map(axes, tuning.error, "miss of the target", "%", 1e-4)


def draw_margin(margins: Any, name: str, axes: Any) -> None:
    """Margins far under 0 leave the picture, as all that matters of them is that they fail."""
    axes.plot(margins.sizes, getattr(margins, name), "o-", label=plain(margins.label))
    axes.set(xlabel="rows, and columns", ylabel=f"{name} margin", xscale="log", ylim=(-0.6, 1.05))
    axes.set_xticks(margins.sizes, map(str, margins.sizes))
    axes.minorticks_off()
    axes.axhline(0, color="k", linewidth=0.6)
    axes.legend(fontsize="small")
