"""One device's way from lab file to a validated array."""

import shutil
from dataclasses import dataclass
from pathlib import Path

from circuitsyn.arrays import Result
from circuitsyn.demo.examples import example
from circuitsyn.designs.design import Design
from circuitsyn.designs.outputs import save_simulation, simulation_files
from circuitsyn.files import replacing, write_text
from circuitsyn.fitting import Fit, fit
from circuitsyn.folders import results_folder
from circuitsyn.spice.subcircuit import library
from circuitsyn.validation import Comparison, compare
from circuitsyn.validation.plots import save_overlays

# For each device, the kind of fit and the files that go into its card, one after another.
FITS = {
    "fn-synapse": ("fn-decay", ("fn-decay",)),
    "yflash": ("yflash-pulses", ("yflash-pulses",)),
    "thermal-reram": ("reram-dg", ("reram-set", "reram-reset")),
}


@dataclass(frozen=True)
class Chain:
    device: str
    folder: Path
    fits: dict[str, Fit]
    design: Design
    comparison: Comparison
    result: Result


def _design_with_card(device: str) -> str:
    before, _, after = (
        example("netlists", f"{device}.toml").read_text(encoding="utf-8").partition("[device]\n")
    )
    return f'{before}[device]\ncard = "card.json"\n\n{after[after.index("[array]") :]}'


def run_chain(device: str, out: Path) -> Chain:
    folder, (kind, names) = out / device, FITS[device]
    fits: dict[str, Fit] = {}
    card = None
    for name in names:
        with replacing(folder / f"{name}.csv") as scratch:
            shutil.copyfile(example("fits", f"{name}.csv"), scratch)
        fits[name] = fit(kind, folder / f"{name}.csv", base=card)
        fits[name].save(folder / f"fit-{name}")
        card = fits[name].card
        card.save(folder / "card.json")

    design = Design.load(write_text(folder / "design.toml", _design_with_card(device)))
    write_text(folder / "cell.lib", library(design.card))
    design.write_netlist(folder / "array.cir")
    with results_folder(folder / "simulation", "simulate", simulation_files()) as place:
        save_simulation(design, result := design.run(), place)
    comparison = compare("fitted array", design.array, design.schedule)
    save_overlays([comparison], folder)
    return Chain(device, folder, fits, design, comparison, result)
