"""How a series of readings behaves: its noise, its trend, and where it turns round."""

from itertools import pairwise

import numpy as np

FEWEST_IN_A_RUN = 4


def despiked(values: np.ndarray) -> np.ndarray:
    """The median of each reading and its two neighbours. The ends stay as they are."""
    if len(values) < 3:
        return values
    return np.concatenate(
        [values[:1], np.median([values[:-2], values[1:-1], values[2:]], axis=0), values[-1:]]
    )


def point_noise(values: np.ndarray) -> float:
    """The standard deviation of white noise on a smooth series, unmoved by outliers."""
    bends = np.abs(np.diff(values, 2))
    if len(bends) < 3:
        return 0.0
    # Coarsely rounded readings have a median bend of 0.
    return float(max(1.4826 * np.median(bends), np.quantile(bends, 0.8) / 1.28 / 2) / np.sqrt(6))


def spans_decades(values: np.ndarray) -> bool:
    return bool(0 < 30 * values.min() < values.max())


def direction_of(values: np.ndarray) -> int:
    """+1 or -1 for a series whose end lies clearly over or under its start, and otherwise 0."""
    if len(values) < 2:
        return 0
    noise, count = point_noise(values), max(len(values) // 8, 1)
    # The first reading counts alone too: one pulse may make most of the change.
    for change, error in (
        (values[-count:].mean() - values[:count].mean(), 3.5 * noise * np.sqrt(2 / count)),
        (np.median(values[-count:]) - values[0], 6 * noise),
    ):
        if abs(change) > max(error, 0.2 * np.ptp(despiked(values)), 1e-9 * abs(values[0])):
            return int(np.sign(change))
    return 0


def alternates(values: np.ndarray) -> bool:
    """Whether readings go high, low, high, low."""
    odd, even = values[::2], values[1::2]
    if len(even) < 3:
        return False
    gaps = odd[: len(even)] - even
    one_way = abs(np.sign(gaps).mean()) > 0.8
    return bool(one_way and np.abs(np.diff(np.sign(np.diff(values)))).mean() > 1.7)


def steps_evenly(values: np.ndarray) -> bool:
    """Whether a series moves as a source that is swept or a counter does."""
    steps = np.abs(np.diff(values))
    usual = np.median(steps[steps > 0]) if steps.any() else 0
    return bool(usual and np.mean(np.abs(steps / usual - 1) < 0.02) > 0.8)


def turning_points(values: np.ndarray, swing: float) -> list[int]:
    """The first index, each peak and valley that is `swing` from the one before and after, and the last."""
    turns, low, high, heading = [0], 0, 0, 0
    series = values.tolist()
    for index, value in enumerate(series):
        low, high = index if value <= series[low] else low, index if value >= series[high] else high
        if heading >= 0 and series[high] - value > swing:
            turns += [high] * (heading > 0)
            heading, low = -1, index
        elif heading <= 0 and value - series[low] > swing:
            turns += [low] * (heading < 0)
            heading, high = 1, index
    return [*turns, len(values) - 1]


def branches(voltage: np.ndarray) -> list[slice]:
    """The parts of a sweep that each go one way. A turning point ends a part, and is not in the next."""
    turns = turning_points(voltage, 0.2 * float(np.ptp(voltage)))
    return [slice(first + (first > 0), last + 1) for first, last in pairwise(turns)]


def runs(values: np.ndarray) -> list[slice]:
    """The rising and falling runs of noisy readings. Each turning point ends one run and starts the next."""
    smooth, noise = despiked(values), point_noise(values)
    span = float(np.ptp(smooth))
    turns = turning_points(smooth, max(np.clip(15 * noise, 0.2 * span, 0.5 * span), 5 * noise))
    count = len(turns) - 1
    length = len(values) // count
    for n in range(1, count):
        # On a plateau the highest reading may be anywhere. Labs mostly give each run as many pulses.
        sign = np.sign(smooth[turns[n]] - smooth[turns[n - 1]])
        first, last = turns[n - 1] + 1, turns[n + 1]
        height = sign * values[first:last]
        peak = turns[n] - first
        near = np.flatnonzero(height >= height[max(peak - 1, 0) : peak + 2].max() - 4 * noise) + first
        even = n * length - (len(values) % count == 0)
        if len(near):
            turns[n] = even if even in near else int(near[-1])
    return [slice(first, last + 1) for first, last in pairwise(turns)]
