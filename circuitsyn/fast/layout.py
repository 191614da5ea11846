"""Laying an array out as a `System`."""

import numpy as np

from circuitsyn.devices.elements import GROUND
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fast.crew import new_crew
from circuitsyn.fast.kernels import kernels_of
from circuitsyn.fast.ladders import PORT_PLANES
from circuitsyn.fast.memory import aligned
from circuitsyn.fast.passes import with_work
from circuitsyn.fast.system import ABREAST, VECTORS, Chains, Indices, System
from circuitsyn.wiring import Lines, Wiring

MAX_BYTES = 4e9
BAND_CELLS, BAND_ROWS = 4096, 32  # the least of each


def capacitors_of(wiring: Wiring) -> tuple[Indices, Array]:
    """`capacitor_ends` and `capacitance`, of the cells and of the lines."""
    device = wiring.device
    equations, terminals = device.equations(), device.terminals()
    pairs = kernels_of(type(device), tuple(wiring.parameters)).pairs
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


def line_table(wiring: Wiring, lines: Lines) -> Array:
    """(terminal, line): the voltages, 0 V where none is given."""
    terminals = wiring.device.terminals()
    table = np.zeros((len(terminals), max(wiring.shape)))
    for terminal, voltages in lines.items():
        table[terminals.index(terminal), : len(voltages)] = voltages
    return table


def floats_needed(wiring: Wiring) -> int:
    device, (rows, cols) = wiring.device, wiring.shape
    terminals, pairs = len(device.terminals()), len(kernels_of(type(device), tuple(wiring.parameters)).pairs)
    planes = (len(VECTORS) + 5) * terminals + pairs + len(device.states) + 2 + len(wiring.parameters)
    if (needed := 8 * rows * cols * (planes + 2 * terminals + 5 * len(device.states))) > MAX_BYTES:
        raise InputError(
            f"solving {rows}×{cols} {device.name} cells takes {needed / 1e9:.1f} GB, over the limit of "
            f"{MAX_BYTES / 1e9:g} GB. Split the array into tiles."
        )
    return planes * rows * cols


def _band(rows: int, cols: int) -> int:
    """The rows that cut an array into one band, or into an even number of them."""
    wanted = rows / max(BAND_ROWS, BAND_CELLS / cols)
    bands = 1 if wanted < 3 else 2 * round(wanted / 2)
    return -(-rows // (bands * ABREAST)) * ABREAST


def lay_out(wiring: Wiring, in_time: bool, floats: Array | None = None) -> System:
    """`in_time` adds the capacitors, which a steady read does without. `floats` is memory to work in."""
    device, (rows, cols) = wiring.device, wiring.shape
    equations, terminals, cells = device.equations(), device.terminals(), rows * cols
    kernels = kernels_of(type(device), tuple(wiring.parameters))
    block = (aligned(floats_needed(wiring)) if floats is None else floats).reshape(-1, cells)
    sizes = [len(device.states), 2 + len(wiring.parameters), len(terminals) + len(kernels.pairs)]
    x, given, flow, rest = np.split(block, np.cumsum(sizes))
    v, ladder, limit, memory = (planes := rest.reshape(-1, len(terminals), cells))[:4]
    v[:], given[0], given[1] = 0.0, 1.0 if wiring.gain is None else wiring.gain.ravel(), 0.0
    filled = [*(wiring.state[state.name] for state in device.states), *wiring.parameters.values()]
    for plane, values in zip((*x, *given[2:]), filled, strict=True):
        plane.reshape(rows, cols)[:] = values
    no_capacitors = np.empty((0, 4), dtype=np.int64), np.empty((0, cells))
    ends, capacitance = capacitors_of(wiring) if in_time else no_capacitors
    lines, band = (len(terminals), max(rows, cols)), _band(rows, cols)
    bands = -(-rows // band)
    system = System(
        rows=rows,
        cols=cols,
        row_terminals=len(device.row_terminals),
        flow_kernel=kernels.flow.address,
        band=band,
        v=v,
        x=x,
        given=given,
        shared=np.array(
            [*(getattr(device, name) for name in type(device).model_fields), *device.surroundings().values()],
            dtype=float,
        ),
        flow=flow,
        pairs=np.array(kernels.pairs, dtype=np.int64),
        drive=np.zeros(lines),
        head=np.zeros(lines),
        driven_head=np.array([wiring.head(terminal) for terminal in terminals], dtype=float),
        segment=np.array([wiring.segment(terminal) for terminal in terminals], dtype=float),
        conducts=np.array([current != 0 for current in equations.currents]),
        free=np.zeros(len(terminals), bool),
        signs=np.array([equations.outputs.get(terminal, 0) for terminal in terminals], dtype=float),
        capacitor_ends=ends,
        capacitance=capacitance,
        memory=memory,
        ladder=ladder,
        limit=limit,
        work=planes[4:],
        ports=np.zeros((len(terminals), bands, len(PORT_PLANES), cols)),
        chains=Chains.of(0, 0),
        crew=new_crew(bands),
    )
    return with_work(system)


def lay_out_chains(wiring: Wiring, whole: System, cells: int) -> System:
    """Room for so many cells that are picked out of the `whole` array, as one row."""
    blank = {name: np.zeros((1, cells)) for name in (*wiring.state, *wiring.parameters)}
    state, parameters = ({name: blank[name] for name in names} for names in (wiring.state, wiring.parameters))
    return lay_out(Wiring(wiring.device, state, wiring.wires, parameters), in_time=False)._replace(
        drive=np.zeros((len(whole.v), 0)),
        head=np.zeros((len(whole.v), 0)),
        capacitor_ends=whole.capacitor_ends,
        capacitance=np.zeros((len(whole.capacitance), cells)),
        chains=Chains.of(len(whole.v), cells),
    )
