"""`fit retention` on a random half of measured cells, held against the other half. It times nothing.

    python benchmarks/retention.py FOLDER [SPLITS]

FOLDER has techB_relax_10k.tsv.gz and techB_bake.tsv.gz, of github.com/akashlevy/RRAM-Relaxation-Master-Model.
Each case is one quartile of the starting conductance, at one time up to 1,000 s or after one bake. Beside the
card stands the fitted half itself, whose misses are those of sampling alone.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import circuitsyn as cs

if len(sys.argv) < 2:
    sys.exit(__doc__)
warnings.simplefilter("ignore", cs.ModelWarning)
relaxed, baked = (
    pd.read_csv(Path(sys.argv[1], f"techB_{name}.tsv.gz"), sep="\t", names=["cell", "time", "R", "G", *more])
    for name, more in (("relax_10k", ["G0", "range", "nominal time"]), ("bake", ["temperature (°C)"]))
)


def cases(cells):
    """The start, the change, the seconds and the kelvin of each."""
    for seconds, rows in relaxed[cells[relaxed.cell]].groupby("nominal time"):
        if 0 < seconds <= 1000:
            yield rows.G0.to_numpy(), (rows.G - rows.G0).to_numpy(), seconds, None
    for celsius, rows in baked[cells[baked.cell]].groupby("temperature (°C)"):
        start, end = rows.G[rows.time == 0].to_numpy(), rows.G[rows.time > 0].to_numpy()
        yield start, end - start, 3600.0, celsius + 273.15


def moments(start, change):
    return pd.Series(change).groupby(pd.qcut(start, 4, labels=False)).agg(["mean", "std"]).to_numpy()


misses = {"card": [], "fitted half": []}
for split in range(int(sys.argv[2]) if len(sys.argv) > 2 else 20):
    half = np.random.default_rng(split).random(relaxed.cell.max() + baked.cell.max()) < 0.5
    device = cs.fit("retention", [table[half[table.cell]] for table in (relaxed, baked)]).card.to_device()
    for seen, (start, change, seconds, kelvin) in zip(cases(half), cases(~half), strict=True):
        copies = np.tile(start, 10).clip(*device.conductance_range())  # so that the draws add little noise
        array = cs.Crossbar(device, [copies], seed=split)
        true, aged = moments(start, change), (array.aged(seconds, kelvin).conductance - array.conductance)[0]
        for name, found in (("card", moments(copies, aged)), ("fitted half", moments(*seen[:2]))):
            misses[name] += list(np.abs(found - true) / true[:, 1:])
for name, rows in misses.items():
    mean, deviation = np.transpose(rows)
    by_split = ((mean < 0.2) & (deviation < 0.25)).reshape(-1, 40).all(axis=1)
    print(
        f"{name}: means miss by {np.median(mean):.3f} deviations (at worst {mean.max():.2f}), and deviations "
        "by "
        f"{np.median(deviation):.1%} (at worst {deviation.max():.0%}); {np.sum(deviation >= 0.25)} of "
        f"{len(rows)} cases are over 25 %; {by_split.sum()} of {len(by_split)} splits have none over the "
        "limits"
    )
