"""Running a device through the DC sweeps that switched a cell."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from circuitsyn.arrays import Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fitting import replay

MOST_STEPS = 400


@dataclass(frozen=True, eq=False)
class Switch:
    """One trip that switched the cell. `voltage` has the file's sign, and `current` is a size.

    Each point lasts `dwell` seconds. `limit` is the compliance. `before` and `after` are I/V when read.
    """

    label: str
    direction: int
    voltage: Array
    current: Array
    dwell: float
    limit: float
    at: float
    before: float
    after: float


def operations_by_direction(device: Device) -> dict[int, str]:
    operations = {operation.direction: name for name, operation in device.operations().items()}
    if len(operations) != 2 or len(device.operations()) != 2 or len(device.terminals()) != 2:
        raise InputError(
            f"a {device.name} is no two-terminal cell with a SET and a RESET. Choose another --base."
        )
    return operations


def swept(device: Device, switch: Switch, start: float, engine: str = "fast") -> Array:
    """The size of the current at each point, of a cell whose I/V begins at `start`.

    The compliance caps the current that is read, and takes no voltage from the cell. A long sweep is run at
    fewer, longer points.
    """
    name = operations_by_direction(device)[switch.direction]
    volts, count = np.abs(switch.voltage), len(switch.voltage)
    rows = np.unique(np.linspace(0, count - 1, min(count, MOST_STEPS)).round().astype(int))
    widths = switch.dwell * np.diff(rows, prepend=-1)
    steps = [
        Pulse(name, amplitude=max(volts[row], 1e-6), width=float(w), rest=0)
        for row, w in zip(rows, widths, strict=True)
    ]
    states = replay.row_of(device, replay.state_at(device, np.array([start]))).run(steps, engine).states
    state = {key: np.interp(np.arange(count), rows, values[1:, 0, 0]) for key, values in states.items()}
    current = device.read_current(np.sign(device.operation(name).amplitude) * volts, state)
    return np.minimum(np.abs(current), switch.limit)


def typical(switches: Sequence[Switch]) -> Switch:
    """The one that switches nearest to the median voltage; of those, the one with the most usual window."""
    at, window = (np.array([(s.at, np.log(s.after / s.before))[k] for s in switches]) for k in (0, 1))
    off = np.nan_to_num(np.abs(window - np.median(window[~np.isnan(window)].tolist() or [0])), nan=np.inf)
    return switches[np.lexsort((off, np.round(np.abs(at - np.median(at)), 6)))[0]]
