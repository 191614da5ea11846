"""Statistics over a sweep's samples."""

from typing import Any

import numpy as np

from circuitsyn.devices.laws import Array

Z95 = 1.959964


def wilson_interval(passed: Any, runs: int) -> tuple[Any, Any]:
    """The 95 % interval of a yield."""
    centre = (passed + Z95**2 / 2) / (runs + Z95**2)
    half = Z95 * np.sqrt(passed * (runs - passed) / runs + Z95**2 / 4) / (runs + Z95**2)
    return np.where(passed > 0, centre - half, 0.0), np.where(passed < runs, centre + half, 1.0)


def mean_and_deviation(values: Array) -> tuple[Array, Array]:
    """Over the first axis, leaving out NaN. Each is NaN where there are too few values."""
    count = np.isfinite(values).sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        mean = np.nansum(values, axis=0) / count
        return mean, np.sqrt(np.nansum((values - mean) ** 2, axis=0) / np.maximum(count - 1, 0))
