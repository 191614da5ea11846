"""Playing a schedule on an engine, a stretch at a time, and keeping the record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from circuitsyn.arrays.steps import Action
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, unknown
from circuitsyn.wiring import Phase, Wiring

ENGINES = ("fast", "ngspice")
STREAMS = ("cells", "cycles", "reads", "schedule")
MAX_HISTORY = 200_000_000  # stored values
CELL_STEPS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Draws:
    """An array's randomness. A pulse's draw depends on its number alone, so that both engines get the
    same one, however a schedule is cut into runs.
    """

    seed: int
    cycle_spread: float
    steps_done: int = 0

    def generator(self, stream: str, step: int = 0) -> np.random.Generator:
        return np.random.default_rng([self.seed, STREAMS.index(stream), step])


class Record(NamedTuple):
    states: dict[str, Array]
    conductance: Array
    currents: Array
    energy: Array
    disturb: Array


def engine_for(name: str, wiring: Wiring, tolerance: float = 1e-9) -> Any:
    if name == "fast":
        from circuitsyn.fast.engine import FastEngine

        return FastEngine(wiring, tolerance)
    if name == "ngspice":
        from circuitsyn.spice.engine import NgspiceEngine

        return NgspiceEngine(wiring)
    raise unknown("engine", name, ENGINES)


def with_cycle_spread(wiring: Wiring, actions: Sequence[Action], draws: Draws, first: int) -> list[Phase]:
    phases, sigma = [action.phase for action in actions], draws.cycle_spread
    for n, action in enumerate(actions if sigma else ()):
        if action.selected and action.phase.lines:
            normal = draws.generator("cycles", draws.steps_done + first + n).standard_normal(wiring.shape)
            gain = np.exp(sigma * normal - sigma**2 / 2)
            phases[n] = replace(action.phase, gain=gain if wiring.gain is None else gain * wiring.gain)
    return phases


def play(
    wiring: Wiring,
    actions: Sequence[Action],
    engine: str,
    draws: Draws,
    history: bool,
    progress: Callable[[int, int], None] | None,
) -> Record:
    device, total, cells = wiring.device, len(actions), int(np.prod(wiring.shape))
    engine_for(engine, wiring).check_size(total)
    kept = total + 1 if history else 2
    if kept * cells * (len(device.states) + 1) + total * wiring.shape[1] > MAX_HISTORY:
        raise InputError(
            f"the record of {total:,} steps on {cells:,} cells is over the limit of {MAX_HISTORY:,} values. "
            "Turn history off, or run the schedule in parts."
        )
    states = {name: np.empty((kept, *wiring.shape)) for name in wiring.state}
    conductance, disturb = np.empty((kept, *wiring.shape)), np.zeros(wiring.shape)
    currents, energy = np.empty((total, wiring.shape[1])), np.empty(total)
    for name, values in states.items():
        values[0] = wiring.state[name]
    before = conductance[0] = device.conductance(wiring.state, wiring.parameters)

    stretch = max(CELL_STEPS_AT_ONCE // max(cells, 64), 1) if engine == "fast" else total
    for first in range(0, total, stretch):
        part = actions[first : first + stretch]
        last = first + len(part)
        trace = engine_for(engine, wiring).run(with_cycle_spread(wiring, part, draws, first))
        reached = device.conductance(trace.states, wiring.parameters)
        for action, after in zip(part, reached, strict=True):
            meant = np.outer(*action.selected) if action.selected else False
            disturb += np.where(meant, 0.0, after - before)
            before = after
        into, out_of = (
            (slice(first + 1, last + 1), slice(None)) if history else (slice(1, 2), slice(-1, None))
        )
        for name, values in states.items():
            values[into] = trace.states[name][out_of]
        conductance[into], currents[first:last], energy[first:last] = (
            reached[out_of],
            trace.currents,
            trace.energy,
        )
        wiring = replace(wiring, state={name: values[-1] for name, values in trace.states.items()})
        if progress:
            progress(last, total)
    return Record(states, conductance, currents, energy, disturb)
