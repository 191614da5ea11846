"""A geometry as boxes on a mesh. The heated cell is the middle one, so a quarter of the array is enough."""

from dataclasses import dataclass
from itertools import pairwise, product

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.thermal.geometry import Geometry, Material
from circuitsyn.thermal.mesh import Mesh, Span, graded_axis

Box = tuple[Span, Span, Span]

QUARTERS = 4
ANYWHERE = (-np.inf, np.inf)
LAYERS = ("substrate", "bottom", "oxide", "shared", "heater", "top")
HALF_SIDE = np.sqrt(np.pi) / 2  # of the square that has a unit circle's area


@dataclass(frozen=True)
class Stack:
    """x runs along a row and y along a column, both from the middle cell; z runs up from the sink."""

    geometry: Geometry

    @property
    def layers(self) -> dict[str, Span]:
        heights = np.cumsum([0, *(getattr(self.geometry, f"{layer}_thickness") for layer in LAYERS)])
        return dict(zip(LAYERS, pairwise(heights.tolist()), strict=True))

    def _across(self, place: int, half_width: float) -> Span:
        return place * self.geometry.pitch - half_width, place * self.geometry.pitch + half_width

    def line(self, layer: str, place: int = 0) -> Box:
        across, height = self._across(place, self.geometry.feature_size / 2), self.layers[layer]
        return (ANYWHERE, across, height) if layer == "shared" else (across, ANYWHERE, height)

    def rod(self, x: int = 0, y: int = 0) -> Box:
        half = HALF_SIDE * self.geometry.rod_radius
        return self._across(x, half), self._across(y, half), self.layers["heater"]

    def filament(self, x: int = 0, y: int = 0) -> Box:
        half = HALF_SIDE * self.geometry.filament_radius
        return self._across(x, half), self._across(y, half), self.layers["oxide"]

    def conductors(self) -> list[tuple[Box, Material]]:
        g, cells = self.geometry, list(product((0, 1), repeat=2))
        return [
            *((self.line(*line), g.electrode) for line in product(("bottom", "shared", "top"), (0, 1))),
            *((self.rod(*cell), g.rod) for cell in cells),
            *((self.filament(*cell), g.filament) for cell in cells),
        ]

    def mesh(self, refinement: float) -> Mesh:
        """Finest at the ends of the heated rod, where the heat spreads from, then at the lines' edges."""
        g, layers = self.geometry, self.layers
        refinement = checks.number("refinement", refinement, 0.25, 8)
        fine = min(g.rod_radius, g.filament_radius, g.heater_thickness / 4) / 4
        edge = min(g.feature_size, g.pitch - g.feature_size) / 16
        plane = [(0.0, 2 * fine), (1.5 * g.pitch, g.pitch / 6)]
        for place, size in ((0, fine), (1, 6 * fine)):
            plane += [(x, size) for box in (self.rod, self.filament) for x in box(place)[0] if x > 0]
            plane += [(x, edge * (1 + place)) for x in self.line("top", place)[0] if x > 0]
        sizes = (edge, 3 * fine, 2 * fine, fine, fine, g.top_thickness / 3)
        heights = [(0.0, g.substrate_thickness / 6), (sum(layers["heater"]) / 2, g.heater_thickness / 24)]
        heights += [(top, size) for (_, top), size in zip(layers.values(), sizes, strict=True)]
        across = graded_axis(plane, refinement)
        return Mesh((across, across, graded_axis(heights, refinement)))

    def thermal_properties(self, mesh: Mesh) -> tuple[Array, Array]:
        """Each cell's thermal conductivity, and its heat capacity by volume."""
        conductivity, capacity = np.empty(mesh.shape), np.empty(mesh.shape)
        oxides = [
            ((ANYWHERE, ANYWHERE, ANYWHERE), self.geometry.isolation_oxide),
            ((ANYWHERE, ANYWHERE, self.layers["oxide"]), self.geometry.switching_oxide),
        ]
        for box, material in (*oxides, *self.conductors()):
            inside = mesh.inside(box)
            conductivity[inside] = material.thermal_conductivity
            capacity[inside] = material.density * material.specific_heat
        return conductivity, capacity

    def heater_circuit(self, mesh: Mesh) -> tuple[Array, Array, Array]:
        """Electrical conductivity, and the contacts at the ends of the top and the shared line.

        Other cells' transistors are off and oxides insulate, so only these lines and their rod conduct.
        """
        top, shared = (
            np.where(mesh.inside(self.line(layer)), self.geometry.electrode_conductivity, 0.0)
            for layer in ("top", "shared")
        )
        conductivity = top + shared + self.geometry.rod_conductivity * mesh.inside(self.rod())
        return conductivity, mesh.contact(top, 1, -1), mesh.contact(shared, 0, -1)
