"""Cells and their wires, laid out as the flat arrays on which the compiled solvers work."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.elements import GROUND
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.kernels import kernels_of
from circuitsyn.wiring import Wiring

Indices = NDArray[np.int64]
KRYLOV_VECTORS = 5
MAX_BYTES = 4e9


class System(NamedTuple):
    """Cell arrays are (plane, cell), cells in row order. Line arrays are (terminal, line)."""

    rows: int
    cols: int
    row_terminals: int
    flow_kernel: int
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
    conducts: NDArray[np.bool_]  # terminals that carry a steady current
    signs: Array  # of each terminal in the output
    capacitor_ends: Indices  # two terminals, their two Jacobian entries; -1 for ground
    capacitance: Array
    memory: Array  # dv/dt = weight·v + memory, in an implicit time step
    ladder: Array
    limit: Array
    step: Array
    work: Array


def _capacitors(wiring: Wiring, pairs: list[tuple[int, int]]) -> tuple[Indices, Array]:
    device = wiring.device
    equations, terminals = device.equations(), device.terminals()
    ends = [(c.b, c.a) if c.a == GROUND else (c.a, c.b) for c in equations.model.capacitors]
    values = equations.capacitances(device.bind({}, {}, wiring.parameters))
    if wiring.wires.capacitance:
        ends += [(terminal, GROUND) for terminal in terminals]
        values += [np.array(wiring.wires.capacitance)] * len(terminals)
    table = []
    for first, second in ends:
        a = terminals.index(first)
        b = -1 if second == GROUND else terminals.index(second)
        table.append((a, b, pairs.index((a, b)), pairs.index((b, a))) if b >= 0 else (a, -1, -1, -1))
    planes = np.array([np.broadcast_to(value, wiring.shape) for value in values], dtype=float)
    return np.array(table, dtype=np.int64).reshape(-1, 4), planes.reshape(-1, np.prod(wiring.shape))


def lay_out(wiring: Wiring, in_time: bool) -> System:
    """`in_time` adds the capacitors, which a steady read does without."""
    device, (rows, cols) = wiring.device, wiring.shape
    equations, terminals, cells = device.equations(), device.terminals(), rows * cols
    kernels = kernels_of(type(device), tuple(wiring.parameters))
    per_cell = (KRYLOV_VECTORS + 8) * len(terminals) + len(kernels.pairs) + 6 * len(device.states)
    if (needed := 8 * cells * per_cell) > MAX_BYTES:
        raise InputError(
            f"solving {rows}×{cols} {device.name} cells takes {needed / 1e9:.1f} GB, over the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Split the array into tiles."
        )
    given = np.zeros((2 + len(wiring.parameters), cells))
    given[0] = 1.0 if wiring.gain is None else wiring.gain.ravel()
    for plane, values in zip(given[2:], wiring.parameters.values(), strict=True):
        plane[:] = values.ravel()
    no_capacitors = np.empty((0, 4), dtype=np.int64), np.empty((0, cells))
    ends, capacitance = _capacitors(wiring, kernels.pairs) if in_time else no_capacitors
    planes, lines = (len(terminals), cells), (len(terminals), max(rows, cols))
    # One block, which the allocator can hand back whole: fresh pages cost as much as a small solve.
    block = np.zeros(((5 + KRYLOV_VECTORS + 1) * len(terminals) + len(kernels.pairs), cells))
    work = block[: (5 + KRYLOV_VECTORS) * len(terminals)].reshape(-1, *planes)
    return System(
        rows=rows,
        cols=cols,
        row_terminals=len(device.row_terminals),
        flow_kernel=kernels.flow.address,
        v=work[0],
        x=np.array([wiring.state[state.name].ravel() for state in device.states]),
        given=given,
        shared=np.array([getattr(device, name) for name in type(device).model_fields], dtype=float),
        flow=block[len(work) * len(terminals) :],
        pairs=np.array(kernels.pairs, dtype=np.int64),
        drive=np.zeros(lines),
        head=np.zeros(lines),
        driven_head=np.array([wiring.head(terminal) for terminal in terminals], dtype=float),
        segment=np.array([wiring.segment(terminal) for terminal in terminals], dtype=float),
        conducts=np.array([current != 0 for current in equations.currents]),
        signs=np.array([equations.outputs.get(terminal, 0) for terminal in terminals], dtype=float),
        capacitor_ends=ends,
        capacitance=capacitance,
        memory=work[1],
        ladder=work[2],
        limit=work[3],
        step=work[4],
        work=work[5:],
    )
