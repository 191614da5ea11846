"""Which bias scheme disturbs least, and at what cost in energy? One SET in an array of warm ReRAM cells."""

import numpy as np

import circuitsyn as cs

array = cs.Crossbar(cs.ThermalReRAM(), np.full((16, 16), 3e-5), state={"rise": 40.0}, wire_resistance=2.0)
for scheme in ("half", "third", "floating"):
    result = array.run([cs.Pulse("set", rows=3, columns=12, scheme=scheme)])
    written = result.conductance[-1, 3, 12] - result.conductance[0, 3, 12]
    worst = np.abs(result.disturb).max() / written
    print(f"{scheme:>8}: wrote {written:.2e} S, worst disturb {worst:.3%} of that, {result.energy[0]:.2e} J")
