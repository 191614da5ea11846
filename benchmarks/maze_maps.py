"""The heat maps of Pande et al., figures 8 and 9, at full size. It times nothing and takes some minutes.

python benchmarks/maze_maps.py [GRID...]
"""

import sys

from circuitsyn.learning import learn

for grid in map(int, sys.argv[1:] or (3, 5, 7, 10)):
    metrics = learn("maze", grid=grid, maps=True, out=f"out/maze-{grid}").metrics
    print(f"\n{grid}×{grid}")
    for name, value in metrics.items():
        if not isinstance(value, dict):
            print(f"  {name}: {value:.3g}")
    for across in ("variability", "alpha"):
        found = metrics[f"{across}_map"]
        print(f"  episodes (share reached) for {across} {found[across]}")
        for gamma, means, shares in zip(found["gamma"], found["episodes"], found["reached"], strict=True):
            cells = (f"{mean:6.0f} ({share:.2f})" for mean, share in zip(means, shares, strict=True))
            print(f"    γ = {gamma:<4}", *cells)
    print(" ", metrics["discount"], flush=True)
