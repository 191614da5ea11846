"""How the cells of a thermal array differ, and what a chip can trim of that."""

from collections.abc import Mapping

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError

SWITCHING = tuple(f"{letter}_{operation}" for operation in ("set", "reset") for letter in "abcd")
# A trim is one of 256 pulse widths, evenly spaced in their logarithm, and comes from so many test pulses.
MOST_TRIM, TRIM_LEVELS, TEST_PULSES = 64.0, 256, 16
TEST_WIDTH = 0.01  # of the reference pulse: too short to reach an end of the range


def drawn_cells(
    device: ThermalReRAM,
    spread: float | Population,
    correlation: float,
    shape: tuple[int, ...],
    rng: np.random.Generator,
) -> dict[str, Array]:
    """Eq. 27's coefficients for cells (..., 2·outputs). A pair's two cells have this `correlation`."""
    if not isinstance(spread, Population):
        sigma = checks.number("device_spread", spread, 0, 3)
        spread = Population.relative(dict.fromkeys(SWITCHING if sigma else (), sigma))
    for name in spread.sigma.keys() - set(SWITCHING):
        raise InputError(f"thermal synapses cannot vary {name}. Vary only {', '.join(SWITCHING)}.")
    drawn, shared = spread.draw(device, rng, shape), checks.number("pair_correlation", correlation, 0, 1)
    for name, values in drawn.items() if shared else ():
        centre, logarithmic = getattr(device, name), name in spread.logarithmic
        deviation = np.log(values / centre) if logarithmic else values - centre
        minus = shared * deviation[..., 0::2] + np.sqrt(1 - shared**2) * deviation[..., 1::2]
        values[..., 1::2] = centre * np.exp(minus) if logarithmic else centre + minus
    return drawn


def trims(
    device: ThermalReRAM,
    conductance: Array,
    parameters: Mapping[str, Array],
    rise: float,
    cycle_spread: float,
    rng: np.random.Generator,
) -> dict[str, Array]:
    """By operation, the share of the pulse with which each cell does at `rise` what a nominal one does.

    A trim comes only from what test pulses do to that cell, with their own scatter.
    """
    start, found = conductance.astype(float), {}
    for name in device.operations():
        speed = f"a_{name}"
        nominal, own = (
            np.abs(device.pulsed(start, rise, name, {**given, speed: TEST_WIDTH * given[speed]}) - start)
            for given in ({speed: getattr(device, speed)}, {speed: getattr(device, speed), **parameters})
        )
        seen = own * (1 + cycle_spread / np.sqrt(TEST_PULSES) * rng.standard_normal(start.shape))
        wanted = np.log(np.clip((nominal + 1e-300) / np.maximum(seen, 1e-300), 1 / MOST_TRIM, MOST_TRIM))
        step = 2 * np.log(MOST_TRIM) / (TRIM_LEVELS - 1)
        found[name] = np.exp(step * np.rint(wanted / step)).astype(conductance.dtype)
    return found
