"""Finding the memristor's range, each ramp's speed, and the fewest terms of its law that the ramps need."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fitting.memristor.curves import Trains
from circuitsyn.fitting.solver import Point, descend, rms

BOUNDS = {
    "ln_step": (-30.0, 5.0),
    "bend": (-14.0, 14.0),
    "taper": (0.0, 6.0),
    "onset": (-6.0, 4.0),
    "ln_foot": (-9.0, 1.0),
    "reach": (0.3, 15.0),
}
# Simplest first, each with the values from which it starts.
SHAPES: tuple[dict[str, float], ...] = (
    {},
    {"taper": 1.0},
    {"bend": 0.0},
    {"taper": 1.0, "bend": 0.0},
    {"taper": 1.0, "onset": 1.0, "ln_foot": -3.0},
    {"taper": 0.5, "onset": -1.0, "ln_foot": -3.0},
    {"taper": 1.0, "bend": 0.0, "onset": 1.0, "ln_foot": -3.0},
    {"taper": 0.5, "bend": 0.0, "onset": -1.0, "ln_foot": -3.0},
)
GOOD_ENOUGH = 2e-3  # of the range
MOST_SEARCHED = 3000  # readings of one operation


@dataclass(frozen=True, eq=False)
class Cells:
    """A law for each operation, the typical range, and how each ramp's cell departs from them.

    `ends` are g_min and g_max, and `limits` say how far each may move. `floors` and `spans` are the factors
    of each ramp's cell, and `speeds` the logarithms of each ramp's speed.
    """

    trains: Mapping[str, Trains]
    laws: Mapping[str, Point]
    ends: tuple[float, float]
    limits: tuple[tuple[float, float], tuple[float, float]]
    floors: Mapping[str, Array]
    spans: Mapping[str, Array]
    speeds: Mapping[str, Array]
    log: bool

    def own_ranges(self, name: str) -> tuple[Array, Array]:
        return self.floors[name] * self.ends[0], self.spans[name] * (self.ends[1] - self.ends[0])

    def levels(self, name: str, starts: Array | None = None) -> Array:
        return self.trains[name].levels(self.laws[name], *self.own_ranges(name), self.speeds[name], starts)

    def misses(self, name: str, starts: Array | None = None) -> Array:
        """As shares of the range. Over decades, half of each is taken on a logarithmic scale."""
        readings, levels = self.trains[name].readings, self.levels(name, starts)
        low, high = self.limits[0][1], self.limits[1][0]
        linear = (readings - levels) / (high - low) / self.spans[name][self.trains[name].owner]
        return (linear + np.log(readings / levels) / np.log(high / low)) / 2 if self.log else linear

    @cached_property
    def error(self) -> float:
        return rms(np.concatenate([self.misses(name) for name in self.trains]))

    def bounds(self, name: str) -> dict[str, tuple[float, float]]:
        pulses = self.trains[name].pulses
        return BOUNDS | {"threshold": (0.999 * pulses.threshold, 0.95 * pulses.voltage)}

    def refitted(self, name: str, start: Point, held: Point) -> "Cells":
        """With the best law for one operation. The end at which its ramps arrive moves with it."""
        trains = self.trains[name]
        side = int(trains.direction > 0)
        low, high = self.limits[side]
        count = len(trains.readings)
        rows = (
            np.arange(count)
            if count <= MOST_SEARCHED
            else np.linspace(0, count - 1, MOST_SEARCHED).astype(int)
        )

        def at(p: Point) -> Cells:
            end = low + p.get("end", 0.0) * (high - low)
            ends = (self.ends[0], end) if side else (end, self.ends[1])
            law = {key: value for key, value in p.items() if key != "end"} | dict(held)
            return replace(self, laws={**self.laws, name: law}, ends=ends)

        def residual(p: Point) -> Array:
            return at(p).misses(name)[rows]

        first = {key: value for key, value in start.items() if key not in held}
        if high > low:
            first["end"] = float(np.clip((self.ends[side] - low) / (high - low), 0.01, 0.99))
        if "ln_step" in first:
            around = -np.log(trains.summed(trains.doses({**first, **held})).max() or 1.0)
            trials = ({**first, "ln_step": around + shift} for shift in np.arange(-6.0, 7.0))
            first = min(trials, key=lambda p: float(np.abs(residual(p)).mean()))
        if not first:
            return at(first)
        bounds = self.bounds(name) | {"end": (0.0, 1.0)}
        return at(descend(residual, first, bounds, loss="soft_l1", f_scale=0.05, ftol=1e-5, max_nfev=60))

    def with_speeds(self) -> "Cells":
        """With each ramp at its own best speed, by Gauss–Newton steps on all of them at once."""
        cells = self
        for name, trains in self.trains.items():
            speeds = self.speeds[name]
            for _ in range(8 if len(speeds) > 1 else 0):
                here, there = (
                    replace(cells, speeds={**cells.speeds, name: speeds + shift}).misses(name)
                    for shift in (0, 1e-3)
                )
                slope = (there - here) / 1e-3
                step = np.bincount(trains.owner, slope * here) / (np.bincount(trains.owner, slope**2) + 1e-9)
                speeds = speeds - np.clip(step, -0.7, 0.7)
            law = {**cells.laws[name], "ln_step": cells.laws[name]["ln_step"] + speeds.mean()}
            cells = replace(
                cells, laws={**cells.laws, name: law}, speeds={**cells.speeds, name: speeds - speeds.mean()}
            )
        return cells


def searched(cells: Cells, held: Mapping[str, Point]) -> Cells:
    """The best laws. `held` are the terms of each operation that the user set."""
    several = any(len(trains.ramps) > 1 for trains in cells.trains.values())
    for turn in range(1 + (several or len(cells.trains) > 1)):
        for name in cells.trains:
            cells = (
                _simplest(cells, name, held[name])
                if turn or not several
                else _roughly(cells, name, held[name])
            )
        cells = cells.with_speeds()
    for name in cells.trains:  # the other operation may have moved the end from which this one starts
        cells = _at_these_ends(cells, name, held[name])
    return cells.with_speeds()


def _at_these_ends(cells: Cells, name: str, held: Point) -> Cells:
    low, high = cells.ends
    pinned = replace(cells, limits=((low, low), (high, high)))
    return replace(pinned.refitted(name, cells.laws[name], held), limits=cells.limits)


def _plain(cells: Cells, name: str) -> dict[str, float]:
    return {"ln_step": 0.0} | ({"reach": 4.0} if cells.trains[name].has_amplitudes else {})


def _roughly(cells: Cells, name: str, held: Point) -> Cells:
    return cells.refitted(name, _plain(cells, name) | SHAPES[-2], held)


def _simplest(cells: Cells, name: str, held: Point) -> Cells:
    """A law with more terms wins only by more than noise would give it."""
    trains, plain = cells.trains[name], _plain(cells, name)
    starts = [plain | shape for shape in SHAPES]
    if trains.has_amplitudes:
        threshold = {"threshold": (trains.pulses.threshold + 0.6 * trains.pulses.voltage) / 2}
        starts = sorted(starts + [start | threshold for start in starts[:4]], key=len)
    best: tuple[float, Cells] | None = None
    for start in starts:
        if best and (len(start) + 2 > len(trains.readings) - len(trains.ramps) or best[0] < GOOD_ENOUGH):
            break
        trial = cells.refitted(name, start, held)
        misses = trial.misses(name)
        error = rms(np.clip(misses, *np.quantile(misses, [0.005, 0.995], method="nearest")))
        if best:
            # Misses that go together count as fewer.
            serial = float(np.clip(misses[1:] @ misses[:-1] / (misses @ misses or 1), 0, 0.9))
            count = max(len(misses) * (1 - serial) / (1 + serial), min(len(misses), 12))
            extra = len(start) - len(best[1].laws[name].keys() - held.keys())
            if not error < best[0] * min(np.exp(-2.5 * max(extra, 0) / count), 0.97 if extra else 1):
                continue
        best = error, trial
    assert best
    return best[1]
