"""Tables and overlays of validation results."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from circuitsyn.plotting.figures import panels, plain, save_with_numbers
from circuitsyn.validation.comparison import Case, Comparison, Overlay

MOST_CURVES = 6


def case_table(cases: Sequence[Case]) -> tuple[list[str], list[list[str]]]:
    rows = [
        [c.device, c.name, f"{c.error:.1e}", f"{c.tolerance:.0e}", "ok" if c.passed else "MISS"]
        for c in cases
    ]
    return ["device", "check", "error", "tolerance", "result"], rows


def draw_overlay(axes: Any, overlay: Overlay) -> None:
    """The curves that go furthest, and the one with the worst error."""
    by_size = np.argsort(-np.abs(overlay.ngspice).max(axis=0))[: MOST_CURVES - 1]
    worst = np.abs(overlay.model - overlay.ngspice).max(axis=0).argmax()
    every = max(len(overlay.x) // 40, 1)
    for n, k in enumerate(dict.fromkeys([*by_size, worst])):
        style = "-" if len(overlay.x) > 1 and overlay.x_label != "output" else "x"
        axes.plot(
            overlay.x,
            overlay.model[:, k],
            style,
            color=f"C{n}",
            label=None if n else overlay.model_name,
            gid=f"{overlay.model_name} {n + 1}",
        )
        dots = overlay.x[::every], overlay.ngspice[::every, k]
        axes.plot(
            *dots,
            "o",
            color=f"C{n}",
            fillstyle="none",
            markersize=5,
            label=None if n else "ngspice",
            gid=f"ngspice {n + 1}",
        )
    axes.set(xlabel=overlay.x_label, ylabel=overlay.y_label, xscale="log" if overlay.log_x else "linear")
    if overlay.x_label in ("step", "output"):
        axes.xaxis.get_major_locator().set_params(integer=True)
    axes.legend()


def overlay_figure(comparison: Comparison) -> Figure:
    figure, axes = panels(1, len(comparison.overlays))
    for panel, overlay in zip(axes, comparison.overlays, strict=True):
        draw_overlay(panel, overlay)
    verdict = "" if all(case.passed for case in comparison.cases) else " (MISS)"
    figure.suptitle(plain(": ".join(dict.fromkeys([comparison.device, comparison.name])) + verdict))
    return figure


def save_overlays(comparisons: Sequence[Comparison], folder: Path) -> list[Path]:
    """Gives the figures' files."""
    files: list[Path] = []
    for comparison in comparisons:
        stem = re.sub(r"\W+", "-", f"{comparison.device} {comparison.name}")[:120]
        stem += f"-{len(files) + 1}" * any(file.stem == stem for file in files)
        files.append(save_with_numbers(overlay_figure(comparison), folder, stem)[0])
    return files
