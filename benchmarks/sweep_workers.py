"""Two workers against one, on the same ngspice runs. It needs two idle cores; the aim is 1.7 times.

    python benchmarks/sweep_workers.py [--runs 80]

The time is that of the whole `sweep` call, with the start of the workers, which takes some seconds and
keeps a short sweep under the aim.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

from circuitsyn.sweeps import sweep

DESIGN = Path(__file__).resolve().parents[1] / "examples" / "sweeps" / "open-loop.toml"
KEYS = {"engine": "ngspice", "draw": ["spread"], "set": {"array.rows": 4, "array.columns": 4}}
AIM = 1.7


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--runs", type=int, default=80)
    runs, seconds, tables = parser.parse_args().runs, {}, set()
    with tempfile.TemporaryDirectory() as scratch:
        sweep(DESIGN, Path(scratch, "warm"), workers=1, **KEYS)  # fills the caches of compiled code
        for workers in (1, 2):
            start = time.perf_counter()
            result = sweep(DESIGN, Path(scratch, str(workers)), workers=workers, samples=runs, **KEYS)
            seconds[workers] = time.perf_counter() - start
            tables.add(result.table.read_text())
            print(f"{workers} worker(s): {runs} runs in {seconds[workers]:.1f} s, {result.failed} failed")
    ratio, same = seconds[1] / seconds[2], len(tables) == 1
    print(
        f"two workers give {ratio:.2f} times one (aim: {AIM}); the tables {'are equal' if same else 'DIFFER'}"
    )
    return 0 if ratio >= AIM and same and not result.failed else 1


if __name__ == "__main__":
    sys.exit(main())
