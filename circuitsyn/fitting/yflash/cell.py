"""A Y-flash cell's charge: at a given threshold, and along a train of pulses."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.special import exprel

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError

THRESHOLD_CURRENT = 1e-9
BARRIERS = {"program": "va", "erase": "beta"}
GRID_POINTS = 500


def charge_at(
    cell: Any, volts: float, current: float = THRESHOLD_CURRENT, varied: Mapping[str, float] | None = None
) -> float:
    """The charge at which a cell passes `current` with `volts` on its drain."""
    # The channel hardly feels the drain once it is saturated, so the drain acts through the gate alone.
    saturated = max(volts, 0.5)
    low, high = cell.state_range()
    charges = np.linspace(low, high, 4 * GRID_POINTS) + cell.cgd * (cell.read_voltage - saturated)
    levels = np.log(np.maximum(cell.read_current(saturated, {"charge": charges}, varied), 1e-300))
    return float(np.interp(np.log(current), levels, charges) + cell.cgd * (saturated - volts))


def travel(path: Array, speed: Array, start: float, times: Array) -> Array:
    """Solve dx/dt = f(x) by quadrature. `path` is x in the order of travel, and `speed` is |f| along it."""
    log_slowness = -np.log(np.maximum(speed, 1e-100 * np.ptp(path)))
    # Exact where the speed is exponential in x, as it nearly is.
    steps = np.abs(np.diff(path)) * np.exp(log_slowness[:-1]) * exprel(np.diff(log_slowness))
    direction = np.sign(path[-1] - path[0])
    # Count from the start, so that a slow stretch behind it does not swamp the sum.
    here = int(np.clip(np.searchsorted(direction * path, direction * start) - 1, 0, len(steps) - 1))
    clock = np.concatenate([[0], np.cumsum(steps[here:])])
    begun = np.interp(direction * start, direction * path[here:], clock)
    return np.interp(begun + times, clock, path[here:])


class Train:
    """One operation on one cell, between two conductances. Levels are log10 of I/V at the read voltage."""

    def __init__(self, cell: Any, operation: str, lowest: float, highest: float) -> None:
        self.cell, self.operation = cell, operation
        low, high = cell.state_range()
        coarse = np.linspace(low, high, GRID_POINTS)
        reach = np.log10(cell.chord_conductance({"charge": coarse}))
        if not reach[0] < lowest <= highest < reach[-1]:
            raise InputError(
                f"conductances from {10**lowest:.3g} to {10**highest:.3g} S are beyond this cell's "
                f"{10 ** reach[0]:.3g} to {10 ** reach[-1]:.3g} S. Check --unit and --read-voltage, "
                "or fit an I–V first and give its card with --base."
            )
        low, high = np.interp([lowest - 1.5, highest + 0.5], reach, coarse)
        self.charges = np.linspace(low, high, GRID_POINTS)
        self.levels = np.log10(cell.chord_conductance({"charge": self.charges}))
        self._pulse = cell.operation(operation)

    def charge(self, level: float) -> float:
        return float(np.interp(level, self.levels, self.charges))

    def after(self, level: float, times: Array, varied: Mapping[str, float] | None = None) -> Array:
        """The level after each summed pulse time."""
        path = self.charges[:: self._pulse.direction]
        rate = self.cell.rates(self._pulse.voltages(), {"charge": path}, varied)["charge"]
        reached = travel(path, self._pulse.direction * rate, self.charge(level), times)
        return np.interp(reached, self.charges, self.levels)
