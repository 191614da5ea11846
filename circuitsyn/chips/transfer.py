"""What a layer's tiles make of its inputs, in NumPy. `graphs/rewriting.py` says the same in ONNX."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from circuitsyn.arrays import Converter
from circuitsyn.devices.laws import Floats
from circuitsyn.synapses.tiles import tile_sums

MOST_VALUES = 200_000  # from which a range is chosen
BINS = 256
# Inputs yet to come may be larger than those seen. A range is judged on the values seen times each of these
# gains, which are taken as ever rarer. So a converter with bits to spare leaves room.
GAINS, RARITY = 1.15 ** np.arange(9), 6.0 ** -np.arange(9)


@dataclass(frozen=True)
class Ranges:
    """`input` is the layer's input that gives the full voltage, and `signed` whether any is negative.

    `adc` is the full scale for each slice, over the current of a full cell at the full voltage.
    """

    input: float = 1.0
    signed: bool = True
    adc: tuple[float, ...] = ()


@dataclass(frozen=True, eq=False)
class Transfer:
    """A signal s from -1 to 1 on a tile's rows gives s @ linear + s² @ square, where a full cell is 1.

    linear, square: (slices, groups, inputs, outputs). significance: what each slice counts for.
    scale: (groups, 1, outputs), the weight that a full cell stands for. lines: the inputs of one tile.
    """

    linear: Floats
    square: Floats | None
    significance: tuple[float, ...]
    scale: Floats
    lines: int
    dac_bits: int | None = None
    bit_serial: bool = False
    adc_bits: int | None = None
    noise: float = 0.0
    ranges: Ranges = Ranges()

    @property
    def dac(self) -> Converter | None:
        """Inputs that are never negative get all the codes."""
        return Converter(self.dac_bits, -1.0 * self.ranges.signed, 1.0) if self.dac_bits else None

    @property
    def serial_bits(self) -> int:
        """A negative input drives its bits at the negative voltage, so its sign takes no read."""
        return (self.dac_bits or 0) - self.ranges.signed if self.bit_serial else 0

    def adc(self, slice_: int) -> Converter | None:
        if not self.adc_bits:
            return None
        return Converter(self.adc_bits, -self.ranges.adc[slice_], self.ranges.adc[slice_])

    def plain(self, linear: Floats) -> "Transfer":
        """One that only multiplies by `linear`."""
        return Transfer(linear, None, self.significance, self.scale, self.lines)

    def drives(self, vectors: Floats) -> Iterator[tuple[float, Floats]]:
        """For each read that these inputs take: what it counts for, and its signals."""
        signals, dac = (vectors / self.ranges.input).astype(self.linear.dtype, copy=False), self.dac
        if dac is None or not self.bit_serial:
            yield 1.0, dac(signals) if dac else signals
            return
        codes = np.rint(np.abs(dac(signals)) / dac.step).astype(np.int32)
        for bit in range(self.serial_bits):
            yield dac.step * 2**bit, np.copysign(codes >> bit & 1, signals, dtype=signals.dtype)

    def read(self, vectors: Floats, rng: np.random.Generator) -> Floats:
        """(groups, count, outputs) for the layer's inputs (groups, count, inputs), in the network's units."""
        total = np.zeros((*vectors.shape[:2], self.linear.shape[-1]), self.linear.dtype)
        for worth, signals in self.drives(vectors):
            for slice_, significance in enumerate(self.significance):
                adc = self.adc(slice_)
                for part in self.sums(signals, slice_, rng):
                    total += worth * significance * (adc(part) if adc else part)
        return total * (self.ranges.input * self.scale)

    def calibrated(self, vectors: Floats, adc_range: float | None = None) -> Self:
        """With the ranges that serve these inputs best. `adc_range` fixes the ADC's."""
        signed = bool(vectors.min(initial=0) < 0)
        levels = self.dac_bits and 2 ** (self.dac_bits - signed) - 1
        driven = replace(self, ranges=Ranges(_best_range(vectors, levels), signed))
        slices = range(len(self.significance) if self.adc_bits else 0)
        adc = tuple(adc_range or _adc_range(driven, vectors, slice_) for slice_ in slices)
        return replace(self, ranges=replace(driven.ranges, adc=adc))

    def sums(self, signals: Floats, slice_: int, rng: np.random.Generator) -> Iterator[Floats]:
        square = None if self.square is None else self.square[slice_]
        return tile_sums(signals, self.linear[slice_], square, self.lines, self.noise, rng)


def _adc_range(transfer: Transfer, vectors: Floats, slice_: int) -> float:
    (_, groups, inputs, outputs), rng = transfer.linear.shape, np.random.default_rng(0)
    each = groups * outputs * -(-inputs // transfer.lines) * (transfer.serial_bits or 1)
    chosen = vectors[:, :: max(min(vectors.shape[1] * each // MOST_VALUES, vectors.shape[1] // 64), 1)]
    sums = [part.ravel() for _, x in transfer.drives(chosen) for part in transfer.sums(x, slice_, rng)]
    return _best_range(np.concatenate(sums), 2 ** ((transfer.adc_bits or 2) - 1) - 1)


def _best_range(values: Floats, levels: int | None) -> float:
    """The full scale at which rounding to so many `levels` above 0 and clipping together err least."""
    sizes = np.abs(values).ravel()
    largest = float(sizes.max(initial=0))
    if not (largest and levels):
        return largest or 1.0
    counts, edges = np.histogram(sizes[sizes > 0] / largest, BINS, (0, 1))
    seen = np.outer(GAINS, edges[1:])[:, counts > 0].ravel()
    scales = np.geomspace(0.02, GAINS[-1], 120)[:, None]
    errors = np.where(seen > scales, seen - scales, np.minimum(seen, scales / levels / np.sqrt(12)))
    return largest * scales.item(int(np.argmin(errors**2 @ np.outer(RARITY, counts[counts > 0]).ravel())))
