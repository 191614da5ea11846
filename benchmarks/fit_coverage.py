"""How often fits converge unaided, and how often their 95 % intervals hold the truth.

    OMP_NUM_THREADS=1 python benchmarks/fit_coverage.py [--sets 200] [--seed 0] [CASE...]

Every set has its own true values, noise level and noise. No range and no starting value is given.
"""

import argparse
import runpy
from collections import Counter
from pathlib import Path

import numpy as np

from circuitsyn.errors import CircuitsynError
from circuitsyn.fitting import fit

MAKERS = runpy.run_path(str(Path(__file__).parents[1] / "fits" / "make_examples.py"))


def spread(rng, low, high):
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def fn_decay(rng):
    v0, exponent, knee = rng.uniform(6, 9), rng.uniform(30, 55), spread(rng, 1e3, 1e6)
    truth = {"k1": np.exp(exponent) / knee, "k2": exponent * v0, "v0": v0}
    return "fn-decay", MAKERS["fn_decay"](rng, noise=spread(rng, 2e-4, 2e-3), **truth), truth


def fn_iv(rng):
    truth = {"k2": rng.uniform(140, 220), "a": spread(rng, 0.05, 0.5)}
    return "fn-iv", MAKERS["fn_iv"](rng, noise=spread(rng, 0.01, 0.08), **truth), truth


def yflash_iv(rng, knee="cell"):
    truth = {"slope": rng.uniform(0.04, 0.15), "vth": rng.uniform(1.2, 1.8)}
    noise = spread(rng, 0.01, 0.08)
    return "yflash-iv", MAKERS["yflash_iv"](rng, truth["slope"], [truth["vth"]], noise, knee=knee), truth


def yflash_pulses(rng, devices=6):
    truth = {"va": rng.uniform(22, 24.5), "beta": rng.uniform(10.5, 13.5), "xi": spread(rng, 1e-8, 3e-8)}
    sigmas = {"va_sigma": 0.6, "beta_sigma": 0.5} if devices > 1 else {"va_sigma": 0, "beta_sigma": 0}
    data = MAKERS["yflash_pulses"](rng, **truth, **sigmas, devices=devices, noise=spread(rng, 0.01, 0.05))
    return "yflash-pulses", data, truth | (sigmas if devices > 1 else {})


def yflash_vth(rng):
    truth = {"alpha": rng.choice([-1, 1]) * rng.uniform(0.5, 1), "tau": rng.uniform(5, 20)}
    truth["gamma"] = 1.5 - truth["alpha"] / 2
    return "yflash-vth", MAKERS["yflash_vth"](rng, noise=spread(rng, 2e-3, 1e-2), **truth), truth


def reram_dg(rng):
    polarity = str(rng.choice(["set", "reset"]))
    published = (0.143, 2.216, 0.8232, 0.4043) if polarity == "set" else (0.3124, 0.8064, 1.138, -0.8806)
    truth = {name: value * rng.uniform(0.7, 1.1) for name, value in zip("abcd", published, strict=True)}
    return "reram-dg", MAKERS["reram_dg"](rng, polarity, noise=spread(rng, 0.02, 0.1), **truth), truth


CASES = {
    "fn-decay": fn_decay,
    "fn-iv": fn_iv,
    "yflash-iv": yflash_iv,
    "yflash-iv-ekv": lambda rng: yflash_iv(rng, "ekv"),
    "yflash-pulses-one": lambda rng: yflash_pulses(rng, 1),
    "yflash-pulses-six": yflash_pulses,
    "yflash-vth": yflash_vth,
    "reram-dg": reram_dg,
}


def measure(case, sets, seed):
    """Counts of the fits that gave every parameter, and of the intervals that held each true value."""
    converged, covered = 0, Counter()
    for number in range(sets):
        kind, data, truth = CASES[case](np.random.default_rng([seed, number]))
        try:
            found = fit(kind, data).parameters
        except CircuitsynError:
            found = {}
        converged += truth.keys() <= found.keys()
        for name, value in truth.items():
            covered[name] += bool(
                name in found and found[name].interval[0] <= value <= found[name].interval[1]
            )
    return converged, covered


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--sets", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    if options.sets < 1 or set(options.cases) - CASES.keys():
        parser.error(f"give at least one set, and cases from: {', '.join(CASES)}")
    missed = False
    print("| Case | Converged | 95 % intervals that hold the truth |\n|---|---|---|")
    for case in options.cases or CASES:
        converged, covered = measure(case, options.sets, options.seed)
        shares = {name: 100 * count / options.sets for name, count in covered.items()}
        missed |= converged < 0.99 * options.sets or not all(90 <= share <= 99 for share in shares.values())
        listed = ", ".join(f"`{name}` {share:.1f} %" for name, share in shares.items())
        print(f"| {case} | {converged}/{options.sets} | {listed} |", flush=True)
    raise SystemExit("missed: 99 % must converge, and coverage lie in 90 to 99 %" if missed else 0)


if __name__ == "__main__":
    main()
