"""The files that a simulation leaves: tables, a plot of its course, and maps of the array."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from circuitsyn.arrays import Read, Result, plots
from circuitsyn.arrays.result import RESULT_FILES
from circuitsyn.designs.design import Design
from circuitsyn.plotting.figures import draw_map, panels, plain, save_with_numbers
from circuitsyn.plotting.formats import figure_files

PULSES_FILE = "pulses.csv"


def simulation_files() -> list[str]:
    return [*RESULT_FILES, *figure_files("course", "maps")]


def course_figure(result: Result, title: str) -> Figure:
    figure = result.plot()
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
    plots.draw_conductance(result.conductance[-1], axes[0], "final conductance")
    plots.draw_disturb(result, axes[1])
    draw_map(
        axes[-2],
        maps["drop"],
        "voltage lost in the wires in a read",
        "V",
        None if maps["drop"].any() else 1e-3,
    )
    draw_map(axes[-1], maps["error"], "error of the cell current from the wires", "%", plots.NOTABLE)
    if design.tuning:
        plots.draw_tuning_error(design.tuning, axes[2])
        plots.draw_conductance(result.conductance[0], axes[3], "starting conductance")
    figure.suptitle(plain(design.title))
    return figure


def save_simulation(design: Design, result: Result, folder: Path) -> list[Path]:
    files = result.save(folder)
    if design.tuning:
        files.append(design.tuning.write_csv(folder / PULSES_FILE))
    files += save_with_numbers(course_figure(result, design.title), folder, "course")
    return files + save_with_numbers(maps_figure(design, result), folder, "maps")
