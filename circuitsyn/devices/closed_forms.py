"""Exact results that a device declares. `validate` holds the device's subcircuit in ngspice to them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from circuitsyn.devices.laws import Array


@dataclass(frozen=True, eq=False)
class ExactPulse:
    """One pulse of `operation` moves cells in `state` by `change` siemens, according to `law`.

    The arrays are (points, curves). `parameters` replace the device's, for a case that has a closed form.
    """

    law: str
    operation: str
    state: Mapping[str, Array]
    change: Array
    parameters: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ExactDischarge:
    """A two-terminal cell across `capacitance`, charged to `start` volts, leaves `voltage` at each `time`."""

    capacitance: float
    start: float
    time: Array
    voltage: Array


ClosedForm = ExactPulse | ExactDischarge
