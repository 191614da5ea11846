"""The picture of a fit: data, fitted curve and the card on both engines above, residuals below."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from circuitsyn.fitting.result import OUTLIER, Fit, Panel, Replay, Series
from circuitsyn.measurements.shapes import branches
from circuitsyn.plotting.figures import Picture, logarithmic, plain

MOST_POINTS = 3000  # of one curve; a denser one is thinned
MOST_CURVES = 100
MOST_NAMED = 8
GREY, REPLAY = "0.6", "crimson"
EXCLUDED_MARKERS = "xv^s+D1*"


def fit_figure(fit: Fit, replays: Mapping[Panel, Sequence[Replay]] | None = None) -> Figure:
    columns = min(len(fit.panels), 2)
    rows = -(-len(fit.panels) // columns)
    figure = Picture(figsize=(7 if columns == 1 else 11, 5.8 * rows), dpi=120, layout="constrained")
    areas = figure.subfigures(rows, columns, squeeze=False).flat
    for panel, area in zip(fit.panels, areas, strict=False):
        if panel.residual_label:
            main, below = area.subplots(2, sharex=True, height_ratios=(3, 1))
        else:
            main, below = area.subplots(), None
        handles = _draw(panel, main, below, (replays or {}).get(panel, ()))
        across = 2 if max(len(str(handle.get_label())) for handle in handles) > 24 else 3
        area.legend(handles=handles, loc="outside lower center", ncols=across, fontsize=8, frameon=False)
    return figure


def draw_panel(panel: Panel, axes: Any) -> None:
    """Without its residuals."""
    axes.legend(handles=_draw(panel, axes, None, ()), fontsize=8)


def _draw(panel: Panel, main: Any, below: Any, replays: Sequence[Replay]) -> list[Line2D]:
    series = panel.series[:: -(-len(panel.series) // MOST_CURVES)]
    crowded = len(series) > MOST_NAMED
    size = 1.8 if crowded or sum(len(s.x) for s in series) > 1000 else 4
    reasons = list(dict.fromkeys(reason for s in panel.series for reason in s.reasons[~s.used]))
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
    handles, width = [], 0.5 if crowded else 1.1
    for number, (curve, colour) in enumerate(zip(series, colours, strict=False)):
        shown = np.arange(len(curve.x)) % -(-len(curve.x) // MOST_POINTS) == 0
        dots: dict[str, Any] = {
            "color": colour,
            "linestyle": "",
            "marker": "o",
            "markersize": size,
            "markeredgewidth": 0,
        }
        main.plot(curve.x[curve.used & shown], curve.y[curve.used & shown], gid=curve.label, **dots)
        if below:
            below.plot(
                curve.x[curve.used & shown], curve.residual[curve.used & shown], gid=curve.label, **dots
            )
        _draw_line(
            main, curve, "fit", curve.fitted, curve.used & shown, colour if len(series) > 1 else "k", width
        )
        if curve.used.any() and (not crowded or number in (0, len(series) - 1)):
            dots["markersize"] = 4
            handles.append(Line2D([], [], label=_short(curve.label), **dots))
    for reason, marker in markers.items():  # all of them, however the rest is thinned
        x, y = np.concatenate([np.array([s.x, s.y])[:, s.reasons == reason] for s in panel.series], axis=1)
        main.plot(
            x, y, marker=marker, gid=f"left out: {reason}", zorder=2.5 if reason == OUTLIER else 1, **grey
        )
    if panel.residual_label:
        handles.append(Line2D([], [], color="k", linewidth=1.1, label="fit"))
    if panel.log_y:
        logarithmic(main.yaxis)
    if replayed := [s for s in series if s.replayed is not None]:
        limits = main.get_ylim()
        for curve in replayed[:: -(-len(replayed) // MOST_NAMED)]:
            assert curve.replayed is not None
            _draw_line(
                main, curve, "replay", curve.replayed, ~np.isnan(curve.replayed), REPLAY, 1.3, (0, (4, 2))
            )
        main.set_ylim(_widened(limits, replayed, main.get_ylim()))
        handles.append(Line2D([], [], color=REPLAY, linestyle=(0, (4, 2)), label="card, replayed"))
    rings: dict[str, Any] = {
        "color": "crimson",
        "linestyle": "",
        "marker": "o",
        "markerfacecolor": "none",
        "markersize": 7,
    }
    for run in replays:
        step = -(-len(run.x) // 40)
        main.plot(run.x[::step], run.simulated[::step], zorder=4, gid="ngspice", **rings)
    if replays:
        handles.append(Line2D([], [], label=f"ngspice: {panel.replay_label}", **rings))
    handles += [Line2D([], [], marker=m, label=f"left out: {why}", **grey) for why, m in markers.items()]

    main.set_ylabel(panel.y_label)
    # A title's place is slow to find, and matters only where a linear axis may put its factor beside it.
    main.set_title(panel.title, y=1.0 if panel.log_y else None)
    if below:
        below.set_title("", y=1.0)
    (below or main).set_xlabel(panel.x_label)
    if below:
        below.set_ylabel(f"data − fit\n({panel.residual_label})")
        below.axhline(0, color="k", linewidth=0.6)
    if panel.log_x:
        logarithmic(main.xaxis)
    for axes in filter(None, (main, below)):
        axes.grid(alpha=0.25)
    if not panel.log_x:
        main.ticklabel_format(axis="x", scilimits=(-3, 5))
    return handles


def _widened(
    limits: tuple[float, float], series: Sequence[Series], whole: tuple[float, float]
) -> tuple[float, float]:
    """The replay is shown wherever it is judged, but it may leave the picture where points were left out."""
    judged = np.concatenate([s.replayed[s.used] for s in series if s.replayed is not None])
    low, high = np.fmin.reduce(judged, initial=limits[0]), np.fmax.reduce(judged, initial=limits[1])
    return max(low, whole[0]), min(high, whole[1])


def _draw_line(
    axes: Any,
    curve: Series,
    role: str,
    values: np.ndarray,
    shown: np.ndarray,
    colour: Any,
    width: float,
    dashes: Any = "-",
) -> None:
    rows = np.flatnonzero(shown)
    if (
        len(rows) > 2 and len(branches(curve.x[rows])) > 2
    ):  # no sweep out and back, so the order means nothing
        rows = rows[np.argsort(curve.x[rows], kind="stable")]
    # Where the fit depends on more than x, as in a band of temperatures, a line would zigzag.
    zigzags = len(rows) == 1 or (
        len(rows) > 20 and np.abs(np.diff(values[rows])).sum() > 3 * np.ptp(values[rows])
    )
    style = {"linestyle": "", "marker": "_"} if zigzags else {"linewidth": width, "linestyle": dashes}
    axes.plot(curve.x[rows], values[rows], color=colour, zorder=3, gid=f"{curve.label}: {role}", **style)


def _short(label: str) -> str:
    printable = "".join(char if char.isprintable() else " " for char in label)
    return plain(printable if len(printable) <= 34 else f"{printable[:16]}…{printable[-17:]}")
