"""Resident memory of a sweep and its worker over 1,000 runs.

    python benchmarks/sweep_memory.py [--runs 1000] [--engine fast|ngspice]

Exits with 1 if it grows by over 5 % after the first tenth of the runs.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import psutil

from circuitsyn.sweeps import sweep

DESIGN = Path(__file__).resolve().parents[1] / "examples" / "sweeps" / "open-loop.toml"
ALLOWED = 0.05


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=1000)
    parser.add_argument("--engine", default="fast")
    options, own, totals = parser.parse_args(), psutil.Process(), []

    def measure(done: int, total: int) -> None:
        if done and done % max(total // 10, 1) == 0:
            parent, workers = own.memory_info().rss, sum(p.memory_info().rss for p in own.children())
            totals.append(parent + workers)
            print(f"{done:6} runs: sweep {parent / 1e6:.1f} MB, its processes {workers / 1e6:.1f} MB")

    with tempfile.TemporaryDirectory() as scratch:
        keys = {"engine": options.engine, "samples": options.runs, "draw": ["spread", "uncertainty"]}
        result = sweep(DESIGN, scratch, workers=1, progress=measure, **keys)
    growth = max(totals) / totals[0] - 1
    print(f"growth {growth:.2%}; {result.failed} runs failed")
    return 0 if growth <= ALLOWED and not result.failed else 1


if __name__ == "__main__":
    sys.exit(main())
