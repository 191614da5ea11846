"""Steady current between two contacts, and the Joule heat that it leaves in each cell."""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.thermal.mesh import Mesh, multigrid


def joule_heat(mesh: Mesh, conductivity: Array, driven: Array, grounded: Array) -> tuple[Array, float]:
    """The watts in each cell, and the current, with 1 V on the `driven` contact.

    Contacts are as `Mesh.contact` gives them. Every conducting cell must be joined to one.
    """
    conducting = np.flatnonzero(conductivity)
    matrix = mesh.network(conductivity, driven + grounded)[conducting][:, conducting]
    driven, grounded, volts = driven.ravel(), grounded.ravel(), np.zeros(mesh.size)
    volts[conducting] = multigrid(matrix)(driven[conducting])
    watts = driven * (1 - volts) ** 2 + grounded * volts**2
    for low, high, first, second in mesh.links(conductivity):
        squared = ((volts[low] - volts[high]) / (first + second)) ** 2
        watts[low] += squared * first
        watts[high] += squared * second
    return watts.reshape(mesh.shape), float(grounded @ volts)
