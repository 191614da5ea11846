"""A tile of a network-scale array, after training, against its own deck in ngspice."""

import warnings

import numpy as np

from circuitsyn.devices.base import Device
from circuitsyn.errors import InputError
from circuitsyn.synapses.checking import TILE_TOLERANCE, read_error
from circuitsyn.synapses.tiled import MissedWeightsWarning, TiledSynapses
from circuitsyn.validation.comparison import Case, Comparison, Overlay

INPUTS, OUTPUTS, READS = 8, 4, 3
LOAD = 1.5e-3  # a segment's resistance times a full cell's conductance: the wires then take about a tenth


def trained_tile(device: Device) -> TiledSynapses | None:
    """One tile that has changed since its wires were solved, or None if the device cannot stand in tiles."""
    start, change = np.random.default_rng(0).uniform(-0.4, 0.4, (2, INPUTS, OUTPUTS))
    ohms = LOAD / np.abs(device.weight_range()).max()
    try:
        with warnings.catch_warnings(action="ignore", category=MissedWeightsWarning):
            synapses = TiledSynapses(device, start, 1.0, wire_resistance=float(ohms), wire_interval=2)
    except InputError:
        return None
    synapses.update(change / 2)
    return synapses


def compare_tile(synapses: TiledSynapses) -> Comparison:
    inputs = np.random.default_rng(1).uniform(-1, 1, (READS, INPUTS))
    inputs /= np.abs(inputs).max(axis=1, keepdims=True)
    (tile,), volts, device = synapses.tiles, synapses.input_voltage, synapses.device
    found = synapses.read(inputs) * volts * synapses.weight_scale
    spice = tile.read(volts * inputs, "ngspice", small_signal=not device.equations().reads_linearly)
    name = f"{INPUTS}x{OUTPUTS} tile"
    overlay = Overlay("output", "read current (A)", np.arange(float(OUTPUTS)), found.T, spice.T, "tile model")
    case = Case(f"{name}: read", device.name, read_error(found, spice), TILE_TOLERANCE)
    return Comparison(name, device.name, [case], [overlay])
