"""Contours, transients and trends of the electrothermal model."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.files import write_csv
from circuitsyn.plotting.figures import panels, plain, save_with_numbers
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.numbers import note_field
from circuitsyn.thermal.geometry import ELECTRODES
from circuitsyn.thermal.solution import Solution
from circuitsyn.thermal.stack import Stack
from circuitsyn.thermal.trends import FEATURE_SIZES, PITCHES, Trends

NANO, MICROWATT = 1e9, 1e-6
RISE = "rise (K for each µW)"
AXES = ("along the row (nm)", "along the column (nm)", "height (nm)")
PROBES = {
    "heater": "heater",
    "reram": "its ReRAM",
    "row": "next in the row",
    "column": "next in the column",
    "diagonal": "diagonal",
}
TRAIN = (0, 1, 2, 6, 7)  # the periods that have a pulse


def solution_files() -> list[str]:
    return ["card.json", *figure_files("contours", "transients"), "step-response.csv"]


def trend_files() -> list[str]:
    return [*figure_files("trends"), "trends.csv"]


def save_solution(solution: Solution, card: Card, folder: Path) -> list[Path]:
    times = _times(solution)
    rows = np.column_stack([times, *(solution.rise(probe, times) for probe in PROBES)]).tolist()
    return [
        card.save(folder / "card.json"),
        *save_with_numbers(contour_figure(solution), folder, "contours"),
        *save_with_numbers(transient_figure(solution), folder, "transients"),
        write_csv(folder / "step-response.csv", ["time (s)", *(f"{probe} (K/W)" for probe in PROBES)], rows),
    ]


def save_trends(trends: Trends, folder: Path) -> list[Path]:
    figure, axes = panels(1, 3, (4.0, 3.6))
    titles = {"self_coupling": "own ReRAM", "coupling_side": "side", "coupling_diagonal": "diagonal"}
    for panel, (name, title) in zip(axes, titles.items(), strict=True):
        for geometry, style, values in zip(ELECTRODES, ("o--", "s-"), trends.figures[name], strict=True):
            for n, size in enumerate(FEATURE_SIZES):
                label = f"{geometry}, F = {size * NANO:g} nm"
                panel.plot(np.multiply(PITCHES, size * NANO), values[n], style, color=f"C{n}", label=label)
        panel.set(title=title, xlabel="pitch K (nm)", ylabel="rise over the heater's", xscale="log")
        panel.set_yscale("linear" if name == "self_coupling" else "log")
        pitches = np.unique(np.outer(PITCHES, FEATURE_SIZES)) * NANO
        panel.set_xticks(pitches, [f"{pitch:g}" for pitch in pitches])
        panel.set_xticks([], minor=True)
    axes[-1].legend(fontsize="small")
    return [
        *save_with_numbers(figure, folder, "trends", True),
        write_csv(folder / "trends.csv", *trends.table()),
    ]


def contour_figure(solution: Solution) -> Figure:
    """Three cuts through the whole array at the end of the pulse, with the conductors outlined."""
    stack, field = Stack(solution.geometry), solution.flow.field(solution.pulse) * MICROWATT
    x, y, z = (centres.ravel() for centres in solution.mesh.centres)
    coordinates = np.r_[-x[::-1], x], np.r_[-y[::-1], y], z
    field = np.pad(field, ((len(x), 0), (len(y), 0), (0, 0)), mode="symmetric")
    levels = field.max() * np.geomspace(0.01, 1, 41)
    figure, axes = panels(1, 3, (4.2, 4.0))
    cuts = (
        ("through the heated row", 1, 0.0),
        ("through the heated column", 0, 0.0),
        ("from above, at the filaments", 2, sum(stack.layers["oxide"]) / 2),
    )
    for panel, (title, normal, at) in zip(axes, cuts, strict=True):
        across, up = (axis for axis in range(3) if axis != normal)
        cut = field.take(np.abs(coordinates[normal] - at).argmin(), normal).T
        filled = panel.contourf(
            coordinates[across] * NANO,
            coordinates[up] * NANO,
            np.clip(cut, levels[0], None),
            levels,
            norm=LogNorm(),
            cmap="inferno",
        )
        panel.set(title=title, xlabel=AXES[across], ylabel=AXES[up])
        note_field(panel, RISE, coordinates[across] * NANO, coordinates[up] * NANO, cut)
        panel.autoscale(False)
        _outline(panel, stack, normal, at)
    ticks = [
        tick for tick in np.outer(10.0 ** np.arange(-6, 6), (1, 2, 5)).flat if levels[0] <= tick <= levels[-1]
    ]
    figure.colorbar(filled, ax=axes, label=RISE, ticks=ticks, format="%g").minorticks_off()
    figure.suptitle(f"{_title(solution)}, after {solution.pulse * NANO:g} ns")
    return figure


def transient_figure(solution: Solution) -> Figure:
    figure, (step, train) = panels(1, 2, (5.2, 3.8))
    figures, times = solution.figures(), _times(solution)
    period = figures["thermal_time"] / 4
    during = np.linspace(0, 14 * period, 1401)
    for probe, label in PROBES.items():
        step.semilogx(times * NANO, solution.rise(probe, times) * MICROWATT, label=label)
        pulsed = sum(solution.rise(probe, during - start * period, period / 2) for start in TRAIN)
        train.plot(during * NANO, pulsed * MICROWATT, gid=label)
    lumped = -figures["thermal_resistance"] * np.expm1(-times / figures["thermal_time"])
    step.semilogx(times * NANO, lumped * MICROWATT, "k:", label="the card's RC")
    step.set(title="heater switched on", xlabel="time (ns)", ylabel=RISE)
    train.set(title=f"five pulses of {period / 2 * NANO:.3g} ns", xlabel="time (ns)", ylabel=RISE)
    figure.legend(loc="outside lower center", ncols=6, fontsize="small")
    figure.suptitle(_title(solution))
    return figure


def _times(solution: Solution) -> Array:
    return solution.flow.times.max() * np.geomspace(1e-4, 10, 151)


def _title(solution: Solution) -> str:
    g = solution.geometry
    return plain(f"{g.name} geometry, F = {g.feature_size * NANO:g} nm, K = {g.pitch * NANO:g} nm")


def _outline(axes: Any, stack: Stack, normal: int, at: float) -> None:
    reach = 2 * stack.geometry.pitch
    for box, _ in stack.conductors():
        if box[normal][0] < at < box[normal][1]:
            plane = np.clip(np.delete(box[:2], normal, axis=0) if normal < 2 else box[:2], -reach, reach)
            first, second = (*plane, np.array(box[2]))[:2]
            for left, up in ((1, 1), (-1, 1), (1, -1), (-1, -1))[: 4 if normal == 2 else 2]:
                (x0, x1), (y0, y1) = left * first * NANO, up * second * NANO
                axes.add_patch(
                    Rectangle((x0, y0), x1 - x0, y1 - y0, fill=False, color="white", linewidth=0.5)
                )
