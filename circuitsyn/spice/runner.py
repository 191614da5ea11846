"""Running ngspice as a batch subprocess, and telling a good run from a bad one."""

import os
import re
import shutil
import subprocess
import sys
from collections.abc import Callable, Iterable
from itertools import takewhile
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError, SimulationError
from circuitsyn.processes import run_program, scratch_folder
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
COMPLAINT = re.compile(r"\berror\b|^netlist line no", re.IGNORECASE)
CHATTER = re.compile(r"note:|warning:|circuit:|trying |doing analysis|simulation interrupted", re.IGNORECASE)
COMPLAINT_LINES = 4


def find_ngspice() -> str:
    chosen = os.environ.get(PROGRAM_SETTING)
    # On Windows, ngspice itself opens a window and prints nothing.
    usual = ["ngspice_con", "ngspice"] if sys.platform == "win32" else ["ngspice"]
    for name in [chosen] if chosen else usual:
        if program := shutil.which(name):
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
    program = find_ngspice()
    try:
        banner = subprocess.run([program, "-v"], capture_output=True, errors="replace", timeout=30).stdout
    except (OSError, subprocess.TimeoutExpired) as error:
        raise _cannot_run(program, error) from None
    found = re.search(r"ngspice-\S+", banner)
    return f"{found[0] if found else 'ngspice'} (Sparse 1.3)"


def run_deck(deck: Iterable[str], complete: Callable[[list[Plot]], bool] = bool) -> list[Plot]:
    """Run a deck that writes RAW_FILE. If ngspice fails, the deck and the log stay for the error to name.

    Neither ngspice's exit status nor its messages alone tell success, so `complete` judges the results.
    """
    program, seconds = find_ngspice(), time_limit()
    try:
        with scratch_folder("circuitsyn-ngspice-", kept_on=SimulationError) as folder:
            return _run_in(folder, program, seconds, deck, complete)
    except subprocess.TimeoutExpired:
        raise SimulationError(
            f"ngspice was stopped at the time limit of {seconds:g} s. Raise {TIME_SETTING}, or use the fast "
            "engine."
        ) from None
    except OSError as error:
        raise _cannot_run(program, error) from None


def _cannot_run(program: str, error: Exception) -> SimulationError:
    return SimulationError(
        f"cannot run {program} ({error}). Check {PROGRAM_SETTING}, and that the temporary folder has room."
    )


def _run_in(
    folder: Path, program: str, seconds: float, deck: Iterable[str], complete: Callable[[list[Plot]], bool]
) -> list[Plot]:
    deck_path, log_path = folder / "deck.cir", folder / "ngspice.log"
    with deck_path.open("w", encoding="utf-8", errors="replace") as stream:
        stream.writelines(deck)
    with log_path.open("wb") as log:
        # -n: a user's .spiceinit could change the dialect or the raw file's format.
        status = run_program([program, "-n", "-b", deck_path.name], folder, log, seconds)
    try:
        plots = read_plots(folder / RAW_FILE)
    except (OSError, ValueError):
        plots = []
    messages = log_path.read_text(errors="replace")
    finite = all(np.isfinite(vector).all() for plot in plots for vector in plot.values())
    # When all else fails, ngspice reports the end of a short transient as the operating point.
    gave_up = re.search(r"transient op started|simulation\(s\) aborted", messages, re.IGNORECASE)
    if status == 0 and plots and finite and not gave_up and complete(plots):
        return plots
    raise SimulationError(
        f"ngspice failed: {_diagnosis(messages, status)}. "
        f"The deck and the log are kept: {deck_path}, {log_path}"
    )


def _diagnosis(messages: str, status: int) -> str:
    lines = [line.strip() for line in messages.splitlines() if line.strip()]
    for pattern, meaning in SYMPTOMS:
        if symptom := [line for line in lines if re.search(pattern, line, re.IGNORECASE)][:1]:
            quoted = dict.fromkeys([*_first_complaint(lines), *symptom])
            return f'{meaning} ("{" | ".join(line[:160] for line in quoted)}")'
    ending = f', after "{lines[-1][:160]}"' if lines and status else ""
    return f"the run was cut off before its results were whole (exit status {status}{ending})"


def _first_complaint(lines: list[str]) -> list[str]:
    """ngspice often gives the place on one line and the cause on the next few. Later errors only follow."""
    start = next((n for n, line in enumerate(lines) if COMPLAINT.search(line)), len(lines))
    rest = takewhile(lambda line: not CHATTER.match(line), lines[start + 1 : start + COMPLAINT_LINES])
    return [*lines[start : start + 1], *rest]
