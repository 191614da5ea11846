"""Work on all cores, in threads that are given up at once on an error or on Ctrl-C."""

import math
import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import Any, TypeVar

Outcome = TypeVar("Outcome")
PARTS_FOR_A_CORE = 8  # so that all cores end together
_worker, _limiting = threading.local(), threading.Lock()


def process_cores() -> int:
    """Those that this process and its children may use, within a container's quota too."""
    from loky import cpu_count

    return int(cpu_count())


def usable_cores() -> int:
    """For threads: fewer if OMP_NUM_THREADS says so, as in a sweep's workers. A pool's thread has one."""
    limit = os.environ.get("OMP_NUM_THREADS", "")
    if limit == "1" or hasattr(_worker, "abandoned"):
        return 1
    return min(process_cores(), int(limit)) if limit.isdecimal() and int(limit) else process_cores()


def is_abandoned() -> bool:
    """Whether this thread works for a pool whose results nobody waits for any more."""
    return hasattr(_worker, "abandoned") and _worker.abandoned.is_set()


@contextmanager
def thread_pool(workers: int) -> Iterator[ThreadPoolExecutor]:
    """Jobs that have not begun are dropped. After Ctrl-C, those under way are not waited for."""
    abandoned, wait = threading.Event(), True
    pool = ThreadPoolExecutor(workers, initializer=setattr, initargs=(_worker, "abandoned", abandoned))
    try:
        yield pool
    except BaseException as error:
        abandoned.set()
        wait = isinstance(error, Exception)
        raise
    finally:
        pool.shutdown(wait, cancel_futures=True)


def in_parts(work: Callable[[slice], Outcome], count: int, worth_a_thread: float) -> list[Outcome]:
    """What `work` gives for slices that cover `count` items, of which so many are `worth_a_thread`."""
    parts = min(count, int(count / worth_a_thread))
    if parts < 2 or (cores := min(usable_cores(), parts)) == 1:
        return [work(slice(0, count))]
    length = math.ceil(count / min(parts, PARTS_FOR_A_CORE * cores))
    with thread_pool(cores) as pool:
        return list(pool.map(work, (slice(first, first + length) for first in range(0, count, length))))


@cache
def _libraries() -> Any:
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()


@contextmanager
def blas_on_one_thread() -> Iterator[None]:
    """After a product, BLAS's threads spin for a tenth of a second, and take the cores from what follows."""
    if not _limiting.acquire(blocking=False):  # the limit is the whole process's
        yield
        return
    try:
        with _libraries().limit(limits=1, user_api="blas"):
            yield
    finally:
        _limiting.release()
