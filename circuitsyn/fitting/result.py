"""What a fit gives: numbers, a card, and the curves that a report draws."""

from collections import Counter
from collections.abc import Callable, MutableMapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import combinations
from pathlib import Path
from typing import TYPE_CHECKING, Any

import cloudpickle
import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.files import PathLike
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.optima import LmfitResults
from circuitsyn.plotting.display import Displayed, Draw, Outline, quantity
from circuitsyn.plotting.formats import figures_as

if TYPE_CHECKING:
    from matplotlib.figure import Figure

OUTLIER = "outlier"
MOST_SHOWN = 6


@dataclass(frozen=True, eq=False)
class Series:
    """One measured curve. `reasons` says why each point was left out, and is "" where it was used.

    `replayed` is the card's own run through the measurement on the fast engine, and NaN where it has none.
    """

    label: str
    x: Array
    y: Array
    reasons: np.ndarray
    fitted: Array
    residual: Array
    replayed: Array | None = None

    @property
    def used(self) -> np.ndarray:
        return self.reasons == ""


@dataclass(frozen=True, eq=False)
class Replay:
    """The card's device as an engine simulates it, beside what the fit says at the same points."""

    x: Array
    simulated: Array
    expected: Array


@dataclass(frozen=True, eq=False)
class Panel:
    """`replay` takes an engine's name. `replay_label` says which cell it runs.

    In a `population` the card is one typical cell among the series. `monotonic` series can only rise or fall.
    """

    title: str
    x_label: str
    y_label: str
    residual_label: str
    series: Sequence[Series]
    replay: Callable[[str], list[Replay]] | None = None
    replay_label: str = "fitted cell"
    log_x: bool = False
    log_y: bool = False
    population: bool = False
    monotonic: bool = False
    floor: float = 0.0
    """Under this, a logarithmic scale turns linear, as the fit's own does."""
    least_range: float = 0.0
    """A miss is a share of at least this, as that of a mean is of the scatter around it."""

    def __reduce__(self) -> tuple[Any, ...]:
        """`replay` is a closure, which plain pickle cannot take."""
        return _panel_from, (cloudpickle.dumps(vars(self)),)


def _panel_from(pickled: bytes) -> Panel:
    return Panel(**cloudpickle.loads(pickled))


@dataclass(eq=False, repr=False)
class Fit(Displayed):
    """`undetermined` says why each parameter without a number has none. `conditions` were taken as known.

    `assumed` are the conditions that neither the file nor the user stated. `advice` is what to try if the
    card misses the data. `cycles` has a value for each cycle, by quantity, where the data are cycles.
    `inputs` are the files that it was made from, which `save` leaves whole.
    """

    card: Card
    parameters: dict[str, Estimate]
    panels: list[Panel]
    lmfit_results: MutableMapping[str, Any]
    metrics: dict[str, float] = field(default_factory=dict)
    undetermined: dict[str, str] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    conditions: dict[str, float | str] = field(default_factory=dict)
    kind: str = ""
    files: list[dict[str, str]] = field(default_factory=list)
    measurement: str = ""
    equation: Sequence[str] = ()
    assumed: dict[str, float | str] = field(default_factory=dict)
    unused_columns: Sequence[str] = ()
    advice: str = "Check the units, --x, --y and the conditions."
    cycles: dict[str, Array] = field(default_factory=dict)
    inputs: tuple[Path, ...] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.lmfit_results, LmfitResults):
            object.__setattr__(self, "lmfit_results", LmfitResults(self.lmfit_results))

    @property
    def lmfit(self) -> Any:
        """lmfit's MinimizerResult: the first of `lmfit_results`, where traces are fitted one by one."""
        return next(iter(self.lmfit_results.values()), None)

    @property
    def excluded(self) -> dict[str, int]:
        """The number of points left out, by reason."""
        return dict(Counter(r for p in self.panels for s in p.series for r in s.reasons[~s.used]))

    @property
    def correlations(self) -> list[tuple[str, str, float]]:
        """Pairs of parameters whose errors correlate by 0.1 or more, strongest first."""
        pairs = ((a, b, x.correlation(y)) for (a, x), (b, y) in combinations(self.parameters.items(), 2))
        return sorted((pair for pair in pairs if abs(pair[2]) >= 0.1), key=lambda pair: -abs(pair[2]))

    def as_json(self) -> dict[str, Any]:
        return {
            "kind": self.kind,
            "parameters": {name: estimate.as_json() for name, estimate in self.parameters.items()},
            "undetermined": self.undetermined,
            "warnings": self.warnings,
            "metrics": self.metrics,
            "correlations": [{"between": [a, b], "value": value} for a, b, value in self.correlations],
            "conditions": self.conditions,
            "excluded": self.excluded,
            "files": self.files,
            "measurement": self.measurement,
            "equation": list(self.equation),
            "assumed": self.assumed,
            "unused_columns": list(self.unused_columns),
            "cycles": {
                name: [None if np.isnan(value) else value for value in values.tolist()]
                for name, values in self.cycles.items()
            },
        }

    @checked
    def save(
        self, folder: PathLike, overlay: bool = True, figure_format: str | None = None
    ) -> dict[str, Path]:
        """Write card.json, report.html, and the figure with its numbers.

        With `overlay`, the report runs the card in ngspice. `figure_format` is png, pdf or svg.
        """
        from circuitsyn.fitting.page import write_outputs  # late, as Matplotlib is slow to load

        with figures_as(figure_format):
            return write_outputs(self, folder, overlay)

    def plot(self, ax: Any = None) -> "Figure":
        """The data, the fit and the card's replay. On your own axes, without the residuals."""
        from circuitsyn.fitting.plots import fit_figure

        return fit_figure(self) if ax is None else super().plot(ax)

    def __repr__(self) -> str:
        values = [f"{name}={e.value:.5g}±{e.stderr:.2g}" for name, e in self.parameters.items()]
        values[MOST_SHOWN:] = [f"and {len(values) - MOST_SHOWN} more"] * (len(values) > MOST_SHOWN)
        return f"<Fit {self.kind}: {', '.join(values)}; {len(self.warnings)} warnings>"

    def _outline(self) -> Outline:
        rows = [
            (name, f"{quantity(e.value, e.unit, 4)} ± {quantity(e.stderr, e.unit, 2)}", e.meaning)
            for name, e in self.parameters.items()
        ]
        miss = self.metrics.get("replay_error")
        replayed = (
            [] if miss is None else [f"Replayed, the card misses the data by {miss:.1%} of their range."]
        )
        notes = [*replayed, *(f"Warning: {warning}" for warning in self.warnings)]
        return Outline(
            f"{self.kind} fit, for a {self.card.device} card", rows, ("parameter", "value", "meaning"), notes
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.fitting.plots import draw_panel

        return [partial(draw_panel, panel) for panel in self.panels]

    def _columns(self) -> dict[str, Any]:
        """A row for each parameter, with its 95 % interval."""
        rows = [
            (name, e.value, e.stderr, *e.interval, e.unit, e.meaning) for name, e in self.parameters.items()
        ]
        return {
            key: [row[k] for row in rows]
            for k, key in enumerate(("parameter", "value", "stderr", "low", "high", "unit", "meaning"))
        }


def series_of(
    label: str,
    x: Array,
    y: Array,
    reasons: np.ndarray,
    fitted: Array,
    log: bool = False,
    replayed: Array | None = None,
) -> Series:
    """A series whose residual is data minus fit, in decades if `log`."""
    with np.errstate(all="ignore"):
        return Series(label, x, y, reasons, fitted, np.log10(y / fitted) if log else y - fitted, replayed)


def mark_outliers(reasons: Sequence[np.ndarray], outliers: np.ndarray) -> None:
    """Hand back to each curve the outliers of a joint fit, which took their used points end to end."""
    start = 0
    for own in reasons:
        used = np.flatnonzero(own == "")
        own[used[outliers[start : start + len(used)]]] = OUTLIER
        start += len(used)
