"""Measurements on a lone Y-flash cell, in the terms of Danial et al. (2019)."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.devices.base import Values
from circuitsyn.devices.inversion import invert
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import InputError, located

# The paper's range of read currents. The lower end also defines the threshold.
LEAST_CURRENT, MOST_CURRENT = 1e-9, 1e-6
MOST_PULSES = 20_000
FIRST_BATCH = 50
DRAIN_SPAN = (1e-3, 10.0)


def levels(ratio: float, margin: float) -> int:
    """Eq. 11, solved for N."""
    return int(np.log(ratio) / (2 * np.arctanh(margin)))


def charge_for(device: YFlash, current: ArrayLike) -> Array:
    """The gate charge at which the cell reads `current`."""
    with located("--device"):
        return invert(
            lambda charge, _: device.read_current(device.read_voltage, {"charge": charge}),
            np.asarray(current, dtype=float),
            device.state_range(),
            {},
        )


def cells_reading(device: YFlash, currents: ArrayLike) -> Crossbar:
    """One row of cells that read these currents."""
    return Crossbar(device, state={"charge": np.atleast_2d(charge_for(device, currents))})


def threshold(device: YFlash, state: Values) -> Array:
    """The drain voltage at which the cell passes 1 nA: the paper's Vth, referred to the drain."""
    charge = np.asarray(state["charge"])
    with located("--device"):
        return invert(
            lambda volts, varied: device.read_current(volts, varied),
            np.full(charge.shape, LEAST_CURRENT),
            DRAIN_SPAN,
            {"charge": charge},
        )


@dataclass(frozen=True, eq=False)
class Train:
    """A cell before the first of some equal pulses, and after each. `current` is at the read voltage."""

    width: float
    charge: Array
    conductance: Array
    current: Array
    energy: Array
    crossed: bool

    @property
    def pulses(self) -> int:
        return len(self.energy)


def pulse_train(device: YFlash, name: str, engine: str, share: float = 1.0, most: int = MOST_PULSES) -> Train:
    """Pulse a cell from one end of the current range until it passes the other, or for `most` pulses.

    `share` scales the operation's amplitude.
    """
    operation = device.operation(name)
    start, end = (LEAST_CURRENT, MOST_CURRENT)[:: operation.direction]
    cell = cells_reading(device, start)
    charge, energy, past = cell.state["charge"].ravel(), np.empty(0), np.empty(0, int)
    while not past.size and len(energy) < most:
        count = min(max(FIRST_BATCH, len(energy) // 2), most - len(energy))
        result = cell.run([Pulse(name, amplitude=share * abs(operation.amplitude), repeat=count)], engine)
        cell = result.array
        charge, energy = np.append(charge, result.states["charge"][1:]), np.append(energy, result.energy)
        current = device.read_current(device.read_voltage, {"charge": charge})
        past = np.flatnonzero(operation.direction * (current - end) >= 0)
    last = past[0] if past.size else len(energy)
    charge = charge[: last + 1]
    conductance = device.conductance({"charge": charge})
    return Train(operation.width, charge, conductance, current[: last + 1], energy[:last], bool(past.size))


def crossing(device: YFlash, name: str, engine: str) -> Train:
    """The train of the device's own pulses that crosses the whole range."""
    train = pulse_train(device, name, engine)
    if not train.crossed:
        raise InputError(
            f"--device: {MOST_PULSES:,} {name} pulses do not take the cell across the range of 1 nA to 1 µA. "
            f"Raise {name}_width or {name}_voltage in its card."
        )
    return train
