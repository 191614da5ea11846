"""How the time and the memory of `tune` grow with the size of a Y-flash array on 1 ohm wires.

    python benchmarks/tuning.py [SIZE...]

Each run is a fresh process. The conductances and the targets are random.
"""

import multiprocessing
import resource
import sys
import time

import numpy as np

import circuitsyn as cs


def tuned(size, at_once):
    for side in (16, size):  # the first only loads the compiled code
        start, target = np.random.default_rng(0).uniform(1e-6, 6e-6, (2, side, side))
        began = time.perf_counter()
        tuning = cs.tune(cs.Crossbar(cs.YFlash(), start, wire_resistance=1.0), target, at_once=at_once)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return time.perf_counter() - began, megabytes, len(tuning.schedule), len(tuning.unconverged)


def main(*sizes):
    for at_once in ("cell", "row"):
        first = None
        for size in sizes or (64, 128, 256):
            with multiprocessing.get_context("spawn").Pool(1) as pool:
                seconds, megabytes, pulses, missed = pool.apply(tuned, (size, at_once))
            first = first or seconds
            print(
                f"{size}×{size}, a {at_once} at once: {seconds:.1f} s ({seconds / first:.1f} times the "
                "first), "
                f"{megabytes:.0f} MB, {pulses:,} pulses, {missed} cells missed",
                flush=True,
            )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
