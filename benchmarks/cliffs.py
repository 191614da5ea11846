"""Walk size, wires and pulse width in small steps, and give the worst rise of the time for a cell.

    python benchmarks/cliffs.py [DEVICE...]

A time is the least of a few runs. The two sides of the worst step are then timed again, in turn, so that
another program's burst does not count as a cliff. Exits with 1 if a step more than doubles the time.
"""

import sys
import time
from functools import partial

import numpy as np

import circuitsyn as cs
from circuitsyn.devices.registry import BUILT_IN

SIZES = np.unique(np.geomspace(16, 512, 21).round().astype(int)).tolist()
OHMS = np.geomspace(0.1, 300, 31).tolist()
WIDTHS = np.geomspace(0.01, 100, 33).tolist()  # times the usual
MOST_RISE, SECONDS_FOR_A_POINT = 2.0, 0.05


def array_of(device, size, ohms):
    high = device.weight_range()[1]
    g = np.random.default_rng(0).uniform(0.15 * high, 0.85 * high, (size, size))
    g[:, size // 2] = high / 2  # the cells that are pulsed, whose physics must not change with the size
    return cs.Crossbar(device, g, wire_resistance=ohms)


def read(device, size=128, ohms=1.0):
    array = array_of(device, size, ohms)
    volts = device.read_voltage * np.random.default_rng(1).uniform(0.95, 1.05, size)
    return lambda: array.read(volts), size**2


def pulses(device, size=64, ohms=1.0, width=1.0):
    array, schedule = array_of(device, size, ohms), []
    for name, operation in device.operations().items():
        row = None if operation.whole_columns else size // 2
        schedule.append(cs.Pulse(name, row, size // 2, width=width * operation.width))
    return lambda: array.run(schedule, history=False), size**2


def seconds_for_a_cell(work, cells):
    times = []
    while sum(times) < SECONDS_FOR_A_POINT or (len(times) < 3 and sum(times) < 1):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times) / cells


def walk(make, setting, values):
    """The worst rise, the values on its two sides, and the times for a cell at all values."""
    make(**{setting: values[0]})[0]()  # compiles
    times = np.array([seconds_for_a_cell(*make(**{setting: value})) for value in values])
    timed_again = set()
    while (worst := int(np.argmax(times[1:] / times[:-1]))) not in timed_again:
        timed_again.add(worst)
        sides = [make(**{setting: value}) for value in values[worst : worst + 2]]
        for _ in range(2):
            again = [seconds_for_a_cell(*side) for side in sides]
            times[worst : worst + 2] = np.minimum(times[worst : worst + 2], again)
    return times[worst + 1] / times[worst], values[worst : worst + 2], times


def main(*names):
    if not set(names) <= BUILT_IN.keys():
        sys.exit(f"choose from: {', '.join(BUILT_IN)}")
    rises = []
    for name in names or BUILT_IN:
        device = cs.Card.from_preset(name).to_device()
        walks = [(read, "size", SIZES), (read, "ohms", OHMS)]
        if device.operations():
            walks += [(pulses, "size", SIZES), (pulses, "ohms", OHMS), (pulses, "width", WIDTHS)]
        for work, setting, values in walks:
            rise, (low, high), times = walk(partial(work, device), setting, values)
            rises.append(rise)
            print(
                f"{name}, {work.__name__} over {setting}: at worst {rise:.2f} times, from {low:.3g} to "
                f"{high:.3g}; {1e9 * times.min():.0f} to {1e9 * times.max():.0f} ns a cell",
                flush=True,
            )
    sys.exit(int(max(rises) > MOST_RISE))


if __name__ == "__main__":
    main(*sys.argv[1:])
