"""Fit half of the 96 measured Y-flash cells, and predict the pulse counts of the other half.

    python benchmarks/fit_prediction.py data_device2device_prog_erase.txt

The file is from Wang et al. (2022): github.com/wangweifcc/memristive_dbn_yflash. The prediction is an
array that draws its cells from the card's population, pulsed on the fast engine between 1 µS and 1 nS.
"""

import argparse

import numpy as np
from scipy.stats import ks_2samp, spearmanr

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.fitting import fit
from circuitsyn.fitting.yflash.cell import charge_at
from circuitsyn.measurements import find_curves, read_tables

ENDS = {"program": (1e-6, 1e-9), "erase": (1e-9, 1e-6)}
CELLS, MOST_PULSES = 1000, 150


def as_columns(curve):
    names = {"device": "device", "operation": "operation", "pulse width (s)": "pulse_width"}
    constants = {name: np.full(len(curve), curve.constants[key]) for name, key in names.items()}
    return constants | {"pulse": curve["pulse"], "G (S)": curve["conductance"]}


def predicted_counts(card, operation):
    """Pulses until each drawn cell has passed the far end, as the measurement counted them."""
    cell, (start, end) = card.to_device(), ENDS[operation]
    charge = np.full((1, CELLS), charge_at(cell, cell.read_voltage, start * cell.read_voltage))
    array = Crossbar(cell, state={"charge": charge}, spread=card.population, seed=0)
    charges = array.run([Pulse(operation, repeat=MOST_PULSES)]).states["charge"][:, 0]
    return np.sum(np.sign(end - start) * (cell.chord_conductance({"charge": charges}) - end) < 0, axis=0)


def summary(counts):
    return "{:g} ({:g} to {:g})".format(*np.quantile(counts, [0.5, 0.05, 0.95], method="nearest"))


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("file")
    curves = find_curves(read_tables(parser.parse_args().file), "yflash-pulses")
    devices = list(dict.fromkeys(curve.constants["device"] for curve in curves))
    print("| Fitted on | Pulses | Predicted | Measured | Inside the predicted 90 % | Kolmogorov–Smirnov p |")
    print("|---|---|---|---|---|---|")
    together = []
    for name, half in (("odd cells", devices[::2]), ("even cells", devices[1::2])):
        card = fit("yflash-pulses", [as_columns(c) for c in curves if c.constants["device"] in half]).card
        others = [curve for curve in curves if curve.constants["device"] not in half]
        pairs = []
        for operation in ENDS:
            measured = np.array([len(c) - 1 for c in others if c.constants["operation"] == operation])
            predicted = predicted_counts(card, operation)
            low, high = np.quantile(predicted, [0.05, 0.95], method="nearest")
            inside = np.sum((measured >= low) & (measured <= high))
            p = ks_2samp(predicted, measured).pvalue
            cells = name, operation, summary(predicted), summary(measured), f"{inside} of {len(measured)}"
            print(f"| {' | '.join(cells)} | {p:.2g} |")
            pairs.append((predicted, measured))
        together.append((name, *(spearmanr(*both).statistic for both in zip(*pairs, strict=True))))
    for name, predicted, measured in together:
        print(f"Rank correlation of the counts, {name}: {predicted:.2f} predicted, {measured:.2f} measured")


if __name__ == "__main__":
    main()
