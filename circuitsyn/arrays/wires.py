"""An array's wires, from the values that a user gives."""

from typing import Any

from circuitsyn.arrays import checks
from circuitsyn.errors import InputError
from circuitsyn.wiring import Wires

LEAST_OHMS, MOST_OHMS = 1e-6, 1e9


def ohms_of(name: str, value: Any) -> float:
    ohms = checks.number(name, value, 0, MOST_OHMS)
    if 0 < ohms < LEAST_OHMS:
        raise InputError(f"{name} is under {LEAST_OHMS:g} ohm. Give 0 for an ideal wire.")
    return ohms


def checked_wires(
    segment: float, row: float | None, column: float | None, driver: float, sense: float, farads: float
) -> Wires:
    segment = ohms_of("wire_resistance", segment)
    return Wires(
        row=segment if row is None else ohms_of("row_resistance", row),
        column=segment if column is None else ohms_of("column_resistance", column),
        driver=ohms_of("driver_resistance", driver),
        sense=ohms_of("sense_resistance", sense),
        capacitance=checks.number("line_capacitance", farads, 0, 1e-3),
    )
