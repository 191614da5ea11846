"""Pulses and rests on a whole array, with as much of the lines' own motion as each needs.

Driven lines have vertical edges. They follow their sources at once if their delay is a tiny share of the
pulse, and `edges` then mends a large change. Otherwise their capacitors are integrated until they have
settled, in steps whose number grows smoothly with that share. Lines that float have theirs integrated
throughout, with the true edges.
"""

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import bare, part, small_part
from circuitsyn.fast.edges import mend_edges
from circuitsyn.fast.newton import collect_outputs, connect, set_to_sources
from circuitsyn.fast.power import charging_work
from circuitsyn.fast.stepper import Stepper, copy_planes
from circuitsyn.fast.stepping import advance_on_wires, keep_risen
from circuitsyn.fast.system import System
from circuitsyn.wiring import EDGES_PER_WIDTH

# `lead` is at 0 V before the rise, but for the gates if the phase is `gated`. `lost` is the share of the
# capacitors' energy that the rise loses in the wires. Floating lines are `adrift` so long before the rise,
# and after the fall.
TIMING = np.dtype(
    [(name, float) for name in ("width", "rest", "lead", "floats", "gated", "lost", "adrift")], align=True
)
# Shares of a pulse's width. A line delay under the first changes a state's change by at most 0.1 % on the
# rise, and one under the second on the fall.
QUICK_RISE, QUICK_FALL, FIRST_STEP = 2.5e-4, 4e-4, 1.5e-3
SETTLED, LONG_SETTLED = 10.0, 40.0  # line delays: for the energy, and for a current that is read
ABRUPT, RAMP_PIECES = 10.0, 8  # times a pulse's mean power: from such a start on, its edge takes 0.3 %
DISCHARGED = 1e-9  # volts


@bare
def stored_energy(s: System, v: Array) -> float:
    total = 0.0
    for k in range(len(s.capacitor_ends)):
        a, b, c = s.capacitor_ends[k, 0], s.capacitor_ends[k, 1], s.capacitance[k]
        high, low, share = v[a], v[max(b, 0)], 1.0 if b >= 0 else 0.0
        for n in range(len(c)):
            total += 0.5 * c[n] * (high[n] - share * low[n]) ** 2
    return total


@small_part
def _largest_voltage(s: System) -> float:
    largest = 0.0
    for t in range(len(s.v)):
        for volts in s.v[t]:
            largest = max(largest, abs(volts))
    return largest


@part
def _hold(
    s: System, p: Stepper, length: float, level: float, scale: float, delay: float, horizon: float
) -> float:
    """The sources jump to `level` and stay. Give the energy, without the capacitors'."""
    settling = energy = 0.0
    if delay:
        # A rise must be over for its energy to be known. A fall matters only while it still writes.
        least, quick = (6, QUICK_RISE) if level else (2, QUICK_FALL)
        settling = delay * (least + 2 * np.log(max(delay / (quick * horizon), 1.0)))
        settling = length if length < max(LONG_SETTLED * delay, 1.1 * settling) else settling
        energy = advance_on_wires(s, p, (settling, level, level, scale, FIRST_STEP * horizon, horizon))
    if settling == length or not np.isfinite(energy):
        return energy
    if not (settling and level):
        set_to_sources(s, level, np.bool_(False))
    return energy + advance_on_wires(s, p, (length - settling, level, level, scale, 0.0, 0.0))


@part
def _rest(s: System, p: Stepper, length: float, delay: float, width: float) -> float:
    """All sources at 0 V, after a pulse of `width`."""
    for t in range(len(s.v)):
        s.drive[t][:], s.head[t][:] = 0.0, s.driven_head[t]
    slow = delay > QUICK_FALL * width or length < SETTLED * delay
    charged = _largest_voltage(s) if slow else 0.0
    return _hold(s, p, length, 0.0, charged, delay if charged > DISCHARGED else 0.0, min(width, 2 * length))


@part
def _again_with_a_ramp(s: System, p: Stepper, width: float, scale: float) -> float:
    """The pulse that has just been held, from its start and with its true rise. Give the energy."""
    edge, energy = width / EDGES_PER_WIDTH, 0.0
    copy_planes(p.origin, p.kept)
    copy_planes(p.kept, p.x)
    set_to_sources(s, 0.0, np.bool_(False))
    for t in range(len(s.v)):
        if p.gates[t]:
            copy_planes(s.drive[t : t + 1], p.risen[t : t + 1])
    for k in range(RAMP_PIECES):
        first, last = k / RAMP_PIECES, (k + 1) / RAMP_PIECES
        energy += advance_on_wires(s, p, (edge / RAMP_PIECES, first, last, scale, 0.0, 0.0))
    keep_risen(s, p, 1.0)
    p.risen[:] = 0.0
    energy += advance_on_wires(s, p, (width - edge, 1.0, 1.0, scale, 0.0, 0.0))
    if np.isfinite(energy):
        return energy
    # A cell may switch faster than a time on the ramp can resolve. At the start of a level, times are finer.
    copy_planes(p.kept, p.x)
    return _hold(s, p, width, 1.0, scale, 0.0, width)


@part
def prompt_pulse(s: System, p: Stepper, width: float, scale: float) -> float:
    """A pulse on lines that follow their sources at once. Give the energy, without the capacitors'."""
    energy = _hold(s, p, width, 1.0, scale, 0.0, width)
    if energy > 0 and p.opening[0] * width > ABRUPT * energy:
        return _again_with_a_ramp(s, p, width, scale)
    mend_edges(s, p, width)
    return energy


@part
def _pulse(s: System, p: Stepper, width: float, scale: float, delay: float, lost: float) -> float:
    if delay <= QUICK_RISE * width and not (delay and _largest_voltage(s) > 1e-4 * scale):
        energy = prompt_pulse(s, p, width, scale)
        return energy + stored_energy(s, s.v) * (1 + lost)
    before = charging_work(s, s.v)
    copy_planes(s.v, p.history[0])
    set_to_sources(s, 1.0, np.bool_(False))
    spared = stored_energy(s, s.v) * (1 - lost)  # by the true edge, against a vertical one
    copy_planes(p.history[0], s.v)
    top = width * (1 - 0.5 / EDGES_PER_WIDTH)  # from half height to the end of the flat top
    return _hold(s, p, top, 1.0, scale, delay, width) + charging_work(s, s.v) - before - spared


@part
def _raise_gates(s: System, p: Stepper, lines: Array, edge: float, scale: float) -> float:
    """The edge before a pulse, after which the gates' lines stay up while the others rise."""
    for t in range(len(s.v)):
        if not p.gates[t]:
            s.drive[t][:] = 0.0
    energy = advance_on_wires(s, p, (edge, 0.0, 1.0, scale, edge / 32, 0.0))
    copy_planes(s.drive, p.risen)
    connect(s, lines)
    return energy


@part
def _floating_pulse(
    s: System, p: Stepper, width: float, adrift: float, scale: float, out: Array
) -> tuple[float, float]:
    """From the rise until the lines are caught. Give the energy to the end of the flat top, and the rest."""
    edge, used, later = width / EDGES_PER_WIDTH, 0.0, 0.0
    ramps = (edge, 0.0, 1.0), (width - edge, 1.0, 1.0), (edge, 1.0, 0.0), (adrift, 0.0, 0.0)
    for length, first, last in ramps:
        joules = advance_on_wires(s, p, (length, first, last, scale, edge / 32, 0.0))
        p.risen[:] = 0.0
        if last:
            used += joules
            collect_outputs(s, out)
        else:
            later += joules
    return used, later


@bare
def run_phases(
    s: System,
    p: Stepper,
    lines: Array,
    timing: NDArray[np.void],
    delay: float,
    last_width: Array,
    gains: Array,
    states: Array,
    out: Array,
    energy: Array,
) -> int:
    """Give how many phases ended. `last_width` keeps the width of the last pulse from call to call."""
    for k in range(len(lines)):
        phase, used = timing[k], 0.0
        width, rest = phase["width"], phase["rest"] - phase["lead"]
        if len(gains):
            copy_planes(gains[k : k + 1], s.given[:1])
        gated, adrift = phase["gated"], phase["adrift"]
        driven = 0.0 if gated else phase["lead"] - adrift
        spent = _rest(s, p, driven, delay, last_width[0]) if driven else 0.0
        scale = connect(s, lines[k])
        out[k][:] = 0.0
        if scale and phase["floats"]:
            edge = width / EDGES_PER_WIDTH
            if gated:
                used = _raise_gates(s, p, lines[k], edge, scale)
            else:
                spent += advance_on_wires(s, p, (adrift, 0.0, 0.0, scale, edge / 32, 0.0))
            top, later = _floating_pulse(s, p, width, adrift, scale, out[k])
            used, spent = used + top, spent + later
            rest -= edge + adrift
        elif scale:
            used = _pulse(s, p, width, scale, delay, phase["lost"])
            collect_outputs(s, out[k])
        else:
            rest += width + adrift
        if scale:
            last_width[0] = width
        spent += _rest(s, p, rest, delay, last_width[0])
        if not np.isfinite(used + spent) or p.stop[0]:
            return k
        energy[k] = used
        copy_planes(s.x, states[k])
    return len(lines)
