"""The letters experiment over many seeds, beside the paper's 29 epochs and 4 nW.

    python benchmarks/letters_seeds.py [--seeds 20] [--device DEVICE|CARD]

Exits with 1 if under 95 % of the seeds reach zero errors.
"""

import argparse
import statistics
import sys

from circuitsyn.learning import learn


def summary(values: list[float], scale: float = 1.0) -> str:
    if not values:
        return "none"
    low, mean, high = (scale * pick(values) for pick in (min, statistics.fmean, max))
    return f"mean {mean:.4g}, from {low:.4g} to {high:.4g}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--device")
    options = parser.parse_args()
    runs = [learn("letters", seed=seed, device=options.device).metrics for seed in range(options.seeds)]
    reached = {}
    for label, key in (("cells", "epochs"), ("ideal synapses", "ideal_epochs")):
        epochs = reached[key] = [run[key] for run in runs if run[key] is not None]
        print(
            f"{label}: {len(epochs)} of {len(runs)} reach zero errors; epochs: {summary(epochs)} (paper: 29)"
        )
    for label, key, scale, paper in (
        ("signal current of a cell, nA", "cell_current", 1e9, "67.4"),
        ("signal power of a weight, nW", "power_per_weight", 1e9, "4"),
        ("signal power over 30 patterns, µW", "power_over_patterns", 1e6, "3.6"),
        ("whole power of a weight, µW", "whole_power_per_weight", 1e6, "not given"),
    ):
        print(f"{label}: {summary([run[key] for run in runs], scale)} (paper: {paper})")
    return 0 if len(reached["epochs"]) >= 0.95 * len(runs) else 1


if __name__ == "__main__":
    sys.exit(main())
