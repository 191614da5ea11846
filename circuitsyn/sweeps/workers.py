"""Where runs are done: in local processes, or on the workers of a Dask scheduler.

Both give each run's row as it arrives, and hold only a few runs at a time.
"""

import logging
import math
import os
import signal
import sys
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, wait
from contextlib import contextmanager
from itertools import islice
from typing import Any

from circuitsyn import __version__
from circuitsyn.devices.user_files import for_workers
from circuitsyn.errors import CircuitsynError, InputError, SimulationError
from circuitsyn.sweeps.plan import Plan

Row = dict[str, Any]
Rows = Generator[Row, None, None]

# One thread each keeps workers off one another's cores, and sums in the same order on any machine.
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
POLL = 0.5  # seconds
RESUME = "The finished runs are kept: run the same command again to go on."

# The compiled kernels and Matplotlib are not safe to share between a Dask worker's threads.
_one_at_a_time = threading.Lock()


def _failed(plan: Plan, run: int, reason: str) -> Row:
    return plan.place(run) | {"status": "failed", "error": reason}


def do_run(plan: Plan, run: int) -> Row:
    """A run's row. Whatever goes wrong in the run is recorded in it."""
    if plan.release != __version__:
        raise SimulationError(f"a worker has circuitsyn {__version__}, not {plan.release}. Install the same")
    row = plan.place(run) | {"status": "ok", "error": None}
    found: Row = {}
    try:
        with _one_at_a_time:
            plan.subject.run(plan.trial(run), found)
        for name, value in found.items():
            if isinstance(value, float) and not math.isfinite(value):
                found.clear()
                raise SimulationError(f"{name} came out as {value}.")
    except CircuitsynError as error:
        row = _failed(plan, run, str(error))
    except Exception as error:  # such as a fault in a user's own device
        row = _failed(plan, run, f"{type(error).__name__}: {error}")
    return row | {f"result.{name}" if name in row else name: value for name, value in found.items()}


def _serve(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive one that is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(POLL)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _ctrl_c_held_back() -> Iterator[None]:
    """A worker inherits this, and so prints no traceback for a Ctrl-C that comes while it starts."""
    if sys.platform == "win32":
        yield
        return
    earlier = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, earlier)


def on_processes(plan: Plan, runs: Iterator[int], workers: int) -> Rows:
    """Each process is a pool of its own, so that one that dies takes only its own run with it."""
    from loky import BrokenProcessPool, ProcessPoolExecutor

    busy: dict[Any, tuple[Any, int]] = {}
    pools: set[Any] = set()

    def start(run: int, pool: Any = None) -> None:
        pool = pool or ProcessPoolExecutor(
            1, initializer=_serve, initargs=(os.getpid(),), env=ONE_THREAD | for_workers()
        )
        pools.add(pool)
        try:
            with _ctrl_c_held_back():
                busy[pool.submit(do_run, plan, run)] = pool, run
        except BrokenProcessPool:  # it died while idle
            start(run)

    try:
        for run in islice(runs, workers):
            start(run)
        while busy:
            for future in wait(busy, return_when=FIRST_COMPLETED).done:
                pool, run = busy.pop(future)
                try:
                    row = future.result()
                except BrokenProcessPool:
                    row = _failed(plan, run, "the worker's process died. It may have run out of memory.")
                    pools.remove(pool)
                    pool.shutdown()
                    pool = None
                yield row
                for following in islice(runs, 1):
                    start(following, pool)
    finally:
        for pool in pools:
            pool.shutdown(kill_workers=bool(busy))


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            '--scheduler needs Dask. Install it with `pip install "circuitsyn[dask]"`.'
        ) from None
    if not isinstance(address, str) or not address.rpartition(":")[2].isdecimal() or ":" not in address:
        raise InputError(f'--scheduler "{address}": give an address with its port, such as tcp://HOST:8786.')
    try:
        return Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f'--scheduler "{address}": {error}. Check the address.') from None
    except OSError as error:
        raise SimulationError(
            f"no Dask scheduler answers at {address} ({error}). Check that it runs."
        ) from None


def on_cluster(plan: Plan, runs: Iterator[int], address: str) -> Rows:
    with _connect(address) as client:
        from distributed import KilledWorker
        from distributed import wait as wait_for

        busy: dict[Any, int] = {}
        warned = False
        try:
            while True:
                workers = len(client.nthreads())
                if not workers and not warned:
                    logging.getLogger(__name__).warning("the scheduler has no workers yet; waiting for one")
                    warned = True
                for run in islice(runs, max(2 * workers - len(busy), not busy)):
                    busy[client.submit(do_run, plan, run, pure=False)] = run
                if not busy:
                    return
                with client.as_current():
                    arrived = wait_for(list(busy), return_when="FIRST_COMPLETED").done
                for future in arrived:
                    run = busy.pop(future)
                    try:
                        row = future.result()
                    except KilledWorker:
                        row = _failed(plan, run, "the workers that tried it died. It may need more memory.")
                    yield row
        except Exception as error:
            # A run's own faults come back as rows, so this one is the cluster's.
            raise SimulationError(f"the cluster at {address} failed ({error!r:.300}). {RESUME}") from None
