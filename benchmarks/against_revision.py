"""This checkout beside an earlier revision, on the same inputs and with the results compared.

    python benchmarks/against_revision.py REVISION [NAME...]

Each work runs in fresh processes, the two versions in turn. A figure is the median over the processes of
each one's median, with the range over the processes. The first process of each version only compiles.
The variable PROCESSES sets how many follow it; 3 by default.
"""

import os
import pickle
import statistics
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

ROOT = Path(__file__).resolve().parents[1]
PROCESSES, SECONDS_IN_A_PROCESS = int(os.environ.get("PROCESSES", "3")), 1.0
RNG = np.random.default_rng(0)


def linear(cs, size, ohms=1.0, vectors=1):
    g, volts = RNG.uniform(1e-6, 5e-5, (size, size)), RNG.uniform(0, 0.1, (vectors, size))
    return lambda: cs.Crossbar(cs.Resistor(), g, wire_resistance=ohms).read(volts)


def flash(cs, size):
    g = RNG.uniform(1e-6, 7e-6, (size, size))
    return lambda: cs.Crossbar(cs.YFlash(), g, wire_resistance=1.0)


def flash_read(cs, size, vectors=1, engine="fast"):
    array, volts = flash(cs, size), RNG.uniform(1.95, 2.05, (vectors, size))
    return lambda: array().read(volts, engine)


def flash_train(cs, size, schedule, engine="fast"):
    array = flash(cs, size)

    def change():
        charge = array().run(schedule(cs), engine).states["charge"]
        return charge[-1] - charge[0]

    return change


def one_cell(cs):
    return [cs.Pulse("program", 1, 1, repeat=10)]


def both_ways(cs):
    return [cs.Pulse("program", 3, 5), cs.Pulse("erase", None, 2), cs.Pulse("program", 9, 2), cs.Read()]


def tuning(cs):
    array, target = flash(cs, 32), RNG.uniform(1e-6, 6e-6, (32, 32))
    return lambda: cs.tune(array(), target, 0.01).array.conductance / target


def command(cs, *words):
    program = "from circuitsyn.cli.main import main; main()"
    line = [sys.executable, "-c", program, *(str(ROOT / word) if "/" in word else word for word in words)]
    return lambda: subprocess.run(line, check=True, capture_output=True).returncode + np.ones(1)


WORKS = {
    "linear-64": partial(linear, size=64),
    "linear-256": partial(linear, size=256),
    "linear-60-ohm": partial(linear, size=256, ohms=60.0),
    "linear-batch": partial(linear, size=256, vectors=1000),
    "yflash-read": partial(flash_read, size=256),
    "yflash-batch": partial(flash_read, size=128, vectors=200),
    "yflash-pulses": partial(flash_train, size=128, schedule=one_cell),
    "tune": tuning,
    "simulate": lambda cs: command(cs, "simulate", "netlists/yflash.toml"),
    "fit": lambda cs: command(cs, "fit", "fn-iv", "fits/fn-iv.csv"),
    "ngspice-read": partial(flash_read, size=64, engine="ngspice"),
    "ngspice-train": partial(flash_train, size=16, schedule=both_ways, engine="ngspice"),
}


def measure(name):
    """In a process of its own. Work that takes many seconds is not repeated."""
    import circuitsyn as cs

    work, times = WORKS[name](cs), []
    while sum(times[1:]) < SECONDS_IN_A_PROCESS and sum(times) < 8:
        start = time.perf_counter()
        result = work()
        times.append(time.perf_counter() - start)
    sys.stdout.buffer.write(pickle.dumps((statistics.median(times[1:] or times), result)))


def in_a_process(source, name, folder):
    line, environment = (
        [sys.executable, __file__, "--measure", name],
        os.environ | {"PYTHONPATH": str(source), "PYTHONDONTWRITEBYTECODE": ""},
    )
    return pickle.loads(
        subprocess.run(line, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE).stdout
    )


def spread(runs):
    times = sorted(1e3 * seconds for seconds, _ in runs)
    return statistics.median(times), f"{statistics.median(times):.4g} ms ({times[0]:.4g} to {times[-1]:.4g})"


def compare(earlier, name, folder):
    runs = [[in_a_process(source, name, folder) for source in (earlier, ROOT)] for _ in range(PROCESSES + 1)]
    old, new = zip(*runs[1:], strict=True)
    (then, then_text), (now, now_text) = spread(old), spread(new)
    difference = np.abs(new[0][1] - old[0][1]).max() / np.abs(old[0][1]).max()
    print(
        f"{name}: {then / now:.3g} times as fast; {now_text} against {then_text}; differs by {difference:.0e}"
    )


def main(revision, *names):
    if not set(names) <= WORKS.keys():
        sys.exit(f"choose from: {', '.join(WORKS)}")
    with tempfile.TemporaryDirectory() as earlier, tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(
            ["git", "archive", revision, "circuitsyn"], cwd=ROOT, check=True, stdout=subprocess.PIPE
        )
        subprocess.run(["tar", "-x", "-C", earlier], input=archive.stdout, check=True)
        for name in names or WORKS:
            compare(earlier, name, folder)
            sys.stdout.flush()


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    measure(sys.argv[2]) if sys.argv[1] == "--measure" else main(*sys.argv[1:])
