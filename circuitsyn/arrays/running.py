"""Playing a schedule on an engine, a stretch at a time, and keeping the record."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from circuitsyn.arrays.steps import Action
from circuitsyn.choices import ENGINES
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, unknown
from circuitsyn.wiring import Phase, Wiring

STREAMS = ("cells", "cycles", "reads", "schedule", "ageing")
MAX_HISTORY = 200_000_000  # stored values
MAX_DECK_GAINS = 5_000_000
CELL_STEPS_AT_ONCE = 200_000


class _LazyGenerator:
    """Seeding one takes as long as a small read, and most arrays draw nothing."""

    def __init__(self, seed: list[int]) -> None:
        self._seed = seed

    @cached_property
    def _generator(self) -> np.random.Generator:
        return np.random.default_rng(self._seed)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._generator, name)


@dataclass(frozen=True)
class Draws:
    """An array's randomness. A pulse's draw depends on its number alone, so that both engines get the
    same one, however a schedule is cut into runs.
    """

    seed: int
    cycle_spread: float
    steps_done: int = 0

    def generator(self, stream: str, step: int = 0) -> np.random.Generator:
        return cast("np.random.Generator", _LazyGenerator([self.seed, STREAMS.index(stream), step]))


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


def drawn_gain(wiring: Wiring, draws: Draws, number: int) -> Array:
    """Each cell's speed in the pulse with this number."""
    sigma = draws.cycle_spread
    normal = draws.generator("cycles", draws.steps_done + number).standard_normal(wiring.shape)
    gain = np.exp(sigma * normal - sigma**2 / 2)
    return gain if wiring.gain is None else gain * wiring.gain


def _gain(wiring: Wiring, action: Action, draws: Draws, number: int) -> Array | None:
    is_drawn = draws.cycle_spread and action.selected and action.phase.lines
    return drawn_gain(wiring, draws, number) if is_drawn else None


def with_cycle_spread(wiring: Wiring, actions: Sequence[Action], draws: Draws, first: int) -> list[Phase]:
    gains = (_gain(wiring, action, draws, n) for n, action in enumerate(actions, first))
    return [
        a.phase if gain is None else replace(a.phase, gain=gain)
        for a, gain in zip(actions, gains, strict=True)
    ]


def gains_for_deck(wiring: Wiring, actions: Sequence[Action], draws: Draws) -> dict[tuple[int, int], Array]:
    """By cell, its speed in each step. Where that is too much for a deck, only for selected cells."""
    pulses = {id(action): action.selected for action in actions if action.selected and action.phase.lines}
    if not (draws.cycle_spread and pulses):
        return {}
    chosen = np.full(wiring.shape, len(actions) * np.prod(wiring.shape) <= MAX_DECK_GAINS)
    for rows, columns in pulses.values():
        chosen[np.ix_(rows, columns)] = True
    if len(actions) * chosen.sum() > MAX_DECK_GAINS:
        raise InputError(
            f"with cycle_spread, the deck would hold {chosen.sum():,} cells' speeds for {len(actions):,} "
            "steps, over "
            f"the limit of {MAX_DECK_GAINS:,} values. Write it in parts, or without cycle_spread."
        )
    usual = np.ones(wiring.shape) if wiring.gain is None else wiring.gain
    gains = (_gain(wiring, action, draws, n) for n, action in enumerate(actions))
    courses = np.array([(usual if gain is None else gain)[chosen] for gain in gains])
    return {(i, j): course for (i, j), course in zip(np.argwhere(chosen).tolist(), courses.T, strict=True)}


def play(
    wiring: Wiring,
    actions: Sequence[Action],
    engine: str,
    draws: Draws,
    history: bool,
    progress: Callable[[int, int], None] | None,
) -> Record:
    device, total, cells = wiring.device, len(actions), int(np.prod(wiring.shape))
    player = engine_for(engine, wiring)
    player.check_size(total)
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
        trace = player.run(with_cycle_spread(wiring, part, draws, first))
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
        if progress:
            progress(last, total)
    return Record(states, conductance, currents, energy, disturb)
