"""The files that a simulation leaves: tables, a plot of its course, and maps of the array."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from circuitsyn.arrays import Read, Result
from circuitsyn.arrays.result import RESULT_FILES
from circuitsyn.designs.design import Design
from circuitsyn.devices.laws import Array
from circuitsyn.plotting.figures import panels, plain, save

MOST_CURVES = 8
SIMULATION_FILES = (*RESULT_FILES, "course.png", "maps.png")
PULSES_FILE = "pulses.csv"


def draw_map(axes: Any, values: Array, title: str, unit: str, signed: bool = False) -> None:
    reach = float(np.abs(values).max()) or 1.0
    colours = {"cmap": "RdBu_r", "vmin": -reach, "vmax": reach} if signed or not values.any() else {}
    image = axes.imshow(values, aspect="auto", interpolation="nearest", **colours)
    axes.set(title=title if values.any() else f"{title}: none", xlabel="column", ylabel="row")
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    if values.any():
        axes.figure.colorbar(image, format=PercentFormatter(1) if unit == "%" else EngFormatter(unit))


def course_figure(result: Result, title: str) -> Figure:
    figure, (cells, reads, energy) = panels(1, 3)
    history = result.conductance.reshape(len(result.conductance), -1)
    steps = np.linspace(0, len(result.labels), len(history))
    for k in np.argsort(-np.ptp(history, axis=0), kind="stable")[:MOST_CURVES]:
        cells.plot(steps, history[:, k], label=str(divmod(int(k), result.array.shape[1])))
    cells.set(xlabel="step", ylabel="conductance", title="cells that move most")
    beside = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}
    cells.legend(fontsize="x-small", title="row, column", title_fontsize="x-small", **beside)
    for n in (
        np.unique(np.linspace(0, len(result.currents) - 1, MOST_CURVES, dtype=int))
        if result.currents.size
        else ()
    ):
        reads.plot(result.currents[n], ".-", label=f"read {n + 1}")
    reads.set(xlabel="output", title="read current" if result.currents.size else "no reads")
    if result.currents.size:
        reads.legend(fontsize="x-small")
    labels = np.array(result.labels)
    for label in dict.fromkeys(labels[result.energy > 0]):
        chosen = np.flatnonzero((labels == label) & (result.energy > 0))
        energy.semilogy(chosen + 1, result.energy[chosen], ".", label=plain(label))
    energy.set(xlabel="step", ylabel="energy (J)", title="energy of each step")
    if (result.energy > 0).any():
        energy.legend(fontsize="x-small")
    for axes, unit in ((cells, "S"), (reads, "A")):
        axes.yaxis.set_major_formatter(EngFormatter(unit))
    for axes in (cells, reads, energy):
        axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figure.suptitle(plain(f"{title} ({result.engine} engine)"))
    return figure


def maps_figure(design: Design, result: Result) -> Figure:
    """The wire maps are those of the last plain read's voltages, on the final array with all lines driven."""
    array = result.array
    given = [
        s.voltages
        for s in design.schedule
        if isinstance(s, Read) and not s.small_signal and s.voltages is not None
    ]
    maps = array.read_maps(np.broadcast_to(given[-1] if given else array.device.read_voltage, array.shape[0]))
    figure, axes = panels(2, 3 if design.tuning else 2)
    draw_map(axes[0], result.conductance[-1], "final conductance", "S")
    draw_map(axes[1], result.disturb, "disturb", "S", signed=True)
    draw_map(axes[-2], maps["drop"], "voltage lost in the wires in a read", "V")
    draw_map(axes[-1], maps["error"], "error of the cell current from the wires", "%", signed=True)
    if design.tuning:
        draw_map(axes[2], design.tuning.error, "write-verify error", "%", signed=True)
        draw_map(axes[3], result.conductance[0], "starting conductance", "S")
    figure.suptitle(plain(design.title))
    return figure


def save_simulation(design: Design, result: Result, folder: Path) -> list[Path]:
    files = result.save(folder)
    if design.tuning:
        files.append(design.tuning.write_csv(folder / PULSES_FILE))
    files.append(save(course_figure(result, design.title), folder / "course.png"))
    return [*files, save(maps_figure(design, result), folder / "maps.png")]
