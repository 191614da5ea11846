"""When a schedule runs again in ngspice: on other time points, more strictly, or on ideal wires."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.errors import ModelWarning, SimulationError
from circuitsyn.spice.pacing import TRTOL, rounding_energy
from circuitsyn.spice.traces import TimeStepError, run_once
from circuitsyn.wiring import Phase, Trace, Wires, Wiring

FINER = (1.0, 3.1, 23.0)  # another longest step gives other time points, and lets the shortest be shorter
# The deck's watcher heeds the energy so far, and so may pass over a faint step after strong ones. If the
# meter and the trapezoid rule differ by this share of a step's energy, a run with a stricter trtol follows.
UNEVEN_ENERGY, STRICT_TRTOL = 2e-3, 0.1
LEAP = 300.0  # so does a step that changes a conductance by this factor, which multiplies the state's error
STEEP = 10.0  # and a write whose speed goes with this power of another state, such as its heat
BLURRED_ENERGY = 0.01  # rounding of this share of a step's energy errs by under 1 %
SAME_CHANGE = 2e-3  # of the states: if ideal wires move them no more, their energies hold


def run_schedule(wiring: Wiring, phases: Sequence[Phase]) -> Trace:
    for finer in FINER[:-1]:
        with suppress(TimeStepError):
            return _trusted(wiring, phases, finer)
    return _trusted(wiring, phases, FINER[-1])


def _trusted(wiring: Wiring, phases: Sequence[Phase], finer: float) -> Trace:
    (trace, doubt), rounding = run_once(wiring, phases, finer, TRTOL), rounding_energy(wiring, phases)
    size = np.abs(trace.energy)
    uneven = (doubt > UNEVEN_ENERGY * size + 1e-9 * size.max() + rounding).any()
    states = {name: np.concatenate([[start], trace.states[name]]) for name, start in wiring.state.items()}
    if uneven or _leaps(wiring, states) or _hangs_steeply(wiring, states):
        with suppress(SimulationError):
            trace, _ = run_once(wiring, phases, finer, STRICT_TRTOL)
    blurred = rounding > BLURRED_ENERGY * np.abs(trace.energy)
    return _sharpened(wiring, trace, phases, blurred) if blurred.any() else trace


def _leaps(wiring: Wiring, states: dict[str, Array]) -> bool:
    if wiring.device.holds_signed_weight():
        return False
    g = np.abs(wiring.device.conductance(states, wiring.parameters))
    return bool((np.maximum(g[1:], g[:-1]) > LEAP * np.minimum(g[1:], g[:-1])).any())


def _hangs_steeply(wiring: Wiring, states: dict[str, Array]) -> bool:
    """Judged for the cell and the step with the largest change, from the states before that step."""
    device, first = wiring.device, wiring.device.states[0].name
    others = [state.name for state in device.tracked_states() if state.name != first]
    if not others or first not in device.equations().model.rates:
        return False
    changes = np.abs(np.diff(states[first], axis=0))
    step, *cell = np.unravel_index(changes.argmax(), changes.shape)
    before = {name: values[step, *cell] for name, values in states.items()}
    nudged = before | {name: before[name] * (1 + 1e-4) for name in others}
    own = {name: values[*cell] for name, values in wiring.parameters.items()}
    for operation in device.operations().values():
        volts = {**device.gate_voltages(), **operation.voltages()}
        usual, other = (device.rates(volts, state, own)[first] for state in (before, nudged))
        if abs(other - usual) > 1e-4 * STEEP * abs(usual):
            return True
    return False


def _sharpened(wiring: Wiring, trace: Trace, phases: Sequence[Phase], blurred: NDArray[np.bool_]) -> Trace:
    """A current that the wires' rounding hides loses nothing in them, so ideal wires give its energy."""
    with suppress(SimulationError):
        ideal = run_schedule(replace(wiring, wires=Wires(capacitance=wiring.wires.capacitance)), phases)
        if all(
            np.abs(ideal.states[name] - values).max()
            <= SAME_CHANGE * np.abs(values - wiring.state[name]).max() + 1e-6 * np.abs(values).max()
            for name, values in trace.states.items()
        ):
            return replace(trace, energy=np.where(blurred, ideal.energy, trace.energy))
    warnings.warn(
        f"ngspice's rounding in the wires blurs the energy of {blurred.sum()} step(s), first of "
        f"{phases[int(blurred.argmax())].label}. Take energies from the fast engine.",
        ModelWarning,
        stacklevel=2,
    )
    return trace
