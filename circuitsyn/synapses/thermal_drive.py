"""A drive of the heaters under which the real cell warms in proportion to f·psi.

Eq. 22 of Pande et al. puts f on the gate as a voltage. At small f that takes the transistor out of its
linear region, and the power is no product. Here the gate is either off or at one voltage, f sets how long
it is on, and psi sets the supply. Time and power then multiply exactly, whatever the transistor does.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq

from circuitsyn.devices.inversion import invert
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError

GATE_LEVEL = 0.5  # an open gate is at eq. 22's voltage for this f


@dataclass(frozen=True)
class HeaterDrive:
    """One time step is a read, and then a window of `heat_width` at whose end all gates close."""

    device: ThermalReRAM

    @cached_property
    def gate_voltage(self) -> float:
        return float(self.device.heater_drive(GATE_LEVEL, 1.0)[0])

    @cached_property
    def full_power(self) -> float:
        """Watts in an open heater at psi = 1."""
        return float(self.device.heater_power(GATE_LEVEL, 1.0))

    @property
    def supply_power(self) -> float:
        """Watts in that heater and its transistor."""
        return self.device.heater_voltage * float(np.sqrt(self.full_power / self.device.heater_resistance))

    @property
    def period(self) -> float:
        return self.device.read_width + self.device.heat_width

    @property
    def decay(self) -> float:
        """The share of a rise that is left after one step."""
        return float(np.exp(-self.period / self.device.thermal_time))

    @property
    def step_rise(self) -> float:
        """Kelvin that one step adds at f = psi = 1."""
        return self.full_power * self.device.thermal_resistance * self._filling

    def on_time(self, f: ArrayLike) -> Array:
        """Seconds of open gate that give the share `f` of a whole window's rise."""
        time = np.asarray(np.multiply(f, -self._filling))
        with np.errstate(divide="ignore"):
            np.log1p(time, out=time)
        time *= -self.device.thermal_time
        return time.clip(0, self.device.heat_width, out=time)

    def supply(self, psi: ArrayLike) -> Array:
        """Volts that put the share `psi` of the full power into an open heater."""
        device = self.device
        current = np.sqrt(np.asarray(psi, dtype=float) * self.full_power / device.heater_resistance)
        return invert(
            lambda volts, _: device.currents({"gate": self.gate_voltage, "heat": volts}, {})["heat"],
            current,
            (0.0, device.heater_voltage),
            {},
        )

    def mean_over(self, duration: ArrayLike) -> Array:
        """The mean of a cooling cell's rise over `duration`, as a share of the rise at its start."""
        spans = np.maximum(np.asarray(duration) / self.device.thermal_time, 1e-300)
        return -np.expm1(-spans) / spans

    @property
    def _filling(self) -> float:
        return float(-np.expm1(-self.device.heat_width / self.device.thermal_time))


def with_set_strength(device: ThermalReRAM, strength: float, operation: str = "set") -> ThermalReRAM:
    """The same cell, described by the pulse whose amplitude makes it `strength` times as effective."""
    warm = device.state_for((device.g_min + device.g_max) / 2)
    warm["rise"] += device.t_span + max(device.t_zero - device.t_ambient, 0)
    usual = device.operation(operation).amplitude

    def speed(share: float) -> float:
        return abs(float(device.rates({"top": share * usual}, warm)["conductance"]))

    wanted = strength * speed(1.0)
    if not 0 < wanted < speed(2.0):
        raise InputError(
            f"no {operation.upper()} pulse up to {2 * abs(usual):g} V is {strength:.3g} times as strong as "
            "the "
            "reference one. Lower the learning rate, or give a cell that its heater warms more."
        )
    volts = abs(usual) * brentq(lambda share: speed(share) / wanted - 1, 0, 2)
    factor = getattr(device, f"a_{operation}") * strength
    return device.replace(**{f"{operation}_voltage": float(volts), f"a_{operation}": factor})
