"""The one integrator: the states of all cells advance together with the voltages on the wires.

States take exponential steps, which are exact for a thermal RC, with a corrector that also measures
the error. Lines follow their sources at once, or have their capacitors integrated too (BDF2).
Given no `System`, `advance` takes cells whose voltages are held, without wires.
"""

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import address_of, bare, small_part
from circuitsyn.fast.crosstalk import receive_crosstalk
from circuitsyn.fast.elementary import exp
from circuitsyn.fast.intrinsics import bits_of, call, call_apart, from_bits
from circuitsyn.fast.newton import set_to_sources, settle
from circuitsyn.fast.passes import KERNEL, run_pass
from circuitsyn.fast.power import charging_work, shifted_power, source_power
from circuitsyn.fast.stepper import Stepper, copy_planes
from circuitsyn.fast.system import System

STATE_TOLERANCE = 4e-3  # the corrector over a step's change; the error left is a third of it or less
BESIDE_LARGEST = 1e-3  # of the largest change in a step: a smaller one is held no tighter than this
BESIDE_SO_FAR = 0.025  # the same, of a cell's change since the level began: a fading tail needs few steps
# A state that is not tracked, and settles this many times over in a step, only follows the others. Its
# corrected value is then right, and its guess need only be good enough for their rates.
STIFF, FOLLOWER_TOLERANCE = 5.0, 0.05
LINE_TOLERANCE = 3e-4  # of the drive, for lines that are integrated
POWER_CHANGE = 0.15  # in one step, so that the trapezoid of the energy is good to 0.2 %
BENT_ENERGY = 4e-3  # of a level's energy, for a step in which the power does not change evenly
MISSED_ENERGY = 5e-4  # the same, for a step in which lines are integrated
CURRENT_TOLERANCE, ROUGHEST = 1e-6, 1e-2
MAX_STEPS = 100_000
# While slow lines settle, an error counts by its share of the whole pulse. A state may err by this share
# of the pulse's change in a step, and the lines meet their tolerance from this share of its width on.
PULSE_TOLERANCE, FULL_WEIGHT = 8e-4, 0.2


@small_part
def larger(bits: int, value: float) -> int:
    """A running maximum of sizes, NaN above all. As whole numbers they compare in vector lanes."""
    return max(bits, bits_of(abs(value)))


@bare
def rates_into(s: System, p: Stepper, out: Array) -> None:
    run_pass(s, (KERNEL, p.rates_kernel, np.int64(out.ctypes.data), 0, 0), (0.0, 0.0, 0.0))


@small_part
def keep_risen(s: System, p: Stepper, level: float) -> None:
    for t in range(len(p.risen)):
        for k in range(p.risen.shape[1]):
            if p.risen[t, k]:
                s.drive[t, k] = p.risen[t, k] / level


@small_part
def _starts_live(p: Stepper, level: float) -> bool:
    """Whether any source is away from 0 V at this first `level`."""
    live = level != 0
    for t in range(len(p.risen)):
        for volts in p.risen[t]:
            live |= volts != 0
    return live


@small_part
def _evaluate(
    s: System | None, p: Stepper, level: float, weight: float, scale: float, share: float, out: Array
) -> bool:
    """Voltages, currents and rates for the present states. A step of a small `share` needs them roughly."""
    if s is None:
        call(p.rates_kernel, 0, p.v.shape[1], p.v.shape[1], p.v, p.x, p.given, p.shared, out)
    else:
        if p.shared_state >= 0:
            receive_crosstalk(s.x[p.shared_state], s.cols, p.side, p.diagonal, s.given[1])
        tolerance = min(CURRENT_TOLERANCE / (share * share), ROUGHEST)
        if (level or weight) and not settle(s, level, weight, scale, tolerance):
            return False
        rates_into(s, p, out)
    return True


@small_part
def phi(z: float) -> tuple[float, float]:
    """(e^z - 1)/z and (e^z - 1 - z)/z²."""
    if abs(z) < 0.05:
        second = 1 / 2 + z * (1 / 6 + z * (1 / 24 + z * (1 / 120 + z / 720)))
        return 1 + z * second, second
    inverse = 1 / z
    first = (exp(min(z, 30.0)) - 1) * inverse
    return first, (first - 1) * inverse


@small_part
def _predict(p: Stepper, h: float) -> None:
    count = len(p.x)
    for k in range(count):
        x, start, rate, slope = p.x[k], p.start[k], p.rates[0, k], p.rates[0, count + k]
        for n in range(len(x)):
            x[n] = start[n] + h * phi(h * slope[n])[0] * rate[n]
        for n in range(len(x) if p.follows[k] else 0):
            if h * slope[n] < -STIFF:
                x[n] += h * h * phi(h * slope[n])[1] * p.trend[0, k, n]


@small_part
def _correct(p: Stepper, h: float) -> float:
    """Correct the states and their new rates, and give the largest correction over what is allowed."""
    count, worst = len(p.x), 0
    for k in range(count):
        x, start, old, new = p.x[k], p.start[k], p.rates[0, k], p.rates[1, k]
        slope, new_slope, floor = p.rates[0, count + k], p.rates[1, count + k], p.floor[k] + p.leeway[k]
        largest = 0
        for n in range(len(x)):
            largest = larger(largest, x[n] - start[n])
        floor += STATE_TOLERANCE * BESIDE_LARGEST * from_bits(largest)
        follows, last_trend, trend, origin = p.follows[k], p.trend[0, k], p.trend[1, k], p.origin[k]
        for n in range(len(x)):
            change, tolerance = x[n] - start[n], STATE_TOLERANCE
            unforeseen = new[n] - old[n] - slope[n] * change
            if follows:
                stiff, trend[n] = h * slope[n] < -STIFF, unforeseen / h
                unforeseen -= h * last_trend[n] if stiff else 0.0
                tolerance = FOLLOWER_TOLERANCE if stiff else tolerance
            correction = h * phi(h * slope[n])[1] * unforeseen
            x[n] += correction
            new[n] += new_slope[n] * correction
            size = abs(change) + BESIDE_SO_FAR * abs(start[n] - origin[n])
            worst = larger(worst, correction / (tolerance * size + floor))
    return from_bits(min(worst, bits_of(np.inf)))


@small_part
def _widen_leeway(p: Stepper, rates: Array, horizon: float) -> None:
    """By the largest change that these `rates` would bring within the `horizon`, before they change."""
    count = len(p.x)
    for k in range(count):
        rate, slope, largest = rates[k], rates[count + k], 0
        for n in range(len(rate)):
            largest = larger(largest, rate[n] * horizon / (1 + horizon * abs(slope[n])))
        if np.isfinite(from_bits(largest)):
            p.leeway[k] = max(p.leeway[k], PULSE_TOLERANCE * from_bits(largest))


@small_part
def _extrapolate(p: Stepper, h: float, ratio: float) -> float:
    """Guess the lines' voltages and set their derivative's formula; `ratio` is h over the last step, or 0."""
    of_before, of_last = ratio * ratio / (1 + ratio) / h, (1 + ratio) / h
    for t in range(len(p.v)):
        last, before, v, memory = p.history[0, t], p.history[1, t], p.v[t], p.memory[t]
        for n in range(len(v)):
            v[n] = last[n] + ratio * (last[n] - before[n])
            memory[n] = of_before * before[n] - of_last * last[n]
    return (1 + 2 * ratio) / (1 + ratio) / h


@small_part
def _line_error(p: Stepper, ratio: float) -> float:
    worst = 0
    for t in range(len(p.v)):
        last, before, v = p.history[0, t], p.history[1, t], p.v[t]
        for n in range(len(v)):
            worst = larger(worst, v[n] - last[n] - ratio * (last[n] - before[n]))
    return from_bits(worst)


@bare
def advance(
    s: System | None,
    p: Stepper,
    length: float,
    first: float,
    last: float,
    scale: float,
    first_step: float,
    horizon: float,
) -> float:
    """Run for `length` while the sources go from level `first` to `last`; give the energy, or NaN.

    The lines start from their present voltages. With a `first_step`, their capacitors are integrated. With a
    `horizon` too, the sources have just jumped: errors count by their share of a pulse of that width, and
    the energy leaves out the capacitors'.
    """
    if not _evaluate(s, p, 0.0 if first_step else first, 0.0, scale, 1.0, p.rates[0]):
        return np.nan
    power = source_power(s, p, first) if first and not first_step else 0.0
    p.opening[0] = power
    copy_planes(p.x, p.origin)
    copy_planes(p.x, p.start)
    copy_planes(p.flow[:1], p.drawn)
    p.leeway[:] = 0.0
    for trend in p.trend[0]:
        trend[:] = 0.0
    if first_step:
        copy_planes(p.v, p.history[0])
        copy_planes(p.v, p.history[1])
        _widen_leeway(p, p.rates[0], horizon)
    time = energy = previous = 0.0
    h, done = first_step or length, 0
    for _ in range(MAX_STEPS):
        final = h >= (length - time) * 0.999
        h = length - time if final else min(h, (length - time) / 2)
        level = first + (last - first) * (1.0 if final else (time + h) / length)
        # The step that holds a jump is no guide to the next.
        ratio = h / previous if done > (1 if horizon else 0) else 0.0
        weight = _extrapolate(p, h, ratio) if first_step else 0.0
        share = min((time + h) / (FULL_WEIGHT * horizon), 1.0) if horizon else 1.0
        _predict(p, h)
        error, reached = np.inf, 0.0
        if s is not None:  # noqa: SIM102 (Numba drops only a plain test for None)
            if first < last:
                keep_risen(s, p, level)
        if _evaluate(s, p, level, weight, scale, share, p.rates[1]):
            reached = source_power(s, p, level) if level else 0.0
            if s is not None:  # noqa: SIM102
                if horizon:
                    _widen_leeway(p, p.rates[1], horizon)
                    reached -= level and weight * charging_work(s, s.v) + charging_work(s, s.memory)
            error = _correct(p, h)
            if power and not first_step and h > 1e-4 * length:
                shifted, bent = shifted_power(p)
                change, bend = max(abs(reached - power), shifted) / abs(power), bent / (shifted + 1e-300)
                uneven = p.strictness * change * bend * h / length / (2 * BENT_ENERGY)
                error = max(error, (change / POWER_CHANGE) ** 2, uneven)
            if s is not None:  # noqa: SIM102
                if first_step and done and first == last and reached != power:
                    missed = h * (reached - power) ** 2 / (abs(power) + abs(reached)) / 6  # by the trapezoid
                    whole = abs(energy) + h * abs(reached) + abs(charging_work(s, s.v))
                    error = max(error, missed / (MISSED_ENERGY * whole + 1e-300))
            if first_step and ratio and h > first_step / 16:
                error = max(error, _line_error(p, ratio) * share * np.sqrt(share) / (LINE_TOLERANCE * scale))
        if error <= 1:
            before, power = power, reached
            # A current jumps at a corner, so the step after one counts its end alone.
            energy += h * (
                power if first_step and not done and _starts_live(p, first) else (before + power) / 2
            )
            if final:
                return energy
            time, previous, done = time + h, h, done + 1
            copy_planes(p.x, p.start)
            copy_planes(p.rates[1], p.rates[0])
            copy_planes(p.trend[1], p.trend[0])
            copy_planes(p.flow[:1], p.drawn)
            if first_step:
                copy_planes(p.history[0], p.history[1])
                copy_planes(p.v, p.history[0])
        elif s is not None:  # noqa: SIM102
            if not (first_step or np.isfinite(error)):
                set_to_sources(s, level, np.bool_(False))
        h *= min(max(0.85 / np.sqrt(error + 1e-9), 0.1), 2.0 if first_step else 5.0)
        if time + h == time or h < 1e-30 * length or p.stop[0]:
            break
    return np.nan


def on_wires(s: System, p: Stepper) -> Stepper:
    """The stepper, ready for `advance_on_wires`."""
    return p._replace(on_wires=address_of(advance, s, p, *[0.0] * 6))


@small_part
def advance_on_wires(
    s: System, p: Stepper, arguments: tuple[float, float, float, float, float, float]
) -> float:
    length, first, last, scale, first_step, horizon = arguments
    return call_apart(p.on_wires, (s, p, length, first, last, scale, first_step, horizon))
