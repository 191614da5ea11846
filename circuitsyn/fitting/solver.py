"""Least squares: outliers found by a robust loss, unequal noise, and propagated errors."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import least_squares
from scipy.special import stdtrit

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.optima import Optimum

Point = Mapping[str, float]
Residual = Callable[[Point], Array]
Bounds = Mapping[str, tuple[float, float]]

FALSE_OUTLIER_RATE = 1e-3  # chance that a clean data set loses a point
MOST_OUTLIERS = 0.25
MOST_PARAMETERS = 120
MOST_EVALUATIONS = 1000  # for each parameter


@dataclass(frozen=True, eq=False)
class Solution:
    """`root` times its transpose is the covariance. `residual` is unweighted, and outliers are in it."""

    values: dict[str, float]
    root: Array
    dof: int
    residual: Array
    outliers: np.ndarray
    optimum: Optimum

    @property
    def rms(self) -> float:
        return rms(self.residual[~self.outliers])

    def sigma(self, name: str) -> float:
        return float(np.linalg.norm(self.root[list(self.values).index(name)]))

    def estimate(
        self, of: str | Callable[[Point], float], unit: str, meaning: str, logarithmic: bool = False
    ) -> Estimate:
        """A fitted value or a function of them. If `logarithmic`, `of` gives the logarithm of the result."""
        function = (lambda point: point[of]) if isinstance(of, str) else of
        centre = float(function(self.values))
        gradient = []
        for name, value in self.values.items():
            step = 1e-6 * max(abs(value), 1e-3)
            above, below = (function(self.values | {name: value + change}) for change in (step, -step))
            gradient.append((above - below) / (2 * step))
        value = float(np.exp(centre)) if logarithmic else centre
        return Estimate(value, unit, meaning, np.array(gradient) @ self.root, self.dof, self, logarithmic)

    @property
    def serial(self) -> float:
        """The correlation of neighbouring residuals."""
        weighted = self.optimum.residual
        return min(float(weighted[1:] @ weighted[:-1] / (weighted @ weighted or 1)), 0.99)

    def with_serial_errors(self) -> "Solution":
        """With errors widened for residuals that go together, as those along a ramp do by its nature."""
        serial = max(self.serial, 0)
        return replace(self, root=self.root * np.sqrt((1 + serial) / (1 - serial)))

    def misfit_warnings(self) -> list[str]:
        """A warning if neighbouring residuals go together, for the errors assume that they do not."""
        serial = self.serial
        if self.rms < 1e-6 or serial < max(2.5 / np.sqrt(len(self.optimum.residual)), 0.3):
            return []
        return [
            f"The residuals follow a pattern (neighbours correlate by {serial:.2f}), so the model is only "
            f"approximate here. The true errors may be {np.sqrt((1 + serial) / (1 - serial)):.1f} times "
            "those shown."
        ]


def rms(values: Array) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def robust_sigma(values: Array) -> float:
    """The standard deviation of zero-mean noise, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values)))


def descend(
    residual: Residual, start: Point, bounds: Bounds | None = None, **options: Any
) -> dict[str, float]:
    """The best values, without errors: for first guesses and for matching a device to a fitted curve."""
    found = _minimum(lambda point: _finite(residual, point), start, bounds, **options)
    return dict(zip(start, found.x.tolist(), strict=True))


def _minimum(residual: Residual, start: Point, bounds: Bounds | None, **options: Any) -> Any:
    low, high = np.array([(bounds or {}).get(name, (-np.inf, np.inf)) for name in start]).T
    return least_squares(
        lambda x: residual(dict(zip(start, x, strict=True))),
        np.clip(list(start.values()), low, high),
        bounds=(low, high),
        x_scale="jac",
        **options,
    )


def solve(
    residual: Residual,
    start: Point,
    *,
    robust: bool,
    bounds: Bounds | None = None,
    noise_grows_with: Residual | None = None,
) -> Solution:
    """Minimise `residual`, whose values and parameters should be of order 1 or so.

    With `noise_grows_with`, the noise is taken as a constant part and a part proportional to that
    function, if the residuals show as much.
    """
    if len(start) > MOST_PARAMETERS:
        raise InputError(
            f"a joint fit takes up to {MOST_PARAMETERS} parameters, not {len(start)}. "
            "Choose fewer curves with --where."
        )
    count = len(_finite(residual, start))
    if count <= len(start):
        raise InputError(
            f"{count} usable points cannot give {len(start)} parameters and their errors. "
            "Measure more points, or widen --range."
        )
    weights, kept = np.ones(count), np.ones(count, dtype=bool)

    def weighted(point: Point) -> Array:
        return residual(point) * weights

    values = descend(weighted, start, bounds)
    if robust:
        values, kept = _without_outliers(weighted, values, bounds)
    for _ in range(2):
        if noise_grows_with:
            weights = _noise_weights(residual(values), noise_grows_with(values))
        if not np.ptp(weights):
            break
        values = descend(weighted, values, bounds)
        if robust:
            values, kept = _without_outliers(weighted, values, bounds)

    with np.errstate(all="ignore"):
        most = MOST_EVALUATIONS * (len(values) + 1)
        result = _minimum(
            lambda point: _finite(weighted, point)[kept], values, bounds, jac="3-point", max_nfev=most
        )
        values = dict(zip(values, result.x.tolist(), strict=True))
        final = residual(values)
    if not (result.success and np.isfinite(final).all()):
        raise SimulationError(f"the fit did not converge ({result.message}) Narrow it with --range.")
    optimum = Optimum(values, dict(bounds or {}), result.fun, result.jac)
    root = _covariance_root(result.jac) * np.sqrt(optimum.variance)
    return Solution(values, root, optimum.dof, final, ~kept, optimum)


def _finite(residual: Residual, point: Point) -> Array:
    """A trial step that overflows is merely a bad step."""
    with np.errstate(all="ignore"):
        return np.clip(np.nan_to_num(residual(point), nan=1e9), -1e9, 1e9)


def _covariance_root(jacobian: Array) -> Array:
    """A direction that the data do not see gets a huge error, where an inverse would fail."""
    lengths = np.maximum(np.linalg.norm(jacobian, axis=0), 1e-30)
    _, singular, directions = np.linalg.svd(jacobian / lengths, full_matrices=False)
    return directions.T / np.maximum(singular, 1e-14) / lengths[:, None]


def _without_outliers(
    residual: Residual, values: dict[str, float], bounds: Bounds | None
) -> tuple[dict[str, float], np.ndarray]:
    """A Cauchy loss names suspects; the scatter of the other points then convicts or clears each."""
    misses = _finite(residual, values)
    everything = np.ones(len(misses), dtype=bool)
    resolution = 1e-4  # under this, a miss is rounding
    if np.abs(misses).max() < 2.5 * max(robust_sigma(misses), resolution):
        return values, everything
    trial = values
    for _ in range(2):
        scale = max(robust_sigma(misses), resolution)
        trial = descend(residual, trial, bounds, loss="cauchy", f_scale=2.4 * scale, ftol=1e-4)
        misses = _finite(residual, trial)
    trusted = np.abs(misses) < 4 * max(robust_sigma(misses), resolution)
    dof = trusted.sum() - len(values)
    if dof < 3:
        return values, everything
    scatter = max(np.sqrt(np.sum(misses[trusted] ** 2) / dof), resolution)
    kept = np.abs(misses) < scatter * stdtrit(dof, 1 - FALSE_OUTLIER_RATE / (2 * len(misses)))
    if kept.all() or kept.mean() < 1 - MOST_OUTLIERS:
        return values, everything
    return trial, kept


def _noise_weights(residual: Array, size: Array) -> Array:
    """1/σ for σ² ∝ 1 + (size/knee)², with the knee that is likeliest under heavy-tailed noise."""
    size = np.maximum(np.abs(size), 1e-9 * np.abs(size).max())
    if robust_sigma(residual) < 1e-9 or not size.max() > 0:
        return np.ones(len(size))
    step = -(-len(size) // 5000)
    knees = np.geomspace(size.min() / 3, size.max() * 30, 40)
    shapes = np.hypot(1, size[::step] / knees[:, None])
    squares = (residual[::step] / shapes) ** 2
    variance = np.median(squares, axis=1, keepdims=True) + 1e-300
    for _ in range(12):  # the scale of Student's t with 5 degrees of freedom
        variance = np.mean(6 * squares / (5 + squares / variance), axis=1, keepdims=True)
    cost = np.sum(3 * np.log1p(squares / variance / 5) + np.log(shapes) + np.log(variance) / 2, axis=1)
    if cost.min() > cost[-1] - 2:
        return np.ones(len(size))
    weights = 1 / np.hypot(1, size / knees[cost.argmin()])
    return weights / np.median(weights)
