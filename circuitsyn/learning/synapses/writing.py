"""What the device-backed arrays share: which pulses a cell takes, and how large its inputs are."""

from circuitsyn.devices.base import Device, Operation
from circuitsyn.errors import InputError

SMALL_SIGNAL = 0.01  # volts on top of the read bias for an input of 1, on cells that are not ohmic
COOLING = 10  # thermal time constants after which a heated cell is cold again


def write_operations(device: Device) -> dict[int, tuple[str, Operation]]:
    """The first operation that raises the conductance (+1) and the first that lowers it (-1)."""
    found = {op.direction: (name, op) for name, op in reversed(list(device.operations().items()))}
    if found.keys() != {1, -1}:
        raise InputError(
            f"{device.name} cells have no pair of pulses that raise and lower them, so they cannot learn. "
            "Choose yflash, fn-synapse or thermal-reram."
        )
    single = [not operation.whole_columns for _, operation in found.values()]
    if not (all(single) if is_signed(device) else any(single)):
        raise InputError(f"{device.name} cells lack a pulse that selects one cell, so they cannot learn.")
    return found


def is_signed(device: Device) -> bool:
    """Whether one cell holds a signed weight, so that it needs no pair."""
    return device.weight_range()[0] < 0


def usual_input_voltage(device: Device) -> float:
    return abs(device.read_voltage) if device.equations().reads_linearly else SMALL_SIGNAL
