"""What a write controller knows of a device: how long a typical cell takes between two conductances."""

import numpy as np
from scipy.integrate import cumulative_trapezoid

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.writing import write_operations

POINTS = 257
FAINTEST = 1e-11  # of the conductance: a pulse that does less does no more than a leak
PROBE = 1e-2  # of an operation's width: short enough to give the speed at a point
MARGIN = 2e-3  # of the range, kept from its ends, where a bounded cell stands still
OVERRUN = 10  # crossings of the range by which a column pulse may carry a fast cell past its end


class Response:
    """`clock(direction, g)` is the pulse time in which a typical cell gets to `g`, from a fixed start.

    The width from one conductance to another is the difference of their clocks.
    """

    def __init__(self, device: Device, low: float, high: float) -> None:
        self._device, self._operations = device, write_operations(device)
        ends = low + MARGIN * (high - low), high - MARGIN * (high - low)
        state = device.state_for((np.geomspace if low > 0 else np.linspace)(*ends, POINTS))
        self._tables = {direction: self._tabulate(state, direction) for direction in self._operations}
        for direction, (_, operation) in self._operations.items():
            if operation.whole_columns:
                self._tables[-direction] = self._tabulate(self._overrun(state, direction), -direction)

    def _overrun(self, state: dict[str, Array], direction: int) -> dict[str, Array]:
        """`state`, and states past the end of the range as far as the conductance goes on moving."""
        state = {name: values[::direction] for name, values in state.items()}
        cells = Cells(self._device, {name: np.full(POINTS, values[-1]) for name, values in state.items()})
        crossing = np.ptp(self._tables[direction][1][1:-1])
        cells.pulse(np.arange(POINTS), direction, crossing * np.geomspace(1e-3, OVERRUN, POINTS))
        reached = self._device.conductance(cells.state)
        moving = np.logical_and.accumulate(direction * np.diff(reached) > 1e-5 * np.abs(reached[1:]))
        return {
            name: np.append(values, cells.state[name][1:][moving])[::direction]
            for name, values in state.items()
        }

    def _tabulate(self, state: dict[str, Array], direction: int) -> tuple[Array, Array]:
        device, (name, operation) = self._device, self._operations[direction]
        cells, before, width = Cells(device, state), device.conductance(state), PROBE * operation.width
        cells.pulse(np.arange(len(cells)), direction, np.full(len(cells), width))
        speed = direction * (device.conductance(cells.state) - before) / width
        if not (speed * operation.width > FAINTEST * np.abs(before).max()).any():
            raise InputError(
                f"a {name} pulse does not {'raise' if direction > 0 else 'lower'} this {device.name} cell's "
                "conductance, so it cannot learn. Check its pulse parameters."
            )
        slowness = direction / np.maximum(speed, 1e-9 * speed.max())
        clock = cumulative_trapezoid(slowness, before, initial=0)
        far = 100 * np.ptp(before)  # beyond the table, a cell keeps the speed of its end
        return (
            np.r_[before[0] - far, before, before[-1] + far],
            np.r_[-far * slowness[0], clock, clock[-1] + far * slowness[-1]],
        )

    def clock(self, direction: int, conductance: Array) -> Array:
        return np.interp(conductance, *self._tables[direction])
