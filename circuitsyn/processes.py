"""Other programs and their scratch folders, neither of which outlives this process, however it ends.

No code of ours runs after SIGKILL. So one `janitor` for the whole process is told of each, through a pipe.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

from circuitsyn import janitor
from circuitsyn.threads import is_abandoned

POLL = 0.1  # seconds

# Out of the reach of Ctrl-C, which is for this process to answer.
_APART: dict[str, Any] = {"start_new_session": True}
# A program waits for a line until the janitor knows of it. If this process dies first, it never starts.
_GATE = ["/bin/sh", "-c", 'read go && exec "$@"', "sh"]
if sys.platform == "win32":
    _APART, _GATE = {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP}, []


class _Janitor:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._process: subprocess.Popen[bytes] | None = None

    def tell(self, change: str, item: int | str) -> None:
        with self._lock:
            try:
                self._process = self._process or self._started()
                assert self._process.stdin
                self._process.stdin.write(json.dumps([change, item]).encode() + b"\n")
            except OSError:  # the run loses only this safeguard, and the next one tries again
                self._process = None

    @staticmethod
    def _started() -> subprocess.Popen[bytes]:
        process = subprocess.Popen(
            [sys.executable or "python", "-I", "-S", janitor.__file__],
            bufsize=0,
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            cwd=os.sep,
            **_APART,
        )
        if sys.platform != "win32":
            process.wait()  # for its fork
        return process

    def forget(self) -> None:
        """A forked child must not hold its parent's pipe open."""
        if self._process and self._process.stdin:
            self._process.stdin.close()
        self._lock, self._process = threading.Lock(), None


_janitor = _Janitor()
if sys.platform != "win32":
    os.register_at_fork(after_in_child=_janitor.forget)


@contextmanager
def scratch_folder(prefix: str, kept_on: type[Exception]) -> Iterator[Path]:
    """A temporary folder, which stays only if the block raises `kept_on`."""
    folder, keep = Path(tempfile.gettempdir(), prefix + uuid.uuid4().hex[:12]).absolute(), False
    try:
        _janitor.tell("add", str(folder))
        folder.mkdir(0o700)
        yield folder
    except kept_on:
        keep = True
        raise
    finally:
        if not keep:
            shutil.rmtree(folder, ignore_errors=True)
        _janitor.tell("drop", str(folder))


def run_program(command: Sequence[str], folder: Path, log: IO[bytes], seconds: float) -> int:
    """The exit status, or TimeoutExpired. However this call ends, the program has ended too."""
    deadline = time.monotonic() + seconds
    process = subprocess.Popen(
        [*_GATE, *command], bufsize=0, cwd=folder, stdin=subprocess.PIPE, stdout=log, stderr=log, **_APART
    )
    try:
        assert process.stdin
        with process.stdin as gate, suppress(BrokenPipeError):
            _janitor.tell("add", process.pid)
            gate.write(b"\n" if _GATE else b"")
        while (left := deadline - time.monotonic()) > 0:
            if is_abandoned():
                raise CancelledError
            with suppress(subprocess.TimeoutExpired):
                return process.wait(min(left, POLL))
        raise subprocess.TimeoutExpired(command, seconds)
    finally:
        if process.returncode is None:
            janitor.kill(process.pid)
            process.wait()
        _janitor.tell("drop", process.pid)
