"""Making an array's cells: their own parameters, their starting states, and those that are stuck."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import PARAMETERS, Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError, located, unknown

MAX_CELLS = 4096 * 4096
Shape = tuple[int, int]


def checked_shape(shape: tuple[int, ...]) -> Shape:
    if len(shape) != 2 or 0 in shape:
        raise InputError(f"the cells must form a matrix (rows, cols) of at least 1×1, not shape {shape}.")
    if shape[0] * shape[1] > MAX_CELLS:
        raise InputError(
            f"{shape[0]}×{shape[1]} is over the limit of {MAX_CELLS:,} cells. Split it into tiles."
        )
    return shape[0], shape[1]


def cell_parameters(
    device: Device, shape: Shape, given: Mapping[str, Any], spread: Any, rng: np.random.Generator
) -> dict[str, Array]:
    """The parameters that differ from cell to cell."""
    if spread is None and not given:
        return {}
    if isinstance(spread, Mapping):
        spread = Population.relative(
            {name: checks.number(f"spread of {name}", s) for name, s in spread.items()}
        )
    if not isinstance(spread, Population | None):
        raise InputError("spread must be a Population, or relative spreads by parameter name.")
    values = spread.draw(device, rng, shape) if spread else {}
    for name, value in given.items():
        with located("parameters"):
            device.unit_of(name)
        values[name] = np.array(checks.shaped(name, value, shape))
        with located("parameters"):
            device.replace(**{name: float(values[name].min())})
            device.replace(**{name: float(values[name].max())})
    for name in values:
        if PARAMETERS[name] not in device.equations().symbols:
            raise InputError(
                f"{name} is in none of the cell's equations, so it cannot vary by cell. Drop it."
            )
    return values


def given_state(device: Device, shape: Shape, state: Mapping[str, Any]) -> dict[str, Array]:
    known = {declared.name: declared for declared in device.states}
    values = {}
    for name, value in state.items():
        if name not in known:
            raise unknown(f"{device.name} state", name, known)
        values[name] = np.array(checks.shaped(name, value, shape))
        checks.within(name, values[name], known[name].minimum, np.inf, known[name].unit)
    return values


def stuck_cells(shape: Shape, low: float, high: float, rng: np.random.Generator) -> Array | None:
    """-1 for a cell stuck low, +1 for one stuck high, 0 for the rest; None if none can be."""
    if checks.number("stuck_low", low, 0, 1) + checks.number("stuck_high", high, 0, 1) > 1:
        raise InputError("stuck_low and stuck_high are shares of the cells. Keep their sum at 1 or less.")
    if not low + high:
        return None
    chance = rng.random(shape)
    return (chance >= 1 - high) * 1.0 - (chance < low)


def starting_state(
    device: Device,
    conductance: Array | None,
    given: dict[str, Array],
    parameters: dict[str, Array],
    stuck: Array | None,
) -> dict[str, Array]:
    """States from the conductance, with those `given` on top of them."""
    if "conductance" in given:
        checks.within("conductance", given["conductance"], *device.conductance_range(), "S")
    if conductance is None:
        shape = next(iter(given.values())).shape
        state = {name: np.broadcast_to(value, shape) for name, value in device.complete_state(given).items()}
    else:
        checks.within("conductance", conductance, *device.conductance_range(), "S")
        state = device.state_for(np.array(conductance, order="C"), parameters)
        if given:
            wanted, state = device.conductance(state, parameters), state | given
            if not np.allclose(device.conductance(state, parameters), wanted, rtol=1e-6, atol=0):
                raise InputError("state and conductance both set the cells' conductance. Give one of them.")
    return state if stuck is None else with_stuck(device, state, parameters, stuck)


def with_stuck(
    device: Device, state: dict[str, Array], parameters: dict[str, Array], stuck: Array
) -> dict[str, Array]:
    fixed = device.state_for(np.where(stuck > 0, *device.weight_range()[::-1]), parameters)
    return {name: np.where(stuck, fixed[name], value) for name, value in state.items()}
