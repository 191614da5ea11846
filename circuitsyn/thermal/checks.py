"""Checks of the field solver: a case with a closed form, the energy balance and a finer mesh."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.integrate import cumulative_simpson

from circuitsyn.devices.laws import Array
from circuitsyn.errors import located
from circuitsyn.thermal.geometry import Geometry
from circuitsyn.thermal.heat import BALANCE, heat_flow
from circuitsyn.thermal.mesh import Mesh, Span, graded_axis
from circuitsyn.thermal.solution import Solution, solve
from circuitsyn.thermal.stack import Stack

ANALYTIC_TOLERANCE, MESH_TOLERANCE = 0.02, 0.05
FINER = 2.0
SMALL_SHARE = 1e-3  # a coupling's change is taken against no less than this
TERMS = 2000


class Check(NamedTuple):
    name: str
    error: float
    tolerance: float

    @property
    def passed(self) -> bool:
        return self.error < self.tolerance


def energy_balance(solution: Solution) -> Check:
    return Check("energy balance", solution.energy_error, BALANCE)


def refuse_unrefinable(geometry: Geometry, refinement: float) -> None:
    """Say now, and not after the first solve, that the finer mesh would be over the limit."""
    Stack(geometry).mesh(refinement)
    with located("the check's finer mesh"):
        Stack(geometry).mesh(FINER * refinement)


def mesh_refinement(solution: Solution) -> Check:
    """The largest change of any figure when every cell is halved along each axis."""
    finer = solve(solution.geometry, pulse=solution.pulse, refinement=FINER * solution.refinement).figures()
    changes = {
        name: abs(value - finer[name]) / max(finer[name], 0 if name.endswith("time") else SMALL_SHARE)
        for name, value in solution.figures().items()
        if name != "lumped_error"
    }
    worst = max(changes, key=changes.__getitem__)
    return Check(f"mesh refinement (worst: {worst})", changes[worst], MESH_TOLERANCE)


def analytic_case(refinement: float = 1.0) -> Check:
    """A small source in a block of oxide on a sink, against the Fourier series of the same problem.

    The error is the largest in time, in the source or in a distant box, as a share of the steady rise there.
    """
    size, conductivity, capacity = (180e-9, 120e-9, 200e-9), 1.4, 2.1e6
    source = ((0.0, 4e-9), (0.0, 6e-9), (120e-9, 150e-9))
    distant = ((100e-9, 120e-9), (40e-9, 60e-9), (60e-9, 90e-9))
    axes = [
        [(0.0, 20e-9), (length, 20e-9), *((x, 0.775e-9) for x in hot), *((x, 8e-9) for x in far)]
        for length, hot, far in zip(size, source, distant, strict=True)
    ]
    axes[2].append((135e-9, 1.25e-9))  # the source is meshed as the array's rod is
    mesh = Mesh([graded_axis(marks, refinement) for marks in axes])
    shares = {box: (held := mesh.volumes * mesh.inside(box)) / held.sum() for box in (source, distant)}
    flow = heat_flow(mesh, np.full(mesh.shape, conductivity), np.full(mesh.shape, capacity), shares[source])
    times, errors = np.geomspace(1e-15, 1e-6, 400), []
    for box, share in shares.items():
        impulse = _impulse_response(size, source, box, conductivity / capacity * times) / capacity
        exact = cumulative_simpson(impulse * times, x=np.log(times), initial=impulse[0] * times[0])
        errors.append(np.abs(flow.levels(times) @ flow.summed(share) - exact).max() / exact[-1])
    return Check("source in a block, against its Fourier series", float(max(errors)), ANALYTIC_TOLERANCE)


def _impulse_response(
    size: Sequence[float], source: Sequence[Span], box: Sequence[Span], spread: Array
) -> Array:
    """The mean density in `box` of a unit of heat put into `source`; `spread` is diffusivity × time.

    In a block it is the product of three one-dimensional series.
    """
    density = np.ones_like(spread)
    for axis, length in enumerate(size):
        wave, sunk = np.pi * np.arange(TERMS) / length, axis == 2
        wave += sunk * np.pi / (2 * length)
        terms = np.where(wave > 0, 2, 1) / length
        for low, high in (source[axis], box[axis]):
            terms *= (np.sin if sunk else np.cos)(wave * (low + high) / 2)
            terms *= np.sinc(wave * (high - low) / (2 * np.pi))
        density *= np.exp(-np.outer(spread, wave**2)) @ terms
    return density
