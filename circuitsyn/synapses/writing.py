"""What the device-backed arrays share: which pulses a cell takes, and how large its inputs are."""

from circuitsyn.arrays.verify_reads import usual_swing
from circuitsyn.devices.base import Device, Operation
from circuitsyn.errors import InputError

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
    if not (all(single) if device.holds_signed_weight() else any(single)):
        raise InputError(f"{device.name} cells lack a pulse that selects one cell, so they cannot learn.")
    return found


def can_be_written(device: Device) -> bool:
    try:
        return bool(write_operations(device))
    except InputError:
        return False


def usual_input_voltage(device: Device) -> float:
    return abs(usual_swing(device))
