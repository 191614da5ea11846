"""How a large array is cut into tiles, and the `Crossbar` that each one stands for."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from circuitsyn.arrays import Converter, Crossbar
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws
from circuitsyn.devices.laws import Array
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.wiring import Wires


def blocks(length: int, size: int) -> list[slice]:
    return [slice(start, min(start + size, length)) for start in range(0, length, size)]


class Place(NamedTuple):
    """The part of the whole array that one tile holds."""

    rows: slice
    columns: slice
    outputs: slice


class Tiling:
    """`shape` is the whole array's rows and physical columns. `places` run along its rows of tiles.

    An input of 1 is `volts`, and a weight of 1 is `siemens`. The largest weight is `limit`.
    """

    def __init__(
        self,
        cells: Cells,
        shape: tuple[int, int],
        hardware: Hardware,
        volts: float,
        siemens: float,
        limit: float,
        seed: int,
    ) -> None:
        self.cells, self.shape, self.hardware, self.volts, self.siemens = (
            cells,
            shape,
            hardware,
            volts,
            siemens,
        )
        self.two_step = not cells.device.equations().reads_linearly
        self.cells_per_weight = each = 1 if cells.device.holds_signed_weight() else 2
        self.tile_outputs = hardware.tile_columns // each
        self.places = [
            Place(rows, columns, slice(columns.start // each, columns.stop // each))
            for rows in blocks(shape[0], hardware.tile_rows)
            for columns in blocks(shape[1], hardware.tile_columns)
        ]
        self.periphery = periphery_of(hardware, each == 2, volts, volts * siemens * limit)
        self._seed = seed

    def crossbar(self, number: int) -> Crossbar:
        """That tile with its cells as they are now."""
        (rows, columns, _), hardware = self.places[number], self.hardware
        cells = np.arange(rows.start, rows.stop)[:, None] * self.shape[1] + np.arange(
            columns.start, columns.stop
        )
        wiring = self.cells.wiring(cells, Wires(hardware.wire_resistance, hardware.wire_resistance))
        draws = Draws(self._seed * len(self.places) + number, hardware.cycle_spread)
        return Crossbar.standing_for(wiring, self.periphery, draws, self.siemens)

    def exact_read(self, signals: Array, numbers: list[int], backwards: bool = False) -> Array:
        """The sum of these tiles' own reads, in weights and without noise or converters."""
        total = np.zeros(
            (len(signals), self.shape[0] if backwards else self.shape[1] // self.cells_per_weight)
        )
        for number in numbers:
            tile, (rows, _, outputs) = self.crossbar(number).analogue(), self.places[number]
            if backwards:
                total[:, rows] += tile.read_back(self.volts * signals[:, outputs])
            else:
                total[:, outputs] += tile.read(self.volts * signals[:, rows], small_signal=self.two_step)
        return total / (self.volts * self.siemens)

    def sensed(
        self, signals: Array, linear: Array, square: Array | None, backwards: bool, rng: np.random.Generator
    ) -> Array:
        """signals @ linear + signals² @ square, with each tile's share through its noise and its ADC."""
        adc, amperes = self.periphery.adc, self.volts * self.siemens
        if backwards:  # one line, and the mean of two reads where it takes two
            length, samples = self.tile_outputs, 0.5 if self.two_step else 1
        else:
            length, samples = self.hardware.tile_rows, self.cells_per_weight * (1 + self.two_step)
        noise = self.periphery.read_noise * np.sqrt(samples) / amperes
        in_weights = adc and Converter(adc.bits, adc.low / amperes, adc.high / amperes)
        parts = tile_sums(signals, linear, square, length if adc or noise else len(linear), noise, rng)
        total = np.zeros((len(signals), linear.shape[1]), linear.dtype)
        for part in parts:
            total += in_weights(part) if in_weights else part
        return total


def tile_sums(
    signals: Array, linear: Array, square: Array | None, length: int, noise: float, rng: np.random.Generator
) -> Iterator[Array]:
    """What each tile of `length` lines gives its ADCs. Leading axes are those of a matrix product."""
    for lines in blocks(linear.shape[-2], length):
        part = product(
            signals[..., lines], linear[..., lines, :], None if square is None else square[..., lines, :]
        )
        if noise:
            part += noise * rng.standard_normal(part.shape)
        yield part


def product(signals: Array, linear: Array, square: Array | None) -> Array:
    total = signals @ linear
    if square is not None:
        total += np.square(signals) @ square
    return total


def periphery_of(hardware: Hardware, differential: bool, volts: float, largest_current: float) -> Periphery:
    """`largest_current` is that of the largest weight at the full input."""
    full = largest_current * (hardware.adc_range or float(np.sqrt(hardware.tile_rows)))
    dac = Converter(hardware.dac_bits, -volts, volts) if hardware.dac_bits else None
    adc = Converter(hardware.adc_bits, -full, full) if hardware.adc_bits else None
    return Periphery(differential, dac, adc, hardware.read_noise)
