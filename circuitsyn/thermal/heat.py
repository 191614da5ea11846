"""Transient heat flow to a sink under the mesh, as a sum of decaying modes.

The materials are linear, so the mesh's equations are projected on a rational Krylov space. That takes
some twenty solves, keeps the steady field and the mean delay exact, and needs no time step.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.thermal.mesh import Mesh, multigrid

SHIFT_RATIO = 20.0
STEADY_VECTORS, SHIFTED_VECTORS, MOST_VECTORS = 5, 3, 60
BALANCE = 1e-3


@dataclass(frozen=True, eq=False)
class HeatFlow:
    """`fields[k]` is the steady rise that the mode of time constant `times[k]` adds, in kelvin."""

    times: Array
    fields: Array
    source: Array  # W in each cell
    capacity: Array  # J/K of each cell
    sink: Array  # W/K from each cell to the sink

    def levels(self, time: ArrayLike, width: float = np.inf) -> Array:
        """Each mode's share of its steady size, (..., modes), with the source on from 0 to `width`."""
        time = np.maximum(np.asarray(time, dtype=float), 0)[..., None]
        on = np.minimum(time, width)
        return -np.expm1(-on / self.times) * np.exp(-(time - on) / self.times)

    def field(self, time: float, width: float = np.inf) -> Array:
        return np.tensordot(self.levels(time, width), self.fields, 1)

    def summed(self, weights: Array) -> Array:
        """Each mode's steady part in a weighted sum over the cells."""
        return np.tensordot(self.fields, weights, 3)

    def imbalance(self, time: ArrayLike) -> Array:
        """Heat stored plus heat sunk, against the heat put in up to `time`, as a relative error."""
        time, levels = np.asarray(time, dtype=float), self.levels(time)
        stored = levels @ self.summed(self.capacity)
        sunk = (time[..., None] - self.times * levels) @ self.summed(self.sink)
        return np.abs((stored + sunk) / (self.source.sum() * time) - 1)


def heat_flow(mesh: Mesh, conductivity: Array, heat_capacity: Array, source: Array) -> HeatFlow:
    """`heat_capacity` is by volume and `source` in watts for each cell. All faces but z = 0 are adiabatic."""
    sink, capacity = mesh.contact(conductivity, 2, 0), heat_capacity * mesh.volumes
    matrix, weights, load = mesh.network(conductivity, sink), capacity.ravel(), source.ravel()
    basis: list[Array] = []  # orthonormal under `weights`

    def rate(field: Array) -> float:
        return float(field @ (matrix @ field) / (field @ (weights * field)))

    def extend(shift: float, count: int) -> None:
        solved = multigrid(matrix + sparse.diags(shift * weights))
        for _ in range(count):
            field = solved(weights * basis[-1] if basis else load)
            for known in basis * 2:  # the second pass removes the first one's rounding
                field -= known * (known @ (weights * field))
            basis.append(field / np.sqrt(field @ (weights * field)))

    def projected() -> HeatFlow:
        rows = np.array(basis)
        rates, mixing = np.linalg.eigh(rows @ (matrix @ rows.T))
        modes = mixing.T @ rows
        modes *= (modes @ load / rates)[:, None]
        return HeatFlow(1 / rates, modes.reshape(-1, *mesh.shape), source, capacity, sink)

    extend(0.0, STEADY_VECTORS)
    slowest, fastest = rate(basis[0]), rate(load / weights)
    for shift in slowest * SHIFT_RATIO ** np.arange(1, np.log(fastest / slowest) / np.log(SHIFT_RATIO)):
        extend(shift, SHIFTED_VECTORS)
    # The projection does not conserve energy by itself, so the balance shows at which times it is poor.
    times = np.geomspace(10 / fastest, 100 / slowest, 60)
    while (errors := (flow := projected()).imbalance(times)).max() > BALANCE:
        if len(basis) >= MOST_VECTORS:
            raise SimulationError(
                f"the heat flow misses the energy balance by {errors.max():.2%}. "
                "Bring the materials or sizes closer."
            )
        extend(1 / times[errors.argmax()], SHIFTED_VECTORS)
    return flow
