"""Ramps that follow one another: each must also come out right from where the card's last one ended."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fitting.memristor.search import Cells
from circuitsyn.fitting.solver import Point, descend, rms

RAMPS_IN_A_ROW = 8
NOTICEABLE = 0.01  # of the range


def _links(cells: Cells) -> list[tuple[str, int, str, int]]:
    """A ramp's operation and number, and the operation and last row of the ramp from which it goes on."""
    ends = {
        (id(ramp.curve), ramp.rows.stop - 1): (name, first + len(ramp.readings) - 1)
        for name, trains in cells.trains.items()
        for ramp, first in zip(trains.ramps, trains.firsts.tolist(), strict=True)
    }
    return [
        (name, n, *ends[key])
        for name, trains in cells.trains.items()
        for n, ramp in enumerate(trains.ramps)
        if (key := (id(ramp.curve), ramp.rows.start)) in ends
    ]


def _mean_by_curve(cells: Cells, name: str) -> Array:
    _, curve = np.unique([id(ramp.curve) for ramp in cells.trains[name].ramps], return_inverse=True)
    return (np.bincount(curve, cells.speeds[name]) / np.bincount(curve))[curve]


def steady_over_cycles(cells: Cells, free: Mapping[str, Point]) -> Cells:
    """With the `free` terms and the range moved, if small misses would otherwise grow from ramp to ramp."""
    if not (links := _links(cells)):
        return cells
    # The card has one speed for all the cycles of a cell.
    alone, cells = cells, replace(cells, speeds={name: _mean_by_curve(cells, name) for name in cells.trains})

    def in_a_row(trial: Cells, count: int = RAMPS_IN_A_ROW) -> Array:
        starts = {name: trains.readings[trains.firsts] for name, trains in trial.trains.items()}
        for _ in range(min(len(links), count)):
            levels = {name: trial.levels(name, starts[name]) for name in starts}
            for name, n, earlier, row in links:
                starts[name][n] = levels[earlier][row]
        return np.concatenate([trial.misses(name, starts[name]) for name in starts])

    if rms(in_a_row(cells)) < max(1.2 * cells.error, NOTICEABLE):
        return alone

    def at(p: Point) -> Cells:
        laws = {
            name: {t: p.get(f"{name} {t}", v) for t, v in law.items()} for name, law in cells.laws.items()
        }
        low, high = (a + p.get(f"end {side}", 0.0) * (b - a) for side, (a, b) in enumerate(cells.limits))
        return replace(cells, laws=laws, ends=(low, high))

    def residual(p: Point, count: int = RAMPS_IN_A_ROW) -> Array:
        trial = at(p)
        return np.concatenate([in_a_row(trial, count), *(trial.misses(name) for name in trial.trains)])

    start = {f"{name} {term}": value for name, law in free.items() for term, value in law.items()}
    bounds = {f"{name} {term}": cells.bounds(name)[term] for name, law in free.items() for term in law}
    for side, (a, b) in enumerate(cells.limits):
        if b > a:
            start[f"end {side}"], bounds[f"end {side}"] = (cells.ends[side] - a) / (b - a), (0.0, 1.0)
    # A range that ends where the ramps turn stops a cell that runs ahead. Longer rows follow from shorter.
    tight = start | {key: value for key, value in (("end 0", 0.999), ("end 1", 0.001)) if key in start}
    found = []
    for point in (start, tight):
        for count in (0, 1, 2, RAMPS_IN_A_ROW):
            held = {key: value for key, value in point.items() if key.startswith("end") and count < 2}
            moving = {key: value for key, value in point.items() if key not in held}
            step = partial(lambda p, held, count: residual({**p, **held}, count), held=held, count=count)
            point = held | descend(step, moving, bounds, ftol=1e-3, max_nfev=20)
        found.append(point)
    return replace(at(min(found, key=lambda p: rms(residual(p)))), speeds=alone.speeds)
