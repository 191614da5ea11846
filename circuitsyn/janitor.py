"""A script that ends the programs and removes the folders that a killed process leaves behind.

Its input is a JSON line for each change: ["add" or "drop", a process number or a folder]. The input ends
when its writer does, for whatever reason. It imports nothing of ours, so that it starts at once.
"""

import json
import os
import shutil
import signal
import sys
import time
from contextlib import suppress

REMOVAL_TRIES, PAUSE = 20, 0.1


def kill(process: int) -> None:
    """With the process group that it leads, since the program may be a script around the real one."""
    with suppress(OSError):
        if sys.platform == "win32":
            os.kill(process, signal.SIGTERM)
        else:
            os.killpg(process, signal.SIGKILL)


def _serve() -> None:
    left: set[int | str] = set()
    for line in sys.stdin:
        with suppress(ValueError):  # a kill may cut the last line short
            change, item = json.loads(line)
            (left.add if change == "add" else left.discard)(item)
    for item in left:
        if isinstance(item, int):
            kill(item)
    folders = [item for item in left if isinstance(item, str)]
    for _ in range(REMOVAL_TRIES):  # Windows holds a program's files for a moment after its end
        for folder in folders:
            shutil.rmtree(folder, ignore_errors=True)
        if not any(map(os.path.exists, folders)):
            break
        time.sleep(PAUSE)


# The fork takes it out of its parent's tree of processes, which some tools kill as a whole.
if __name__ == "__main__" and (sys.platform == "win32" or not os.fork()):
    _serve()
