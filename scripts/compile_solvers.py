"""Compile the solvers once, ahead of the tests, whose workers would each do that at the same time."""

import numpy as np

import circuitsyn as cs
from circuitsyn.synapses.tiled import TiledSynapses

for device in (cs.Resistor(), cs.YFlash()):
    array = cs.Crossbar(device, np.full((12, 12), 2e-6), wire_resistance=1.0)
    array.read(np.full(12, device.read_voltage))
    array.read(np.full((13, 12), device.read_voltage))
    array.run([cs.Read()])
cs.tune(array, 1e-6, max_rounds=2)
TiledSynapses(device, np.eye(2), 1.0, wire_resistance=1.0).read(np.eye(2))
