"""The sources that play a schedule on an array's lines, and on its cells' speeds."""

from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.spice.layout import Layout
from circuitsyn.spice.printer import number
from circuitsyn.wiring import FIRST_OHMS, FLOATING_RESISTANCE, Phase, Wiring

METER = 1e-18  # farads: too few for the error control to heed
POINTS_IN_A_LINE = 3
WORTH_SHARING = 16  # pulses, from which lines with the same course have one source for it

Gains = Mapping[tuple[int, int], Array]  # by cell, its speed in each phase


def corners(phases: Sequence[Phase]) -> Array:
    """For each phase the times of its start, rise, top, end of top, fall's end, catch, and end."""
    width, edge = np.array([(phase.width, phase.edge) for phase in phases]).T
    ends = np.cumsum([phase.width + phase.rest for phase in phases])
    starts = np.concatenate([[0.0], ends[:-1]])
    offsets = [0 * edge, edge, 2 * edge, width + edge, width + 2 * edge, width + 3 * edge]
    return np.column_stack([*(starts + offset for offset in offsets), ends])


def source(name: str, points: Iterable[tuple[float, float]], idle: float = 0.0) -> str:
    """At the node `name`, which is at `idle` but for `points`."""
    pairs = [f"0 {number(idle)}", *(f"{number(time)} {number(value)}" for time, value in points if time > 0)]
    if len(pairs) == 1:
        return f"V{name} {name} 0 DC {number(idle)}\n"
    lines = (" ".join(pairs[k : k + POINTS_IN_A_LINE]) for k in range(0, len(pairs), POINTS_IN_A_LINE))
    return f"V{name} {name} 0 PWL(" + "\n+ ".join(lines) + ")\n"


def turns_of(wiring: Wiring, terminal: str) -> list[int]:
    """Which of a phase's `corners` are those of a pulse on this terminal."""
    return [0, 1, 3, 4] if wiring.leads(terminal) else [1, 2, 3, 4]


def line_sources(layout: Layout, phases: Sequence[Phase], times: Array) -> Iterator[str]:
    shared: dict[bytes, str] = {}
    for terminal, k in layout.lines():
        name = f"{terminal}_{k}"
        voltages = np.array(
            [phase.lines[terminal][k] if terminal in phase.lines else 0.0 for phase in phases]
        )
        driven = np.nan_to_num(voltages)
        pulsed, early = np.flatnonzero(driven), layout.wiring.leads(terminal)
        turns = times[:, turns_of(layout.wiring, terminal)]
        points = (p for n in pulsed for p in zip(turns[n], (0, driven[n], driven[n], 0), strict=True))
        if len(pulsed) < WORTH_SHARING:
            yield source(name, points)
        else:
            if (course := driven.tobytes() + bytes(early)) not in shared:
                shared[course] = f"course{len(shared)}"
                yield source(shared[course], points)
            yield f"V{name} {name} {shared[course]} DC 0\n"
        if len(floats := np.flatnonzero(np.isnan(voltages))):
            points = (p for n in floats for p in zip(times[n, [0, 1, 4, 5]], (0, 1, 1, 0), strict=True))
            yield source(f"{name}_off", points)
            head, node = layout.wiring.head(terminal), layout.line_nodes(terminal, k)[0]
            # The switch opens by orders of magnitude, smoothly; an abrupt one would stall the time step.
            on = head or FIRST_OHMS
            ohms = f"{number(on)}*pow({FLOATING_RESISTANCE / on:.10g}, V({name}_off))"
            if head:
                yield f"B{name} {name} {node} I=V({name},{node})/({ohms})\n"
            else:  # as a voltage, since a small resistor's rounding would drown a tunnel current
                yield f"B{name} {name} {node} V=-I(V{name})*{ohms}\n"


def gains_of(wiring: Wiring, phases: Sequence[Phase]) -> Gains:
    if all(phase.gain is None for phase in phases):
        return {}
    usual = np.ones(wiring.shape) if wiring.gain is None else wiring.gain
    gains = np.array([usual if phase.gain is None else phase.gain for phase in phases])
    return {(i, j): gains[:, i, j] for i, j in np.ndindex(wiring.shape)}


def gain_sources(wiring: Wiring, gains: Gains, times: Array) -> Iterator[str]:
    if len(gains) < np.prod(wiring.shape):
        yield "* Only cells that a pulse selects vary from pulse to pulse. The others have the mean speed.\n"
    for i, j in np.ndindex(wiring.shape):
        gain = gains.get((i, j), np.array([1.0 if wiring.gain is None else wiring.gain[i, j]]))
        changes = np.flatnonzero(np.diff(gain)) + 1
        points = (p for n in changes for p in zip(times[n, :2], gain[n - 1 : n + 1], strict=True))
        yield source(f"gain_{i}_{j}", points, gain[0])


def energy_meter(layout: Layout, phases: Sequence[Phase]) -> Iterator[str]:
    """Integrated by ngspice itself, so that it holds just the charge that the capacitors took."""
    yield "* V(energy) is the joules that the sources have delivered\n"
    yield f"Cenergy energy 0 {METER:g}\nBenergy 0 energy I=(time > 0) ? 0 : -V(energy)\n"
    distinct = {id(phase.lines): phase.lines for phase in phases}.values()
    driven = {
        (t, int(k))
        for lines in distinct
        for t, volts in lines.items()
        for k in np.flatnonzero(np.nan_to_num(volts))
    }
    for name in (f"{terminal}_{k}" for terminal, k in layout.lines() if (terminal, k) in driven):
        yield f"Benergy_{name} energy 0 I={METER:g}*V({name})*I(V{name})\n"
