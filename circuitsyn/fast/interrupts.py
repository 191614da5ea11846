"""Compiled code cannot see Ctrl-C, so long work runs on a thread of its own while Python waits."""

import threading
from collections.abc import Callable
from concurrent.futures import Future
from typing import TypeVar

import numpy as np

Outcome = TypeVar("Outcome")
POLL = 0.2  # seconds; on Windows a wait without a limit cannot be interrupted


def interruptibly(work: Callable[[], Outcome], stop: np.ndarray | None = None) -> Outcome:
    """On Ctrl-C, `stop` is set for work that looks at it. Other work runs on unheeded."""
    if threading.current_thread() is not threading.main_thread():
        return work()
    outcome: Future[Outcome] = Future()

    def run() -> None:
        try:
            outcome.set_result(work())
        except BaseException as error:
            outcome.set_exception(error)

    thread = threading.Thread(target=run, daemon=True)
    try:
        thread.start()
        while thread.is_alive():
            thread.join(POLL)
    finally:
        if stop is not None and not outcome.done():
            stop[:] = True
    return outcome.result()
