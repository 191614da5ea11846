"""The options of a tiled array. Experiments take them as settings."""

from typing import Literal, Self

from pydantic import model_validator

from circuitsyn.arrays.verify_reads import VerifyMode
from circuitsyn.arrays.wires import ohms_of
from circuitsyn.errors import InputError
from circuitsyn.records import Number, Record, Whole, setting


class Hardware(Record):
    tile_rows: Whole = setting(64, "rows of a tile", ge=1, le=1024)
    tile_columns: Whole = setting(64, "physical columns of a tile; an even number", ge=2, le=1024)
    wire_resistance: Number = setting(0.0, "ohms for each wire segment, in reads", ge=0, le=1e6)
    wire_interval: Whole = setting(1, "most updates between exact solutions of the wires", ge=1)
    speed_spread: Number = setting(0.0, "relative spread of writing speed from cell to cell", ge=0, le=3)
    cycle_spread: Number = setting(0.0, "relative spread of writing speed from pulse to pulse", ge=0, le=3)
    stuck_low: Number = setting(0.0, "share of the cells that are stuck at their lowest value", ge=0, le=1)
    stuck_high: Number = setting(0.0, "share of the cells that are stuck at their highest value", ge=0, le=1)
    dac_bits: Whole | None = setting(None, "bits of each row's DAC; none is exact", ge=2, le=32)
    adc_bits: Whole | None = setting(None, "bits of each tile output's ADC; none is exact", ge=2, le=32)
    adc_range: Number | None = setting(
        None, "the ADC's full scale, in largest weights at full input; none is √tile_rows", gt=0
    )
    read_noise: Number = setting(0.0, "amperes rms on each column of each read", ge=0, le=1)
    input_voltage: Number | None = setting(
        None, "volts for the largest input; none is the read voltage, or 0.01 on a bias", gt=0, le=1e3
    )
    span: Number | None = setting(
        None, "share of the cell's range that weights use; none is the device's own", ge=1e-3, le=1
    )
    tolerance: Number = setting(0.005, "of write-verify, as a share of the largest weight", ge=1e-5, le=1)
    verify: VerifyMode = setting(
        "array", "verify reads meet: array, the wires, noise and ADC; cell, no wires; exact, none of them"
    )
    training: Literal["mixed-precision", "stochastic"] = setting(
        "mixed-precision", "mixed-precision sums changes in floats; stochastic keeps nothing digital"
    )
    levels: Whole = setting(32, "update steps from weight 0 to the largest", ge=1, le=100_000)
    pulses: Literal["shaped", "identical"] = setting(
        "shaped", "shaped: each width follows from a read of the cell; identical: one width for all"
    )

    @model_validator(mode="after")
    def _can_be_built(self) -> Self:
        if self.tile_columns % 2:
            raise InputError("tile_columns must be even, because cells come in pairs.")
        ohms_of("wire_resistance", self.wire_resistance)
        if self.adc_range is not None and self.adc_bits is None:
            raise InputError("adc_range needs an ADC. Give adc_bits too.")
        return self
