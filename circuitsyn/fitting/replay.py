"""Running a fitted device as a circuit, to lay over the data that it came from."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.inversion import invert
from circuitsyn.devices.laws import Array

MOST_CURVES = 6
MOST_PULSES = 150
MOST_POINTS = 2000


def few(items: Sequence[Any]) -> list[Any]:
    """At most MOST_CURVES of the items, evenly spaced, with the first and the last."""
    return [items[i] for i in np.unique(np.linspace(0, len(items) - 1, MOST_CURVES).round().astype(int))]


def row_of(device: Device, state: Mapping[str, ArrayLike], **parameters: ArrayLike) -> Crossbar:
    """A one-row crossbar with ideal wires. States that are left out are 0."""
    values = np.broadcast_arrays(*(np.atleast_2d(state.get(s.name, 0.0)) for s in device.states))
    return Crossbar(
        device,
        state={s.name: value.astype(float) for s, value in zip(device.states, values, strict=True)},
        parameters={name: np.atleast_2d(value) for name, value in parameters.items()},
    )


def read(device: Device, state: Mapping[str, float], voltages: Array, engine: str) -> Array:
    return row_of(device, state).read(voltages[:, None], engine=engine)[:, 0]


def charges(
    device: Device, state: Mapping[str, ArrayLike], operation: str, pulses: int, engine: str
) -> tuple[Array, Array]:
    """Pulse numbers, and each Y-flash cell's charge at each. A long train is run as fewer, wider pulses."""
    merged = -(-pulses // MOST_PULSES)
    steps = -(-pulses // merged)
    pulse = Pulse(operation, width=merged * device.operation(operation).width, repeat=steps)
    result = row_of(device, state).run([pulse], engine=engine)
    return merged * np.arange(steps + 1.0), result.states["charge"][:, 0]


def chord(device: Device, state: Mapping[str, Array]) -> Array:
    """I/V at the read voltage, which is what labs record."""
    return device.read_current(device.read_voltage, state) / device.read_voltage


def reach(device: Device) -> tuple[float, float]:
    """I/V at the two ends of the cell's range."""
    low, high = chord(device, device.state_for(np.array(device.conductance_range())))
    return float(low), float(high)


def state_at(device: Device, level: Array) -> dict[str, Array]:
    """Fresh cells with this I/V, or with the nearest in their range."""
    conductance, ends = np.clip(level, *reach(device)), device.conductance_range()
    if not device.equations().reads_linearly:
        wide = ends[0] - 1e-9 * abs(ends[0]), ends[1] + 1e-9 * abs(ends[1])
        conductance = invert(lambda trial, _: chord(device, device.state_for(trial)), conductance, wide, {})
    return device.state_for(np.clip(conductance, *ends))


def read_at(device: Device, state: Mapping[str, float], voltages: Array, rows: np.ndarray) -> Array:
    """The fast engine's current at the `rows` of a sweep, or at an even sample of many; NaN elsewhere."""
    chosen, currents = sample(rows), np.full(len(voltages), np.nan)
    currents[chosen] = read(device, state, voltages[chosen], "fast")
    return currents


def sample(rows: np.ndarray) -> np.ndarray:
    chosen = np.flatnonzero(rows)
    return chosen[:: -(-len(chosen) // MOST_POINTS) or 1]
