"""Ctrl-C: a short message and status 130, also where the work does not come back to Python in time."""

import atexit
import os
import signal
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from circuitsyn.files import remove_unfinished

STATUS = 130
GRACE = 0.4  # seconds in which the work may end by itself
SHOW_CURSOR = "\x1b[?25h"


class _Interrupt:
    def __init__(self) -> None:
        self.came, self._unsaid = False, threading.Lock()

    def handle(self, *_: object) -> None:
        if not self.came:  # a second one would break into the clearing up
            self.came = True
            sys.unraisablehook = lambda _: None  # it may land in a callback of the compiler
            raise KeyboardInterrupt

    def say(self) -> None:
        if self._unsaid.acquire(blocking=False):
            with suppress(OSError):
                print("interrupted", file=sys.stderr, flush=True)

    def enforce(self, signals: socket.socket) -> None:
        """Compiled code and threads cannot be stopped, so after the grace the process just ends."""
        with signals:
            while (number := signals.recv(1)) and number[0] != signal.SIGINT:
                pass
        if number:
            time.sleep(GRACE)
            self.end()

    def end(self) -> None:
        try:
            remove_unfinished()
            sys.stderr = sys.__stderr__  # a progress bar takes it over, and hides the cursor
            print(SHOW_CURSOR * os.isatty(2), end="", file=sys.stderr, flush=True)
            self.say()
        finally:
            os._exit(STATUS)


@contextmanager
def _watching(interrupt: _Interrupt) -> Iterator[None]:
    is_ours = signal.getsignal(signal.SIGINT) is signal.default_int_handler
    if not is_ours or threading.current_thread() is not threading.main_thread():
        yield
        return
    # Python writes to this socket as the signal comes, while a handler must wait for the main thread.
    signals, bell = socket.socketpair()
    bell.setblocking(False)
    threading.Thread(target=interrupt.enforce, args=(signals,), daemon=True).start()
    earlier = signal.set_wakeup_fd(bell.fileno())
    signal.signal(signal.SIGINT, interrupt.handle)
    atexit.register(interrupt.end)  # it runs after the libraries' own, and spares the slow teardown
    try:
        yield
    finally:
        signal.set_wakeup_fd(earlier)
        bell.close()
        if not interrupt.came:
            atexit.unregister(interrupt.end)
            signal.signal(signal.SIGINT, signal.default_int_handler)


@contextmanager
def answering_ctrl_c() -> Iterator[None]:
    interrupt = _Interrupt()
    try:
        with _watching(interrupt):
            yield
    except BaseException as error:
        # Libraries turn an interrupt into errors of their own, and Typer into an exit.
        if not (interrupt.came or isinstance(error, KeyboardInterrupt)):
            raise
        interrupt.came = True
    if interrupt.came:
        interrupt.say()
        sys.exit(STATUS)
