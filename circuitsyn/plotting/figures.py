"""Making and saving Matplotlib figures without a display or any global state."""

import io
import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import rc_context, rcParams, rcParamsDefault
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.scale import LogScale
from matplotlib.ticker import EngFormatter, LogFormatterSciNotation, MaxNLocator, PercentFormatter

from circuitsyn.errors import InputError, legible
from circuitsyn.files import PathLike, claim, replacing, write_csv
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.numbers import HEADER, rows_of

# Journals ask for fonts that stay text. Without a date, a figure is the same file on each run.
FOR_PRINT: Any = {"pdf.fonttype": 42, "svg.fonttype": "none", "svg.hashsalt": "circuitsyn"}
UNDATED = {".pdf": {"CreationDate": None}, ".svg": {"Date": None}}
FONT_SETTINGS: Any = ("font.family", "font.sans-serif", "text.usetex")
SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


class Picture(Figure):
    """A notebook shows a plain Figure only once pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png")
        return buffer.getvalue()


def panels(rows: int = 1, cols: int = 1, size: Sequence[float] = (4.6, 3.4)) -> tuple[Figure, list[Any]]:
    """A figure and its axes as a flat list. `size` is one panel's, in inches."""
    figure = Picture(figsize=(size[0] * cols, size[1] * rows), dpi=120, layout="constrained")
    axes: Iterable[Any] = figure.subplots(rows, cols, squeeze=False).flat
    return figure, list(axes)


def on_axes(given: Any, count: int) -> tuple[Figure, list[Any]]:
    """The user's axes, up to `count` of them, with their figure. Or else `count` new panels."""
    if given is None:
        columns = 2 if count == 4 else min(count, 3)
        figure, made = panels(-(-count // columns), columns)
        for spare in made[count:]:
            spare.remove()
        return figure, made[:count]
    axes = list(np.ravel(given)) if isinstance(given, list | tuple | np.ndarray) else [given]
    if not (axes and all(isinstance(one, Axes) for one in axes)):
        raise InputError(
            f"ax must be Matplotlib axes, or a list of up to {count}, as `plt.subplots` gives them."
        )
    return axes[0].get_figure(root=True), axes[:count]


def plain(text: object) -> str:
    """A user's text, escaped so that Matplotlib does not read it as mathematics."""
    return legible(text).replace("$", r"\$")


def in_units(axis: Any, quantity: str, unit: str) -> None:
    """Name an axis, and give its ticks the unit with a prefix."""
    axis.set_label_text(quantity)
    axis.set_major_formatter(EngFormatter(unit))
    if axis.axis_name == "x" and axis.get_scale() == "linear":
        axis.set_major_locator(MaxNLocator(5))


class _PlainPowers(LogFormatterSciNotation):
    """In Unicode, since Matplotlib's parser of mathematics takes longer to start than a fit to run."""

    def __call__(self, x: float, pos: int | None = None) -> str:
        label = super().__call__(x, pos)
        parts = re.fullmatch(r"\$\\mathdefault\{(.*10)\^\{(-?\d+)\}\}\$", label)
        return parts[1].replace(r"\times", "×") + parts[2].translate(SUPERSCRIPTS) if parts else label


def logarithmic(axis: Any) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": LogScale(axis, nonpositive="mask")})
    if all(rcParams[key] == rcParamsDefault[key] for key in FONT_SETTINGS):  # others may lack superscripts
        axis.set_major_formatter(_PlainPowers())
        axis.set_minor_formatter(_PlainPowers(labelOnlyBase=False))


def counted(axis: Any, label: str) -> None:
    axis.set_label_text(label)
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def draw_map(axes: Any, values: np.ndarray, quantity: str, unit: str, least: float | None = None) -> None:
    """A value for each cell. With `least` it is signed, on a scale that reaches at least so far."""
    largest = float(np.abs(values).max())
    colours = (
        {}
        if least is None
        else {"cmap": "RdBu_r", "vmin": -(reach := max(largest, least) or 1.0), "vmax": reach}
    )
    image = axes.imshow(values, aspect="auto", interpolation="nearest", **colours)
    shown: Any = PercentFormatter(1) if unit == "%" else EngFormatter(unit)
    axes.figure.colorbar(image, ax=axes, format=shown, label=quantity)
    if least is not None and largest < least / 10:
        size = f"{100 * largest:.2g} %" if unit == "%" else shown(float(f"{largest:.2g}"))
        axes.set_title(f"at most {size}" if largest else "none", fontsize="medium")
    counted(axes.xaxis, "column")
    counted(axes.yaxis, "row")


def save(figure: Figure, path: PathLike) -> Path:
    """The layout is done once and by hand, where `savefig` would do it twice."""
    layout = figure.get_layout_engine()
    with replacing(path) as scratch, rc_context(FOR_PRINT):
        if layout:
            layout.execute(figure)
            figure.set_layout_engine(None)
        try:
            figure.savefig(scratch, metadata=UNDATED.get(scratch.suffix))
        finally:
            figure.set_layout_engine(layout)
    return Path(path)


def save_with_numbers(figure: Figure, folder: Path, stem: str, has_table: bool = False) -> list[Path]:
    """In the run's format, with what it shows in a CSV file of its name, unless it `has_table` already."""
    files, table = [save(figure, folder / figure_files(stem)[0])], folder / f"{stem}.csv"
    try:
        claim(table)
    except InputError:  # the lab's own file may well be called fit.csv
        table = folder / f"{stem}-figure.csv"
    return files if has_table else [*files, write_csv(table, HEADER, rows_of(figure))]
