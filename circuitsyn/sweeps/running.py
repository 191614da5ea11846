"""Running a sweep, and summing it up."""

from collections.abc import Callable, Iterable, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.files import PathLike, write_csv
from circuitsyn.folders import results_folder
from circuitsyn.plotting.display import Displayed, Draw, Outline
from circuitsyn.records import mixed_releases
from circuitsyn.sweeps.plan import Plan
from circuitsyn.sweeps.statistics import mean_and_deviation, wilson_interval
from circuitsyn.sweeps.store import MANIFEST, TABLE, Store, cell, opened, read_rows
from circuitsyn.sweeps.workers import on_cluster, on_processes
from circuitsyn.synapses.checking import TILE_TOLERANCE
from circuitsyn.threads import process_cores

MAX_WORKERS = 256
SUMMARY = "summary.csv"
TRUTH = {"True": 1.0, "False": 0.0}


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return TRUTH.get(text, np.nan)


@dataclass(frozen=True, eq=False, repr=False)
class SweepResult(Displayed):
    """`table` is the CSV file with a row for each run. `resumed` counts the runs that it already held, and
    `notes` are what a reader of the table must know.
    """

    plan: Plan
    table: Path
    metrics: tuple[str, ...]
    failed: int
    resumed: int
    notes: tuple[str, ...] = ()

    @property
    def runs(self) -> int:
        return self.plan.runs

    def columns(self, names: Iterable[str]) -> dict[str, Array]:
        """Columns as numbers of shape (samples, *grid), with NaN for a failed run, a gap or text."""
        found = {name: np.full(self.runs, np.nan) for name in names}
        known = (*self.plan.keys, *self.metrics)
        for name in found.keys() - set(known):
            raise unknown("column", name, known)
        for row in read_rows(self.table):
            if row["status"] == "ok":
                for name, values in found.items():
                    values[int(row["run"])] = _number(row[name])
        return {name: values.reshape(self.plan.samples, *self.plan.shape) for name, values in found.items()}

    def failures(self) -> Iterable[tuple[int, str]]:
        """The number and the message of each failed run."""
        return ((int(row["run"]), row["error"]) for row in read_rows(self.table) if row["status"] != "ok")

    @cached_property
    def passed(self) -> np.ndarray:
        """(samples, *grid): whether a run ended well and met every limit."""
        limits = [limit for limit in self.plan.limits if self.failed < self.runs]
        values = self.columns(["run", *(limit.metric for limit in limits)])
        return np.all([np.isfinite(values["run"]), *(x.met_by(values[x.metric]) for x in limits)], axis=0)

    @checked
    def write_summary(self, path: PathLike) -> Path:
        """A row for each point of the grid: its yield, and each metric's mean and standard deviation."""
        plan, samples = self.plan, self.plan.samples
        values = self.columns(["run", *self.metrics])
        table = {"runs": np.full(plan.shape, samples), "failed": np.isnan(values.pop("run")).sum(axis=0)}
        if plan.limits:
            passed = self.passed.sum(axis=0)
            low, high = wilson_interval(passed, samples)
            table |= {"yield": passed / samples, "yield.low": low, "yield.high": high}
        for name, column in values.items():
            if np.isfinite(column).any():
                table[f"{name}.mean"], table[f"{name}.std"] = mean_and_deviation(column)
        flat = [np.ravel(column).tolist() for column in table.values()]
        rows = (
            [*map(cell, plan.point(k).values()), *(c[k] if c[k] == c[k] else "" for c in flat)]
            for k in range(plan.points)
        )
        return write_csv(path, [*map(cell, plan.grid), *table], rows)

    def __repr__(self) -> str:
        return f"<SweepResult of {self.plan.title!r:.60}: {self.runs:,} runs, {self.failed:,} failed>"

    def _outline(self) -> Outline:
        from circuitsyn.sweeps import plots

        header, rows = plots.statistics(plots.shown_metrics(self))
        return Outline(f"{self.plan.title}: {plots.headline(self)}", rows, header, self.notes)

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.sweeps import plots

        if not (metrics := plots.shown_metrics(self)):
            raise InputError("no run of this sweep gave a number to plot. See its failures().")
        return [partial(plots.draw_metric, self, name, values) for name, values in metrics.items()]

    def _columns(self) -> Any:
        from pandas import read_csv

        return read_csv(self.table)


def _metrics(plan: Plan, store: Store) -> tuple[str, ...]:
    return tuple(store.columns[len(plan.keys) + 2 :])


def _tile_warnings(result: SweepResult) -> list[str]:
    """The table has no place for a run's notes, so this one is given for all of them."""
    if "tile_error" not in result.metrics:
        return []
    over = int((result.columns(["tile_error"])["tile_error"] > TILE_TOLERANCE).sum())
    warning = (
        f"Warning: tile_error is over {TILE_TOLERANCE:.0%} in {over:,} run(s). See its column in the table."
    )
    return [warning] if over else []


def _check_names(plan: Plan, store: Store) -> None:
    """Refuse a limit or a plot of a metric that the runs do not give. It takes one good run to know."""
    metrics = _metrics(plan, store)
    for name in (*(limit.metric for limit in plan.limits), *plan.plotted):
        if name not in metrics and (store.done & ~store.failed).any():
            with located("require or plot"):
                raise unknown("metric", name, metrics)


@checked
def sweep(
    target: PathLike,
    out: PathLike,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    retry_failed: bool = False,
    progress: Callable[[int, int], None] | None = None,
    **keys: Any,
) -> SweepResult:
    """Do the runs that the folder `out` does not yet hold, and write results.csv and summary.csv there.

    target: a sweep file, a design file, an ONNX file, or the name of an experiment.
    keys: those of a sweep file, such as grid, samples and require. They add to or replace the file's.
    workers: local processes, by default one for each core. scheduler: a Dask address to use in their place.
    """
    if workers is not None and scheduler is not None:
        raise InputError("--workers counts local processes, and a scheduler has its own. Drop one of them.")
    count = process_cores() if workers is None else checks.whole("workers", workers, 1, MAX_WORKERS)
    with (
        results_folder(out, "sweep", (TABLE, MANIFEST, SUMMARY)) as folder,
        opened(plan := Plan.load(target, keys), folder) as store,
    ):
        if retry_failed:
            store.forget_failures()
        done = resumed = int(store.done.sum())
        if progress:
            progress(done, plan.runs)
        if done < plan.runs:
            runs = map(int, np.flatnonzero(~store.done))
            rows = on_processes(plan, runs, count) if scheduler is None else on_cluster(plan, runs, scheduler)
            with closing(rows):
                for row in rows:
                    store.add(row)
                    done += 1
                    if progress:
                        progress(done, plan.runs)
                    # Metrics can differ along a grid, so names are judged once every point has had a run.
                    if row["run"] < plan.points and store.done[: plan.points].all():
                        _check_names(plan, store)
        store.tidy()
        _check_names(plan, store)
        failed, notes = int(store.failed.sum()), tuple(mixed_releases(store.releases, "runs"))
        result = SweepResult(plan, store.path, _metrics(plan, store), failed, resumed)
        result = replace(result, notes=(*_tile_warnings(result), *notes))
        result.write_summary(folder / SUMMARY)
    return result
