"""The maze of Pande et al., figures 8 and 9, at full size. It times nothing and takes some minutes.

    python benchmarks/maze_maps.py maps|discount [GRID...]

`maps` makes the paper's heat maps. `discount` asks only whether a middle γ is best, with more runs and no
variability: at the full heat, and with cells that stay under 400 K.
"""

import sys

from circuitsyn.learning import learn

FEW = {"runs": 400, "variabilities": [0.0], "alphas": []}
STUDIES = {"maps": {"": {}}, "discount": {"-hot": FEW, "-400K": FEW | {"max_temperature": 400.0}}}

if len(sys.argv) < 2 or sys.argv[1] not in STUDIES:
    sys.exit(__doc__)
for grid in map(int, sys.argv[2:] or (3, 5, 7, 10)):
    for name, settings in STUDIES[sys.argv[1]].items():
        metrics = learn("maze", grid=grid, maps=True, out=f"out/maze-{grid}{name}", **settings).metrics
        print(
            f"\n{grid}×{grid}{name}:",
            *(f"{k} {v:.4g};" for k, v in metrics.items() if not isinstance(v, dict)),
        )
        for across in ("variability", "alpha"):
            if found := metrics.get(f"{across}_map"):
                print(
                    f"  episodes (share reached) for {across} {found[across]}, up to "
                    f"{found['peak_temperature']:.0f} K"
                )
                for gamma, means, shares in zip(
                    found["gamma"], found["episodes"], found["reached"], strict=True
                ):
                    cells = (f"{mean:6.0f} ({share:.2f})" for mean, share in zip(means, shares, strict=True))
                    print(f"    γ = {gamma:<4}", *cells)
        print(" ", metrics["discount"], flush=True)
