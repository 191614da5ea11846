"""Fitting chosen parameters of any device through its own laws."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import PARAMETERS, Array, Expr
from circuitsyn.devices.sketches import Sketch
from circuitsyn.errors import CircuitsynError, InputError
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job
from circuitsyn.fitting.solver import Point, Residual, Solution
from circuitsyn.records import Record

LARGEST_ERROR = 3.0  # of a logarithm, or as a multiple of the value
DECADES = np.log(10) * np.arange(-3, 4)


class Settings(Record):
    free: str | tuple[str, ...] = ()


def guessed(job: Job, sketch: Sketch) -> Job:
    """With the device's own guess for each parameter that neither the user nor a fit has set."""
    entries = job.base.parameters
    guess = job.base.to_device().guess(sketch)
    values = {
        name: float(value) for name, value in guess.items() if entries[name].origin not in ("given", "fitted")
    }
    # What a device takes from the range alone is measured. The rest merely serves until it is fitted.
    measured = job.base.to_device().guess(Sketch(sketch.low, sketch.high)).keys()
    card = job.base.with_values(values, "illustrative")
    return replace(
        job, base=card.with_values({name: values[name] for name in measured & values.keys()}, "fitted")
    )


@dataclass(frozen=True)
class Free:
    """The solver sees numbers of order 1: ln(value/start) for a positive parameter, else value/|start|."""

    base: Device
    names: tuple[str, ...]

    @classmethod
    def of(cls, job: Job, laws: Iterable[Expr], uses: Iterable[str], may_be_none: bool = False) -> "Free":
        """The parameters that the user frees, or else those that the device names for these `uses`.

        If it names none, they are those in `laws` whose origin is "fitted".
        """
        device, asked = job.base.to_device(), job.settings.free
        used = set().union(*(law.free_symbols for law in laws))
        names = asked.replace(",", " ").split() if isinstance(asked, str) else list(asked)
        for name in names:
            device.unit_of(name)
            if name in job.given:
                raise InputError(f"{name} is both set and free. Choose one.")
        declared = device.preset_values()
        if device.usually_fitted:
            usual = [name for use in uses for name in device.usually_fitted.get(use, ())]
        else:
            entries = job.base.parameters
            usual = [
                n
                for n in entries
                if "fitted" in (entries[n].origin, declared[n][1]) and PARAMETERS[n] in used
            ]
        names = names or [name for name in usual if name not in job.given]
        if not names and not may_be_none:
            choices = ", ".join(name for name, _ in device if PARAMETERS[name] in used) or "none"
            raise InputError(
                f"name the parameters to fit with --free. Those that bear on this fit: {choices}."
            )
        return cls(device, tuple(dict.fromkeys(names)))

    def _limits(self, name: str) -> tuple[float, float]:
        found = type(self.base).model_fields[name].metadata
        low = [getattr(bound, key) for bound in found for key in ("gt", "ge") if hasattr(bound, key)]
        high = [getattr(bound, key) for bound in found for key in ("lt", "le") if hasattr(bound, key)]
        return max(low, default=-np.inf), min(high, default=np.inf)

    def _is_logarithmic(self, name: str) -> bool:
        return self._limits(name) == (0, np.inf) and getattr(self.base, name) > 0

    def _scale(self, name: str) -> float:
        return abs(getattr(self.base, name)) or 1.0

    @property
    def start(self) -> dict[str, float]:
        return {
            n: 0.0 if self._is_logarithmic(n) else float(np.sign(getattr(self.base, n))) for n in self.names
        }

    @property
    def bounds(self) -> dict[str, tuple[float, float]]:
        linear = {name: self._limits(name) for name in self.names if not self._is_logarithmic(name)}
        return {
            name: (low / self._scale(name), high / self._scale(name)) for name, (low, high) in linear.items()
        }

    def device(self, point: Point) -> Device:
        ratios = {
            name: np.exp(point[name]) if self._is_logarithmic(name) else point[name] for name in self.names
        }
        return self.base.replace(**{name: float(ratio * self._scale(name)) for name, ratio in ratios.items()})

    def residual(self, misses: Callable[[Device, Point], Array], start: Point) -> Residual:
        """`misses` must work at `start`. Elsewhere, values that the device refuses are merely a bad step."""
        bad = np.full_like(misses(self.device(start), start), np.nan)

        def guarded(point: Point) -> Array:
            try:
                return misses(self.device(point), point)
            except CircuitsynError:
                return bad

        return guarded

    def felt(self, residual: Residual, start: Point) -> "Free":
        """Without the parameters that make no difference, such as those of an operation not measured."""
        at_start = residual(start)

        def matters(name: str) -> bool:
            moved = (residual({**start, name: start[name] + step}) for step in (0.01, -0.5))
            return any(not np.allclose(misses, at_start, rtol=0, atol=1e-9) for misses in moved)

        names = tuple(filter(matters, self.names))
        if self.names and not names:
            raise InputError(
                f"these data do not depend on {', '.join(self.names)}. Choose others with --free."
            )
        return Free(self.base, names)

    def scanned(self, residual: Residual, start: Point) -> dict[str, float]:
        """`start`, with each positive parameter moved to its best decade, for guesses that are far off."""
        point = dict(start)
        for name in filter(self._is_logarithmic, self.names):
            trials = [point | {name: float(shift)} for shift in sorted(DECADES, key=abs)]
            with np.errstate(all="ignore"):
                costs = [np.nan_to_num(np.abs(residual(trial)).sum(), nan=np.inf) for trial in trials]
            point = trials[int(np.argmin(costs))]
        return point

    def results(self, solution: Solution) -> tuple[dict[str, Estimate], dict[str, str], Mapping[str, float]]:
        """The estimates, why each other parameter has none, and the values that stand in for those."""
        estimates, fields, fitted = {}, type(self.base).model_fields, self.device(solution.values)
        for name in self.names:
            logarithmic, scale = self._is_logarithmic(name), self._scale(name)
            if solution.sigma(name) < LARGEST_ERROR * (
                1 if logarithmic else max(abs(solution.values[name]), 1)
            ):
                found = solution.estimate(
                    name, fitted.unit_of(name), f"{fields[name].description}", logarithmic
                )
                estimates[name] = found.scaled(scale)
        lost = [name for name in self.names if name not in estimates]
        why = "other values fit the data as well. Free fewer parameters, or give one with --set."
        return estimates, dict.fromkeys(lost, why), {name: getattr(fitted, name) for name in lost}
