"""Cells that are pulsed and read one at a time, each alone and at the full amplitude.

A pulse then costs nothing for the cells that it leaves out, and each cell takes time steps of its own. The
stepper is that of a single cell, which is lent each cell's states and parameters in turn.
"""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare, compiled, small_part
from circuitsyn.fast.intrinsics import call
from circuitsyn.fast.stepper import Stepper
from circuitsyn.fast.stepping import advance

Index = NDArray[np.int64]


@small_part
def _lend(p: Stepper, states: Array, given: Array, cell: int) -> None:
    for k in range(len(p.x)):
        p.x[k, 0] = states[cell, k]
    for k in range(len(p.given)):
        p.given[k, 0] = given[cell, k]


@bare
def pulse_each(
    p: Stepper, states: Array, given: Array, cells: Index, gains: Array, voltages: Array, times: Array
) -> float:
    """Hold cell n at each row of `voltages` (phases, terminals) for times[n, phase]. Give joules, or NaN."""
    energy = 0.0
    for n, cell in enumerate(cells):
        _lend(p, states, given, cell)
        p.given[0, 0] *= gains[n]
        for phase in range(len(voltages)):
            level = 0.0
            for t in range(len(p.v)):
                p.v[t, 0] = voltages[phase, t]
                level = 1.0 if voltages[phase, t] else level
            energy += advance(None, p, times[n, phase], level, level, 0.0, 0.0, 0.0)
        for k in range(len(p.x)):
            states[cell, k] = p.x[k, 0]
    return energy


@compiled
def read_each(
    p: Stepper, states: Array, given: Array, cells: Index, signs: Array, levels: Array
) -> tuple[Array, Array]:
    """(levels, cells): the output current and the input current, at each of the input voltages `levels`.

    The other terminals keep the voltages that `p` has.
    """
    output, drawn = np.zeros((len(levels), len(cells))), np.empty((len(levels), len(cells)))
    for n, cell in enumerate(cells):
        _lend(p, states, given, cell)
        for k, level in enumerate(levels):
            p.v[0, 0] = level
            call(p.flow_kernel, 0, 1, 1, p.v, p.x, p.given, p.shared, p.flow)
            drawn[k, n] = p.flow[0, 0]
            for t in range(len(signs)):
                output[k, n] -= signs[t] * p.flow[t, 0]
    return output, drawn
