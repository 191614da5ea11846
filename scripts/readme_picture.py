"""Draw docs/engines.png: pulse trains through the wires of a 3×3 array, on both engines."""

from pathlib import Path

import circuitsyn as cs
from circuitsyn.plotting.figures import panels, save
from circuitsyn.validation import compare
from circuitsyn.validation.plots import draw_overlay
from circuitsyn.validation.suite import sample_array, write_train

DEVICES = {
    "FN synapse": cs.FNSynapse(),
    "Y-flash": cs.YFlash.preset("wang-2022"),
    "1T-1H-1M thermal ReRAM": cs.ThermalReRAM(),
}

figure, axes = panels(1, 3, size=(3.8, 2.9))
for panel, (title, device) in zip(axes, DEVICES.items(), strict=True):
    array = sample_array(device, (3, 3), wire_resistance=5)
    draw_overlay(panel, compare(title, array, write_train(array, 10)).overlays[1])
    panel.set_title(title)
save(figure, Path(__file__).parents[1] / "docs" / "engines.png")
