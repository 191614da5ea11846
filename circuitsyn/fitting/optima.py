"""Where a least-squares fit ended, and lmfit's account of it.

lmfit takes longer to load than most fits take to run, so its results are made when they are asked for.
"""

from collections import UserDict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from circuitsyn.devices.laws import Array


@dataclass(frozen=True, eq=False)
class Optimum:
    """`residual` is weighted and without outliers, and `jacobian` holds its derivatives."""

    values: Mapping[str, float]
    bounds: Mapping[str, tuple[float, float]]
    residual: Array
    jacobian: Array

    @property
    def dof(self) -> int:
        return len(self.residual) - len(self.values)

    @property
    def variance(self) -> float:
        return float(self.residual @ self.residual) / max(self.dof, 1)

    @cached_property
    def lmfit(self) -> Any:
        """The MinimizerResult of the fit's linear form, which has the same values, errors and statistics."""
        import lmfit

        parameters, centre = lmfit.Parameters(), np.array(list(self.values.values()))
        for name, value in self.values.items():
            parameters.add(name, value, True, *self.bounds.get(name, (-np.inf, np.inf)))
        with np.errstate(all="ignore"):
            result = lmfit.minimize(
                lambda trial: (
                    self.residual + self.jacobian @ (np.array([p.value for p in trial.values()]) - centre)
                ),
                parameters,
                method="least_squares",
                jac=lambda *_, **__: self.jacobian,
                gtol=np.inf,  # it is there already
            )
        result.call_kws.pop("jac")  # so that the result can be pickled
        return result


class LmfitResults(UserDict[str, Any]):
    """Takes an `Optimum` or a MinimizerResult, and gives the latter."""

    def __getitem__(self, name: str) -> Any:
        found = self.data[name]
        return found.lmfit if isinstance(found, Optimum) else found


def first_optimum(results: Mapping[str, Any]) -> Any:
    """As it is held, so that lmfit need not load."""
    return next(iter(results.data.values() if isinstance(results, LmfitResults) else results.values()), None)
