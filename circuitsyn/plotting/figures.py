"""Making and saving Matplotlib figures without a display or any global state."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from circuitsyn.errors import InputError, legible
from circuitsyn.files import PathLike, replacing


def panels(rows: int = 1, cols: int = 1, size: Sequence[float] = (4.6, 3.4)) -> tuple[Figure, list[Any]]:
    """A figure and its axes as a flat list. `size` is one panel's, in inches."""
    figure = Figure(figsize=(size[0] * cols, size[1] * rows), dpi=120, layout="constrained")
    axes: Iterable[Any] = figure.subplots(rows, cols, squeeze=False).flat
    return figure, list(axes)


def plain(text: object) -> str:
    """A user's text, escaped so that Matplotlib does not read it as mathematics."""
    return legible(text).replace("$", r"\$")


def save(figure: Figure, path: PathLike) -> Path:
    """The layout is done once and by hand, where `savefig` would do it twice."""
    layout = figure.get_layout_engine()
    with replacing(path) as scratch:
        if layout:
            layout.execute(figure)
            figure.set_layout_engine(None)
        try:
            figure.savefig(scratch)
        finally:
            figure.set_layout_engine(layout)
    return Path(path)


def on_axes(axes: Any, count: int) -> tuple[Figure, list[Any]]:
    """The user's `axes` with their figure, or else `count` new panels."""
    if axes is None:
        return panels(1, count)
    given = list(np.ravel(np.array(axes, dtype=object)))
    if len(given) != count or not all(isinstance(one, Axes) for one in given):
        raise InputError(
            f"this plot takes {count} Matplotlib axes, as `plt.subplots(1, {count})` gives them."
        )
    return given[0].get_figure(root=True), given
