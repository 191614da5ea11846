"""How results show themselves: a line at the prompt, a table in a notebook, a figure and a DataFrame."""

import math
from collections.abc import Callable, Mapping, Sequence
from html import escape
from typing import TYPE_CHECKING, Any, NamedTuple

from circuitsyn.errors import legible

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

PREFIXES = dict(zip(range(-18, 13, 3), [*"afpnµm", "", *"kMGT"], strict=True))
PREFIXED = {"A", "F", "J", "S", "V", "C", "m", "s", "Ω"}
MOST_ROWS = 60

Draw = Callable[[Any], None]


def quantity(value: float, unit: str = "", digits: int = 3) -> str:
    """Such as 4.7 µS."""
    unit, value = {"1": "", "ohm": "Ω"}.get(unit, unit), float(f"{value:.{digits}g}")
    power = 3 * math.floor(math.log10(abs(value)) / 3) if value and math.isfinite(value) else 0
    if unit not in PREFIXED or power not in PREFIXES or (unit == "s" and power > 0):
        return f"{value:.{digits}g} {unit}".strip()
    return f"{float(f'{value / 10.0**power:.{digits}g}'):g} {PREFIXES[power]}{unit}"


def span(values: Any, unit: str) -> str:
    """From the least to the largest of an array."""
    low, high = quantity(values.min(), unit), quantity(values.max(), unit)
    return low if low == high else f"{low} to {high}"


class Outline(NamedTuple):
    title: str
    rows: Sequence[Sequence[object]]
    header: Sequence[str] = ()
    notes: Sequence[str] = ()


class Displayed:
    """A subclass gives its `_outline`, a way to draw each of its `_panels`, and its table's `_columns`."""

    def _outline(self) -> Outline:
        raise NotImplementedError

    def _panels(self) -> Sequence[Draw]:
        raise NotImplementedError

    def _columns(self) -> Mapping[str, Any]:
        raise NotImplementedError

    def plot(self, ax: Any = None) -> "Figure":
        """Draw it, and give the Matplotlib figure. `ax` is your own axes, or a list for further panels."""
        from circuitsyn.plotting.figures import on_axes

        panels = self._panels()
        figure, areas = on_axes(ax, len(panels))
        for draw, axes in zip(panels, areas, strict=False):
            draw(axes)
        return figure

    def to_frame(self) -> "DataFrame":
        """Its numbers as a pandas DataFrame, in SI units."""
        from pandas import DataFrame

        return DataFrame(self._columns())

    def __repr__(self) -> str:
        return f"<{self._outline().title}>"

    def _repr_html_(self) -> str:
        title, rows, header, notes = self._outline()

        def row(cells: Sequence[object], tag: str) -> str:
            shown = (f'<{tag} style="text-align: left">{escape(legible(cell))}</{tag}>' for cell in cells)
            return f"<tr>{''.join(shown)}</tr>"

        more = [f"{len(rows) - MOST_ROWS} more rows are in to_frame()."] * (len(rows) > MOST_ROWS)
        table = row(header, "th") * bool(header) + "".join(row(cells, "td") for cells in rows[:MOST_ROWS])
        below = "".join(f"<p>{escape(legible(note))}</p>" for note in (*more, *notes))
        return f"<div><p><b>{escape(legible(title))}</b></p><table>{table}</table>{below}</div>"
