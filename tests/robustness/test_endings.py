"""However a run ends, it ends soon and leaves no ngspice and no scratch behind."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest

import circuitsyn

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these send POSIX signals")

ENDLESS = "* t\nV1 a 0 1\nR1 a 0 1\n.control\nrepeat 100000\ntran 1e-6 1\ndestroy all\nend\n.endc\n.end\n"
RUN = f"from circuitsyn.spice.runner import run_deck\nrun = lambda: run_deck([{ENDLESS!r}])\n"
IN_THREADS = RUN + "from circuitsyn.validation.suite import run_jobs\nwork = lambda: run_jobs([run] * 3)\n"
AS_COMMAND = "from circuitsyn.cli.interrupts import answering_ctrl_c\nwith answering_ctrl_c():\n    work()"


def until(condition):
    """The limit only keeps a fault from hanging the tests."""
    deadline = time.monotonic() + 60
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


@pytest.fixture
def start(tmp_path):
    started = []

    def run(program):
        program = "import signal\nsignal.signal(signal.SIGINT, signal.default_int_handler)\n" + program
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        env = os.environ | {"TMPDIR": str(tmp_path)}
        started.append(psutil.Popen([sys.executable, "-c", program], env=env, cwd=tmp_path, **pipes))
        return started[-1]

    yield run
    for process in started:
        if process.poll() is None:
            process.kill()


@pytest.mark.parametrize(
    ("program", "number"),
    [
        (RUN + "run()", "SIGTERM"),
        (RUN + "run()", "SIGKILL"),
        (RUN + "run()", "SIGINT"),
        (IN_THREADS + "work()", "SIGINT"),
    ],
    ids=["terminated", "killed", "interrupted", "threads"],
)
def test_ngspice_and_its_folder_end_with_the_parent(start, tmp_path, program, number):
    parent = start(program)
    children = until(lambda: [child for child in parent.children() if child.name() == "ngspice"])
    parent.send_signal(getattr(signal, number))
    parent.communicate(timeout=60)
    assert until(lambda: all(map(has_ended, children)) and not list(tmp_path.iterdir()))


def test_a_parent_killed_before_the_janitor_knows_leaves_no_program(start, tmp_path):
    parent = start(f"""import os, pathlib, sys, circuitsyn.processes as processes
def die(change, number):
    print(number, flush=True)
    os.kill(os.getpid(), signal.SIGKILL)
processes._janitor.tell = die
processes.run_program(["touch", "started"], pathlib.Path({str(tmp_path)!r}), sys.stderr, 60)""")
    # The program holds the pipe of the errors, so this also waits for its end.
    assert int(parent.communicate(timeout=60)[0]) and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "work",
    [
        "time.sleep(600)",
        "hashlib.pbkdf2_hmac('sha512', b'', b'', 2**31 - 1)",
        "with contextlib.suppress(KeyboardInterrupt): time.sleep(600)\n        time.sleep(600)",
        "with thread_pool(1) as pool: pool.submit(time.sleep, 600).result()",
    ],
    ids=["python", "compiled code", "swallowed", "a thread"],
)
def test_ctrl_c_is_answered_whatever_runs(start, tmp_path, work):
    parent = start(f"""import contextlib, hashlib, time
from circuitsyn.files import replacing
from circuitsyn.threads import thread_pool
def work():
    with replacing("half.csv") as scratch:
        scratch.touch()
        {work}
{AS_COMMAND}""")
    until(lambda: list(tmp_path.iterdir()))
    parent.send_signal(signal.SIGINT)
    assert parent.communicate(timeout=60) == ("", "interrupted\n") and parent.returncode == 130
    assert not list(tmp_path.iterdir())


def test_an_install_with_nowhere_to_cache(tmp_path):
    """Files stand where the folders of the cache would go, so this holds for root too."""
    package = tmp_path / "circuitsyn"
    shutil.copytree(Path(circuitsyn.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    for folder in [package, *filter(Path.is_dir, package.rglob("*"))]:
        (folder / "__pycache__").touch()
    env = {name: value for name, value in os.environ.items() if "CACHE" not in name}
    env |= {"HOME": str(package / "__pycache__"), "PYTHONPATH": str(tmp_path)}
    program = """import numpy, circuitsyn.fast.engine, circuitsyn.learning.speech.network
from circuitsyn.synapses import thermal_loops
from circuitsyn.fast.crosstalk import receive_crosstalk
receive_crosstalk(numpy.ones(2), 2, 0.5, 0.0, received := numpy.zeros(2))
print(thermal_loops.__file__, received)"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=tmp_path, env=env, capture_output=True, text=True
    )
    assert done.stdout == f"{package / 'synapses' / 'thermal_loops.py'} [0.5 0.5]\n", done.stderr
