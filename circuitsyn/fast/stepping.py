"""Pulses in time: the states of all cells advance together with the voltages on the wires.

States take exponential steps, which are exact for a thermal RC, with a corrector that also measures
the error. Lines follow their sources at once, unless they float or are slow; then their capacitors
are integrated too (BDF2), through the edges of the pulse.
"""

from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.kernels import call, compiled
from circuitsyn.fast.ladders import Flags
from circuitsyn.fast.newton import collect_outputs, connect, free_terminals, set_to_sources, settle
from circuitsyn.fast.system import System
from circuitsyn.network import EDGES_PER_WIDTH

STATE_TOLERANCE = 4e-3  # the corrector over a step's change; the error left is a third of it or less
STATE_FLOOR = 1e-5  # of a state's scale
LINE_TOLERANCE = 1e-3  # of the drive, for lines that are integrated
POWER_CHANGE = 0.15  # in one step, so that the trapezoid of the energy is good to 0.2 %
CURRENT_TOLERANCE = 1e-6
MAX_STEPS = 100_000
FOLLOWING, FLOATING_LINES, SLOW_LINES = 0, 1, 2


class Stepper(NamedTuple):
    rates_kernel: int
    shared_state: int  # -1 without crosstalk
    side: float
    diagonal: float
    floor: Array
    rates: Array  # two sets of: each state's rate, then its derivative by that state
    start: Array
    history: Array  # the voltages of the last two steps


@compiled
def receive_crosstalk(own: Array, side: float, diagonal: float, received: Array) -> None:
    rows, cols = own.shape
    for i in range(rows):
        for j in range(cols):
            received[i, j] = 0.0
        for k in range(max(i - 1, 0), min(i + 2, rows)):
            straight, aslant = (0.0, side) if k == i else (side, diagonal)
            for j in range(cols):
                received[i, j] += straight * own[k, j]
            for j in range(cols - 1):
                received[i, j] += aslant * own[k, j + 1]
            for j in range(cols - 1):
                received[i, j + 1] += aslant * own[k, j]


@compiled
def _copy(source: Array, target: Array) -> None:
    for k in range(source.shape[0]):
        for n in range(source.shape[1]):
            target[k, n] = source[k, n]


@compiled
def _power(s: System, level: float) -> float:
    total = 0.0
    for t in range(len(s.v)):
        current, drive = s.flow[t].reshape(s.rows, s.cols), s.drive[t]
        for i in range(s.rows):
            for j in range(s.cols):
                total += current[i, j] * drive[i if t < s.row_terminals else j]
    return level * total


@compiled
def _stored_energy(s: System) -> float:
    total, v = 0.0, s.v
    for k in range(len(s.capacitor_ends)):
        a, b, c = s.capacitor_ends[k, 0], s.capacitor_ends[k, 1], s.capacitance[k]
        for n in range(len(c)):
            total += 0.5 * c[n] * (v[a, n] - (v[b, n] if b >= 0 else 0.0)) ** 2
    return total


@compiled
def _evaluate(
    s: System, p: Stepper, free: Flags, level: float, weight: float, scale: float, out: Array
) -> bool:
    """Voltages, currents and rates for the present states."""
    if p.shared_state >= 0:
        shape = (s.rows, s.cols)
        receive_crosstalk(s.x[p.shared_state].reshape(shape), p.side, p.diagonal, s.given[1].reshape(shape))
    if (level or weight) and not settle(s, free, level, weight, scale, CURRENT_TOLERANCE):
        return False
    call(p.rates_kernel, s.v.shape[1], s.v, s.x, s.given, s.shared, out)
    return True


@compiled
def phi(z: float) -> tuple[float, float]:
    """(e^z - 1)/z and (e^z - 1 - z)/z²."""
    if abs(z) < 0.05:
        second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))
        return 1 + z * second, second
    first = (np.exp(min(z, 30.0)) - 1) / z
    return first, (first - 1) / z


@compiled
def _predict(x: Array, p: Stepper, h: float) -> None:
    count, rates, start = len(x), p.rates[0], p.start
    for k in range(count):
        for n in range(x.shape[1]):
            x[k, n] = start[k, n] + h * phi(h * rates[count + k, n])[0] * rates[k, n]


@compiled
def _correct(x: Array, p: Stepper, h: float) -> float:
    """Correct the states and their new rates, and give the largest correction over what is allowed."""
    count, old, new, start = len(x), p.rates[0], p.rates[1], p.start
    worst = 0.0
    for k in range(count):
        floor = p.floor[k]
        for n in range(x.shape[1]):
            slope, change = old[count + k, n], x[k, n] - start[k, n]
            correction = h * phi(h * slope)[1] * (new[k, n] - old[k, n] - slope * change)
            x[k, n] += correction
            new[k, n] += new[count + k, n] * correction
            error = abs(correction) / (STATE_TOLERANCE * abs(change) + floor)
            if not error <= worst:
                worst = error if np.isfinite(error) else np.inf
    return worst


@compiled
def _extrapolate(s: System, p: Stepper, h: float, ratio: float) -> float:
    """Guess the lines' voltages and set their derivative's formula; `ratio` is h over the last step, or 0."""
    last, before, v, memory = p.history[0], p.history[1], s.v, s.memory
    for t in range(len(v)):
        for n in range(v.shape[1]):
            v[t, n] = last[t, n] + ratio * (last[t, n] - before[t, n])
            memory[t, n] = (ratio * ratio / (1 + ratio) * before[t, n] - (1 + ratio) * last[t, n]) / h
    return (1 + 2 * ratio) / (1 + ratio) / h


@compiled
def _line_error(s: System, p: Stepper, ratio: float) -> float:
    last, before, v, worst = p.history[0], p.history[1], s.v, 0.0
    for t in range(len(v)):
        for n in range(v.shape[1]):
            worst = max(worst, abs(v[t, n] - last[t, n] - ratio * (last[t, n] - before[t, n])))
    return worst


@compiled
def _advance(
    s: System, p: Stepper, length: float, first: float, last: float, scale: float, edge: float
) -> float:
    """Run for `length` while the sources go from level `first` to `last`; give the energy, or NaN.

    With `edge` above 0 the capacitors are integrated, from the present voltages.
    """
    free = free_terminals(s, edge > 0)
    if not edge:
        set_to_sources(s, first, np.zeros(len(free), np.bool_))
    if not _evaluate(s, p, free, 0.0 if edge else first, 0.0, scale, p.rates[0]):
        return np.nan
    power = _power(s, first) if first and not edge else 0.0
    _copy(s.x, p.start)
    _copy(s.v, p.history[0])
    time = energy = previous = 0.0
    h = edge / 32 if edge else length
    for _ in range(MAX_STEPS):
        final = h >= (length - time) * 0.999
        h = length - time if final else min(h, (length - time) / 2)
        level = first + (last - first) * (1.0 if final else (time + h) / length)
        ratio = h / previous if previous else 0.0
        weight = _extrapolate(s, p, h, ratio) if edge else 0.0
        _predict(s.x, p, h)
        error, reached = np.inf, 0.0
        if _evaluate(s, p, free, level, weight, scale, p.rates[1]):
            error, reached = _correct(s.x, p, h), _power(s, level) if level else 0.0
            if power and not edge and h > 1e-4 * length:
                error = max(error, ((reached - power) / (POWER_CHANGE * power)) ** 2)
            if edge and previous and h > edge / 500:
                error = max(error, _line_error(s, p, ratio) / (LINE_TOLERANCE * scale))
        if error <= 1:
            before, power = power, reached
            # A capacitor's current jumps at a corner, so the step after one counts its end alone.
            energy += h * (power if edge and first and not previous else (before + power) / 2)
            if final:
                return energy
            time, previous = time + h, h
            _copy(s.x, p.start)
            _copy(p.rates[1], p.rates[0])
            _copy(p.history[0], p.history[1])
            _copy(s.v, p.history[0])
        else:
            _copy(p.history[0], s.v)
        h *= min(max(0.85 / np.sqrt(error + 1e-9), 0.1), 2.0 if edge else 5.0)
        if time + h == time or h < 1e-30 * length:
            break
    return np.nan


@compiled
def run_phases(
    s: System, p: Stepper, lines: Array, timing: Array, gains: Array, states: Array, out: Array, energy: Array
) -> int:
    """Run phases, each with a `timing` of width, rest and how its lines move. Give how many ended."""
    for k in range(len(lines)):
        width, rest = timing[k, 0], timing[k, 1]
        edge = width / EDGES_PER_WIDTH if timing[k, 2] != FOLLOWING else 0.0
        if len(gains):
            _copy(gains[k : k + 1], s.given[:1])
        scale = connect(s, lines[k])
        used = spent = 0.0
        out[k] = 0.0
        if scale and edge:
            used = _advance(s, p, edge, 0.0, 1.0, scale, edge)
            used += _advance(s, p, width - edge, 1.0, 1.0, scale, edge)
            collect_outputs(s, out[k])
            spent = _advance(s, p, edge, 1.0, 0.0, scale, edge)
            connect(s, np.zeros(s.drive.shape))
            rest -= edge
        elif scale:
            used = _advance(s, p, width, 1.0, 1.0, scale, 0.0) + _stored_energy(s)
            collect_outputs(s, out[k])
        else:
            rest, edge = rest + width, 0.0
        spent += _advance(s, p, rest, 0.0, 0.0, scale, edge if timing[k, 2] == SLOW_LINES else 0.0)
        if not np.isfinite(used + spent):
            return k
        energy[k] = used
        _copy(s.x, states[k])
    return len(lines)
