"""Time and peak memory of reading synthetic files, against their size and as a ratio to pandas.read_csv.

python benchmarks/reading.py [--rows 100000 1000000] [--repeats 1]

Linear cost shows as the same µs and bytes a row at every size. Each figure comes from a fresh process.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from circuitsyn.cli.console import print_table
from circuitsyn.measurements import read_tables

# For each form: its header, its row, and what pandas must be told to read it.
FORMS = {
    "clean CSV": ("t (s),V (V),I (nA)", "{:.6f},{:.6f},{:.6e}", {}),
    "decimal commas": ("t (s);V (V);I (nA)", "{:.6f};{:.6f};{:.6e}", {"sep": ";", "decimal": ","}),
    "EasyEXPERT": ("DataName, t, V, I", "DataValue, {:.6f}, {:.6f}, {:.6e}", {}),
    "text column": ("device,t (s),V (V),I (nA)", "left,{:.6f},{:.6f},{:.6e}", {}),
}


def write_file(path: Path, form: str, rows: int) -> None:
    header, row, options = FORMS[form]
    values = np.random.default_rng(0).random((rows, 3)).tolist()
    body = "".join(row.format(*numbers) + "\n" for numbers in values)
    path.write_text(header + "\n" + body.replace(".", options.get("decimal", ".")))


def peak_bytes() -> int:
    # On Linux ru_maxrss is inherited from the parent, which would hide a small peak.
    if sys.platform == "linux":
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def measure(path: Path, form: str, peer: bool) -> tuple[float, int, float]:
    """Seconds, added peak bytes, and the sum of the last column to show that both read the same."""
    before, start = peak_bytes(), time.perf_counter()
    if peer:
        last = pd.read_csv(path, **FORMS[form][2]).iloc[:, -1].to_numpy()
    else:
        last = read_tables(path)[0].columns[-1].values
    return time.perf_counter() - start, max(peak_bytes() - before, 1), float(last.sum() / last[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--rows", type=int, nargs="+", default=[100_000, 1_000_000])
    parser.add_argument("--repeats", type=int, default=1)
    arguments = parser.parse_args()
    results = []
    with (
        tempfile.TemporaryDirectory() as folder,
        ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool,
    ):
        path = Path(folder) / "synthetic.csv"
        for form in FORMS:
            for rows in arguments.rows:
                write_file(path, form, rows)
                (seconds, memory, total), (peer_seconds, peer_memory, peer_total) = (
                    min(pool.submit(measure, path, form, peer).result() for _ in range(arguments.repeats))
                    for peer in (False, True)
                )
                np.testing.assert_allclose(total, peer_total, rtol=1e-9)
                times = (f"{seconds:.3f}", f"{1e6 * seconds / rows:.2f}", f"{seconds / peer_seconds:.1f}")
                results.append((form, rows, *times, memory // rows, f"{memory / peer_memory:.1f}"))
    print_table(("form", "rows", "s", "µs/row", "time ÷ pandas", "bytes/row", "memory ÷ pandas"), results)


if __name__ == "__main__":
    main()
