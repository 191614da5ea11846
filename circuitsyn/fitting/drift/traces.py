"""Retention readings, gathered by temperature, each with the value from which its cell started."""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import median_filter

from circuitsyn.devices.laws import Array
from circuitsyn.fitting.job import Job, exclude, labels
from circuitsyn.fitting.result import OUTLIER
from circuitsyn.fitting.solver import robust_sigma
from circuitsyn.measurements import Curve
from circuitsyn.measurements.retention import merged_kelvin

POPULATION = 12  # cells at one temperature, from which their scatter is fitted
WILD = 20.0  # times the largest of nearly all readings: a short, and no tail of their scatter
SPIKE = 10.0  # deviations of a single curve's noise


@dataclass(frozen=True, eq=False)
class Storage:
    """The readings at one temperature, by cell and then by time. `names` are those of the cells' curves."""

    kelvin: float
    cell: np.ndarray
    time: Array
    value: Array
    start: Array
    reasons: np.ndarray
    names: list[str]

    @property
    def used(self) -> np.ndarray:
        return (self.reasons == "") & (self.time > 0)

    @property
    def starts(self) -> Array:
        """Of each cell that has a reading to fit."""
        return self.start[self.used][np.unique(self.cell[self.used], return_index=True)[1]]

    @property
    def is_population(self) -> bool:
        return len(self.starts) >= POPULATION


def quantity_of(job: Job) -> str:
    found = {"threshold" if "threshold" in curve else "conductance" for curve in job.curves}
    if len(found) > 1:
        raise job.error("some readings are thresholds and some conductances. Choose one kind with --y.")
    return found.pop()


def _rows(job: Job, curve: Curve, quantity: str, warnings: list[str]) -> tuple[np.ndarray, ...]:
    """Cell, time, value, start and reasons, by cell and time; and that order of the curve's rows."""
    order = np.lexsort((curve["time"], curve["cell"]))
    cell, time, value = (curve[role][order] for role in ("cell", "time", quantity))
    if time.min() > max(10 * np.ptp(time), 1e5):
        warnings.append(
            f"Time starts at {time.min():.6g} s, like a clock. Each cell's is counted from its first reading."
        )
        time = time - time[np.searchsorted(cell, cell)]
    reasons = job.reasons(time)
    reasons[time == 0] = ""
    exclude(reasons, time < 0, "before time 0")
    if quantity == "conductance":
        value = value * (np.sign(np.median(value)) or 1)
        exclude(reasons, value <= 0, "zero, or of the other sign")
    if job.robust and cell.max() + 1 >= POPULATION:
        exclude(reasons, np.abs(value) > WILD * np.quantile(np.abs(value), 0.99), OUTLIER)
    elif job.robust:
        for rows in np.split(np.arange(len(cell)), np.flatnonzero(np.diff(cell)) + 1):
            if len(rows) >= 10:
                own, smooth = value[rows], median_filter(value[rows], 3, mode="nearest")
                limit = max(SPIKE * robust_sigma(np.diff(own)), 0.5 * np.ptp(smooth))
                reasons[rows[(np.abs(own - smooth) > limit) & (reasons[rows] == "")]] = OUTLIER
    good, firsts = np.flatnonzero(reasons == ""), np.full(int(cell.max()) + 1, np.nan)
    firsts[cell[good][::-1].astype(int)] = value[good][::-1]
    start = np.abs(curve["g0"][order]) if "g0" in curve else firsts[cell.astype(int)]
    lone = np.bincount(cell[good].astype(int), minlength=len(firsts))[cell.astype(int)] < 2 - ("g0" in curve)
    exclude(reasons, lone, "the only reading of its cell")
    if "g0" in curve:
        exclude(reasons, start <= 0, "zero, or of the other sign")
    return cell, time, value, start, reasons, order


def storages(job: Job, usual_kelvin: float, warnings: list[str]) -> list[Storage]:
    """From the coldest. Readings without a temperature are at `usual_kelvin`."""
    quantity, parts, names = quantity_of(job), [], list[str]()
    for label, curve in zip(labels(job.curves), job.curves, strict=True):
        cell, *columns, order = _rows(job, curve, quantity, warnings)
        kelvin = curve["temperature"][order] if "temperature" in curve else np.full(len(cell), usual_kelvin)
        parts.append((kelvin, cell.astype(int) + len(names), *columns))
        count = int(cell.max()) + 1
        names += (
            [label] if count == 1 else [f"{label}, cell {n + 1}".removeprefix("data, ") for n in range(count)]
        )
    kelvin, cell, time, value, start, reasons = (
        np.concatenate(column) for column in zip(*parts, strict=True)
    )
    kelvin, found = merged_kelvin(kelvin), []
    for level in np.unique(kelvin).tolist():
        at = kelvin == level
        found.append(Storage(level, cell[at], time[at], value[at], start[at], reasons[at], names))
    for empty in (storage for storage in found if not storage.used.any()):
        warnings.append(f"Left out {empty.kelvin:.0f} K, where no cell has a reading after its first.")
    found = [storage for storage in found if storage.used.any()]
    if not found:
        raise job.error("no cell has two readings at different times. Check --x, or widen --range.")
    return found
