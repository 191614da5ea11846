"""A sweep's pictures: heat maps and curves of its metrics, yield plots, and one page that holds them."""

import re
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from circuitsyn.devices.laws import Array
from circuitsyn.plotting.figures import on_axes, panels, plain, save_with_numbers
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.html import Page
from circuitsyn.sweeps.statistics import mean_and_deviation, wilson_interval

if TYPE_CHECKING:
    from circuitsyn.sweeps.running import SweepResult

MOST_METRICS, MOST_TICKS, MOST_LABELLED_CELLS, MOST_CURVES, MOST_FAILURES = 6, 10, 64, 8, 10
UNITS = {
    "energy": "J",
    "duration": "s",
    "disturb": "S",
    "conductance_m": "S",
    "current.": "A",
    "wire_drop": "V",
}
SETTING_UNITS = {
    "resistance": "Ω",
    "capacitance": "F",
    "conductance": "S",
    "temperature": "K",
    "voltage": "V",
    "amplitude": "V",
    "width": "s",
    "duration": "s",
}
MOST_DOTS = 5000
LEADING = ("accuracy", "read_error", "result.error", "conductance_error", "tuning_error", "epochs", "energy")
WIDE = 50  # the ratio of values from which an axis is logarithmic

Axes = dict[str, list[Any]]


def report_files() -> list[str]:
    return [*figure_files("metrics", "yield"), "report.html"]


def _setting_with_unit(key: str) -> str:
    unit = None if key.endswith("thermal_resistance") else SETTING_UNITS.get(re.split(r"[._]", key)[-1])
    return plain(f"{key} ({unit})" if unit else key)


def _with_unit(metric: str) -> str:
    return plain(metric + "".join(f" ({unit})" for start, unit in UNITS.items() if metric.startswith(start)))


def _text(value: Any) -> str:
    return plain(f"{value:.3g}" if isinstance(value, float) else str(value)[:24])


def _is_wide(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and finite.min() > 0 and finite.max() > WIDE * finite.min())


def _varies(values: Array) -> bool:
    finite = values[np.isfinite(values)]
    return bool(finite.size and np.ptp(finite) > 1e-9 * np.abs(finite).max())


def shown_metrics(result: "SweepResult") -> dict[str, Array]:
    """Those that the sweep names, or else the leading ones that vary; each (samples, *grid)."""
    plan = result.plan
    if result.failed == result.runs:
        return {}
    limited = [limit.metric for limit in plan.limits]
    if plan.plotted:
        named = result.columns(plan.plotted)
        return {name: values for name, values in named.items() if np.isfinite(values).any()}
    order = [*limited, *(name for name in LEADING if name in result.metrics)]
    order += sorted(result.metrics, key=lambda name: "." in name or name.startswith("ideal_"))
    numeric = {name: values for name, values in result.columns(order).items() if np.isfinite(values).any()}
    varying = {name: values for name, values in numeric.items() if name in limited or _varies(values)}
    return dict(islice((varying or numeric).items(), MOST_METRICS))


def _drawn_axes(result: "SweepResult") -> tuple[Axes, list[str]]:
    """The first two keys of the grid that vary, and the others, which are pooled with the samples."""
    varying = {key: values for key, values in result.plan.grid.items() if len(values) > 1}
    return dict(islice(varying.items(), 2)), list(varying)[2:]


def _pooled(values: Array, axes: Axes) -> Array:
    """(samples, *grid) as (repeats, *drawn axes)."""
    lengths = [len(along) for along in axes.values()]
    return np.moveaxis(values.reshape(len(values), *lengths, -1), -1, 0).reshape(-1, *lengths)


def _ticks(axis: Any, key: str, values: list[Any]) -> None:
    places = range(0, len(values), -(-len(values) // MOST_TICKS))
    labels = [_text(values[k]) for k in places]
    slanted = axis.axis_name == "x" and sum(map(len, labels)) > 28
    axis.set_ticks(places, labels, **({"rotation": 35, "ha": "right"} if slanted else {}))
    axis.set_major_formatter(
        lambda place, _: _text(values[round(place)]) if 0 <= round(place) < len(values) else ""
    )
    axis.set_label_text(_setting_with_unit(key))


def _heat_map(panel: Any, values: Array, axes: Axes, label: str) -> None:
    """`values` is (first key, second key). Grey cells have no good run."""
    is_yield = label == "yield"
    norm = Normalize(0, 1) if is_yield else LogNorm() if _is_wide(values) else Normalize()
    colours = colormaps["viridis"].with_extremes(bad="0.85")
    image = panel.imshow(
        values.T, origin="lower", aspect="auto", cmap=colours, norm=norm, interpolation="nearest"
    )
    panel.figure.colorbar(image, format=PercentFormatter(1) if is_yield else None, label=label)
    for axis, (key, along) in zip((panel.xaxis, panel.yaxis), axes.items(), strict=True):
        _ticks(axis, key, along)
    if values.size <= MOST_LABELLED_CELLS and len(values) <= 7:
        for (i, j), value in np.ndenumerate(values):
            if np.isfinite(value):
                text = f"{value:.0%}" if is_yield else f"{value:.3g}"
                colour = "k" if norm(value) > 0.6 else "w"
                panel.text(i, j, text, ha="center", va="center", color=colour, fontsize=7)


def _along(panel: Any, axes: Axes) -> tuple[np.ndarray, np.ndarray]:
    """Set up the x axis for one key. Give each point's place on it, and their order."""
    ((key, values),) = axes.items()
    if not all(type(value) in (int, float) for value in values):
        _ticks(panel.xaxis, key, values)
        return np.arange(len(values)), np.arange(len(values))
    x = np.array(values, dtype=float)
    panel.set(xlabel=_setting_with_unit(key), xscale="log" if _is_wide(x) else "linear")
    return x, np.argsort(x)


def draw_metric(result: "SweepResult", name: str, column: Array, panel: Any) -> None:
    axes, label = _drawn_axes(result)[0], _with_unit(name)
    values = _pooled(column, axes)
    mean = mean_and_deviation(values)[0]
    if len(axes) == 2:
        _heat_map(panel, mean, axes, "mean " * (len(values) > 1) + label)
    elif axes:
        x, order = _along(panel, axes)
        if len(values) > 1:
            dots = values[: max(MOST_DOTS // len(x), 1)]
            panel.plot(
                np.broadcast_to(x, dots.shape).ravel(),
                dots.ravel(),
                ".",
                color="0.7",
                markersize=3,
                label="runs",
            )
        # Nothing lies between two names.
        is_scale = all(type(value) in (int, float) for along in axes.values() for value in along)
        panel.plot(x[order], mean[order], "o-" if is_scale else "o", markersize=4, label="mean")
        panel.set(ylabel=label, yscale="log" if _is_wide(values) else "linear")
        if len(values) > 1:
            panel.legend(fontsize="x-small")
    else:
        _histogram(panel, values[np.isfinite(values)])
        panel.set_xlabel(label)


def metrics_figure(result: "SweepResult", metrics: dict[str, Array]) -> Figure:
    (figure, places), pooled = on_axes(None, len(metrics)), _drawn_axes(result)[1]
    for panel, (name, column) in zip(places, metrics.items(), strict=True):
        draw_metric(result, name, column, panel)
    figure.suptitle(
        plain(result.plan.title + (f" (pooled over {', '.join(pooled)})" if pooled else "")), wrap=True
    )
    return figure


def _histogram(panel: Any, values: Array) -> None:
    if _varies(values):
        panel.hist(values, bins=min(40, 1 + int(2 * np.sqrt(values.size))))
        panel.locator_params(axis="x", nbins=5)
    else:
        panel.bar([f"{values[0]:.4g}"], [values.size], width=0.2)
        panel.set_xlim(-1, 1)
    panel.set_ylabel("runs")
    panel.locator_params(axis="y", integer=True)


def _yield_by_limit(panel: Any, result: "SweepResult", name: str, values: Array) -> None:
    """The share of the runs that would pass, for any limit on one metric. Failed runs never do."""
    plan = result.plan
    limits = [limit for limit in plan.limits if limit.metric == name]
    at_least = limits[0].comparison.startswith(">") if limits else name.endswith("accuracy")
    by_point = values.reshape(plan.samples, -1)
    groups = {"all runs": values.ravel()}
    if 1 < plan.points <= MOST_CURVES and plan.samples > 1:
        groups = {", ".join(map(_text, plan.point(k).values())): by_point[:, k] for k in range(plan.points)}
    for label, group in groups.items():
        ordered = np.sort(group[np.isfinite(group)])[:: -1 if at_least else 1]
        if ordered.size:
            panel.step(
                np.append(ordered[0], ordered),
                np.arange(ordered.size + 1) / group.size,
                where="post",
                label=label,
            )
    for limit in limits:
        panel.axvline(limit.value, color="k", linestyle="--", linewidth=1)
    panel.set(
        xlabel=plain(f"{'lower' if at_least else 'upper'} limit on {name}"),
        ylabel="yield",
        ylim=(-0.03, 1.03),
    )
    panel.set_xscale("log" if _is_wide(np.append(values, [limit.value for limit in limits])) else "linear")
    panel.yaxis.set_major_formatter(PercentFormatter(1))
    if np.isfinite(values).any():
        panel.legend(
            fontsize="x-small",
            title=plain(", ".join(plan.grid)) if len(groups) > 1 else None,
            title_fontsize="x-small",
        )


def yield_figure(result: "SweepResult", metrics: dict[str, Array]) -> Figure:
    plan, (axes, pooled) = result.plan, _drawn_axes(result)
    names = list(dict.fromkeys(limit.metric for limit in plan.limits))[:3] or list(metrics)[:1]
    over_grid = bool(plan.limits and axes)
    figure, places = panels(1, len(names) + over_grid, (5.0, 3.8))
    if over_grid:
        panel, passed = places.pop(0), _pooled(result.passed, axes)
        share = passed.mean(axis=0)
        panel.set_title(plain(f"yield, pooled over {', '.join(pooled)}" if pooled else "yield"))
        if len(axes) == 2:
            _heat_map(panel, share, axes, "yield")
        else:
            (x, order), (low, high) = _along(panel, axes), wilson_interval(passed.sum(axis=0), len(passed))
            panel.errorbar(
                x[order], share[order], np.abs([share - low, high - share])[:, order], fmt="o-", capsize=3
            )
            panel.set(ylabel="yield, with its 95 % interval", ylim=(-0.03, 1.03))
            panel.yaxis.set_major_formatter(PercentFormatter(1))
    for panel, (name, values) in zip(places, result.columns(names).items(), strict=True):
        _yield_by_limit(panel, result, name, values)
    figure.suptitle(plain(" and ".join(map(str, plan.limits)) or plan.title), wrap=True)
    return figure


def statistics(metrics: dict[str, Array]) -> tuple[list[str], list[list[str]]]:
    """A table of the metrics over all good runs."""
    picks = (np.nanmean, np.nanmin, np.nanmedian, np.nanmax)
    rows = [[name, *(f"{pick(values):.4g}" for pick in picks)] for name, values in metrics.items()]
    return ["metric", "mean", "least", "median", "most"], rows


def headline(result: "SweepResult") -> str:
    plan = result.plan
    text = f"{result.runs:,} runs: {plan.points:,} grid point(s) × {plan.samples:,} sample(s)."
    text += f" {result.failed:,} failed."
    if plan.limits:
        text += f" Yield {result.passed.mean():.1%} for {' and '.join(map(str, plan.limits))}."
    return text


def save_sweep(result: "SweepResult") -> list[Path]:
    """Write the figures of the metrics and of the yield, and report.html, beside the table."""
    folder, metrics, plan = result.table.parent, shown_metrics(result), result.plan
    page, files = Page(plan.title), []
    page.paragraph(headline(result))
    for note in result.notes:
        page.warning(note)
    for run, message in islice(result.failures(), MOST_FAILURES):
        page.warning(f"Run {run} failed: {message}")
    if metrics:
        page.table(*statistics(metrics))
    for name, draw, wanted, caption in (
        ("metrics", metrics_figure, True, "The metrics, in SI units. A grey cell has no good run."),
        ("yield", yield_figure, plan.limits or plan.samples > 1, "Yield. A failed run counts against it."),
    ):
        if metrics and wanted:
            files += (saved := save_with_numbers(figure := draw(result, metrics), folder, name))
            page.saved_image(figure, saved[0], caption)
    return [*files, page.save(folder / "report.html")]
