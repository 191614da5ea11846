"""What lies between an array and the digital world: DAC, ADC, read noise and column pairs."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError


@dataclass(frozen=True)
class Converter:
    """A DAC (volts) or an ADC (amperes): 2**bits even levels from `low` to `high`, clipping beyond.

    A range that is symmetric about 0 gives up one level, so that 0 is a code.
    """

    bits: int
    low: float
    high: float

    def __post_init__(self) -> None:
        vars(self).update(
            bits=checks.whole("bits", self.bits, 1, 32),
            low=checks.number("low", self.low, -1e15),
            high=checks.number("high", self.high, -1e15),
        )
        if not self.low < self.high:
            raise InputError(f"low ({self.low:g}) must be under high ({self.high:g}).")

    @property
    def _gaps(self) -> int:
        return 2**self.bits - (2 if self.low == -self.high and self.bits > 1 else 1)

    @property
    def step(self) -> float:
        """From one level to the next."""
        return (self.high - self.low) / self._gaps

    def __call__(self, values: ArrayLike) -> Array:
        is_ready = isinstance(values, np.ndarray | np.generic) and values.dtype.kind == "f"
        values = (
            values if is_ready and np.size(values) <= checks.MAX_VALUES else checks.numbers("values", values)
        )
        gaps = self._gaps
        share = (
            np.rint((np.clip(values, self.low, self.high) - self.low) / (self.high - self.low) * gaps) / gaps
        )
        return self.low * (1 - share) + self.high * share


@dataclass(frozen=True)
class Periphery:
    differential: bool = False
    dac: Converter | None = None
    adc: Converter | None = None
    read_noise: float = 0.0

    def applied(self, voltages: Array) -> Array:
        return self.dac(voltages) if self.dac else voltages

    def paired(self, columns: Array) -> Array:
        return columns[..., 0::2] - columns[..., 1::2] if self.differential else columns

    def sensed(self, currents: Array, rng: np.random.Generator, samples: float = 1) -> Array:
        """The outputs for column currents that were taken from `samples` noisy reads."""
        if self.read_noise:
            currents = currents + self.read_noise * np.sqrt(samples) * rng.standard_normal(currents.shape)
        currents = self.paired(currents)
        return self.adc(currents) if self.adc else currents
