"""Current and heat flow in a 3×3 array of heater-on-ReRAM stacks, reduced to a `thermal-reram` card."""

from circuitsyn.thermal.geometry import Geometry, Material
from circuitsyn.thermal.solution import Solution, solve

__all__ = ["Geometry", "Material", "Solution", "solve"]
