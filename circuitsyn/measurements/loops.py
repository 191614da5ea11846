"""The SET and RESET events in an I–V sweep."""

from dataclasses import dataclass, replace

import numpy as np

from circuitsyn.measurements.shapes import despiked, point_noise, turning_points

USUAL_READ_VOLTAGE = 0.1
SMALLEST_WINDOW = np.log(1.2)
SMALLEST_JUMP = np.log(1.5)


@dataclass(frozen=True, eq=False)
class Excursion:
    """The rows of one trip from 0 V `out` to a peak and `back`, and what it did to the cell.

    `direction` is +1 for a SET, -1 for a RESET and 0 for neither. `before` and `after` are I/V at the read
    voltage. `limit` is the compliance current, if the trip reached one.
    """

    out: np.ndarray
    back: np.ndarray
    limit: float = np.inf
    direction: int = 0
    switch_row: int = 0
    before: float = np.nan
    after: float = np.nan

    @property
    def rows(self) -> np.ndarray:
        return np.concatenate([self.out, self.back])


def find_excursions(
    voltage: np.ndarray,
    current: np.ndarray,
    read_voltage: float = USUAL_READ_VOLTAGE,
    compliance: float = 0.0,
) -> list[Excursion]:
    """Only the size of the current counts, as many instruments record no more."""
    volts, amps = np.abs(voltage), np.maximum(np.abs(current), 1e-30)
    trips = [replace(trip, limit=_limit(volts, amps, trip, compliance)) for trip in _trips(voltage)]
    trips = [
        replace(
            trip,
            before=_read(volts, amps, trip.out, trip.limit, read_voltage),
            after=_read(volts, amps, trip.back, trip.limit, read_voltage),
        )
        for trip in trips
    ]
    # A sweep that flies back shows its result at the start of the next.
    following = [*(trip.before for trip in trips[1:]), np.nan]
    return [
        _with_switch(volts, amps, trip if len(trip.back) else replace(trip, after=then))
        for trip, then in zip(trips, following, strict=False)
    ]


def _trips(voltage: np.ndarray) -> list[Excursion]:
    largest, trips = float(np.abs(voltage).max()), []
    for sign in (1, -1):
        size = np.concatenate([[0], np.maximum(sign * voltage, 0), [0]])
        turns = turning_points(size, 0.04 * largest)
        for first, peak, last in zip(turns[::2], turns[1::2], turns[2::2], strict=False):
            out, back = np.arange(first, peak + 1), np.arange(peak + 1, last + 1)
            out, back = (rows[size[rows] > 1e-3 * largest] - 1 for rows in (out, back))
            if len(out):
                # After a fly-back, the lone point that follows the peak opens the next trip.
                trips.append(Excursion(out, back if len(back) >= 3 else back[:0]))
    trips.sort(key=lambda trip: trip.out[-1])
    # A sweep from one end to the other and back opens with the way back that its last trip lacks.
    is_open = len(trips) > 2 and len(trips[0].out) < 3 and not len(trips[-1].back)
    if is_open and voltage[trips[0].out[-1]] * voltage[trips[-1].out[-1]] > 0:
        trips[-1] = replace(trips[-1], back=trips[0].back)
    return [trip for trip in trips if len(trip.out) >= 3]


def _limit(volts: np.ndarray, amps: np.ndarray, trip: Excursion, compliance: float) -> float:
    top = float(despiked(amps[trip.rows]).max())
    if compliance and top > 0.98 * compliance:
        return compliance
    high = trip.rows[amps[trip.rows] > 0.95 * top]
    level = float(np.median(amps[high]))
    flat = high[np.abs(amps[high] / level - 1) < 0.004]
    is_held = len(flat) >= max(3, len(high) / 2) and np.ptp(volts[flat]) > 0.02 * volts[flat].max()
    return level if is_held else np.inf


def _read(volts: np.ndarray, amps: np.ndarray, rows: np.ndarray, limit: float, read_voltage: float) -> float:
    """I/V at the read voltage, from the three nearest points that the compliance does not hold."""
    free = rows[amps[rows] < 0.98 * limit]
    if not len(free):  # all that is known is a lower bound
        return float(np.max(amps[rows] / volts[rows])) if len(rows) else np.nan
    distance = np.abs(np.log(volts[free] / read_voltage))
    near = free[np.argsort(distance, kind="stable")[: 3 if np.sum(distance < 0.5) >= 3 else 1]]
    return float(np.median(amps[near] / volts[near]))


def _with_switch(volts: np.ndarray, amps: np.ndarray, trip: Excursion) -> Excursion:
    out, back = trip.out, trip.back
    level = despiked(np.log(amps[out] / volts[out]))
    free = np.sum(np.minimum.accumulate(amps[out] < 0.98 * trip.limit))
    steps = np.diff(level[: free + 1])
    # Near 0 V, an offset or the noise floor makes I/V jump.
    steps[volts[out][1 : len(steps) + 1] < 0.04 * volts[out[-1]]] = 0
    steps[:1] = 0
    if not len(steps):
        return trip
    window, gap = np.log(trip.after / trip.before), np.empty(0)
    if len(back):
        order = back[np.argsort(volts[back])]
        gap = np.interp(volts[out], volts[order], np.log(amps[order] / volts[order])) - level
        low = gap[: max(np.sum(volts[out] < 0.4 * volts[out[-1]]), 2)]
        noise = max(point_noise(np.log(amps[rows] / volts[rows])[: len(low) + 2]) for rows in (out, order))
        widest = gap[np.argmax(np.abs(despiked(gap[: max(len(low) // 2, 2)])))]
        if (
            not min(abs(window), abs(widest)) > SMALLEST_WINDOW
            or widest * window < 0
            or abs(widest) < 4 * noise
        ):
            return trip
    elif not abs(window) > SMALLEST_WINDOW:
        if np.isfinite(window):
            return trip
        clear = np.maximum(amps[out][1:], amps[out][:-1])[: len(steps)] > 0.01 * amps[out].max()
        window = float(steps[np.argmax(np.abs(steps) * clear)])
    direction = int(np.sign(window))
    # Between coarse points, I/V also leaps in a cell that is merely nonlinear, or that saturates.
    nonlinear = (3 if direction > 0 else 1) * np.diff(np.log(volts[out]))[: len(steps)]
    row = _abrupt(direction * steps - nonlinear, abs(window))
    if row is None and direction < 0:
        row = _past_the_peak(amps[out])
    if row is None and len(gap):
        widest_row = int(np.argmax(direction * despiked(gap[: max(free, 1)])))
        row = widest_row + int(np.argmax(direction * gap[widest_row:] < direction * gap[widest_row] / 2))
    return trip if row is None else replace(trip, direction=direction, switch_row=int(out[row]))


def _abrupt(steps: np.ndarray, window: float) -> int | None:
    """The first point after a step that stands out and makes up much of the change."""
    row = int(np.argmax(steps))
    usual = float(np.median(np.abs(steps[max(row - 8, 0) : row + 1][:-1]))) if row else np.inf
    return row + 1 if steps[row] > max(SMALLEST_JUMP, 4 * usual, 0.25 * window) else None


def _past_the_peak(amps: np.ndarray) -> int | None:
    """The first point after the current's peak, if the current then falls by a tenth."""
    smooth = despiked(amps)
    highest = np.maximum.accumulate(smooth)
    deepest = int(np.argmax(highest - smooth))
    if smooth[deepest] > 0.9 * highest[deepest] or highest[deepest] < 0.05 * highest[-1]:
        return None
    return min(int(np.flatnonzero(amps[:deepest] >= 0.997 * amps[:deepest].max())[-1]) + 1, deepest)
