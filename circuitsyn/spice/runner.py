"""Running ngspice as a batch subprocess, and telling a good run from a bad one."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError, SimulationError
from circuitsyn.spice.raw import Plot, read_plots

PROGRAM_SETTING = "CIRCUITSYN_NGSPICE"
TIME_SETTING = "CIRCUITSYN_NGSPICE_TIMEOUT"
DEFAULT_SECONDS = 900.0
RAW_FILE = "result.raw"
INSTALL = {"darwin": "brew install ngspice", "win32": "conda install -c conda-forge ngspice"}

# The first that matches explains a failure.
SYMPTOMS = (
    ("singular matrix", "the matrix is singular: a node has no DC path, or sources form a loop"),
    ("timestep too small", "the time step became too small. Lower the amplitudes or shorten the waits"),
    ("iteration limit|no convergence", "it did not converge. Lower the voltages"),
    ("error", "it rejected the deck"),
)


def find_ngspice() -> str:
    chosen = os.environ.get(PROGRAM_SETTING)
    if program := shutil.which(chosen or "ngspice"):
        return str(Path(program).absolute())
    where = f"at {chosen}, where {PROGRAM_SETTING} points" if chosen else "on PATH"
    command = INSTALL.get(sys.platform, "sudo apt-get install ngspice")
    raise SimulationError(
        f"ngspice was not found {where}. Install it with `{command}`, or set {PROGRAM_SETTING} to the "
        "program. Fits, netlists and the fast engine work without it."
    )


def time_limit() -> float:
    text = os.environ.get(TIME_SETTING) or str(DEFAULT_SECONDS)
    try:
        if 0 < float(text) <= 1e6:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'{TIME_SETTING} is "{text}". Set it to a number of seconds, above 0 and up to 1e6.')


def version() -> str:
    """The version and the matrix solver that a deck gets by default, as "ngspice-39 (Sparse 1.3)"."""
    banner = subprocess.run([find_ngspice(), "-v"], capture_output=True, text=True, timeout=30).stdout
    found = re.search(r"ngspice-\S+", banner)
    return f"{found[0] if found else 'ngspice'} (Sparse 1.3)"


def run_deck(deck: Iterable[str], complete: Callable[[list[Plot]], bool] = bool) -> list[Plot]:
    """Run a deck that writes RAW_FILE. On a failure the deck and the log stay, and the error names them.

    Neither ngspice's exit status nor its messages alone tell success, so `complete` judges the results.
    """
    program, seconds = find_ngspice(), time_limit()
    folder = Path(tempfile.mkdtemp(prefix="circuitsyn-ngspice-"))
    deck_path, log_path = folder / "deck.cir", folder / "ngspice.log"
    with deck_path.open("w", encoding="utf-8") as stream:
        stream.writelines(deck)
    kept = f"The deck and the log are kept: {deck_path}, {log_path}"
    try:
        with log_path.open("wb") as log:
            # -n: a user's .spiceinit could change the dialect or the raw file's format.
            command = [program, "-n", "-b", deck_path.name]
            done = subprocess.run(
                command, cwd=folder, stdin=subprocess.DEVNULL, stdout=log, stderr=log, timeout=seconds
            )
    except subprocess.TimeoutExpired:
        raise SimulationError(
            f"ngspice was stopped at the time limit of {seconds:g} s. Raise {TIME_SETTING}, or use the fast "
            f"engine. {kept}"
        ) from None
    except OSError as error:
        raise SimulationError(f"cannot run {program} ({error.strerror}). Check {PROGRAM_SETTING}.") from None
    try:
        plots = read_plots(folder / RAW_FILE)
    except (OSError, ValueError):
        plots = []
    messages = log_path.read_text(errors="replace")
    finite = all(np.isfinite(vector).all() for plot in plots for vector in plot.values())
    # When all else fails, ngspice reports the end of a short transient as the operating point.
    gave_up = re.search(r"transient op started|simulation\(s\) aborted", messages, re.IGNORECASE)
    if done.returncode == 0 and plots and finite and not gave_up and complete(plots):
        shutil.rmtree(folder)
        return plots
    raise SimulationError(f"ngspice failed: {_diagnosis(messages, done.returncode)}. {kept}")


def _diagnosis(messages: str, status: int) -> str:
    for pattern, meaning in SYMPTOMS:
        if found := re.search(rf"^.*({pattern}).*$", messages, re.IGNORECASE | re.MULTILINE):
            return f'{meaning} ("{found[0].strip()[:160]}")'
    return f"the run was cut off before its results were whole (exit status {status})"
