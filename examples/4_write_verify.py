"""Signed weights tuned into imperfect Y-flash pairs, then used through converters."""

import numpy as np

import circuitsyn as cs

rng = np.random.default_rng(0)
cell, weights, volts = cs.YFlash(), rng.uniform(-1, 1, (6, 3)), rng.uniform(-0.01, 0.01, 6)
wanted = cs.Crossbar.from_weights(cell, weights)
fresh = cs.Crossbar(
    cell,
    np.full(wanted.shape, cell.g_max),
    differential=True,
    wire_resistance=2.0,
    spread={"va": 0.03},
    cycle_spread=0.1,
    dac=cs.Converter(8, -0.01, 0.01),
    adc=cs.Converter(10, -3e-7, 3e-7),
)

tuning = cs.tune(fresh, wanted.conductance)
print(f"{len(tuning.schedule)} pulses, error {np.abs(tuning.error).max():.2%}, missed {tuning.unconverged}")
print("array:", tuning.array.read(volts, small_signal=True) / wanted.weight_scale)
print("exact:", volts @ weights)
