"""A graded mesh of boxes, and the finite-volume network that both current and heat flow through."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pyamg
from numpy.typing import NDArray
from scipy import sparse
from scipy.integrate import cumulative_trapezoid

from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, SimulationError

Mask = NDArray[np.bool_]
Indices = NDArray[np.intp]
Span = tuple[float, float]

GROWTH = 0.4  # a cell is larger than its mark's size by this share of its distance from the mark
MAX_CELLS = 2_000_000
TOLERANCE = 1e-8


def graded_axis(marks: Iterable[tuple[float, float]], refinement: float) -> Array:
    """Cell edges that include every mark's position. A mark is (position, cell size there)."""
    positions, sizes = np.array(sorted(marks)).T
    distinct = positions[np.diff(positions, prepend=-np.inf) > 1e-9 * np.ptp(positions)]
    edges = [distinct[:1]]
    for start, end in pairwise(distinct):
        x = start + (end - start) * (1 - np.cos(np.linspace(0, np.pi, 400))) / 2
        size = (sizes + GROWTH * np.abs(x[:, None] - positions)).min(axis=1)
        count = cumulative_trapezoid(refinement / size, x, initial=0)
        cells = int(np.ceil(count[-1] - 1e-6))
        edges.append(np.interp(np.linspace(0, count[-1], max(cells, 1) + 1)[1:], count, x))
    return np.concatenate(edges)


@dataclass(frozen=True, eq=False)
class Mesh:
    """`edges` along x, y and z. A field is an array of `shape`, one value at each cell's centre."""

    edges: Sequence[Array]

    def __post_init__(self) -> None:
        if self.size > MAX_CELLS:
            raise InputError(
                f"the mesh has {self.size:,} cells, over the limit of {MAX_CELLS:,}. Lower the refinement."
            )

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(edge) - 1 for edge in self.edges)

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def centres(self) -> tuple[Array, ...]:
        """The three coordinates, shaped to broadcast."""
        return np.ix_(*((edge[1:] + edge[:-1]) / 2 for edge in self.edges))

    @property
    def widths(self) -> tuple[Array, ...]:
        return np.ix_(*(np.diff(edge) for edge in self.edges))

    @property
    def volumes(self) -> Array:
        dx, dy, dz = self.widths
        return dx * dy * dz

    def inside(self, box: Sequence[Span]) -> Mask:
        x, y, z = ((low < at) & (at < high) for at, (low, high) in zip(self.centres, box, strict=True))
        return x & y & z

    def half_resistance(self, conductivity: Array, axis: int) -> Array:
        """From each cell's centre to a face; infinite in an insulator."""
        with np.errstate(divide="ignore"):
            return self.widths[axis] ** 2 / (2 * conductivity * self.volumes)

    def links(self, conductivity: Array) -> Iterator[tuple[Indices, Indices, Array, Array]]:
        """For each axis: the flat indices of conducting cells that touch, and their half resistances."""
        index = np.arange(self.size).reshape(self.shape)
        for axis in range(3):
            half = self.half_resistance(conductivity, axis).ravel()
            low, high = np.delete(index, -1, axis).ravel(), np.delete(index, 0, axis).ravel()
            joined = np.isfinite(half[low] + half[high])
            low, high = low[joined], high[joined]
            yield low, high, half[low], half[high]

    def contact(self, conductivity: Array, axis: int, end: int) -> Array:
        """Each cell's conductance to the mesh's first (0) or last (-1) face along `axis`."""
        conductance, face = np.zeros(self.shape), (slice(None),) * axis + (end,)
        conductance[face] = 1 / self.half_resistance(conductivity, axis)[face]
        return conductance

    def network(self, conductivity: Array, contacts: Array) -> sparse.csr_matrix:
        """The conductance matrix. Faces without a contact let nothing through."""
        low, high, first, second = map(np.concatenate, zip(*self.links(conductivity), strict=True))
        mutual = sparse.csr_matrix((1 / (first + second), (low, high)), shape=(self.size, self.size))
        mutual = mutual + mutual.T
        return (sparse.diags(mutual @ np.ones(self.size) + contacts.ravel()) - mutual).tocsr()


def multigrid(matrix: sparse.csr_matrix) -> Callable[[Array], Array]:
    """A solver for a conductance matrix: conjugate gradients with classical algebraic multigrid."""
    scale = matrix.diagonal().mean()  # PyAMG's tests for zero are absolute
    levels = pyamg.ruge_stuben_solver(
        (matrix / scale).tocsr(),
        CF=("RS", {"second_pass": True}),
        presmoother=("gauss_seidel", {"sweep": "forward"}),
        postsmoother=("gauss_seidel", {"sweep": "backward"}),
        max_coarse=300,
        coarse_solver="splu",
    )

    def solved(load: Array) -> Array:
        size = np.linalg.norm(load)
        found, failed = sparse.linalg.cg(
            levels.levels[0].A, load / size, rtol=TOLERANCE, maxiter=200, M=levels.aspreconditioner()
        )
        if failed or not np.isfinite(found).all():
            raise SimulationError("the field solver did not converge. Bring the materials or sizes closer.")
        return found * size / scale

    return solved
