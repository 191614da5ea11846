"""How much do the wires cost? A linear read on both engines, and against ideal wires."""

import numpy as np

import circuitsyn as cs

rng = np.random.default_rng(0)
conductance, volts = rng.uniform(1e-6, 50e-6, (16, 16)), rng.uniform(0, 0.2, 16)

for ohms in (0.0, 1.0, 10.0, 100.0):
    array = cs.Crossbar(cs.Resistor(), conductance, wire_resistance=ohms)
    fast, spice = array.read(volts), array.read(volts, engine="ngspice")
    lost, apart = 1 - fast.sum() / (volts @ conductance).sum(), np.abs(fast / spice - 1).max()
    print(f"{ohms:5g} ohm segments: {lost:6.2%} of the current lost; engines {apart:.0e} apart")
