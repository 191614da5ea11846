"""The fast engine beside its peers, in one run and at a checked accuracy.

    python benchmarks/arrays.py [NAME...]

Cells are 1-50 µS where the device allows it, on 1 ohm segments. Our time is the median of several runs
and includes building the array. Exits with 1 if an error is too large, or if memory passes 1 GB.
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
PROCESSES = 5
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


def selector_read():
    """A 1S1R read beside a Y-flash read, and against ngspice at a size that it can take."""
    flash, cell, options = cs.YFlash(), cs.Memristor(), {"wire_resistance": 1.0, "access": cs.Selector()}
    g_flash, g, volts = cells(flash, 256), RNG.uniform(5e-6, 50e-6, (256, 256)), RNG.uniform(0, 1, 256)
    runs = [
        (
            timed(read, flash, g_flash, inputs(flash, 256)),
            timed(lambda: cs.Crossbar(cell, g, tolerance=READ_ERROR, **options).read(volts)),
        )
        for _ in range(15)
    ]
    theirs, ours = (median_time(own) for own in zip(*runs, strict=True))
    small = cs.Crossbar(cell, g[:32, :32], tolerance=READ_ERROR, **options)
    error = relative_error(small.read(volts[:32]), small.read(volts[:32], "ngspice"))
    print(
        f"256×256 1S1R read: {ours * 1e3:.3g} ms, {ours / theirs:.2f} times a Y-flash read; error {error:.1e}"
    )
    return error <= READ_ERROR


def report(work, peer, runs, allowed):
    """`runs` holds, for each process, our time, the peer's and the error. Give whether that is `allowed`."""
    ours, theirs, errors = np.transpose(runs)
    ratios = theirs / ours
    over = f" ({ratios.min():,.0f} to {ratios.max():,.0f} over {len(runs)} processes)" * (len(runs) > 1)
    print(
        f"{work}: {np.median(ours) * 1e3:.3g} ms; {peer} {np.median(theirs):.3g} s; "
        f"{np.median(ratios):,.0f}×{over} at error {errors.max():.1e}",
        flush=True,
    )
    return errors.max() <= allowed


def in_processes(work, *arguments, count=PROCESSES):
    """One after another. A process's history of allocations can change its speed."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return [pool.apply(work, arguments) for _ in range(count)]


def median_time(runs):
    """Without the first run, which loads the compiled code."""
    return statistics.median(seconds for seconds, _ in runs[1:])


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
    ours = [timed(read, device, *problem) for problem in problems]
    theirs = [timed(badcrossbar_read, *problem) for problem in problems[:4]]
    error = max(relative_error(a[1], b[1]) for a, b in zip(ours, theirs, strict=False))
    return median_time(ours), median_time(theirs), error


def batch():
    device = cs.Resistor()
    g, volts = cells(device, 256), inputs(device, 1000, 256)
    ours = [timed(read, device, g, volts) for _ in range(6)]
    badcrossbar_read(cells(device, 4), np.ones(4))
    theirs, wanted = timed(lambda: volts @ badcrossbar_read(g, np.eye(256)))
    return median_time(ours), theirs, relative_error(ours[0][1], wanted)


def ngspice_read(device):
    g, volts = cells(device, 64), inputs(device, 64)
    ours = [timed(read, device, g, volts) for _ in range(22)]
    theirs, wanted = timed(read, device, g, volts, "ngspice")
    return median_time(ours), theirs, relative_error(ours[0][1], wanted)


def write_train(device):
    """100 pulses, each on another cell or column, in the device's own bias scheme."""
    g, operations = cells(device, 8), list(device.operations().items())
    schedule = []
    for n in range(100):
        name, operation = operations[n % 2]
        if isinstance(device, cs.ThermalReRAM) and n % 10 == 0:
            schedule.append(cs.Heat(RNG.uniform(0.2, 0.6, 8), RNG.uniform(0.2, 1, 8)))
        else:
            schedule.append(cs.Pulse(name, None if operation.whole_columns else n % 8, 7 * n // 3 % 8))

    def change(engine):
        result = cs.Crossbar(device, g, wire_resistance=1.0).run(schedule, engine)
        return [values - values[0] for values, _ in device.tracked(result.states).values()]

    ours = [timed(change, "fast") for _ in range(8)]
    theirs, wanted = timed(change, "ngspice")
    run = median_time(ours), theirs, max(map(relative_error, ours[0][1], wanted))
    return report(f"8×8 {device.name}, 100 pulses", "ngspice", [run], CHANGE_ERROR)


def reads(work, peer, *task):
    return report(work, peer, in_processes(*task), READ_ERROR)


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


def scaling(task, small, large):
    """Each size runs in a process of its own, so that the peak memory is its alone."""
    (quick, _), (slow, memory) = (
        in_processes(_seconds_and_memory, task, n, count=1)[0] for n in (small, large)
    )
    print(
        f"{large}×{large} yflash {task}: {slow:.3g} s, {slow / quick:.1f}× the time of {small}×{small}, "
        f"{memory / 1e6:.0f} MB",
        flush=True,
    )
    return memory < 1e9


BENCHMARKS = {
    "linear": lambda: reads("256×256 linear read", "badcrossbar", linear),
    "batch": lambda: reads("256×256, 1,000 vectors", "badcrossbar (identity)", batch),
    "read-resistor": lambda: reads("64×64 resistor read", "ngspice", ngspice_read, cs.Resistor()),
    "read-yflash": lambda: reads("64×64 yflash read", "ngspice", ngspice_read, cs.YFlash()),
    "read-1s1r": selector_read,
    "write-fn": lambda: write_train(cs.FNSynapse()),
    "write-yflash": lambda: write_train(cs.YFlash()),
    "write-thermal": lambda: write_train(cs.ThermalReRAM()),
    "large-read": lambda: scaling("read", 256, 1024),
    "large-deck": lambda: scaling("deck", 128, 512),
}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= BENCHMARKS.keys():
        sys.exit(f"choose from: {', '.join(BENCHMARKS)}")
    print(f"{platform.machine()}, {multiprocessing.cpu_count()} cores,", sys.version.split()[0], version())
    outcomes = [BENCHMARKS[name]() for name in sys.argv[1:] or BENCHMARKS]
    sys.exit(not all(outcomes))
