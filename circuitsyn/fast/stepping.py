"""Pulses in time: the states of all cells advance together with the voltages on the wires.

States take exponential steps, which are exact for a thermal RC, with a corrector that also measures
the error. Lines follow their sources at once, unless they float or are slow; then their capacitors
are integrated too (BDF2), through the edges of the pulse.

`advance` is the one integrator. Given no `System`, it takes cells whose voltages are held, without wires.
"""

from typing import NamedTuple

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.kernels import call, compiled, inlined, kernels_of
from circuitsyn.fast.newton import collect_outputs, connect, free_terminals, set_to_sources, settle
from circuitsyn.fast.system import System
from circuitsyn.wiring import EDGES_PER_WIDTH, Wiring

STATE_TOLERANCE = 4e-3  # the corrector over a step's change; the error left is a third of it or less
# Of a state's scale. One that is not tracked may be stiff, and is then all correction in every step.
TRACKED_FLOOR, STATE_FLOOR = 1e-9, 1e-5
LINE_TOLERANCE = 3e-4  # of the drive, for lines that are integrated
POWER_CHANGE = 0.15  # in one step, so that the trapezoid of the energy is good to 0.2 %
BENT_ENERGY = 4e-3  # of a level's energy, for a step in which the power does not change evenly
CURRENT_TOLERANCE = 1e-6
DISCHARGED = 1e-9  # volts
MAX_STEPS = 100_000
FOLLOWING, FLOATING_LINES, SLOW_LINES = 0, 1, 2


class Stepper(NamedTuple):
    """The cells in time. With wires, the arrays from `v` to `memory` are those of their `System`."""

    v: Array
    x: Array
    given: Array
    shared: Array
    flow: Array
    memory: Array
    flow_kernel: int
    rates_kernel: int
    shared_state: int  # -1 without crosstalk
    side: float
    diagonal: float
    floor: Array
    rates: Array  # two sets of: each state's rate, then its derivative by that state
    start: Array
    history: Array  # the voltages of the last two steps
    drawn: Array  # each cell's current at its first terminal, before the step
    stop: np.ndarray  # one flag, which another thread may set


def stepper_for(wiring: Wiring, s: System) -> Stepper:
    device, names = wiring.device, [state.name for state in wiring.device.states]
    (side, diagonal), tracked = device.crosstalk(), device.tracked_states()
    return Stepper(
        *(s.v, s.x, s.given, s.shared, s.flow, s.memory, s.flow_kernel),
        rates_kernel=kernels_of(type(device), tuple(wiring.parameters)).rates.address,
        shared_state=names.index(device.shared_state) if device.shared_state and side + diagonal else -1,
        side=float(side),
        diagonal=float(diagonal),
        floor=np.array([x.scale * (TRACKED_FLOOR if x in tracked else STATE_FLOOR) for x in device.states]),
        rates=np.zeros((2, 2 * len(names), s.x.shape[1])),
        start=np.zeros_like(s.x),
        history=np.zeros((2, *s.v.shape)),
        drawn=np.zeros((1, s.x.shape[1])),
        stop=np.zeros(1, bool),
    )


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


@inlined
def _copy(source: Array, target: Array) -> None:
    for k in range(source.shape[0]):
        for n in range(source.shape[1]):
            target[k, n] = source[k, n]


@inlined
def _power(s: System | None, p: Stepper, level: float) -> float:
    total = 0.0
    if s is None:
        call(p.flow_kernel, p.v.shape[1], p.v, p.x, p.given, p.shared, p.flow)
        for t in range(len(p.v)):
            for n in range(p.v.shape[1]):
                total += p.v[t, n] * p.flow[t, n]
    else:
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


@inlined
def _evaluate(
    s: System | None, p: Stepper, edge: float, level: float, weight: float, scale: float, out: Array
) -> bool:
    """Voltages, currents and rates for the present states."""
    if s is not None:
        if p.shared_state >= 0:
            own, received = s.x[p.shared_state].reshape(s.rows, s.cols), s.given[1].reshape(s.rows, s.cols)
            receive_crosstalk(own, p.side, p.diagonal, received)
        if level or weight:
            free = free_terminals(s, edge > 0)
            if not settle(s, free, level, weight, scale, CURRENT_TOLERANCE):
                return False
    call(p.rates_kernel, p.v.shape[1], p.v, p.x, p.given, p.shared, out)
    return True


@inlined
def _phi(z: float) -> tuple[float, float]:
    """(e^z - 1)/z and (e^z - 1 - z)/z²."""
    if abs(z) < 0.05:
        second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))
        return 1 + z * second, second
    first = (np.exp(min(z, 30.0)) - 1) / z
    return first, (first - 1) / z


@inlined
def _predict(x: Array, p: Stepper, h: float) -> None:
    count, rates, start = len(x), p.rates[0], p.start
    for k in range(count):
        for n in range(x.shape[1]):
            x[k, n] = start[k, n] + h * _phi(h * rates[count + k, n])[0] * rates[k, n]


@inlined
def _correct(x: Array, p: Stepper, h: float) -> float:
    """Correct the states and their new rates, and give the largest correction over what is allowed."""
    count, old, new, start = len(x), p.rates[0], p.rates[1], p.start
    worst = 0.0
    for k in range(count):
        floor = p.floor[k]
        for n in range(x.shape[1]):
            slope, change = old[count + k, n], x[k, n] - start[k, n]
            correction = h * _phi(h * slope)[1] * (new[k, n] - old[k, n] - slope * change)
            x[k, n] += correction
            new[k, n] += new[count + k, n] * correction
            error = abs(correction) / (STATE_TOLERANCE * abs(change) + floor)
            if not error <= worst:
                worst = error if np.isfinite(error) else np.inf
    return worst


@inlined
def _shifted_power(p: Stepper) -> float:
    """The sizes of the cells' changes of power, summed: one cell's rise must not hide another's fall."""
    total = 0.0
    for n in range(p.v.shape[1]):
        volts = 0.0
        for t in range(1, len(p.v)):
            volts = max(volts, abs(p.v[0, n] - p.v[t, n]))
        total += volts * abs(p.flow[0, n] - p.drawn[0, n])
    return total


@inlined
def _bend(p: Stepper) -> float:
    """0 if the first state has kept its speed through the step, and 1 if it has started or stopped."""
    old, new, changed, total = p.rates[0, 0], p.rates[1, 0], 0.0, 1e-300
    for n in range(len(old)):
        changed += abs(new[n] - old[n])
        total += abs(new[n]) + abs(old[n])
    return changed / total


@inlined
def _extrapolate(p: Stepper, h: float, ratio: float) -> float:
    """Guess the lines' voltages and set their derivative's formula; `ratio` is h over the last step, or 0."""
    last, before, v, memory = p.history[0], p.history[1], p.v, p.memory
    for t in range(len(v)):
        for n in range(v.shape[1]):
            v[t, n] = last[t, n] + ratio * (last[t, n] - before[t, n])
            memory[t, n] = (ratio * ratio / (1 + ratio) * before[t, n] - (1 + ratio) * last[t, n]) / h
    return (1 + 2 * ratio) / (1 + ratio) / h


@inlined
def _line_error(p: Stepper, ratio: float) -> float:
    last, before, v, worst = p.history[0], p.history[1], p.v, 0.0
    for t in range(len(v)):
        for n in range(v.shape[1]):
            worst = max(worst, abs(v[t, n] - last[t, n] - ratio * (last[t, n] - before[t, n])))
    return worst


@compiled
def advance(
    s: System | None, p: Stepper, length: float, first: float, last: float, scale: float, edge: float
) -> float:
    """Run for `length` while the sources go from level `first` to `last`; give the energy, or NaN.

    With `edge` above 0 the capacitors are integrated, from the present voltages.
    """
    if s is not None:  # noqa: SIM102 (Numba drops only a plain test for None)
        if not edge:
            set_to_sources(s, first, np.zeros(len(s.v), np.bool_))
    if not _evaluate(s, p, edge, 0.0 if edge else first, 0.0, scale, p.rates[0]):
        return np.nan
    power = _power(s, p, first) if first and not edge else 0.0
    _copy(p.x, p.start)
    _copy(p.v, p.history[0])
    _copy(p.flow[:1], p.drawn)
    time = energy = previous = 0.0
    h = edge / 32 if edge else length
    for _ in range(MAX_STEPS):
        final = h >= (length - time) * 0.999
        h = length - time if final else min(h, (length - time) / 2)
        level = first + (last - first) * (1.0 if final else (time + h) / length)
        ratio = h / previous if previous else 0.0
        weight = _extrapolate(p, h, ratio) if edge else 0.0
        _predict(p.x, p, h)
        error, reached = np.inf, 0.0
        if _evaluate(s, p, edge, level, weight, scale, p.rates[1]):
            error, reached = _correct(p.x, p, h), _power(s, p, level) if level else 0.0
            if power and not edge and h > 1e-4 * length:
                change = max(abs(reached - power), _shifted_power(p)) / abs(power)
                error = max(
                    error, (change / POWER_CHANGE) ** 2, change * h / length * _bend(p) / (2 * BENT_ENERGY)
                )
            if edge and previous and h > edge / 500:
                error = max(error, _line_error(p, ratio) / (LINE_TOLERANCE * scale))
        if error <= 1:
            before, power = power, reached
            # A capacitor's current jumps at a corner, so the step after one counts its end alone.
            energy += h * (power if edge and first and not previous else (before + power) / 2)
            if final:
                return energy
            time, previous = time + h, h
            _copy(p.x, p.start)
            _copy(p.rates[1], p.rates[0])
            _copy(p.flow[:1], p.drawn)
            _copy(p.history[0], p.history[1])
            _copy(p.v, p.history[0])
        else:
            _copy(p.history[0], p.v)
        h *= min(max(0.85 / np.sqrt(error + 1e-9), 0.1), 2.0 if edge else 5.0)
        if time + h == time or h < 1e-30 * length or p.stop[0]:
            break
    return np.nan


@compiled
def _rest(s: System, p: Stepper, lines: Array, length: float, edge: float) -> float:
    """`lines` are at 0 V or float. With `edge`, those that are still charged take their time."""
    connect(s, lines)
    charged = np.abs(s.v).max() if edge else 0.0
    return advance(s, p, length, 0.0, 0.0, max(charged, DISCHARGED), edge if charged > DISCHARGED else 0.0)


@compiled
def run_phases(
    s: System, p: Stepper, lines: Array, timing: Array, gains: Array, states: Array, out: Array, energy: Array
) -> int:
    """Run phases, each with a `timing` of width, rest, how its lines move, and a lead at 0 V.

    Give how many ended.
    """
    for k in range(len(lines)):
        width, rest, lead = timing[k, 0], timing[k, 1], timing[k, 3]
        edge = (width or rest) / EDGES_PER_WIDTH if timing[k, 2] != FOLLOWING else 0.0
        if len(gains):
            _copy(gains[k : k + 1], s.given[:1])
        used = spent = 0.0
        if lead:
            spent, rest = (
                _rest(s, p, 0 * lines[k], lead, edge if timing[k, 2] == SLOW_LINES else 0.0),
                rest - lead,
            )
        scale = connect(s, lines[k])
        out[k] = 0.0
        if scale and edge:
            used = advance(s, p, edge, 0.0, 1.0, scale, edge)
            used += advance(s, p, width - edge, 1.0, 1.0, scale, edge)
            collect_outputs(s, out[k])
            spent += advance(s, p, edge, 1.0, 0.0, scale, edge)
            rest -= edge
        elif scale:
            used = advance(s, p, width, 1.0, 1.0, scale, 0.0) + _stored_energy(s)
            collect_outputs(s, out[k])
        else:
            rest += width
        spent += _rest(s, p, np.zeros(s.drive.shape), rest, edge if timing[k, 2] == SLOW_LINES else 0.0)
        if not np.isfinite(used + spent) or p.stop[0]:
            return k
        energy[k] = used
        _copy(s.x, states[k])
    return len(lines)
