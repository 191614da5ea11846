"""Bringing one piece of a layer's cells to its weights, and finding what they then give in a read.

Weights here are signed shares of a cell's span.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from circuitsyn.chips.settings import Technology
from circuitsyn.devices.laws import Floats
from circuitsyn.synapses.cells import Cells, fresh_cells
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.readings import Readings
from circuitsyn.synapses.tiled import TiledSynapses
from circuitsyn.synapses.tiles import Tiling
from circuitsyn.synapses.wires import TileWires
from circuitsyn.synapses.writing import can_be_written
from circuitsyn.wiring import Wiring

VERIFY_RANGE = 1.25  # spans: the ADC's full scale while it reads single cells
CORRECTIONS, CORRECTED = 12, 1e-4  # rounds in which set cells make up for the wires, and what is near enough
ENERGY_TERMS = ("fixed_energy", "linear_energy", "square_energy")


class Reads(NamedTuple):
    """(inputs, outputs) each. `linear` and `square` are through the wires, and `held` is without them.

    A signal s on a row costs joules @ (1, s, s²) for each output, so `joules` has a last axis of 3.
    """

    linear: Floats
    square: Floats
    held: Floats
    joules: Floats


def reads_of(technology: Technology, cells: Wiring, width: int) -> Reads:
    """For cells in tiles that are `width` outputs wide."""
    used, (rows, _), each = technology.range, cells.shape, technology.cells_per_weight
    state, parameters = (
        {k: v.ravel() for k, v in planes.items()} for planes in (cells.state, cells.parameters)
    )
    lone = Cells(cells.device, state, parameters)
    readings = Readings(lone, technology.volts)
    by_weight = readings.table.reshape(rows, -1, each)
    held, square = (by_weight[name] @ used.signs / used.span for name in ("conductance", "curvature"))
    joules = np.stack([by_weight[name].sum(axis=-1) for name in ENERGY_TERMS], axis=-1)
    if not technology.settings.wire_resistance:
        return Reads(held, square, held, joules)
    hardware = technology.settings.model_copy(update={"tile_columns": width * each})
    wires = TileWires(
        Tiling(lone, cells.shape, hardware, technology.volts, used.span, 1.0, 0), readings, float
    )
    return Reads(wires.linear, wires.square, held, joules)


def hardware_for(technology: Technology, width: int, headroom: float, wired: bool) -> Hardware:
    settings, columns = technology.settings, width * technology.cells_per_weight
    return settings.hardware(
        tile_columns=columns + columns % 2,
        wire_resistance=settings.wire_resistance * wired,
        adc_range=settings.adc_bits and VERIFY_RANGE,
        tolerance=max(settings.tolerance / headroom, 1e-5),
    )


def programmed(
    technology: Technology, targets: Floats, width: int, headroom: float, seed: int
) -> tuple[Wiring, int, float]:
    """Fresh cells brought to `targets`, with the pulses and the joules that it took."""
    device, settings = technology.device, technology.settings
    if can_be_written(device):
        options = dict(hardware_for(technology, width, headroom, technology.makes_up_for_wires))
        array = TiledSynapses(
            device, targets, 1.0, for_training=False, spread=settings.spread, seed=seed, **options
        )
        return array.wiring, array.pulses, array.energy.write
    shape = (len(targets), targets.shape[1] * technology.cells_per_weight)
    fresh = fresh_cells(
        device, shape, technology.range.fresh, settings.spread, settings, np.random.default_rng(seed)
    )
    return (
        set_through_wires(technology, targets, width, fresh.wiring(np.arange(len(fresh)).reshape(shape))),
        0,
        0.0,
    )


def set_to(technology: Technology, targets: Floats, like: Wiring | None = None) -> Wiring:
    """Cells put exactly at `targets`, without pulses. They keep the parameters and the faults of `like`."""
    device, used = technology.device, technology.range
    aim = used.span * np.clip(targets, -1, 1, dtype=float)
    if technology.cells_per_weight == 2:
        aim = used.ends[0] + np.maximum(aim[..., None] * used.signs, 0).reshape(len(aim), -1)
    state = device.state_for(aim, like.parameters if like else None)
    if like is None:
        return Wiring(device, state)
    if like.gain is not None:
        state = {name: np.where(like.gain == 0, like.state[name], values) for name, values in state.items()}
    return replace(like, state=state)


def set_through_wires(technology: Technology, targets: Floats, width: int, like: Wiring) -> Wiring:
    """`set_to`, corrected until reads through the wires give the targets, if the settings ask for that."""
    aim, cells = targets.astype(float), set_to(technology, targets, like)
    best = np.inf, cells
    for _ in range(CORRECTIONS if technology.makes_up_for_wires else 0):
        seen = reads_of(technology, cells, width).linear
        miss = float(np.linalg.norm(targets - seen))
        if miss > 0.9 * best[0] or miss <= CORRECTED * np.linalg.norm(targets):
            return cells if miss < best[0] else best[1]
        best = miss, cells
        # Sneak currents hide what share of a small weight arrives, so that of the whole piece stands in.
        overall = max(float(np.vdot(seen, aim) / np.vdot(aim, aim)), 0.02)
        share = (seen * aim + overall * 1e-2) / (aim * aim + 1e-2)
        aim = np.clip(aim + (targets - seen) / share.clip(0.02, 1), -1, 1)
        cells = set_to(technology, aim, like)
    return best[1]
