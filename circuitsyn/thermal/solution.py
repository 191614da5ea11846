"""The array's response to its middle heater, and the lumped figures taken from it."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import checks
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.thermal.card import thermal_card
from circuitsyn.thermal.current import joule_heat
from circuitsyn.thermal.geometry import Geometry
from circuitsyn.thermal.heat import HeatFlow, heat_flow
from circuitsyn.thermal.mesh import Mesh
from circuitsyn.thermal.stack import QUARTERS, Stack

PAPER_PULSE = 60e-9

FIGURES = {
    "heater_resistance": ("ohm", "the rod and its two lines"),
    "thermal_resistance": ("K/W", "steady rise of the ReRAM for each heater watt"),
    "thermal_time": ("s", "mean delay of the ReRAM's rise"),
    "slowest_time": ("s", "time constant of the last of the cooling"),
    "lumped_error": ("1", "largest miss of that one RC on the step response, over the steady rise"),
    "crosstalk_side": ("1", "steady rise of a side neighbour over the heated ReRAM's: mean of the next two"),
    "crosstalk_row": ("1", "the same along the shared electrode"),
    "crosstalk_column": ("1", "the same along the top and bottom electrodes"),
    "crosstalk_diagonal": ("1", "the same for a diagonal neighbour"),
    "self_coupling": ("1", "rise of the ReRAM over the heater's, at the end of the pulse"),
    "coupling_side": ("1", "the same for a side neighbour: mean of the next two"),
    "coupling_row": ("1", "the same along the shared electrode"),
    "coupling_column": ("1", "the same along the top and bottom electrodes"),
    "coupling_diagonal": ("1", "the same for a diagonal neighbour"),
}


@dataclass(frozen=True, eq=False)
class Solution:
    """All rises are for one watt. `probes` holds each mode's steady part in a rod's or a filament's mean."""

    geometry: Geometry
    pulse: float
    refinement: float
    mesh: Mesh
    flow: HeatFlow
    probes: dict[str, Array]
    heater_resistance: float
    energy_error: float

    def rise(self, probe: str, time: ArrayLike, width: float = np.inf) -> Array:
        """K/W in heater, reram, row, column or diagonal, with the heater on from 0 to `width`."""
        return self.flow.levels(time, width) @ self.probes[probe]

    def figures(self) -> dict[str, float]:
        """The values that FIGURES describes."""
        steady = {name: parts.sum() for name, parts in self.probes.items()}
        # Before heat reaches a neighbour, its modes cancel only to rounding.
        pulsed = {name: max(float(self.rise(name, self.pulse)), 0.0) for name in self.probes}
        figures = {
            "heater_resistance": self.heater_resistance,
            "thermal_resistance": steady["reram"],
            "thermal_time": self.probes["reram"] @ self.flow.times / steady["reram"],
            "slowest_time": self.flow.times.max(),
            "self_coupling": pulsed["reram"] / pulsed["heater"],
        }
        spans = np.geomspace(0.01, 20, 400)
        response = self.rise("reram", spans * figures["thermal_time"]) / steady["reram"]
        figures["lumped_error"] = np.abs(response + np.expm1(-spans)).max()
        for kind, rises, reference in (("crosstalk", steady, "reram"), ("coupling", pulsed, "heater")):
            rises["side"] = (rises["row"] + rises["column"]) / 2
            for place in ("side", "row", "column", "diagonal"):
                figures[f"{kind}_{place}"] = max(rises[place] / rises[reference], 0.0)
        return {name: float(figures[name]) for name in FIGURES}

    def card(self, base: Card | None = None) -> Card:
        """`base`, by default the projected preset, with these thermal values and a drive to suit them."""
        source = {
            "geometry": self.geometry.model_dump(),
            "pulse": self.pulse,
            "refinement": self.refinement,
            "cells": self.mesh.size,
        }
        return thermal_card(self.figures(), source, base)


def solve(geometry: Geometry, *, pulse: float = PAPER_PULSE, refinement: float = 1.0) -> Solution:
    """Couplings are taken at the end of a `pulse`, in seconds. `refinement` divides every cell's size."""
    pulse = checks.number("pulse", pulse, 1e-10, 1e3)
    stack = Stack(geometry)
    mesh = stack.mesh(refinement)
    watts, current = joule_heat(mesh, *stack.heater_circuit(mesh))
    flow = heat_flow(mesh, *stack.thermal_properties(mesh), watts / (QUARTERS * current))

    boxes = {
        "heater": stack.rod(),
        "reram": stack.filament(),
        "row": stack.filament(1, 0),
        "column": stack.filament(0, 1),
        "diagonal": stack.filament(1, 1),
    }
    volumes = {name: mesh.volumes * mesh.inside(box) for name, box in boxes.items()}
    probes = {name: flow.summed(volume / volume.sum()) for name, volume in volumes.items()}

    times = (pulse, *(flow.times.max() * np.array([0.1, 1, 100])))
    error = max(abs(watts.sum() / current - 1), flow.imbalance(times).max())
    return Solution(geometry, pulse, refinement, mesh, flow, probes, 1 / (QUARTERS * current), float(error))
