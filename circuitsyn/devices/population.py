"""Parameters that vary together: over devices, or within the uncertainty of a fit."""

from collections.abc import Mapping
from typing import Self

import numpy as np
from pydantic import model_validator

from circuitsyn.arguments import checked
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, located
from circuitsyn.records import Number, Record


class Population(Record):
    """A joint normal distribution around a device's own values.

    `sigma` is each parameter's standard deviation, in its unit or, for those in `logarithmic`, of its
    natural logarithm. `correlation` is in the order of `sigma`; without it they are independent.
    """

    sigma: dict[str, Number]
    logarithmic: tuple[str, ...] = ()
    correlation: tuple[tuple[Number, ...], ...] | None = None

    @model_validator(mode="after")
    def _is_a_distribution(self) -> Self:
        count = len(self.sigma)
        for name, sigma in self.sigma.items():
            if sigma < 0:
                raise InputError(f"the spread of {name} must be 0 or more, not {sigma:g}.")
        for name in set(self.logarithmic) - self.sigma.keys():
            raise InputError(f'"{name}" is listed as logarithmic but has no sigma. Add one.')
        if self.correlation is not None:
            if [len(row) for row in self.correlation] != [count] * count:
                raise InputError(f"correlation must be {count}×{count}, one row for each sigma.")
            matrix = np.array(self.correlation).reshape(count, count)
            valid = np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)
            if not valid or np.linalg.eigvalsh(matrix).min(initial=0) < -1e-8:
                raise InputError("correlation must be symmetric and positive, with 1 on its diagonal.")
        return self

    @classmethod
    @checked
    def relative(cls, spread: Mapping[str, float]) -> Self:
        """Independent log-normal spread: {"va": 0.03} varies va by about 3 %."""
        return cls(sigma=dict(spread), logarithmic=tuple(spread))

    @checked
    def draw(self, device: Device, rng: np.random.Generator, shape: tuple[int, ...]) -> dict[str, Array]:
        """One value of each parameter for each element of `shape`."""
        for name in self.sigma:
            device.unit_of(name)
        normal = rng.standard_normal((*shape, len(self.sigma)))
        if self.correlation:
            values, vectors = np.linalg.eigh(np.array(self.correlation))
            # The symmetric root is unique, so a seed gives the same cells under every LAPACK.
            normal = normal @ (vectors * np.sqrt(np.maximum(values, 0))) @ vectors.T
        drawn = {}
        for column, (name, sigma) in enumerate(self.sigma.items()):
            centre, deviation = getattr(device, name), sigma * normal[..., column]
            drawn[name] = centre * np.exp(deviation) if name in self.logarithmic else centre + deviation
            with located(f"the spread of {name} is too wide"):
                device.replace(**{name: float(drawn[name].min())})
                device.replace(**{name: float(drawn[name].max())})
        return drawn
