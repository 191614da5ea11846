"""What makes ngspice take the time steps that a schedule needs.

Its error control looks at the charge of each capacitor, against that charge's whole size and against abstol.
So it misses a small change of a large state, and tunnel currents altogether. A deck therefore has watchers:
nodes with a capacitor of 1 F, whose voltage is what must be followed.
"""

from collections.abc import Iterator, Sequence
from itertools import starmap

import numpy as np

from circuitsyn.devices.laws import PARAMETERS, STATES, VOLTAGES, Array, Expr
from circuitsyn.spice.layout import Layout
from circuitsyn.spice.printer import SpicePrinter, fold, number
from circuitsyn.wiring import Phase, Wiring

TRTOL, NO_CONTROL = 7, 1e40
SMALL_CHANGE = 1e-5  # of a state: from here on, the error of a step is held relative to the change
SHRUNK = 1e-3  # volts for a change by a state's whole size, so that vntol asks little of that node
SMALL_ENERGY = 1e-14  # joules, likewise
OVER_ROUNDING = 1e3  # or so many times a step's rounding, which no time step is short enough to follow
TURNS = 1.5  # radians in a step of the schedule, which take about 30 time steps
# Beside a capacitor whose current is under abstol, the error control takes no step over √trtol seconds. So
# it is off once a level has lasted this long, and the corners of a source pace the rest.
SETTLED, TIME_CONSTANTS, GROWTH = 100.0, 30, 1.2


def rounding_energy(wiring: Wiring, phases: Sequence[Phase]) -> Array:
    """Joules in each phase that come from the last digit of the voltage across each wire."""

    def watts(terminal: str, volts: Array) -> float:
        ohms = min(filter(None, (wiring.segment(terminal), wiring.head(terminal))), default=np.inf)
        segments = wiring.shape[wiring.is_row(terminal)] if wiring.segment(terminal) else 1
        return float(np.finfo(float).eps * np.nansum(volts**2) * np.sqrt(segments) / ohms)

    return np.array([phase.width * sum(starmap(watts, phase.lines.items())) for phase in phases])


def watchers(layout: Layout, phases: Sequence[Phase], shortest: float) -> Iterator[str]:
    def watcher(node: str, signal: str) -> str:
        return (
            f"B{node} 0 {node} I={speed}*({signal})\nG{node} {node} 0 {node} 0 {speed}\nC{node} {node} 0 1\n"
        )

    wiring, device, speed = layout.wiring, layout.wiring.device, f"{1e3 / shortest:.3g}"
    yield "\n* Watchers, which only steer the time step\n"
    yield watcher("watch", f"2 + sin({TURNS}*V(step))")
    # A current may hang on a state far more steeply than the state's own watcher heeds.
    joules = max(SMALL_ENERGY, OVER_ROUNDING * float(rounding_energy(wiring, phases).max()))
    yield watcher("watch_energy", f"1 + V(energy)/{joules:.3g}")
    probes = device.equations().circuit.probes
    for serial, state in enumerate(state for state in device.tracked_states() if state.name in probes):
        start, node = wiring.state[state.name], f"watch{serial}"
        size = max(float(np.abs(start).max()), 1e-2 * state.scale)
        yield watcher(node, "1")
        template, weight = _template(probes[state.name]), f"{float(speed) / (SMALL_CHANGE * SHRUNK) ** 2:.3g}"
        for i, j in np.ndindex(wiring.shape):
            now, first = template.format(**_cell_values(layout, i, j)), number(float(start[i, j]))
            change = f"{node}_{i}_{j}"
            yield fold(f"B{change} {change} 0 I=V({change}) - ({now} - {first})*{SHRUNK / size:.3g}") + "\n"
            yield f"B{change}_square 0 {node} I={weight}*V({change})*V({change})\n"


def _template(probe: Expr) -> str:
    return str(SpicePrinter({symbol: f"{{{symbol.name}}}" for symbol in probe.free_symbols}).doprint(probe))


def _cell_values(layout: Layout, i: int, j: int) -> dict[str, str]:
    wiring = layout.wiring
    own = dict(wiring.device) | {name: plane[i, j] for name, plane in wiring.parameters.items()}
    values = {PARAMETERS.name_of(name): f"({number(value)})" for name, value in own.items()}
    values |= {STATES.name_of(name): f"({number(plane[i, j])})" for name, plane in wiring.state.items()}
    return values | {VOLTAGES.name_of(name): f"V({layout.node(name, i, j)})" for name in layout.probed}


def coasts(layout: Layout, phases: Sequence[Phase], times: Array) -> list[tuple[float, float, float]]:
    """For each long level: when it starts, and from when until when the error control is off."""
    settled = max([SETTLED, *(TIME_CONSTANTS * seconds for seconds in layout.wiring.device.time_constants())])
    levels = [
        (at[a], at[b])
        for p, at in zip(phases, times, strict=True)
        for a, b in ((2, 3), (5, 6))
        if p.width or a == 5
    ]
    return [(start, start + settled, end) for start, end in levels if end - start > 2 * settled]


def clock(times: Array, coasting: Sequence[tuple[float, float, float]]) -> Iterator[tuple[float, float]]:
    """The corners of a source that counts the steps done. ngspice stops at each."""
    ends, stops = np.r_[0, times[:, -1]], [times[:, -1]]
    for start, first, last in coasting:
        count = int(np.log((last - start) / (first - start)) / np.log(GROWTH))
        stops.append(start + np.geomspace(first - start, last - start, count, endpoint=False))
    corners = np.sort(np.concatenate(stops))
    return zip(corners.tolist(), np.interp(corners, ends, np.arange(len(ends))).tolist(), strict=True)


def run_commands(
    coasting: Sequence[tuple[float, float, float]], end: float, shortest: float, check: str, usual: float
) -> Iterator[str]:
    """An option takes effect in a paused run only if that was started by `run`.

    A stop is a corner too, and must keep clear of a source's, or that source would lose all later ones.
    """
    switches = [
        pair for _, first, last in coasting for pair in ((first, NO_CONTROL), (last, usual)) if pair[0] < end
    ]
    command = "run"
    for time, trtol in switches:
        yield f"stop when time > {number(time - max(1e-14 * time, 1e-3 * shortest))}\n{command}\n{check}"
        yield f"delete all\noption trtol={trtol:g}\n"
        command = "resume"
    yield f"{command}\n{check}"
