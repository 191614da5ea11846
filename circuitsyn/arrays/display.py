"""The tables in which an array shows itself."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.plotting.display import Outline, quantity, span


def cell_columns(planes: Mapping[str, Any]) -> dict[str, Any]:
    """A row for each cell."""
    rows, columns = np.indices(next(iter(planes.values())).shape)
    return {name: np.ravel(values) for name, values in {"row": rows, "column": columns, **planes}.items()}


def titled(device: Any, states: Mapping[str, Array]) -> dict[str, Array]:
    """States under their names and units. One called conductance is not that at the array's temperature."""
    return {
        f"{'state ' * (s.name == 'conductance')}{s.name}{f' ({s.unit})' * (s.unit != '1')}": states[s.name]
        for s in device.states
    }


def array_title(array: Any) -> str:
    access, kelvin = array.access, array.temperature
    more = (f", each with a {access.kind}" if access else "") + f", at {kelvin:g} K" * (
        kelvin != array.device.own_temperature()
    )
    return f"Crossbar of {array.shape[0]}×{array.shape[1]} {array.device.name} cells{more}"


def array_outline(array: Any) -> Outline:
    wires, periphery = array.wiring.wires, array.periphery
    rows = [("conductance", span(array.conductance, "S")), ("temperature", f"{array.temperature:g} K")]
    sizes = {
        "row segment": (wires.row, "Ω"),
        "column segment": (wires.column, "Ω"),
        "driver": (wires.driver, "Ω"),
        "sense": (wires.sense, "Ω"),
        "line capacitance": (wires.capacitance, "F"),
        "read noise": (periphery.read_noise, "A"),
        "stuck cells": (int(array.stuck.sum()), ""),
    }
    rows += [
        (name, quantity(value, unit)) for name, (value, unit) in sizes.items() if value or "segment" in name
    ]
    for name, converter, unit in (("DAC", periphery.dac, "V"), ("ADC", periphery.adc, "A")):
        if converter:
            rows.append(
                (name, f"{converter.bits} bits, {span(np.array([converter.low, converter.high]), unit)}")
            )
    rows += [("outputs", "differences of pairs")] * array.differential
    rows += [("varied from cell to cell", ", ".join(array.parameters))] * bool(array.parameters)
    return Outline(array_title(array), rows)
