"""Bias schemes: the voltages on all lines while some cells are written."""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.base import Operation
from circuitsyn.devices.laws import Array
from circuitsyn.errors import unknown
from circuitsyn.wiring import FLOATING, Wiring

Mask = NDArray[np.bool_]

# A selected cell has one line high and one at 0 V. These are the other lines of those two families,
# as shares of the amplitude.
SCHEMES = {
    "half": (1 / 2, 1 / 2),
    "third": (1 / 3, 2 / 3),
    "inhibit": (0.0, 1.0),
    "floating": (FLOATING, FLOATING),
}
READ_SCHEMES = {"ground": (0.0, 0.0), **SCHEMES}


def biased_lines(
    wiring: Wiring, operation: Operation, amplitude: float, scheme: str, rows: Mask, columns: Mask
) -> dict[str, Array]:
    if not isinstance(scheme, str) or scheme not in SCHEMES:
        raise unknown("scheme", scheme, SCHEMES)
    beside_high, beside_low = SCHEMES[scheme]
    lines = {}
    for terminal, volts in operation.voltages(amplitude).items():
        if terminal in operation.followers:
            lines[terminal] = np.full(
                wiring.line_count(terminal), FLOATING if scheme == "floating" else volts
            )
        else:
            selected = rows if wiring.is_row(terminal) else columns
            lines[terminal] = np.where(selected, volts, amplitude * (beside_high if volts else beside_low))
    return wiring.gates_on(rows, columns) | lines


def selecting_lines(
    wiring: Wiring, voltages: Array, scheme: str, rows: Mask, columns: Mask
) -> dict[str, Array]:
    """For a read of some cells, with row voltages (..., rows). The largest selected one is the amplitude."""
    if not isinstance(scheme, str) or scheme not in READ_SCHEMES:
        raise unknown("scheme", scheme, READ_SCHEMES)
    (beside_row, beside_column), chosen = READ_SCHEMES[scheme], np.where(rows, voltages, 0.0)
    amplitude = np.take_along_axis(chosen, np.abs(chosen).argmax(axis=-1)[..., None], -1)
    on_columns = np.where(columns, 0.0, amplitude * beside_column)
    lines = {wiring.device.row_terminals[0]: np.where(rows, voltages, amplitude * beside_row)}
    return lines | dict.fromkeys(wiring.device.equations().outputs, on_columns)
