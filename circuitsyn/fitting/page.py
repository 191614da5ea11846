"""A fit's outputs: the card, the plot, and a report with the fitted subcircuit run in ngspice."""

import math
import re
import warnings
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from circuitsyn import __version__
from circuitsyn.errors import CircuitsynError
from circuitsyn.files import PathLike, write_text
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.plots import fit_figure
from circuitsyn.fitting.result import Fit, Panel, Replay
from circuitsyn.folders import results_folder
from circuitsyn.measurements.recognition import MEASUREMENTS
from circuitsyn.plotting import figures
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.html import Page

PARAMETER_HEADER = ("parameter", "value", "standard error", "95 % interval", "unit", "meaning")
MOST_CORRELATIONS = 15


def fit_files() -> list[str]:
    return ["card.json", *figure_files("fit"), "report.html"]


def parameter_rows(fit: Fit) -> list[tuple[str, ...]]:
    return [(name, *_numbers(e), e.unit, e.meaning) for name, e in fit.parameters.items()]


def _numbers(estimate: Estimate) -> tuple[str, str, str]:
    """The value to the second digit of its error."""
    ratio = abs(estimate.value) / estimate.stderr if estimate.stderr else 1e6
    digits = min(max(math.ceil(math.log10(max(ratio, 1))) + 2, 3), 8)
    low, high = estimate.interval
    return f"{estimate.value:.{digits}g}", f"{estimate.stderr:.2g}", f"{low:.{digits}g} to {high:.{digits}g}"


def write_outputs(fit: Fit, folder: PathLike, overlay: bool = True) -> dict[str, Path]:
    """A failure of the overlay is added to the fit's warnings."""
    names = fit_files() + ["cycles.csv"] * bool(fit.cycles)
    with results_folder(folder, "fit", names, fit.inputs) as place:
        return _write(fit, place, overlay)


def _write(fit: Fit, folder: Path, overlay: bool) -> dict[str, Path]:
    written = {"card": fit.card.save(folder / "card.json")}
    if fit.cycles:
        rows = zip(*(values.tolist() for values in fit.cycles.values()), strict=True)
        lines = [",".join("" if math.isnan(value) else f"{value:.9g}" for value in row) for row in rows]
        written["cycles"] = write_text(folder / "cycles.csv", "\n".join([",".join(fit.cycles), *lines, ""]))
    replays: dict[Panel, list[Replay]] = {}
    missing = None if overlay else "It was not run."
    try:
        for panel in fit.panels if overlay else ():
            if panel.replay:
                replays[panel] = panel.replay("ngspice")
    except CircuitsynError as error:
        missing = f"The card was not run in ngspice: {error}"
        if missing not in fit.warnings:
            fit.warnings.append(missing)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a label in a script that the font lacks
        figure = fit_figure(fit, replays)
        written["plot"], written["numbers"] = figures.save_with_numbers(figure, folder, "fit")
        written["report"] = _page(fit, figure, written["plot"], replays, missing).save(folder / "report.html")
    return written


def _page(
    fit: Fit, figure: Figure, plot: Path, replays: dict[Panel, list[Replay]], missing: str | None
) -> Page:
    names = [file["name"] for file in fit.files] or ["arrays"]
    page = Page(f"{fit.kind} fit of {names[0]}" + f" and {len(names) - 1} more" * (len(names) > 1))
    if fit.measurement in MEASUREMENTS.keys() - {"unknown"}:
        page.paragraph(f"The data are {MEASUREMENTS[fit.measurement]}, and the card is a {fit.card.device}.")
    if "replay_error" in fit.metrics:
        miss = f"{fit.metrics['replay_error']:.2%} of the measured range, rms"
        page.paragraph(
            f"Run through the same measurement on the fast engine, the card misses the data by {miss}."
        )
    page.table(PARAMETER_HEADER, parameter_rows(fit))
    if shown := [warning for warning in fit.warnings if warning != missing]:
        page.heading("Warnings")
        for warning in shown:
            page.warning(warning)

    page.heading("The fitted equation")
    page.code("\n".join(fit.equation))
    words = set(re.findall(r"\w+", " ".join(fit.equation)))
    entries = {
        n: e for n, e in fit.card.parameters.items() if {n, n.partition("_")[2], n.partition("_")[0]} & words
    }
    page.table(
        ("in the card", "value", "unit", "origin"),
        [(n, f"{e.value:.6g}", e.unit, e.origin) for n, e in entries.items()],
    )

    page.heading("Data, fit and replay")
    page.saved_image(
        figure, plot, "Grey points were left out of the fit." if fit.excluded else "Every point was used."
    )
    used = sum(int(series.used.sum()) for panel in fit.panels for series in panel.series)
    page.table(
        ("points", "count"), [("used", used), *((f"left out: {w}", n) for w, n in fit.excluded.items())]
    )

    page.heading("The fitted subcircuit in ngspice")
    if replays:
        page.paragraph(f"The red rings are the card's {fit.card.device} subcircuit, simulated in ngspice.")
        rows = [(panel.title, panel.replay_label, _gap(panel, runs)) for panel, runs in replays.items()]
        page.table(("panel", "simulated", "largest distance from the fitted curve"), rows)
    if missing:
        page.warning(missing)

    page.heading("Quality")
    page.table(("figure", "value"), [(name.replace("_", " "), f"{v:.4g}") for name, v in fit.metrics.items()])
    if pairs := fit.correlations[:MOST_CORRELATIONS]:
        page.heading("Correlations of the errors")
        page.table(("parameters", "correlation"), [(f"{a}, {b}", f"{value:.5f}") for a, b, value in pairs])
    if (population := fit.card.population) and population.correlation:
        page.heading("Population in the card")
        spread = [f"ln {name}" if name in population.logarithmic else name for name in population.sigma]
        page.table(
            ("parameter", "standard deviation", *(f"correlation with {name}" for name in spread)),
            [
                (name, f"{sigma:.3g}", *(f"{value:.3f}" for value in row))
                for name, sigma, row in zip(
                    spread, population.sigma.values(), population.correlation, strict=True
                )
            ],
        )
    page.heading("Conditions")
    page.table(
        ("name", "value (SI)", ""),
        [
            (
                k,
                f"{v:.6g}" if isinstance(v, float) else v,
                "assumed: not stated by you or the file" * (k in fit.assumed),
            )
            for k, v in (fit.conditions | fit.assumed).items()
        ],
    )
    if fit.unused_columns:
        page.paragraph(f"Columns not used: {', '.join(fit.unused_columns)}.")
    page.heading("Source")
    if fit.files:
        page.table(
            ("file", "SHA-256"), [(file["name"], file["sha256"] or "not a file") for file in fit.files]
        )
    page.paragraph(f"Fitted with circuitsyn {__version__}.")
    return page


def _gap(panel: Panel, runs: list[Replay]) -> str:
    with np.errstate(all="ignore"):
        gaps = [np.log10(r.simulated / r.expected) if panel.log_y else r.simulated - r.expected for r in runs]
    return f"{np.abs(np.concatenate(gaps)).max():.2g} ({panel.residual_label})"
