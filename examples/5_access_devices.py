"""How large can an array be? Worst-case margins of passive, 1S1R and 1T1R cells, with illustrative values."""

from pathlib import Path

from matplotlib.figure import Figure

import circuitsyn as cs

figure = Figure(figsize=(9, 3.6), layout="constrained")
axes = figure.subplots(1, 2)
for access in (None, cs.Selector(), cs.AccessTransistor()):
    found = cs.margins(cs.Memristor(), (2, 4, 8, 16, 32, 64, 128), access=access, wire_resistance=2.5)
    found.plot(ax=axes)
    print(f"{found.label}: at 128×128, read {found.read[-1]:.2f} and write {found.write[-1]:.2f}")
Path("out").mkdir(exist_ok=True)
figure.savefig("out/margins.png", dpi=150)
