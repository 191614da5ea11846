"""One layer of a network on its tiles."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from circuitsyn.arrays import Converter, Crossbar
from circuitsyn.arrays.ageing import Ageing
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws
from circuitsyn.chips.placement import Piece, Sheet, largest_weights, significance, sliced
from circuitsyn.chips.programming import Reads
from circuitsyn.chips.settings import Technology
from circuitsyn.chips.transfer import Ranges, Transfer
from circuitsyn.chips.wire_load import WireLoad
from circuitsyn.devices.laws import Floats
from circuitsyn.wiring import Wires, Wiring

EXAMPLES = 8  # input vectors that a layer keeps, for checks and decks


@dataclass(frozen=True, eq=False, repr=False)
class Layer:
    """`weights` (groups, inputs, outputs) are the network's own. The inputs of a convolution run through the
    kernel's positions for one channel after another. `tiles` hold the weights.

    `cells` are laid out as a `Sheet`. `linear`, `square`, `held` and `joules` are their `Reads`, by slice and
    group. `scale` is as in `Transfer`, and `examples` (groups, count, inputs) are real inputs.
    `fresh` is what programming left, once time or temperature has moved the cells. `gain` makes up for that.
    """

    name: str
    technology: Technology
    weights: Floats
    scale: Floats
    load: WireLoad
    seed: int
    cells: Wiring
    linear: Floats
    square: Floats | None
    held: Floats
    joules: Floats
    pulses: int = 0
    write_energy: float = 0.0
    ranges: Ranges | None = None
    examples: Floats | None = None
    fresh: Floats | None = None
    gain: float = 1.0
    ageing: Ageing | None = None

    @cached_property
    def sheet(self) -> Sheet:
        return sheet_for(self.technology, self.weights)

    @property
    def targets(self) -> Floats:
        """(slices, groups, inputs, outputs): what each weight's cells aim at, as a share of their span."""
        headroom = self.load.headroom
        return sliced(self.weights / self.scale * headroom, self.technology.settings) / np.float32(headroom)

    @property
    def transfer(self) -> Transfer:
        return transfer_of(
            self.technology,
            self.linear,
            self.square,
            self.scale * np.float32(self.gain),
            self.ranges or Ranges(),
        )

    @property
    def aimed(self) -> Floats:
        """What programming brought to the `targets`, as it is now."""
        return self.linear if self.technology.makes_up_for_wires else self.held

    @property
    def programmed(self) -> Floats:
        return self.aimed if self.fresh is None else self.fresh

    @property
    def input_scale(self) -> float:
        """Volts on a row for an input of 1."""
        return self.technology.volts / self.transfer.ranges.input

    @property
    def stuck_cells(self) -> Floats:
        """Shaped as `targets`, with a last axis for the cells of a weight."""
        if self.cells.gain is None:
            return np.zeros((*self.sheet.shape, 1), bool)
        return self.sheet.matrices(self.cells.gain == 0).reshape(*self.sheet.shape, -1)

    @property
    def stuck_weights(self) -> Floats:
        return np.any(self.stuck_cells, axis=-1)

    @property
    def fixed_adc_range(self) -> float | None:
        given = self.technology.settings.adc_range
        return given and given / self.load.headroom

    @cached_property
    def tiles(self) -> tuple[Crossbar, ...]:
        """Along each row of tiles in turn; then for each further group, and each further slice."""
        technology, settings, transfer = self.technology, self.technology.settings, self.transfer
        volts, span, wires = technology.volts, technology.range.span, Wires(*[settings.wire_resistance] * 2)
        dac = transfer.dac and Converter(transfer.dac.bits, transfer.dac.low * volts, volts)
        tiles: list[Crossbar] = []
        for slice_, group, rows, outputs in self.sheet.tiles():
            adc = transfer.adc(slice_) if self.ranges else None
            adc = adc and Converter(adc.bits, adc.low * volts * span, adc.high * volts * span)
            periphery = Periphery(technology.cells_per_weight == 2, dac, adc, settings.read_noise)
            cells = replace(self.cells_of(self.sheet.piece_at(slice_, group, rows, outputs)), wires=wires)
            siemens = span / float(
                self.scale[group, 0, outputs].max() * self.gain * transfer.significance[slice_]
            )
            draws = Draws(self.seed + len(tiles), settings.cycle_spread)
            tiles.append(Crossbar.standing_for(cells, periphery, draws, siemens))
        return tuple(tiles)

    def cells_of(self, piece: Piece) -> Wiring:
        columns = piece.columns(self.technology.cells_per_weight)
        is_run = columns[-1] - columns[0] == len(columns) - 1  # then the cells need no copy
        return part_of(self.cells, (piece.rows, slice(columns[0], columns[-1] + 1) if is_run else columns))

    def calibrated(self, vectors: Floats) -> Self:
        """For real inputs (groups, count, inputs)."""
        ranges = self.transfer.calibrated(vectors, self.fixed_adc_range).ranges
        liveliest = np.argsort(-np.count_nonzero(vectors, axis=(0, 2)), kind="stable")[:EXAMPLES]
        return replace(self, ranges=ranges, examples=vectors[:, np.sort(liveliest)])

    def energy(self, vectors: Floats) -> float:
        """The mean joules of reading one of these input vectors, as on ideal wires."""
        joules = self.joules.sum(axis=0)
        return sum(
            float(np.sum(joules[..., power] * np.mean(signals**power, axis=1, dtype=float)))
            for _, signals in self.transfer.drives(vectors)
            for power in range(3)
        )

    def __repr__(self) -> str:
        groups, inputs, outputs = self.weights.shape
        shape = f"{groups} groups of " * (groups > 1) + f"{inputs}×{outputs}"
        return f"<Layer {self.name}: {shape} on {len(self.tiles)} {self.technology.device.name} tile(s)>"


def sheet_for(technology: Technology, weights: Floats) -> Sheet:
    groups, inputs, outputs = weights.shape
    return Sheet((technology.settings.weight_slices, groups, inputs, outputs), technology)


def targets_for(technology: Technology, weights: Floats, headroom: float) -> tuple[Floats, Floats]:
    """The `scale` and the `targets` of a layer with these weights."""
    largest = largest_weights(weights, technology.settings)
    return largest * np.float32(headroom), sliced(weights / largest, technology.settings) / np.float32(
        headroom
    )


def transfer_of(
    technology: Technology, linear: Floats, square: Floats | None, scale: Floats, ranges: Ranges
) -> Transfer:
    settings = technology.settings
    converters = settings.dac_bits, settings.bit_serial, settings.adc_bits
    return Transfer(
        linear,
        square,
        significance(settings),
        scale,
        settings.tile_rows,
        *converters,
        technology.noise(),
        ranges,
    )


def part_of(cells: Wiring, place: tuple[slice, slice | Floats]) -> Wiring:
    state, parameters = (
        {k: v[place] for k, v in planes.items()} for planes in (cells.state, cells.parameters)
    )
    return replace(
        cells, state=state, parameters=parameters, gain=None if cells.gain is None else cells.gain[place]
    )


class Assembly:
    """Gathers the pieces of one layer, in any order."""

    def __init__(self, sheet: Sheet) -> None:
        slices, groups, inputs, outputs = sheet.shape
        self._sheet, self._shape = sheet, (inputs, slices * groups * outputs)
        self._matrices: dict[str, Floats] = {}
        self._planes: dict[str, dict[str, Floats]] = {"state": {}, "parameters": {}, "speed": {}}
        self._joules = np.zeros((slices * groups, inputs, 3))
        self._pulses, self._write_energy = 0, 0.0

    def add(
        self, piece: Piece, cells: Wiring, reads: Reads, pulses: int = 0, write_energy: float = 0.0
    ) -> None:
        inputs, outputs = self._shape
        each, speed = (
            self._sheet.technology.cells_per_weight,
            {} if cells.gain is None else {"gain": cells.gain},
        )
        for planes, given in zip(self._planes.values(), (cells.state, cells.parameters, speed), strict=True):
            for name, values in given.items():
                if name not in planes:
                    planes[name] = np.ones((inputs, outputs * each))
                planes[name][piece.rows, piece.columns(each)] = values
        self.add_reads(piece, reads)
        self._pulses, self._write_energy = self._pulses + pulses, self._write_energy + write_energy

    def add_reads(self, piece: Piece, reads: Reads) -> None:
        technology = self._sheet.technology
        names = [
            "linear",
            *["square"] * technology.two_step,
            *["held"] * bool(technology.settings.wire_resistance),
        ]
        for name in names:
            if name not in self._matrices:
                self._matrices[name] = np.empty(self._shape, np.float32)
            self._matrices[name][piece.rows, piece.outputs] = getattr(reads, name)
        by_tile = reads.joules.reshape(len(reads.joules), -1, piece.width, 3).sum(axis=2).swapaxes(0, 1)
        np.add.at(self._joules[:, piece.rows], piece.outputs[:: piece.width] // self._sheet.shape[3], by_tile)

    def reads(self) -> dict[str, Any]:
        """As the fields of a `Layer`."""
        found = {key: self._sheet.matrices(values) for key, values in self._matrices.items()}
        joules = self._joules.reshape(*self._sheet.shape[:3], 3)
        return {"square": None, "held": found["linear"], "joules": joules} | found

    def layer(self, name: str, weights: Floats, scale: Floats, load: WireLoad, seed: int) -> Layer:
        sheet, planes = self._sheet, self._planes
        cells = Wiring(
            sheet.technology.device,
            planes["state"],
            Wires(),
            planes["parameters"],
            planes["speed"].get("gain"),
        )
        costs: dict[str, Any] = {"pulses": self._pulses, "write_energy": self._write_energy}
        return Layer(name, sheet.technology, weights, scale, load, seed, cells, **self.reads(), **costs)
