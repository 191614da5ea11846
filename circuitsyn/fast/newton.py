"""The operating point of an array of any cells: Newton's method on the node voltages."""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.kernels import call, compiled
from circuitsyn.fast.ladders import Flags, newton_step
from circuitsyn.fast.system import System
from circuitsyn.wiring import FLOATING_RESISTANCE

MAX_NEWTON_STEPS = 300
KRYLOV_PASSES = 600


@compiled
def connect(s: System, lines: Array) -> float:
    """Set the sources, NaN for a floating line, and give the largest voltage among them."""
    largest = 0.0
    for t in range(lines.shape[0]):
        for k in range(lines.shape[1]):
            floats = np.isnan(lines[t, k])
            s.drive[t, k] = 0.0 if floats else lines[t, k]
            s.head[t, k] = FLOATING_RESISTANCE if floats else s.driven_head[t]
            largest = max(largest, abs(s.drive[t, k]))
    return largest


@compiled
def free_terminals(s: System, capacitive: bool) -> Flags:
    """The families of lines whose voltages differ from those of their sources."""
    free = np.zeros(len(s.v), np.bool_)
    for t in range(len(free)):
        for k in range(s.head.shape[1]):
            free[t] |= s.head[t, k] > 0 and (capacitive or s.conducts[t])
    return free


@compiled
def set_to_sources(s: System, level: float, keep: Flags) -> None:
    """Give every node its line's source voltage, but for the families in `keep`."""
    for t in range(len(s.v)):
        if not keep[t]:
            v, drive = s.v[t].reshape(s.rows, s.cols), s.drive[t]
            for i in range(s.rows):
                for j in range(s.cols):
                    v[i, j] = level * drive[i if t < s.row_terminals else j]


@compiled
def linearise(s: System, weight: float) -> None:
    """Currents and derivatives at the present voltages, with the capacitors if `weight` is not 0."""
    terminals, cells = s.v.shape
    v, flow, memory = s.v, s.flow, s.memory
    call(s.flow_kernel, cells, v, s.x, s.given, s.shared, flow)
    for k in range(len(s.capacitor_ends) if weight else 0):
        a, b, ab, ba = s.capacitor_ends[k]
        c = s.capacitance[k]
        for n in range(cells):
            slope = weight * v[a, n] + memory[a, n]
            if b >= 0:
                slope -= weight * v[b, n] + memory[b, n]
                flow[b, n] -= c[n] * slope
                flow[terminals + b, n] += c[n] * weight
                flow[terminals + ab, n] -= c[n] * weight
                flow[terminals + ba, n] -= c[n] * weight
            flow[a, n] += c[n] * slope
            flow[terminals + a, n] += c[n] * weight


@compiled
def _follow_step(s: System) -> None:
    """Move the currents along their derivatives by `s.step`."""
    terminals, cells = s.v.shape
    flow, steps = s.flow, s.step
    for k in range(len(s.pairs)):
        a, b = s.pairs[k]
        for n in range(cells):
            flow[a, n] += flow[terminals + k, n] * steps[b, n]


@compiled
def take_step(s: System, first: bool, scale: float, tolerance: float) -> bool:
    """Move the voltages by `s.step`, within limits, and say whether that was the last step needed.

    A node's limit halves when its step turns round and grows when it does not, which ends the
    cycles into which exponential and saturating cells send a plain Newton iteration.
    """
    v, step, limit = s.v.reshape(-1), s.step.reshape(-1), s.limit.reshape(-1)
    # What is left after a step goes as its square, and cells bend over a few hundredths of the drive.
    small = 0.02 * np.sqrt(tolerance) * scale
    unsettled = 0
    for n in range(len(v)):
        wanted = step[n]
        room = 0.2 * scale if first else abs(limit[n]) * (0.5 if wanted * limit[n] < 0 else 1.2)
        room = min(max(room, small), 0.2 * scale)
        limit[n] = room if wanted >= 0 else -room
        v[n] += min(max(wanted, -room), room)
        unsettled += not abs(wanted) <= small
    if unsettled:
        return False
    _follow_step(s)
    return True


@compiled
def settle(s: System, free: Flags, level: float, weight: float, scale: float, tolerance: float) -> bool:
    """Find the voltages and currents, starting from the present voltages."""
    set_to_sources(s, level, free)
    for count in range(MAX_NEWTON_STEPS):
        linearise(s, weight)
        if not free.any():
            return True
        if not newton_step(s, free, level, 0.1 * np.sqrt(tolerance), 4e-16 * scale, KRYLOV_PASSES):
            return False
        if take_step(s, count == 0, scale, tolerance):
            return True
    return False


@compiled
def collect_outputs(s: System, out: Array) -> None:
    """The signed sum of the currents that leave each column."""
    out[:] = 0.0
    for t in range(s.row_terminals, len(s.v)):
        current, sign = s.flow[t].reshape(s.rows, s.cols), s.signs[t]
        for i in range(s.rows if sign else 0):
            for j in range(s.cols):
                out[j] -= sign * current[i, j]


@compiled
def solve_steady(s: System, lines: Array, tolerance: float, out: Array) -> bool:
    scale = connect(s, lines)
    set_to_sources(s, 1.0, np.zeros(len(s.v), np.bool_))
    if scale == 0:
        out[:] = 0.0
        return True
    settled = settle(s, free_terminals(s, np.bool_(False)), 1.0, 0.0, scale, tolerance)
    collect_outputs(s, out)
    return settled


@compiled
def solve_slopes(s: System, moved: Flags, tolerance: float, out: Array) -> bool:
    """(rows, cols): each column's change of current for a volt on each row, about the present voltages.

    One linearisation serves all rows. `moved` are the families of lines that a change of input reaches.
    """
    linearise(s, 0.0)
    terminals = len(s.v)
    s.v[:], s.drive[:] = 0.0, 0.0
    for i in range(s.rows):
        s.flow[:terminals] = 0.0
        s.drive[0, i] = 1.0
        if not newton_step(s, moved, 1.0, tolerance, 4e-16, KRYLOV_PASSES):
            return False
        s.drive[0, i] = 0.0
        _follow_step(s)
        collect_outputs(s, out[i])
    return True
