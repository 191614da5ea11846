"""A 1T-1H-1M array in a PySpice circuit, with access transistors from a model library and LIF neurons.

Two equal cells share a row. One is heated, both get a SET pulse, and a read then makes the neuron on
the heated cell's column fire faster. The library and the neuron's values are illustrative.
"""

from pathlib import Path

import numpy as np
from PySpice.Spice.Netlist import Circuit

import circuitsyn as cs
from circuitsyn.circuits import LIFNeuron, Transistor, array_subcircuit, transient
from circuitsyn.plotting import figures

out = Path("out/own-circuit")
out.mkdir(parents=True, exist_ok=True)
library = out / "process.lib"  # stands in for your foundry's
library.write_text("* BSIM4 with its default values\n.model nch nmos level=54 version=4.8\n")

array = cs.Crossbar(cs.ThermalReRAM.preset("pande-projected"), [[20e-6, 20e-6]], wire_resistance=2.0)
crossbar = array_subcircuit(array, transistor=Transistor("nch", width=4e-6, length=0.5e-6))
neuron = LIFNeuron(capacitance=0.5e-12, leak=1e6, threshold=0.5, refractory=20e-9)

circuit = Circuit("heat, write, read")
circuit.include(library)
circuit.subcircuit(crossbar)
circuit.subcircuit(neuron.subcircuit())
circuit.X("array", "crossbar", *crossbar.external_nodes)  # top_0 gate_0 bottom_0 bottom_1 heat_0 heat_1
circuit.V("gate", "gate_0", circuit.gnd, 1.2)
circuit.V("heat_0", "heat_0", circuit.gnd, "PWL(0 0 1n 0.3 400n 0.3 401n 0)")
circuit.V("heat_1", "heat_1", circuit.gnd, 0)
circuit.V("row", "top_0", circuit.gnd, "PWL(0 0 450n 0 450.1n 0.85 460n 0.85 460.1n 0 1u 0 1.001u 0.1)")
for j in range(2):
    circuit.X(f"neuron_{j}", "lif_neuron", f"bottom_{j}", f"spike_{j}")

waves = transient(circuit, stop=2e-6, step=2e-9)

time = waves["time"]
figure, axes = figures.panels(3, 1, size=(7.0, 2.0))
for j, label in enumerate(("heated cell", "its neighbour")):
    spikes = (np.diff(waves[f"v(spike_{j})"][time > 1e-6]) > 0.5).sum()
    conductance = waves[f"v(xarray.x0_{j}.g_us)"]
    print(f"{label}: {conductance[0]:.1f} to {conductance[-1]:.1f} µS, then {spikes} spikes in 1 µs")
    axes[0].plot(time * 1e6, waves[f"v(xarray.x0_{j}.rise)"], label=label)
    axes[1].plot(time * 1e6, conductance)
    axes[2].plot(time * 1e6, waves[f"v(xneuron_{j}.membrane)"])
for panel, name in zip(axes, ("own heating (K)", "conductance (µS)", "membrane (V)"), strict=True):
    panel.set_ylabel(name)
axes[0].legend()
axes[2].set_xlabel("time (µs)")
print("wrote", figures.save(figure, out / "waves.png"))
