"""Sweeps in real processes, and on a Dask cluster that the test starts on loopback."""

import os
import socket
import subprocess
import sys
import time
from dataclasses import replace

import numpy as np
import pandas as pd
import psutil
import pytest

from circuitsyn import SimulationError
from circuitsyn.sweeps import sweep
from circuitsyn.sweeps.plan import Plan
from circuitsyn.sweeps.workers import on_processes

WIRE = "array.wire_resistance"
KEYS = {
    "grid": {WIRE: [0, -1, 5000]},
    "random": {"array.sense_resistance": {"distribution": "uniform", "low": 0, "high": 1000}},
    "samples": 4,
}


def wait_until(condition):
    for _ in range(30_000):
        if condition():
            return
        time.sleep(0.01)
    raise AssertionError("it never happened")


def is_gone(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def test_results_are_the_same_on_one_process_two_and_a_cluster(design, tmp_path):
    distributed = pytest.importorskip("distributed")
    one = sweep(design, tmp_path / "one", workers=1, **KEYS)
    table = pd.read_csv(one.table)
    good = table[table.status == "ok"]
    assert one.failed == 4 and table.error[table[WIRE] == -1].str.contains("wire_resistance").all()
    ohms = 50e3 + 2 * good[WIRE] + good["array.sense_resistance"]
    assert len(good) == 8 and np.allclose(good["current.0"], 0.1 / ohms, rtol=1e-6, atol=0)
    assert np.allclose(good.read_error, 1 - 50e3 / ohms, rtol=1e-4)

    assert sweep(design, tmp_path / "two", workers=2, **KEYS).table.read_text() == one.table.read_text()
    with distributed.LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=str(tmp_path),
    ) as cluster:
        address = cluster.scheduler_address
        sweep(design, tmp_path / "dask", scheduler=address, **KEYS | {"samples": 2})
        more = sweep(design, tmp_path / "dask", scheduler=address, retry_failed=True, **KEYS)
    assert more.resumed == 4 and more.table.read_text() == one.table.read_text()


def test_a_scheduler_that_does_not_answer(design, tmp_path):
    dask = pytest.importorskip("dask")
    with socket.socket() as closed, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        closed.bind(("127.0.0.1", 0))
        with pytest.raises(SimulationError, match="no Dask scheduler answers"):
            sweep(design, tmp_path / "out", scheduler=f"tcp://127.0.0.1:{closed.getsockname()[1]}")


def test_a_killed_sweep_resumes(design, tmp_path, cli):
    table = tmp_path / "out" / "results.csv"
    command = [
        "sweep",
        str(design),
        "--vary",
        f"{WIRE}=1:300:300",
        "--workers",
        "1",
        "--out",
        str(table.parent),
    ]
    with subprocess.Popen([sys.executable, "-m", "circuitsyn", *command]) as process:
        try:
            wait_until(lambda: table.exists() and table.read_text().count("\n") > 5)
            children = psutil.Process(process.pid).children()
        finally:
            process.kill()
    kept = table.read_text().rpartition("\n")[0] + "\n"
    assert 5 <= kept.count("\n") - 1 < 300
    # No run would write this word, so it survives only if the run is not done again.
    marked = kept.replace("\n0,0,0,1,ok,,", "\n0,0,0,1,ok,kept,")
    assert "kept" in marked
    table.write_text(marked)
    outcome = cli(*command, "--json")
    assert (outcome.status, outcome.json["resumed"]) == (0, kept.count("\n") - 1)
    assert table.read_text().startswith(marked)
    found = pd.read_csv(table)
    assert found.run.tolist() == list(range(300))
    assert np.allclose(found["current.0"], 0.1 / (50e3 + 2 * found[WIRE]), rtol=1e-6, atol=0)
    assert children
    wait_until(lambda: all(map(is_gone, children)))


def test_a_crash_costs_only_its_own_run(design):
    class Fragile:
        def run(self, trial, found):
            if trial.seed == 1:
                os._exit(1)
            found["inverse"] = 1 / trial.seed

    plan = replace(Plan.load(design, {"samples": 3}), subject=Fragile())
    raised, died, good = on_processes(plan, iter(range(3)), 1)
    assert "ZeroDivisionError" in raised["error"] and "died" in died["error"]
    assert (good["status"], good["inverse"]) == ("ok", 0.5)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--workers", "0"], "workers must be"),
        (["--workers", "2", "--scheduler", "x"], "Drop one"),
        (["--vary", "rows"], "NAME=VALUE"),
        (["--vary", "rows=1,2"], 'unknown key "rows"'),
        (["--draw", "all"], "draw"),
        (["--out", "cell.toml"], "cannot write"),
    ],
)
def test_bad_options(design, cli, options, message):
    outcome = cli("sweep", design, *options)
    assert outcome.status == 2 and message in outcome.err
