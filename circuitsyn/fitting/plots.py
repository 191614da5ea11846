"""The picture of a fit: data, fitted curve and the ngspice run above, residuals below."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from circuitsyn.fitting.result import Fit, Panel, Replay, Series
from circuitsyn.plotting.figures import plain

MOST_POINTS = 3000  # of one curve; a denser one is thinned
MOST_CURVES = 100
MOST_NAMED = 8
GREY = "0.68"
EXCLUDED_MARKERS = "xv^s+D1*"


def fit_figure(fit: Fit, replays: Mapping[Panel, Sequence[Replay]] | None = None) -> Figure:
    columns = min(len(fit.panels), 2)
    rows = -(-len(fit.panels) // columns)
    figure = Figure(figsize=(7 if columns == 1 else 11, 5.8 * rows), dpi=120, layout="constrained")
    areas = figure.subfigures(rows, columns, squeeze=False).flat
    for panel, area in zip(fit.panels, areas, strict=False):
        main, below = area.subplots(2, sharex=True, height_ratios=(3, 1))
        handles = _draw(panel, main, below, (replays or {}).get(panel, ()))
        area.legend(handles=handles, loc="outside lower center", ncols=3, fontsize=8, frameon=False)
    return figure


def _draw(panel: Panel, main: Any, below: Any, replays: Sequence[Replay]) -> list[Line2D]:
    series = panel.series[:: -(-len(panel.series) // MOST_CURVES)]
    crowded = len(series) > MOST_NAMED
    size = 1.8 if crowded or sum(len(s.x) for s in series) > 1000 else 4
    reasons = list(dict.fromkeys(reason for s in series for reason in s.reasons[~s.used]))
    markers = {reason: EXCLUDED_MARKERS[n % len(EXCLUDED_MARKERS)] for n, reason in enumerate(reasons)}
    colours = (
        colormaps["viridis"](np.linspace(0, 0.9, len(series)))
        if crowded
        else [f"C{n}" for n in (0, 1, 2, 4, 5, 6, 8, 9)]
    )
    grey: dict[str, Any] = {
        "color": GREY,
        "linestyle": "",
        "markerfacecolor": "none",
        "markersize": max(size, 3),
    }
    handles = []
    for number, (curve, colour) in enumerate(zip(series, colours, strict=False)):
        shown = np.arange(len(curve.x)) % -(-len(curve.x) // MOST_POINTS) == 0
        dots: dict[str, Any] = {
            "color": colour,
            "linestyle": "",
            "marker": "o",
            "markersize": size,
            "markeredgewidth": 0,
        }
        main.plot(curve.x[curve.used & shown], curve.y[curve.used & shown], **dots)
        below.plot(curve.x[curve.used & shown], curve.residual[curve.used & shown], **dots)
        for reason, marker in markers.items():
            rows = (curve.reasons == reason) & shown
            main.plot(curve.x[rows], curve.y[rows], marker=marker, zorder=1, **grey)
        _draw_fitted(main, curve, shown, colour if len(series) > 1 else "k", 0.5 if crowded else 1.1)
        if curve.used.any() and (not crowded or number in (0, len(series) - 1)):
            dots["markersize"] = 4
            handles.append(Line2D([], [], label=_short(curve.label), **dots))
    handles.append(Line2D([], [], color="k", linewidth=1.1, label="fit"))
    rings: dict[str, Any] = {
        "color": "crimson",
        "linestyle": "",
        "marker": "o",
        "markerfacecolor": "none",
        "markersize": 7,
    }
    for run in replays:
        step = -(-len(run.x) // 40)
        main.plot(run.x[::step], run.simulated[::step], zorder=4, **rings)
    if replays:
        handles.append(Line2D([], [], label=f"ngspice: {panel.replay_label}", **rings))
    handles += [Line2D([], [], marker=m, label=f"left out: {why}", **grey) for why, m in markers.items()]

    main.set(title=panel.title, ylabel=panel.y_label)
    below.set(xlabel=panel.x_label, ylabel=f"data − fit\n({panel.residual_label})")
    below.axhline(0, color="k", linewidth=0.6)
    if panel.log_y:
        main.set_yscale("log", nonpositive="mask")
    if panel.log_x:
        main.set_xscale("log", nonpositive="mask")
    for axes in (main, below):
        axes.grid(alpha=0.25)
    return handles


def _draw_fitted(axes: Any, curve: Series, shown: np.ndarray, colour: Any, width: float) -> None:
    rows = np.flatnonzero(curve.used & shown)
    rows = rows[np.argsort(curve.x[rows], kind="stable")]
    fitted = curve.fitted[rows]
    # Where the fit depends on more than x, as in a band of temperatures, a line would zigzag.
    zigzags = len(rows) > 2 and np.abs(np.diff(fitted)).sum() > 3 * np.ptp(fitted)
    style = {"linestyle": "", "marker": "_"} if zigzags else {"linewidth": width}
    axes.plot(curve.x[rows], fitted, color=colour, zorder=3, **style)


def _short(label: str) -> str:
    printable = "".join(char if char.isprintable() else " " for char in label)
    return plain(printable if len(printable) <= 34 else f"{printable[:16]}…{printable[-17:]}")
