"""The settings of a chip: those of a tiled array, and how a whole network is laid onto such arrays."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from circuitsyn.arrays.ageing import COLDEST, HOTTEST
from circuitsyn.arrays.verify_reads import VerifyMode
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card, card_of
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError, located
from circuitsyn.records import Number, Whole, read_settings, setting
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.readings import check_input_voltage
from circuitsyn.synapses.writer import WeightRange
from circuitsyn.synapses.writing import can_be_written, usual_input_voltage

PARAMETER, SPREAD = "device.parameters.", "spread."
MOST_SERIAL_BITS = 16


class Settings(Hardware):
    adc_range: Number | None = setting(
        None, "the ADC's full scale, in largest weights at full input; none is calibrated", gt=0
    )
    verify: VerifyMode = setting(
        "cell",
        "verify reads meet: cell, the noise and ADC; array, the wires too, to make up for them; exact, none",
    )
    spread: Population | dict[str, Annotated[Number, Field(ge=0)]] | None = setting(
        None, "relative spread of parameters from cell to cell, as in spread.va=0.03"
    )
    population: bool = setting(
        False, "take the spreads and the read noise that the card holds, unless they are set"
    )
    scaling: Literal["layer", "output"] = setting(
        "layer", "the largest weight of each layer, or of each output, takes the cell's whole span"
    )
    cell_bits: Whole | None = setting(
        None, "a cell is aimed at one of 2^bits levels; none is any value", ge=1, le=16
    )
    weight_slices: Whole = setting(1, "cells or pairs that share a weight, cell_bits each", ge=1, le=16)
    bit_serial: bool = setting(False, "drive the inputs one bit at a time, with a read for each of dac_bits")
    temperature: Number | None = setting(
        None,
        "kelvin at which the chip is read, after programming at the device's own",
        ge=COLDEST,
        le=HOTTEST,
    )
    digital: tuple[str, ...] = setting((), "names of layers that stay off the tiles")

    @model_validator(mode="after")
    def _parts_fit(self) -> Self:
        if self.weight_slices > 1 and self.cell_bits is None:
            raise InputError("weight_slices needs the bits of one slice. Give cell_bits too.")
        if self.weight_slices * (self.cell_bits or 0) > 32:
            raise InputError("weight_slices times cell_bits is over 32 bits. Lower one of them.")
        if self.bit_serial and not 0 < (self.dac_bits or 0) <= MOST_SERIAL_BITS:
            raise InputError(
                f"bit_serial needs the bits of an input. Give dac_bits, up to {MOST_SERIAL_BITS}."
            )
        if self.stuck_low + self.stuck_high > 1:
            raise InputError("stuck_low and stuck_high are shares of the cells. Keep their sum at 1 or less.")
        return self

    def hardware(self, **changes: Any) -> Hardware:
        return Hardware(**{name: getattr(self, name) for name in Hardware.model_fields} | changes)


@dataclass(frozen=True)
class Technology:
    """A device and the settings under which it is used. `card` is where the device came from, if from one."""

    device: Device
    settings: Settings
    card: Card | None = None

    @classmethod
    def of(cls, device: Any, values: Mapping[str, Any]) -> Self:
        """`values` are settings, dotted ones too, and parameters of the device. Any of them may be text."""
        with located("device"):
            card = None if isinstance(device, Device) else card_of(device)
        cell: Device = card.to_device() if card else device
        plain, parameters, spreads = {}, {}, {}
        for name, value in values.items():
            if name.startswith(SPREAD):
                spreads[name.removeprefix(SPREAD)] = _number(name, value)
            elif name.startswith(PARAMETER) or name in type(cell).model_fields.keys() - Settings.model_fields:
                parameters[name.removeprefix(PARAMETER)] = _number(name, value)
            else:
                plain[name] = value
        if spreads and plain.setdefault("spread", spreads) is not spreads:
            raise InputError("spread is given both whole and by parameter. Keep one form.")
        settings = read_settings(Settings, plain, "deploy")
        for name in parameters:
            cell.unit_of(name)
        if parameters:
            card, cell = card and card.with_values(parameters, "given"), cell.replace(**parameters)
        if card and settings.population:
            measured = card.imperfections()
            settings = settings.replace(
                **{name: getattr(settings, name) or measured[name] for name in measured}
            )
        technology = cls(cell, settings, card)
        check_input_voltage(cell, technology.range.ends, technology.volts)
        return technology

    @property
    def range(self) -> WeightRange:
        return WeightRange(self.device, self.settings.span, for_training=False)

    @property
    def volts(self) -> float:
        """Of the largest input."""
        return self.settings.input_voltage or usual_input_voltage(self.device)

    @property
    def cells_per_weight(self) -> int:
        return 1 if self.device.holds_signed_weight() else 2

    @property
    def tile_outputs(self) -> int:
        return self.settings.tile_columns // self.cells_per_weight

    @property
    def two_step(self) -> bool:
        """Whether inputs ride on a bias, whose own read is subtracted."""
        return not self.device.equations().reads_linearly

    @property
    def makes_up_for_wires(self) -> bool:
        return self.settings.verify == "array" and self.settings.wire_resistance > 0

    def noise(self, backwards: bool = False) -> float:
        """The rms noise of one output of a tile, over the current of a full cell at the full input."""
        samples = 1 / (1 + self.two_step) if backwards else self.cells_per_weight * (1 + self.two_step)
        return self.settings.read_noise * samples**0.5 / (self.volts * self.range.span)

    def notes(self) -> list[str]:
        notes, settings, name = [], self.settings, self.device.name
        if self.card and not settings.population and (measured := self.card.imperfections()):
            notes.append(f"Left out from the card: {', '.join(measured)}. Set population=true to use that.")
        if settings.population and not (self.card and self.card.imperfections()):
            notes.append("population has no effect: no card with a spread or a read noise was given.")
        if not can_be_written(self.device):
            idle = [key for key in ("speed_spread", "cycle_spread") if getattr(settings, key)]
            effect = f", so {' and '.join(idle)} cannot act" if idle else ""
            notes.append(f"{name} cells take no pulses. They are set to their targets{effect}.")
        return notes


def _number(name: str, value: Any) -> Any:
    try:
        return float(value) if isinstance(value, str) else value
    except ValueError:
        raise InputError(f'{name} is "{value}". Give a number in SI units.') from None
