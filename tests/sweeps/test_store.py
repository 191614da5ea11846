"""The table on disk, and the pictures made from it."""

import numpy as np
import pandas as pd
import pytest

from circuitsyn import InputError
from circuitsyn.sweeps import sweep
from circuitsyn.sweeps.plan import Plan
from circuitsyn.sweeps.plots import metrics_figure, save_sweep, shown_metrics, yield_figure
from circuitsyn.sweeps.store import opened

WIRE = "array.wire_resistance"


def row(plan, run, **metrics):
    return plan.place(run) | {"status": "ok", "error": None} | metrics


@pytest.fixture
def plan(design):
    return Plan.load(design, {"samples": 4})


def test_rows_can_be_read_at_once_and_gain_columns(plan, tmp_path):
    with opened(plan, tmp_path) as store:
        store.add(row(plan, 2, status="failed", error='=two\nlines, "quoted"'))
        store.add(row(plan, 0, b=1.5))
        store.add(row(plan, 1, a=2, b=0.1))
        table = pd.read_csv(store.path, index_col="run")
    assert table.error[2] == '\'=two lines, "quoted"'
    assert table.b.dropna().to_dict() == {0: 1.5, 1: 0.1} and table.a.dropna().to_dict() == {1: 2}


def test_a_torn_line_is_not_done(plan, tmp_path):
    with opened(plan, tmp_path) as store:
        store.add(row(plan, 0, a=1.25))
        store.add(row(plan, 1, a=1.25))
    store.path.write_bytes(store.path.read_bytes()[:-2])
    with opened(plan, tmp_path) as store:
        assert store.done.tolist() == [True, False, False, False]
        store.add(row(plan, 1, a=1.25))
    assert pd.read_csv(store.path).a.tolist() == [1.25, 1.25]


def test_a_folder_belongs_to_one_sweep(plan, design, tmp_path):
    def refused(other, message):
        with pytest.raises(InputError, match=message), opened(other, tmp_path):
            pass

    with opened(plan, tmp_path) as store:
        store.add(row(plan, 3))
        refused(plan, "another sweep is running")
    refused(Plan.load(design, {"samples": 4, "seed": 1}), "differs in: seed")
    refused(Plan.load(design, {"samples": 2}), "more samples")
    design.write_text(design.read_text().replace("2e-5", "3e-5"))
    refused(Plan.load(design, {"samples": 4}), "differs in: inputs")
    store.path.write_text(store.path.read_text() + "3,3,3,ok,\n")
    refused(plan, "line 3")


def stored(design, folder, keys):
    """A finished sweep whose metric is the run's number, and whose run 1 failed."""
    plan = Plan.load(design, keys)
    with opened(plan, folder) as store:
        for run in range(plan.runs):
            store.add(row(plan, run, status="failed") if run == 1 else row(plan, run, number=run, flat=0))
    return sweep(design, folder, **keys)


def test_heat_maps_put_each_point_in_its_place(design, tmp_path):
    grid = {WIRE: [1, 2, 3], "array.driver_resistance": [1, 2]}
    result = stored(design, tmp_path, {"grid": grid, "samples": 2, "require": ["number < 8"]})
    metrics = shown_metrics(result)
    (mean,), (share,) = (draw(result, metrics).axes[0].images for draw in (metrics_figure, yield_figure))
    assert mean.get_array().tolist() == [[3, 5, 7], [7, 6, 8]]
    assert share.get_array().tolist() == [[1, 0.5, 0.5], [0.5, 0.5, 0.5]]
    summary = pd.read_csv(tmp_path / "summary.csv")
    assert summary.failed.tolist() == [0, 1, 0, 0, 0, 0]
    assert summary["number.std"][0] == pytest.approx(np.std([0, 6], ddof=1))


@pytest.mark.parametrize(
    "grid", [{}, {"title": ["$a_{$", "<b>"]}, {WIRE: [1, 2], "title": ["a", "b"], "array.seed": [1, 2]}]
)
def test_other_grids_are_drawn(design, tmp_path, grid):
    keys = {"grid": grid, "samples": 3, "require": ["flat >= 0"], "title": "<i>$x_{$"}
    files = save_sweep(stored(design, tmp_path, keys))
    assert [f.name for f in files] == ["metrics.png", "metrics.csv", "yield.png", "yield.csv", "report.html"]
    assert "<i>" not in files[-1].read_text()


def test_a_limit_on_no_metric_is_refused(design, tmp_path):
    with pytest.raises(InputError, match='Did you mean "number"'):
        stored(design, tmp_path, {"require": ["numbr < 1"]})


def test_a_large_tile_error_in_any_run_is_a_warning(plan, design, tmp_path):
    with opened(plan, tmp_path) as store:
        for run, error in enumerate([0.001, 0.03, 0.019, 0.5]):
            store.add(row(plan, run, tile_error=error))
    (note,) = sweep(design, tmp_path, samples=4).notes
    assert "tile_error is over 2% in 2 run(s)" in note
