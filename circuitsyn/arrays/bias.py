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
    return lines
