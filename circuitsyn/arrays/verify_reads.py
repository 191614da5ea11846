"""The read with which write-verify looks at a cell."""

from dataclasses import dataclass
from typing import Literal, Self, get_args

import numpy as np

from circuitsyn.arrays.converters import Converter, Periphery
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, unknown

# "array": through the wires, the read noise and the ADC. "cell": without the wires. "exact": without any.
VerifyMode = Literal["cell", "array", "exact"]
SMALL_SIGNAL = 0.01  # volts on top of the read bias, for cells that are not ohmic


def usual_swing(device: Device) -> float:
    return device.read_voltage if device.equations().reads_linearly else SMALL_SIGNAL


@dataclass(frozen=True)
class VerifyRead:
    """One row is driven by `swing` volts, and a cell's column goes to the ADC alone, without its pair.

    A cell that is not ohmic takes two reads, `swing` apart around its bias. `noise` is in siemens rms.
    The current of a `reference` conductance is taken off before the ADC, as that of the pair would be.
    """

    swing: float
    noise: float = 0.0
    adc: Converter | None = None
    through_wires: bool = False
    reference: float = 0.0

    @classmethod
    def of(cls, device: Device, periphery: Periphery, mode: str, swing: float | None = None) -> Self:
        if mode not in get_args(VerifyMode):
            raise unknown("verify mode", mode, get_args(VerifyMode))
        volts = usual_swing(device) if swing is None else swing
        if not volts:
            raise InputError(
                "a verify read at 0 V shows nothing. Give the device a read_voltage other than 0."
            )
        if mode == "exact":
            return cls(volts)
        noise = periphery.read_noise * (1 if device.equations().reads_linearly else np.sqrt(2)) / abs(volts)
        return cls(volts, noise, periphery.adc, mode == "array")

    @property
    def step(self) -> float:
        """Siemens from one code of the ADC to the next."""
        return self.adc.step / abs(self.swing) if self.adc else 0.0

    @property
    def blur(self) -> float:
        """Siemens by which two readings must differ to show that a cell has moved. One code is enough."""
        return 3 * self.noise + 0.9 * self.step

    def reading(self, conductance: Array, rng: np.random.Generator) -> Array:
        """What the controller is told of cells that reach the columns' ends with this conductance."""
        if self.noise:
            conductance = conductance + self.noise * rng.standard_normal(conductance.shape)
        if self.adc is None:
            return conductance
        return self.reference + self.adc((conductance - self.reference) * self.swing) / self.swing
