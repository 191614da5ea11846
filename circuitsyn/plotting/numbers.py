"""What a figure shows, as rows of a table: its lines, dots, bars, bands and maps."""

from collections.abc import Iterator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from matplotlib.artist import Artist
from matplotlib.collections import LineCollection, PathCollection, PolyCollection, QuadMesh
from matplotlib.container import BarContainer
from matplotlib.figure import Figure
from matplotlib.ticker import FixedLocator

from circuitsyn.files import inert

HEADER = ("panel", "series", "x", "y", "value", "x axis", "y axis")
Points = tuple[Any, ...]  # a name, x, y, and the values of a map or None

_fields: WeakKeyDictionary[Any, Points] = WeakKeyDictionary()


def note_field(axes: Any, name: str, x: np.ndarray, y: np.ndarray, values: Any) -> None:
    """For contours, which do not keep the values that they were drawn from."""
    _fields[axes] = name, *np.meshgrid(x, y), values


def _text(label: str) -> str:
    return inert(label.replace(r"\$", "$"))


def _named(axis: Any) -> str:
    """With the unit that its ticks carry. A shared axis has its label on one panel."""
    shared = getattr(axis.axes, f"get_shared_{axis.axis_name}_axes")().get_siblings(axis.axes)
    labels = (getattr(axes, f"get_{axis.axis_name}label")() for axes in (axis.axes, *shared))
    label, unit = next(filter(None, labels), ""), getattr(axis.get_major_formatter(), "unit", "")
    return _text(f"{label} ({unit})".strip() if unit else label)


def _places(axis: Any, values: Any) -> list[Any]:
    """Where the places 0, 1, 2, ... stand for names or for other numbers, those."""
    values, locator, show = np.ravel(values).tolist(), axis.get_major_locator(), axis.get_major_formatter()
    ticks = np.asarray(locator() if isinstance(locator, FixedLocator) else [])
    is_counted = len(ticks) and ticks[0] == 0 and ticks.dtype.kind == "i" and axis.get_scale() == "linear"
    if not (is_counted or axis.get_converter()):
        return values
    names = {
        v: show(round(v), round(v)) or v for v in set(values) if np.isfinite(v) and abs(v - round(v)) < 0.45
    }
    return [
        _text(name) if isinstance(name, str) and not _is_number(name) else name
        for name in (names.get(v, v) for v in values)
    ]


def _is_number(text: str) -> bool:
    try:
        return bool(np.isfinite(float(text)))
    except ValueError:
        return False


def _label(artist: Any) -> str:
    label = (isinstance(artist, Artist) and artist.get_gid()) or str(artist.get_label() or "")
    return "" if label.startswith("_") else label


def _of_map(artist: Any) -> str:
    return _named(artist.colorbar.long_axis) if artist.colorbar else ""


def _points(axes: Any) -> Iterator[Points]:
    for line in axes.lines:
        if line.get_transform() is axes.transData:  # others are guides across the whole panel
            yield _label(line), *line.get_xydata().T, None
    for bars in (container for container in axes.containers if isinstance(container, BarContainer)):
        middles = np.array([bar.get_center() for bar in bars]).reshape(-1, 2)
        upright = bars.orientation == "vertical"
        yield (
            _label(bars),
            *((middles[:, 0], bars.datavalues) if upright else (bars.datavalues, middles[:, 1])),
            None,
        )
    for image in axes.images:
        values, (left, right, bottom, top) = np.ma.filled(image.get_array(), np.nan), image.get_extent()
        ends = (left, right), (top, bottom) if image.origin == "upper" else (bottom, top)
        x, y = (
            np.linspace(*pair, 2 * count + 1)[1::2]
            for pair, count in zip(ends, values.shape[1::-1], strict=True)
        )
        yield _of_map(image), *np.meshgrid(x, y), values if values.ndim == 2 else values.mean(axis=2)
    for drawn in axes.collections:
        if isinstance(drawn, PathCollection):
            yield _label(drawn), *np.asarray(drawn.get_offsets()).T, drawn.get_array()
        elif isinstance(drawn, QuadMesh):
            corners = np.asarray(drawn.get_coordinates())
            yield (
                _of_map(drawn),
                *np.moveaxis(corners[1:, 1:] + corners[:-1, :-1], -1, 0) / 2,
                drawn.get_array(),
            )
        elif isinstance(drawn, LineCollection | PolyCollection) and drawn.get_paths():
            kind = "ends of the error bars" if isinstance(drawn, LineCollection) else "outline of the band"
            yield (
                _label(drawn) or kind,
                *np.concatenate([path.vertices for path in drawn.get_paths()]).T,
                None,
            )
    if axes in _fields:
        yield _fields[axes]


def rows_of(figure: Figure) -> Iterator[list[Any]]:
    """`value` is the colour of a map. Numbers are as plotted, in the units that the axes name."""
    for number, axes in enumerate((axes for axes in figure.axes if axes.get_label() != "<colorbar>"), 1):
        panel, names = f"{number} {_text(axes.get_title())}".strip(), [_named(axes.xaxis), _named(axes.yaxis)]
        for serial, (label, x, y, values) in enumerate(_points(axes), 1):
            series, colours = (
                _text(label) or f"series {serial}",
                [""] * np.size(x) if values is None else np.ravel(values).tolist(),
            )
            for point in zip(_places(axes.xaxis, x), _places(axes.yaxis, y), colours, strict=True):
                yield [panel, series, *(cell if cell == cell else "" for cell in point), *names]
