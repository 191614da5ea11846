"""What temperature and time at rest do to cells, and a warning where a device has no law for them."""

import warnings
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.arrays.running import Draws, engine_for
from circuitsyn.arrays.steps import LONGEST, SHORTEST
from circuitsyn.devices.base import Device
from circuitsyn.devices.derived import access_of, cell_of, own_parameters
from circuitsyn.devices.drift import Drift
from circuitsyn.devices.laws import KELVIN, WARMING, Array
from circuitsyn.errors import ModelWarning, SimulationError
from circuitsyn.wiring import Phase, Wires, Wiring

# Under 150 K, the number was most likely meant in °C, and no law here holds.
COLDEST: float = 150.0
HOTTEST: float = 1000.0
DAY = 86400.0
MEND = "`circuitsyn fit retention` gives it one from a measurement."


def kelvin_of(name: str, value: Any) -> float | None:
    return (
        None
        if value is None
        else checks.number(f"{name} (in kelvin; 85 °C is 358.15)", value, COLDEST, HOTTEST)
    )


def warn(notes: Sequence[str]) -> None:
    for note in notes:
        warnings.warn(note, ModelWarning, stacklevel=4)


def follows_temperature(device: Device) -> bool:
    return bool({KELVIN, WARMING} & cell_of(device).equations().symbols)


def temperature_notes(device: Device) -> list[str]:
    """For a device at a temperature that was asked for."""
    if (kelvin := device.given_temperature()) is None:
        return []
    cell, access = cell_of(device), access_of(device)
    ageing = ", but for how they drift in `aged`" * bool(cell.fitted_drift())
    notes = [
        f"{cell.name} cells have no law for temperature, so {kelvin:g} K changes nothing in them{ageing}."
    ]
    notes *= not follows_temperature(cell)
    if access and not access.follows_temperature:
        notes.append(f"The {access.kind} has no law for temperature, so {kelvin:g} K changes nothing in it.")
    return notes


def _moving_at_rest(cells: Wiring) -> set[str]:
    device = cells.device
    rates = device.rates(dict.fromkeys(device.terminals(), 0.0), cells.state, cells.parameters)
    return {name for name, rate in rates.items() if rate.any()}


def ages_by_its_laws(cells: Wiring) -> bool:
    """Whether the cells' first state moves at 0 V."""
    return cells.device.states[0].name in _moving_at_rest(cells)


def wait_notes(cells: Wiring, phases: Sequence[Phase]) -> list[str]:
    waited, device = sum(phase.rest for phase in phases if not phase.lines), cell_of(cells.device)
    if (drift := device.fitted_drift()) and waited >= max(min(t.times[0] for t in drift.tables), 1.0):
        return [
            f"A wait leaves out the drift that was fitted to these {device.name} cells. Use `aged` for it."
        ]
    if waited >= DAY and not ages_by_its_laws(cells):
        return [f"{device.name} cells have no law of retention, so a wait does not age them. {MEND}"]
    return []


class Ageing(NamedTuple):
    """Cells that began as `origin`, and have been stored for `seconds` at `kelvin` since.

    Storage that goes on at the same temperature is counted from the origin, with the same draws, since a
    drift in the logarithm of time does not begin again. `serial` counts the earlier temperatures.
    """

    origin: Wiring
    seconds: float
    kelvin: float
    serial: int = 0

    @classmethod
    def of(cls, cells: Wiring, seconds: Any, temperature: Any, earlier: "Ageing | None") -> "Ageing":
        device, time = cells.device, checks.number("seconds", seconds, 0, LONGEST)
        kelvin = (
            kelvin_of("temperature", temperature) or device.given_temperature() or device.own_temperature()
        )
        if earlier and earlier.kelvin == kelvin:
            return earlier._replace(seconds=earlier.seconds + time)
        return cls(cells, time, kelvin, earlier.serial + 1 if earlier else 0)

    def state(self, draws: Draws) -> tuple[dict[str, Array], list[str]]:
        """The cells' state at the end, and what the user must know of it. Stuck cells stay."""
        origin, device = self.origin, cell_of(self.origin.device)
        if self.seconds < SHORTEST:
            return dict(origin.state), []
        cells = Wiring(
            device.at_temperature(self.kelvin), origin.state, Wires(), own_parameters(origin.parameters)
        )
        if drift := device.fitted_drift():
            rng = draws.generator("ageing", draws.steps_done + 2**32 * self.serial)
            after, notes = self._drifted(cells, drift, rng.standard_normal(origin.shape))
        else:
            after, notes = self._rested(cells)
        if not all(np.isfinite(values).all() for values in after.values()):
            raise SimulationError(
                "ageing gave a state that is not finite. Shorten the time, or lower the temperature."
            )
        stuck = False if origin.gain is None else origin.gain == 0
        return {name: np.where(stuck, values, after[name]) for name, values in origin.state.items()}, notes

    def _rested(self, cells: Wiring) -> tuple[dict[str, Array], list[str]]:
        device = cells.device
        after = device.state_after_rest(cells.state, self.seconds, cells.parameters)
        if after is None:
            moving, after = _moving_at_rest(cells), dict(cells.state)
            if moving:
                trace = engine_for("fast", cells).run([Phase("the storage", {}, 0.0, self.seconds)])
                after = {name: values[-1] for name, values in trace.states.items()}
            if device.states[0].name not in moving:
                return after, [f"{device.name} cells have no law of retention, so they do not age. {MEND}"]
        return after, temperature_notes(device)

    def _drifted(self, cells: Wiring, drift: Drift, scores: Array) -> tuple[dict[str, Array], list[str]]:
        device, state, own = cells.device.at_temperature(None), dict(cells.state), cells.parameters
        if drift.threshold:
            first, (offset, slope) = device.states[0].name, drift.threshold
            start = offset + slope * state[first]
            state[first] = state[first] + drift.change(start, self.seconds, self.kelvin, scores) / slope
        else:
            before, (low, high) = device.conductance(state, own), device.conductance_range()
            start, slope_over_chord = before, 1.0
            if not device.equations().reads_linearly:
                start = device.read_current(device.read_voltage, state, own) / device.read_voltage
                slope_over_chord = before / np.where(start, start, 1.0)  # type: ignore[assignment]
            after = before + slope_over_chord * drift.change(start, self.seconds, self.kelvin, scores)
            after = np.clip(after, np.minimum(low, before), np.maximum(high, before))
            # By differences, so that a cell keeps what else it holds, such as its wear.
            old, new = device.state_for(before, own), device.state_for(after, own)
            state = {name: new[name] + (values - old[name]) for name, values in state.items()}
        doubts = drift.doubts(start, self.seconds, self.kelvin)
        return state, [f"This goes past the retention that was measured: {'; '.join(doubts)}."] * bool(doubts)
