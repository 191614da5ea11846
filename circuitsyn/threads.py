"""A pool of threads that is given up at once on an error or on Ctrl-C."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

_worker = threading.local()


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
