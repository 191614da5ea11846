"""The pictures of a retention fit, with the card's own ageing of the measured cells."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from circuitsyn.arrays.ageing import Ageing
from circuitsyn.arrays.running import Draws
from circuitsyn.devices.base import Device
from circuitsyn.devices.drift import DriftTable
from circuitsyn.devices.laws import ZERO_CELSIUS, Array
from circuitsyn.fitting.drift.traces import Storage
from circuitsyn.fitting.result import Panel, Series, series_of
from circuitsyn.wiring import Wiring

REPLAYED_CELLS, REPLAYED_TIMES, MOST_BINS = 20_000, 40, 20
State = dict[str, Array]


@dataclass(frozen=True)
class Gauge:
    """What the lab read: its name and unit, and the ways between that and a cell's state."""

    name: str
    unit: str
    read: Callable[[State], Array]
    state_at: Callable[[Array], State]

    def changes(self, device: Device, starts: Array, seconds: float, kelvin: float) -> Array:
        state = {name: np.atleast_2d(values) for name, values in self.state_at(starts).items()}
        after, _ = Ageing(Wiring(device, state), seconds, kelvin).state(Draws(0, 0.0))
        return (self.read(after) - self.read(state))[0]


def _heat(kelvin: float) -> str:
    return f"{kelvin - ZERO_CELSIUS:.0f} °C"


def cell_panel(
    device: Device,
    gauge: Gauge,
    storages: Sequence[Storage],
    fitted: Callable[[Storage, Array, float], Array],
) -> Panel:
    """Each cell's readings. `fitted` gives the change at a storage's times, from one start."""
    series, is_sparse = [], False
    for storage in storages:
        for cell in np.unique(storage.cell[storage.used]):
            rows = storage.cell == cell
            time, start = storage.time[rows], float(storage.start[rows][0])
            later = time[time > 0]
            knots = np.unique(np.quantile(later, np.linspace(0, 1, REPLAYED_TIMES), method="nearest"))
            moved = np.array([gauge.changes(device, np.array([start]), t, storage.kelvin)[0] for t in knots])
            fit, replayed = (
                start
                + np.where(time > 0, np.interp(np.log(np.maximum(time, later[0])), np.log(knots), course), 0)
                for course in (fitted(storage, knots, start), moved)
            )
            names = [storage.names[cell]] * (len(storage.starts) > 1) + [_heat(storage.kelvin)] * (
                len(storages) > 1
            )
            series.append(
                series_of(
                    ", ".join(names) or "data",
                    time,
                    storage.value[rows],
                    storage.reasons[rows],
                    fit,
                    False,
                    replayed,
                )
            )
            is_sparse |= len(later) < 4
    times, values = (np.concatenate([getattr(s, axis)[s.used] for s in series]) for axis in "xy")
    return Panel(
        "Cells in time",
        "time (s)",
        f"{gauge.name} ({gauge.unit})",
        gauge.unit,
        series,
        log_x=not is_sparse and bool(np.median(times) < 0.2 * times.max()),
        log_y=gauge.unit == "S" and bool(values.max() > 30 * values.min()),
        population=True,
    )


def _moments(values: Array, group: np.ndarray) -> Array:
    """(2, groups): the mean and the deviation."""
    count = np.bincount(group)
    mean = np.bincount(group, values) / count
    return np.array(
        [mean, np.sqrt(np.bincount(group, (values - mean[group]) ** 2) / np.maximum(count - 1, 1))]
    )


def _summary(
    device: Device, gauge: Gauge, storage: Storage, table: DriftTable, rows: np.ndarray, bins: int
) -> Array:
    """The `_moments` of the data, the fit, the replay and the starts, for some of the used `rows` in bins."""
    time, start, value = (
        column[storage.used][rows] for column in (storage.time, storage.start, storage.value)
    )
    group, seconds = np.argsort(np.argsort(start)) * bins // len(start), float(np.median(time))
    mean, scatter = table.at(start, seconds, in_proportion=gauge.unit == "S")
    fit = _moments(mean, group)
    fit[1] = np.sqrt(fit[1] ** 2 + _moments(scatter**2, group)[0])
    copies = np.resize(np.arange(len(start)), max(len(start), REPLAYED_CELLS))
    aged = gauge.changes(device, start[copies], seconds, storage.kelvin)
    return np.array(
        [_moments(value - start, group), fit, _moments(aged, group[copies]), _moments(start, group)]
    )


def population_panels(
    device: Device, gauge: Gauge, pairs: Sequence[tuple[Storage, DriftTable]]
) -> list[Panel]:
    """The mean and the deviation of the change: against the start at the last time, and against time."""
    by_start, by_time = list[list[Series]]([[], []]), list[list[Series]]([[], []])
    for storage, table in pairs:
        time = storage.time[storage.used]
        nearest = np.rint(np.interp(np.log(time), np.log(table.times), np.arange(len(table.times))))

        summary = partial(_summary, device, gauge, storage, table)
        full = [k for k in np.unique(nearest) if np.sum(nearest == k) >= max(len(storage.starts) / 2, 2)] or [
            nearest.max()
        ]
        last = nearest == full[-1]
        across = summary(last, int(np.clip(last.sum() // 50, np.clip(last.sum() // 8, 1, 4), MOST_BINS)))
        along = np.concatenate([summary(nearest == k, 1) for k in full], axis=-1)
        times = np.array([np.median(time[nearest == k]) for k in full])
        for panels, x, found, label in (
            (by_start, across[3, 0], across, f"{float(f'{times[-1]:.3g}'):,g} s at {_heat(storage.kelvin)}"),
            (by_time, times, along, _heat(storage.kelvin)),
        ):
            for k, series in enumerate(panels):
                series.append(
                    series_of(
                        label, x, found[0, k], np.full(len(x), "", object), found[1, k], False, found[2, k]
                    )
                )
    unit, made = gauge.unit, []
    for both, x_label, log_x in (
        (by_start, f"{gauge.name} at the start ({unit})", False),
        (by_time, "time (s)", True),
    ):
        span = max(float(np.abs(s.y).max()) for own in both for s in own)
        for own, what in zip(both, ("Mean", "Scatter"), strict=True):
            title = f"{what} of the change, by {'time' if log_x else 'start'}"
            y_label = f"{'mean' if what == 'Mean' else 'standard deviation'} ({unit})"
            made.append(Panel(title, x_label, y_label, unit, own, log_x=log_x, least_range=span))
    return made
