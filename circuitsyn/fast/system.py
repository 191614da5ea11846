"""Cells and their wires, as the flat arrays on which the compiled solvers work."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.crew import Crew

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
STEP, RESIDUAL, SHADOW, DIRECTION, IMAGE, SECOND = VECTORS = range(6)
ABREAST = 4  # rows that are solved together, to hide the latency along each


class Chains(NamedTuple):
    """The wires of some cells picked out of an array, (terminal, cell). Empty for a whole array.

    Cells on one line form a chain. `nearer` and `farther` are a cell's neighbours in it, or -1, and `ohms`
    leads to the nearer one or the source. `unloaded` is the voltage if the picked cells drew nothing.
    """

    nearer: Indices
    farther: Indices
    ohms: Array
    unloaded: Array
    drive: Array

    @classmethod
    def of(cls, terminals: int, cells: int) -> "Chains":
        return cls(*np.zeros((2, terminals, cells), np.int64), *np.zeros((3, terminals, cells)))


class System(NamedTuple):
    """Cell arrays are (plane, cell), cells in row order. Line arrays are (terminal, line)."""

    rows: int
    cols: int
    row_terminals: int
    flow_kernel: int
    band: int  # rows in one chunk of work
    v: Array
    x: Array
    given: Array  # gain, crosstalk received, then the parameters that vary
    shared: Array
    flow: Array  # terminal currents, then the Jacobian entries of `pairs`
    pairs: Indices
    drive: Array  # source voltages, 0 where a line floats
    head: Array  # from each source to the nearest cell
    driven_head: Array
    segment: Array
    conducts: Flags  # terminals that carry a steady current
    free: Flags  # families of lines whose voltages differ from those of their sources
    signs: Array  # of each terminal in the output
    capacitor_ends: Indices  # two terminals, their two Jacobian entries; -1 for ground
    capacitance: Array
    memory: Array  # dv/dt = weight·v + memory, in an implicit time step
    ladder: Array
    limit: Array
    work: Array  # the VECTORS of the linear solver
    ports: Array  # (terminal, band, plane, column): see `ladders`
    chains: Chains
    crew: Crew
