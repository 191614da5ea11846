"""One Newton step for the whole array: exact solves along each line, accelerated by BiCGSTAB.

A line is a ladder of series segments and shunt cells, folded up from its far end. That form holds
for wires of 0 ohm and for floating lines alike.
"""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.kernels import compiled
from circuitsyn.fast.system import System

Flags = NDArray[np.bool_]


@compiled
def _fold(s: System, t: int) -> None:
    """For each node, the share of the voltage upstream that reaches it."""
    rows, cols, r = s.rows, s.cols, s.segment[t]
    shunt = s.flow[len(s.v) + t].reshape(rows, cols)
    share, head = s.ladder[t].reshape(rows, cols), s.head[t]
    if t < s.row_terminals:
        beyond = np.zeros(rows)
        for first in range(0, rows, 8):  # eight rows abreast hide the latency of the division
            for j in range(cols - 1, -1, -1):
                for i in range(first, min(first + 8, rows)):
                    load = shunt[i, j] + beyond[i]
                    share[i, j] = 1.0 / (1.0 + (r if j else head[i]) * load)
                    beyond[i] = load * share[i, j]
    else:
        beyond = np.zeros(cols)
        for i in range(rows):
            for j in range(cols):
                load = shunt[i, j] + beyond[j]
                share[i, j] = 1.0 / (1.0 + (r if i < rows - 1 else head[j]) * load)
                beyond[j] = load * share[i, j]


@compiled
def _solve_lines(s: System, t: int, level: float, plane: Array) -> None:
    """Turn the currents injected into each node into node voltages, the sources at `level` of theirs."""
    rows, cols, r = s.rows, s.cols, s.segment[t]
    share, y = s.ladder[t].reshape(rows, cols), plane.reshape(rows, cols)
    head, drive = s.head[t], s.drive[t]
    if t < s.row_terminals:
        for i in range(rows):
            carried = 0.0
            for j in range(cols - 1, -1, -1):
                carried = share[i, j] * y[i, j] + share[i, j] * carried
                y[i, j] = carried
            voltage = share[i, 0] * level * drive[i] + head[i] * carried
            y[i, 0] = voltage
            for j in range(1, cols):
                voltage = share[i, j] * voltage + r * y[i, j]
                y[i, j] = voltage
    else:
        running = np.zeros(cols)
        for i in range(rows):
            for j in range(cols):
                running[j] = share[i, j] * (y[i, j] + running[j])
                y[i, j] = running[j]
        for j in range(cols):
            running[j] = share[rows - 1, j] * level * drive[j] + head[j] * running[j]
            y[rows - 1, j] = running[j]
        for i in range(rows - 2, -1, -1):
            for j in range(cols):
                running[j] = share[i, j] * running[j] + r * y[i, j]
                y[i, j] = running[j]


@compiled
def _sweep(s: System, free: Flags, old: Array, new: Array, level: float, with_sources: bool) -> None:
    """A Gauss-Seidel pass over the families of lines, on the voltage corrections."""
    terminals, cells = s.v.shape
    flow, v, pairs = s.flow, s.v, s.pairs
    for t in range(terminals):
        plane = new[t]
        for n in range(cells):
            plane[n] = 0.0
        if not free[t]:
            continue
        if with_sources:
            for n in range(cells):
                plane[n] = flow[terminals + t, n] * v[t, n] - flow[t, n]
        for k in range(terminals, len(pairs)):
            other = pairs[k, 1]
            if pairs[k, 0] == t and free[other] and (other < t or not with_sources):
                moved = new[other] if other < t else old[other]
                for n in range(cells):
                    plane[n] -= flow[terminals + k, n] * moved[n]
        _solve_lines(s, t, level, plane)
        if with_sources:
            for n in range(cells):
                plane[n] -= v[t, n]


@compiled
def _dot(a: Array, b: Array) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@compiled
def _apply(s: System, free: Flags, y: Array, out: Array) -> None:
    _sweep(s, free, y.reshape(s.v.shape), out.reshape(s.v.shape), 0.0, np.bool_(False))
    for n in range(len(y)):
        out[n] = y[n] - out[n]


@compiled
def newton_step(s: System, free: Flags, level: float, reduction: float, noise: float, passes: int) -> bool:
    """Put the Newton correction in `s.step`. False if the residual does not fall by `reduction`."""
    size = s.v.size
    for t in range(len(free)):
        if free[t]:
            _fold(s, t)
    work, step = s.work.reshape(len(s.work), size), s.step.reshape(size)
    residual, shadow, direction, image, second = work[0], work[1], work[2], work[3], work[4]
    # np.bool_, because Numba would compile the sweep again for each literal flag.
    _sweep(s, free, s.work[0], s.work[0], level, np.bool_(True))
    for n in range(size):
        step[n] = 0.0
        shadow[n] = direction[n] = residual[n]
    rho = _dot(residual, residual)
    goal = max(reduction * reduction * rho, noise * noise * size)
    if rho <= goal:
        return True
    for _ in range(passes):
        _apply(s, free, direction, image)
        alpha = rho / _dot(shadow, image)
        left = 0.0
        for n in range(size):
            step[n] += alpha * direction[n]
            residual[n] -= alpha * image[n]
            left += residual[n] * residual[n]
        if left <= goal or not np.isfinite(left):
            return left <= goal
        _apply(s, free, residual, second)
        omega = _dot(second, residual) / _dot(second, second)
        left = 0.0
        for n in range(size):
            step[n] += omega * residual[n]
            residual[n] -= omega * second[n]
            left += residual[n] * residual[n]
        if left <= goal:
            return True
        previous, rho = rho, _dot(shadow, residual)
        beta = rho / previous * alpha / omega
        for n in range(size):
            direction[n] = residual[n] + beta * (direction[n] - omega * image[n])
    return False
