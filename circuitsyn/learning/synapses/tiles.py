"""Reading a large array tile by tile: what the wires take, and the converters and noise at each tile."""

from collections.abc import Iterator

import numpy as np

from circuitsyn.arrays import Converter, Crossbar
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.kernels import compiled
from circuitsyn.learning.synapses.controller import PARABOLA, Controller
from circuitsyn.learning.synapses.hardware import Hardware

WIRE_TOLERANCE = 1e-7
WORST_PARABOLA = 0.02  # of the largest cell's signal


def _blocks(length: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, length, size))


def check_input_voltage(device: Device, ends: tuple[float, float], volts: float) -> None:
    """Refuse inputs so large that a cell's current is no parabola in them."""
    if device.equations().reads_linearly:
        return
    inputs = np.array([[-1], [0], [1], [-0.58], [0.58]])  # a cubic leaves its parabola most at ±1/√3
    currents = device.read_current(
        device.read_voltage + volts * inputs, device.state_for(np.linspace(*ends, 9))
    )
    miss = inputs[3:] ** np.arange(3) @ PARABOLA @ currents[:3] - currents[3:]
    if not np.abs(miss).max() <= WORST_PARABOLA * volts * np.abs(ends).max():
        raise InputError(
            f"input_voltage {volts:g} V is no small signal for this {device.name} cell. "
            "Lower it, or use CrossbarSynapses, which solves every read."
        )


def wire_losses(controller: Controller, shape: tuple[int, int], hardware: Hardware, volts: float) -> Array:
    """(2, rows, columns): what the wires of its tile add to each cell's conductance and to its curvature.

    Each row is driven in turn, and the two share the loss in proportion to their sizes.
    """
    cells, device = controller.cells, controller.cells.device
    ideal = (controller.conductance + controller.curvature).reshape(shape)
    losses = -ideal
    for rows in _blocks(shape[0], hardware.tile_rows):
        for columns in _blocks(shape[1], hardware.tile_columns):
            state, parameters = (
                {name: values.reshape(shape)[rows, columns] for name, values in planes.items()}
                for planes in (cells.state, cells.parameters)
            )
            tile = Crossbar(
                device,
                state=state,
                parameters=parameters,
                wire_resistance=hardware.wire_resistance,
                tolerance=WIRE_TOLERANCE,
            )
            two_step = not device.equations().reads_linearly
            losses[rows, columns] += tile.read(volts * np.eye(tile.shape[0]), small_signal=two_step) / volts
    bent = np.divide(controller.curvature.reshape(shape), ideal, out=np.zeros(shape), where=ideal != 0)
    return losses * np.stack([1 - bent, bent])


@compiled
def read_energy(inputs: Array, rows: Array) -> float:
    """Joules for a batch, from each row's coefficients (3, rows) of 1, x and x²."""
    total = len(inputs) * rows[0].sum()
    for x in inputs:
        for i in range(len(x)):
            total += x[i] * (rows[1, i] + x[i] * rows[2, i])
    return total


def sensed(
    inputs: Array,
    linear: Array,
    square: Array | None,
    hardware: Hardware,
    limit: float,
    noise: float,
    rng: np.random.Generator,
) -> Array:
    """inputs @ linear + inputs² @ square, with each tile's share taken through its noise and its ADC."""
    adc = None
    if hardware.adc_bits:
        full = limit * (hardware.adc_range or np.sqrt(hardware.tile_rows))
        adc = Converter(hardware.adc_bits, -full, full)
    total = np.zeros((len(inputs), linear.shape[1]), linear.dtype)
    for rows in _blocks(len(linear), hardware.tile_rows if adc or noise else len(linear)):
        part = inputs[:, rows] @ linear[rows]
        if square is not None:
            part += np.square(inputs[:, rows]) @ square[rows]
        if noise:
            part += noise * rng.standard_normal(part.shape)
        total += adc(part) if adc else part
    return total
