"""What the wires will take from a layer, found on its heaviest tile before any cell is programmed."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuitsyn.arrays import Crossbar
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws
from circuitsyn.chips.placement import Sheet
from circuitsyn.chips.programming import reads_of, set_to
from circuitsyn.chips.settings import Technology
from circuitsyn.devices.laws import Floats
from circuitsyn.synapses.checking import read_error
from circuitsyn.wiring import Wires, Wiring

HEAVY = 0.1  # of the weights, lost in the wires
MOST_HEADROOM, HALVINGS, PROBE = 30.0, 7, 0.1


class WireLoad(NamedTuple):
    """With every row at `volts`, the worst cell loses `drop` volts. `loss` is the rms share of the weights
    that the wires take. `headroom` is how far the weights must shrink for programming to make up for that.
    """

    volts: float = 0.0
    drop: float = 0.0
    loss: float = 0.0
    headroom: float = 1.0


def heaviest_tile(sheet: Sheet, targets: Floats) -> tuple[int, Floats]:
    """The number of the tile whose wires carry most, and its part of `targets`."""
    used = sheet.technology.range
    resting = 2 * max(used.ends[0], 0) / used.span
    parts = [targets[slice_, group, rows, outputs] for slice_, group, rows, outputs in sheet.tiles()]
    number = int(np.argmax([np.abs(part).sum() + (resting + 1e-6) * part.size for part in parts]))
    return number, parts[number]


def wire_load(sheet: Sheet, targets: Floats) -> WireLoad:
    technology = sheet.technology
    if not technology.settings.wire_resistance:
        return WireLoad()
    tile = heaviest_tile(sheet, targets)[1].astype(float)
    load = load_of(technology, set_to(technology, tile))
    return load._replace(headroom=_headroom(technology, tile)) if technology.makes_up_for_wires else load


def load_of(technology: Technology, tile: Wiring) -> WireLoad:
    (rows, columns), ohms = tile.shape, technology.settings.wire_resistance
    reads = reads_of(technology, tile, columns // technology.cells_per_weight)
    array = Crossbar.standing_for(replace(tile, wires=Wires(ohms, ohms)), Periphery(), Draws(0, 0.0), 1.0)
    volts = technology.volts + technology.two_step * technology.device.read_voltage
    drop = float(np.abs(array.read_maps(np.full(rows, volts))["drop"]).max())
    return WireLoad(volts, drop, read_error(reads.linear, reads.held))


def _headroom(technology: Technology, tile: Floats) -> float:
    """The least by which a cell in the far corner can still stand for the largest weight."""

    def far_share(weights: Floats) -> float:
        seen = []
        for weights[0, -1] in (1 - PROBE, 1.0):
            seen.append(reads_of(technology, set_to(technology, weights), tile.shape[1]).linear[0, -1])
        return float(seen[1] - seen[0]) / PROBE

    low, high = 1.0, min(1 / max(far_share(tile.copy()), 1e-6), MOST_HEADROOM)
    for _ in range(HALVINGS):
        if high < 1.03 * low:
            break
        middle = (low * high) ** 0.5
        # A typical cell is raised by less than the far one: by about the root of it.
        low, high = (low, middle) if middle * far_share(tile / middle**0.5) >= 1 else (middle, high)
    return max(high, 1.0)


def wire_warning(technology: Technology, loads: dict[str, WireLoad]) -> str | None:
    name, load = max(loads.items(), key=lambda item: item[1].loss)
    settings = technology.settings
    if load.loss < HEAVY or (technology.makes_up_for_wires and load.headroom < MOST_HEADROOM):
        return None
    mends = "" if technology.makes_up_for_wires else ", or verify=array to make up for the wires"
    # A signed cell draws far more than the difference that is its weight.
    size = f" of up to {technology.range.ends[1] * 1e6:,.4g} µS" * (technology.cells_per_weight == 2)
    outcome = "may fall to chance" if load.loss > 4 * HEAVY else "may lose accuracy"
    return (
        f"The wires take {load.loss:.0%} of the weights of layer {name}. Cells{size} "
        f"on {settings.wire_resistance:g} Ω segments give a voltage "
        f"drop of {load.drop * 1e3:.3g} mV, of the {load.volts * 1e3:.4g} mV applied, at the worst cell with "
        f"all rows driven. A network that was not trained for this {outcome}. Use smaller tiles, a lower "
        f"span or a lower wire_resistance{mends}."
    )
