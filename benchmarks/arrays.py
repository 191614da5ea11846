"""The fast engine beside its peers, in one run and at a checked accuracy.

    python benchmarks/arrays.py [NAME...]

Cells are 1-50 µS where the device allows it, on 1 ohm segments. Our time is the median of several runs
and includes building the array. The first call, which compiles or loads the compiled code, is shown apart.
"""

import logging
import multiprocessing
import platform
import resource
import statistics
import sys
import tempfile
import time
import warnings
from pathlib import Path

import numpy as np

import circuitsyn as cs
from circuitsyn.spice.runner import version
from circuitsyn.validation.comparison import relative_error

READ_ERROR, CHANGE_ERROR = 1e-6, 0.01
RNG = np.random.default_rng(0)


def timed(work, *arguments):
    start = time.perf_counter()
    result = work(*arguments)
    return time.perf_counter() - start, result


def cells(device, size):
    low, high = device.conductance_range()
    return RNG.uniform(max(low, 1e-6), min(high, 50e-6), (size, size))


def inputs(device, *shape):
    spread = 1.0 if device.equations().reads_linearly else 0.03
    return device.read_voltage * RNG.uniform(1 - spread, 1, shape)


def read(device, g, volts, engine="fast"):
    return cs.Crossbar(device, g, wire_resistance=1.0, tolerance=READ_ERROR).read(volts, engine)


def report(work, first, ours, peer, theirs, error, allowed, target):
    ratio = theirs / ours
    verdict = "met" if ratio >= target and error <= allowed else "MISSED"
    print(
        f"{work}: {ours * 1e3:.3g} ms (first call {first:.2g} s); {peer} {theirs:.3g} s; "
        f"{ratio:,.0f}× at error {error:.1e}; target {target:,}× {verdict}",
        flush=True,
    )
    return verdict == "met"


def badcrossbar_read(g, volts):
    with warnings.catch_warnings(record=True):
        import badcrossbar
    logging.disable(logging.INFO)
    solution = badcrossbar.compute(
        np.atleast_2d(volts).T, 1 / g, 1.0, node_voltages=False, all_currents=False
    )
    return solution.currents.output


def linear():
    device = cs.Resistor()
    problems = [(cells(device, 256), inputs(device, 256)) for _ in range(41)]
    first = timed(read, device, *problems[0])[0]
    badcrossbar_read(cells(device, 4), np.ones(4))
    ours = [timed(read, device, *problem) for problem in problems]
    theirs = [timed(badcrossbar_read, *problem) for problem in problems[:5]]
    error = max(relative_error(a[1], b[1]) for a, b in zip(ours, theirs, strict=False))
    mine, peer = (statistics.median(seconds for seconds, _ in runs) for runs in (ours, theirs))
    return report("256×256 linear read", first, mine, "badcrossbar", peer, error, READ_ERROR, 1000)


def batch():
    device = cs.Resistor()
    g, volts = cells(device, 256), inputs(device, 1000, 256)
    (first, found), *rest = [timed(read, device, g, volts) for _ in range(6)]
    theirs, wanted = timed(lambda: volts @ badcrossbar_read(g, np.eye(256)))
    ours, error = statistics.median(seconds for seconds, _ in rest), relative_error(found, wanted)
    return report(
        "256×256, 1,000 vectors", first, ours, "badcrossbar (identity)", theirs, error, READ_ERROR, 20
    )


def against_ngspice_read(device, target):
    g, volts = cells(device, 64), inputs(device, 64)
    (first, found), *rest = [timed(read, device, g, volts) for _ in range(22)]
    theirs, wanted = timed(read, device, g, volts, "ngspice")
    ours, error = statistics.median(seconds for seconds, _ in rest), relative_error(found, wanted)
    return report(f"64×64 {device.name} read", first, ours, "ngspice", theirs, error, READ_ERROR, target)


def write_train(device):
    """100 pulses, each on another cell or column, in the device's own bias scheme."""
    g, operations = cells(device, 16), list(device.operations().items())
    schedule = []
    for n in range(100):
        name, operation = operations[n % 2]
        if isinstance(device, cs.ThermalReRAM) and n % 10 == 0:
            schedule.append(cs.Heat(RNG.uniform(0.2, 0.6, 16), RNG.uniform(0.2, 1, 16)))
        else:
            schedule.append(cs.Pulse(name, None if operation.whole_columns else n % 16, 7 * n // 3 % 16))

    def change(engine):
        result = cs.Crossbar(device, g, wire_resistance=1.0).run(schedule, engine)
        return [values - values[0] for values, _ in device.tracked(result.states).values()]

    (first, found), *rest = [timed(change, "fast") for _ in range(8)]
    theirs, wanted = timed(change, "ngspice")
    ours, error = statistics.median(seconds for seconds, _ in rest), max(map(relative_error, found, wanted))
    return report(
        f"16×16 {device.name}, 100 pulses", first, ours, "ngspice", theirs, error, CHANGE_ERROR, 300
    )


def _seconds_and_memory(task, size):
    device = cs.YFlash()
    with tempfile.TemporaryDirectory() as folder:

        def work(n):
            array, volts = (
                cs.Crossbar(device, cells(device, n), wire_resistance=1.0, tolerance=READ_ERROR),
                inputs(device, n),
            )
            if task == "deck":
                return timed(array.write_netlist, Path(folder) / "deck.cir", volts)[0]
            return timed(array.read, volts)[0]

        work(4)
        seconds = statistics.median(work(size) for _ in range(3))
    return seconds, peak_memory()


def peak_memory():
    """Bytes. Linux's ru_maxrss counts the parent's peak too."""
    if sys.platform == "darwin":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])


def scaling(task, small, large, most):
    """Each size runs in a process of its own, so that the peak memory is its alone."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        (quick, _), (slow, memory) = (
            pool.apply(_seconds_and_memory, (task, size)) for size in (small, large)
        )
    met = slow / quick <= most and memory < 1e9
    print(
        f"{large}×{large} yflash {task}: {slow:.3g} s, {slow / quick:.1f}× the time of {small}×{small}, "
        f"{memory / 1e6:.0f} MB; target {most}× and 1 GB {'met' if met else 'MISSED'}",
        flush=True,
    )
    return met


BENCHMARKS = {
    "linear": linear,
    "batch": batch,
    "read-resistor": lambda: against_ngspice_read(cs.Resistor(), 1000),
    "read-yflash": lambda: against_ngspice_read(cs.YFlash(), 10_000),
    "write-fn": lambda: write_train(cs.FNSynapse()),
    "write-yflash": lambda: write_train(cs.YFlash()),
    "write-thermal": lambda: write_train(cs.ThermalReRAM()),
    "large-read": lambda: scaling("read", 256, 1024, 100),
    # 16 times the cells, with a quarter's allowance for caches and longer names.
    "large-deck": lambda: scaling("deck", 128, 512, 20),
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= BENCHMARKS.keys():
        sys.exit(f"choose from: {', '.join(BENCHMARKS)}")
    print(f"{platform.machine()}, {multiprocessing.cpu_count()} cores,", sys.version.split()[0], version())
    outcomes = [BENCHMARKS[name]() for name in sys.argv[1:] or BENCHMARKS]
    sys.exit(not all(outcomes))
