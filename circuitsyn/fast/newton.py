"""The operating point of an array of any cells: Newton's method on the node voltages."""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare, small_part
from circuitsyn.fast.ladders import join_folds
from circuitsyn.fast.linear import newton_step
from circuitsyn.fast.passes import FOLLOW, LINEARISE, MOVE, run_pass
from circuitsyn.fast.system import System
from circuitsyn.wiring import FLOATING_RESISTANCE

MAX_NEWTON_STEPS = 300
ROUNDING = 4e-16


@bare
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


@bare
def find_free(s: System, capacitive: bool) -> bool:
    """Set `s.free`, and say whether any line floats."""
    floats = False
    for t in range(len(s.v)):
        resists = s.driven_head[t] > 0
        for k in range(s.head.shape[1]):
            if s.head[t, k] == FLOATING_RESISTANCE:
                floats = resists = True
        s.free[t] = resists and (capacitive or s.conducts[t])
    return floats


@bare
def set_to_sources(s: System, level: float, keep_free: bool) -> None:
    """Give every node its line's source voltage."""
    for t in range(len(s.v)):
        for i in range(0 if keep_free and s.free[t] else s.rows):
            row = s.v[t, i * s.cols : (i + 1) * s.cols]
            if t < s.row_terminals and not len(s.chains.ohms):
                row[:] = level * s.drive[t, i]
                continue
            volts = s.chains.unloaded[t] if len(s.chains.ohms) else s.drive[t]
            for j in range(len(row)):
                row[j] = level * volts[j]


@bare
def linearise(s: System, weight: float) -> None:
    """Currents and derivatives at the present voltages, with the capacitors if `weight` is not 0."""
    run_pass(s, (LINEARISE, 0, 0, 0, 0), (weight, 0.0, 0.0))
    for t in range(s.row_terminals, len(s.v)):
        if s.free[t] and s.band < s.rows:
            join_folds(s.ports[t])


@small_part
def _small(scale: float, tolerance: float) -> float:
    """What is left after a step goes as its square, and cells bend over a few hundredths of the drive."""
    return 0.02 * np.sqrt(tolerance) * scale


@bare
def take_step(s: System, first: bool, scale: float, tolerance: float) -> bool:
    """Move the voltages by the step, and say whether that was the last step needed."""
    if run_pass(s, (MOVE, int(first), 0, 0, 0), (0.2 * scale, _small(scale, tolerance), 0.0))[0]:
        return False
    run_pass(s, (FOLLOW, 0, 0, 0, 0), (0.0, 0.0, 0.0))
    return True


@bare
def settle(s: System, level: float, weight: float, scale: float, tolerance: float) -> bool:
    """Find the voltages and currents, starting from the present voltages."""
    floats, any_free = find_free(s, weight > 0), False
    large, enough = (np.inf, 0.0) if floats else (3 * _small(scale, tolerance), 1e-3 * tolerance * scale)
    for t in range(len(s.v)):
        any_free |= s.free[t]
    set_to_sources(s, level, np.bool_(True))  # np.bool_, or Numba compiles again for each literal flag
    for count in range(MAX_NEWTON_STEPS):
        linearise(s, weight)
        if not any_free:
            return True
        if not newton_step(s, level, 0.1 * np.sqrt(tolerance), ROUNDING * scale, large, enough):
            return False
        if take_step(s, count == 0, scale, tolerance):
            return True
    return False


@bare
def collect_outputs(s: System, out: Array) -> None:
    """The signed sum of the currents that leave each column."""
    out[:] = 0.0
    for t in range(s.row_terminals, len(s.v)):
        for i in range(s.rows if s.signs[t] else 0):
            current, sign = s.flow[t, i * s.cols :], s.signs[t]
            for j in range(len(out)):
                out[j] -= sign * current[j]


@bare
def solve_steady(s: System, lines: Array, tolerance: float, out: Array) -> bool:
    scale = connect(s, lines)
    set_to_sources(s, 1.0, np.bool_(False))
    if scale == 0:
        out[:] = 0.0
        return True
    settled = settle(s, 1.0, 0.0, scale, tolerance)
    collect_outputs(s, out)
    return settled


@bare
def solve_slopes(s: System, tolerance: float, out: Array) -> bool:
    """(rows, cols): each column's change of current for a volt on each row, about the present voltages.

    One linearisation serves all rows. `s.free` must be the families of lines that a change of input reaches.
    """
    linearise(s, 0.0)
    s.v[:], s.drive[:] = 0.0, 0.0
    for i in range(s.rows):
        for t in range(len(s.v)):
            s.flow[t][:] = 0.0
        s.drive[0, i] = 1.0
        if not newton_step(s, 1.0, tolerance, ROUNDING, np.inf, 0.0):
            return False
        s.drive[0, i] = 0.0
        run_pass(s, (FOLLOW, 0, 0, 0, 0), (0.0, 0.0, 0.0))
        collect_outputs(s, out[i])
    return True
