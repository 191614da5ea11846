"""Learning curves and sweeps."""

from collections.abc import Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from circuitsyn.learning.speech.scoring import Score
from circuitsyn.learning.speech.sweeps import Point
from circuitsyn.plotting.figures import panels, plain

COLOURS = {"thermal": "C3", "ideal": "C0", "frozen": "C7", "linear": "C2"}
AXES = {
    "states": "states of a cell",
    "thermal_time": "thermal time constant (s)",
    "crosstalk": "crosstalk to a side neighbour",
    "device_spread": "device spread",
    "cycle_spread": "cycle spread",
    "alpha": "α (1/K)",
}


def training_figure(curves: Mapping[str, Sequence[Score]], linear: Score) -> Figure:
    figure, axes = panels(1, 2)
    for column, (panel, label) in enumerate(zip(axes, ("accuracy (%)", "frame accuracy (%)"), strict=True)):
        for kind, curve in curves.items():
            percent = [100 * score[column] for score in curve]
            panel.plot(range(1, len(curve) + 1), percent, "o-", color=COLOURS[kind], label=kind)
        panel.axhline(
            100 * linear[column], linestyle="--", color=COLOURS["linear"], label="linear classifier"
        )
        panel.set(xlabel="epoch", ylabel=label)
        panel.xaxis.get_major_locator().set_params(integer=True)
    axes[0].legend()
    return figure


def _draw_sweep(panel: Any, found: Sequence[tuple[Point, Score]], controls: Mapping[str, Score]) -> None:
    values = [point.value for point, _ in found]
    percent = [100 * score.frame_accuracy for _, score in found]
    panel.plot(values, percent, "o-", color=COLOURS["thermal"], label="thermal")
    for kind, score in controls.items():
        panel.axhline(100 * score.frame_accuracy, linestyle="--", color=COLOURS[kind], label=kind)
    cards = [(point, y) for (point, _), y in zip(found, percent, strict=True) if point.card]
    for (point, y), marker in zip(cards, "sD^v<>" * len(cards), strict=False):
        panel.plot(point.value, y, marker, color="k", fillstyle="none", markersize=9, label=plain(point.card))
    sweep = found[0][0].sweep
    scale = "log" if min(values) > 0 and max(values) > 10 * min(values) else "linear"
    panel.set(xlabel=AXES[sweep], ylabel="frame accuracy (%)", xscale=scale)
    panel.legend(fontsize="small")


def sweep_figure(found: Sequence[tuple[Point, Score]], controls: Mapping[str, Score]) -> Figure:
    sweeps = list(dict.fromkeys(point.sweep for point, _ in found))
    columns = min(len(sweeps), 3)
    figure, axes = panels(-(-len(sweeps) // columns), columns)
    for panel, sweep in zip(axes, sweeps, strict=False):
        _draw_sweep(panel, [pair for pair in found if pair[0].sweep == sweep], controls)
    for panel in axes[len(sweeps) :]:
        panel.remove()
    return figure
