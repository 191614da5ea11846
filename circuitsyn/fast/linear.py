"""One Newton step for the whole array: sweeps of exact solves along the lines, with BiCGSTAB if need be."""

import numpy as np

from circuitsyn.fast.compiling import part, small_part
from circuitsyn.fast.ladders import join_columns
from circuitsyn.fast.passes import COMBINE, GATHER, SOLVE_COLUMNS, run_pass
from circuitsyn.fast.system import DIRECTION, IMAGE, RESIDUAL, SECOND, SHADOW, STEP, System

KRYLOV_PASSES = 600
QUICK = 0.2  # the most that a sweep may leave of the residual, for sweeps alone to do
HIDDEN = 30.0  # times its residual: the error allowed for where sweeps are slow
ROUGH = 0.01  # of the residual, for a step that Newton's method will correct anyway


@part
def _sweep(s: System, old: int, new: int, sources: int, level: float) -> None:
    """A Gauss-Seidel pass over the families of lines, on the voltage corrections."""
    for t in range(len(s.v)):
        if s.free[t]:
            run_pass(s, (GATHER, t, old, new, sources), (level, 0.0, 0.0))
        if s.free[t] and t >= s.row_terminals and s.band < s.rows:
            join_columns(s.ports[t], s.drive[t], level)
            run_pass(s, (SOLVE_COLUMNS, t, old, new, sources), (0.0, 0.0, 0.0))


@small_part
def _add(s: System, out: int, kept: float, x: int, factor: float) -> float:
    """out = kept·out + factor·x. Give x·x."""
    return run_pass(s, (COMBINE, out, x, 0, 0), (kept, factor, 0.0))[0]


@small_part
def _mix(s: System, out: int, a: float, x: int, b: float, y: int, c: float, w: int) -> tuple[float, float]:
    """out = a·out + b·x + c·y. Give out·out and out·w."""
    return run_pass(s, (COMBINE, out, x, y, w), (a, b, c))


@part
def _accelerate(s: System, goal: float) -> bool:
    """BiCGSTAB, from the present step and its residual, until the residual's square is under `goal`."""
    rho = _add(s, SHADOW, 0.0, RESIDUAL, 1.0)
    _add(s, DIRECTION, 0.0, RESIDUAL, 1.0)
    for _ in range(KRYLOV_PASSES):
        _sweep(s, DIRECTION, IMAGE, 0, 0.0)
        alpha = rho / _mix(s, IMAGE, -1.0, DIRECTION, 1.0, DIRECTION, 0.0, SHADOW)[1]
        _add(s, STEP, 1.0, DIRECTION, alpha)
        left = _mix(s, RESIDUAL, 1.0, IMAGE, -alpha, IMAGE, 0.0, RESIDUAL)[0]
        if left <= goal or not np.isfinite(left):
            return left <= goal
        _sweep(s, RESIDUAL, SECOND, 0, 0.0)
        size, overlap = _mix(s, SECOND, -1.0, RESIDUAL, 1.0, RESIDUAL, 0.0, RESIDUAL)
        omega, previous = overlap / size, rho
        _add(s, STEP, 1.0, RESIDUAL, omega)
        left, rho = _mix(s, RESIDUAL, 1.0, SECOND, -omega, SECOND, 0.0, SHADOW)
        if left <= goal:
            return True
        beta = rho / previous * alpha / omega
        _mix(s, DIRECTION, beta, RESIDUAL, 1.0, IMAGE, -beta * omega, RESIDUAL)
    return False


@part
def newton_step(s: System, level: float, reduction: float, noise: float, large: float, enough: float) -> bool:
    """Find the STEP, until its residual has fallen by `reduction` or to `noise`. False if it does not.

    A step that is over `large` is found roughly, and one that sweeps find quickly to within `enough`. Those
    three are rms volts. Give infinity and 0 if a line floats: its slow error hides behind a small residual.
    """
    size = s.v.size
    _sweep(s, RESIDUAL, RESIDUAL, 1, level)
    left = first = _add(s, STEP, 0.0, RESIDUAL, 1.0)
    goal = max((ROUGH if first > large * large * size else reduction) ** 2 * first, noise * noise * size)
    while not left <= goal:
        _sweep(s, RESIDUAL, RESIDUAL, 0, 0.0)
        before, left = left, _add(s, STEP, 1.0, RESIDUAL, 1.0)
        if not left <= QUICK * QUICK * before:
            _add(s, STEP, 1.0, RESIDUAL, -1.0)
            goal = max(goal, (enough / HIDDEN) ** 2 * size)
            return left <= goal or _accelerate(s, goal)
        if enough and left * max(left / before, 1e-4) <= max(enough * enough * size, goal):
            break
    return True
