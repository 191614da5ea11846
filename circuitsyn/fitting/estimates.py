"""Fitted numbers with their errors, and the means and spreads of many devices."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.linalg import block_diag
from scipy.special import stdtrit

from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population

CONFIDENCE = 0.95


@dataclass(frozen=True, eq=False)
class Estimate:
    """`loadings` is its response to the independent errors of `basis`, the fit that it came from.

    The errors of a `logarithmic` estimate are those of its natural logarithm.
    """

    value: float
    unit: str
    meaning: str
    loadings: Array = field(repr=False)
    dof: float = field(repr=False)
    basis: object = field(repr=False)
    logarithmic: bool = False

    @property
    def sigma(self) -> float:
        return float(np.linalg.norm(self.loadings))

    @property
    def stderr(self) -> float:
        return self.sigma * (abs(self.value) if self.logarithmic else 1)

    @property
    def interval(self) -> tuple[float, float]:
        """The 95 % confidence interval."""
        reach = float(stdtrit(self.dof, (1 + CONFIDENCE) / 2)) * self.sigma
        if self.logarithmic:
            low, high = np.exp(np.clip(np.log(self.value) + np.array([-reach, reach]), -700, 700))
            return float(low), float(high)
        return self.value - reach, self.value + reach

    def scaled(self, factor: float) -> "Estimate":
        loadings = self.loadings if self.logarithmic else self.loadings * factor
        return replace(self, value=self.value * factor, loadings=loadings)

    def correlation(self, other: "Estimate") -> float:
        if other is self:
            return 1.0
        if other.basis is not self.basis or not self.sigma * other.sigma:
            return 0.0
        return float(np.clip(self.loadings @ other.loadings / (self.sigma * other.sigma), -1, 1))

    def as_json(self) -> dict[str, Any]:
        keys = ("value", "stderr", "unit", "interval", "meaning")
        return {key: getattr(self, key) for key in keys}


def joint_errors(estimates: Mapping[str, Estimate]) -> Population:
    return Population(
        sigma={name: estimate.sigma for name, estimate in estimates.items()},
        logarithmic=tuple(name for name, estimate in estimates.items() if estimate.logarithmic),
        correlation=tuple(tuple(a.correlation(b) for b in estimates.values()) for a in estimates.values()),
    )


def merged(old: Population | None, new: Population | None, replaced: Collection[str]) -> Population | None:
    """`new`, beside and independent of the part of `old` that is not about the `replaced` parameters."""
    sigma: dict[str, float] = {}
    logarithmic: list[str] = []
    blocks = []
    for part, dropped in ((old, {*replaced, *(new.sigma if new else ())}), (new, set())):
        if part and (kept := [name for name in part.sigma if name not in dropped]):
            places = [list(part.sigma).index(name) for name in kept]
            blocks.append(np.array(part.correlation or np.eye(len(part.sigma)))[np.ix_(places, places)])
            sigma |= {name: part.sigma[name] for name in kept}
            logarithmic += [name for name in kept if name in part.logarithmic]
    if not sigma:
        return None
    return Population(sigma=sigma, logarithmic=tuple(logarithmic), correlation=block_diag(*blocks).tolist())


def over_devices(
    devices: Sequence[Mapping[str, Estimate]],
) -> tuple[dict[str, Estimate], dict[str, Estimate], Population | None]:
    """The typical value of each parameter, its spread, and their joint distribution.

    A device may lack some parameters. One device gives its own estimate, and a spread takes three.
    """
    typical: dict[str, Estimate] = {}
    spreads: dict[str, Estimate] = {}
    basis = object()
    for name in dict.fromkeys(name for device in devices for name in device):
        found = {row: device[name] for row, device in enumerate(devices) if name in device}
        first, count = next(iter(found.values())), len(found)
        if count == 1:
            typical[name] = first
            continue
        values = np.array([np.log(e.value) if first.logarithmic else e.value for e in found.values()])
        loadings = np.zeros(len(devices))
        loadings[list(found)] = (values - values.mean()) / np.sqrt(count * (count - 1))
        mean = float(np.exp(values.mean()) if first.logarithmic else values.mean())
        typical[name] = replace(first, value=mean, loadings=loadings, dof=count - 1, basis=basis)
        if count >= 3 and np.ptp(values):
            unit, of = ("1", f"ln {name}") if first.logarithmic else (first.unit, name)
            error = np.array([1 / np.sqrt(2 * (count - 1))])
            meaning = f"standard deviation of {of} over {count} devices"
            deviation = float(values.std(ddof=1))
            spreads[name] = Estimate(deviation, unit, meaning, error, count - 1, object(), True)
    population = None
    if spreads:
        errors = joint_errors({name: typical[name] for name in spreads})
        population = errors.replace(sigma={name: spread.value for name, spread in spreads.items()})
    return typical, {f"{name}_sigma": spread for name, spread in spreads.items()}, population
