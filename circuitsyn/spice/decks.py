"""Whole decks: operating points for reads, and one transient for a schedule.

A deck prints its results; with `raw` it writes them to a raw file for the engine.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from circuitsyn.devices.laws import Array, split
from circuitsyn.errors import InputError
from circuitsyn.spice.layout import Layout
from circuitsyn.spice.printer import comment, fold, number
from circuitsyn.spice.runner import RAW_FILE
from circuitsyn.wiring import FLOATING_RESISTANCE, Lines, Phase, Wiring

CLOSED_SWITCH = 1e-3  # ohms, for a line without any resistance of its own
# ngspice's shortest step is 1e-11 of its longest, and a time has 16 digits.
MAX_STEP_PER_EDGE = 1e7
MAX_EDGES_PER_RUN = 1e12
# ngspice's error control never takes a step over √trtol seconds where currents are under abstol.
# A longer run does without it, and is paced by the corners of a source.
LONGEST_UNPACED = 2e3
LONGEST_UNPACED_PULSE = 1.0
PACE = np.geomspace(1e-4, 1, 32)[:-1]
MOST_CELLS_PRINTED = 256
CHECK = "if $sim_status = 1\n  quit 1\nend\n"


def _floating(lines: Iterable[Lines]) -> set[tuple[str, int]]:
    return {
        (terminal, int(k))
        for group in lines
        for terminal, voltages in group.items()
        for k in np.nonzero(np.isnan(voltages))[-1]
    }


def _body(layout: Layout, title: str, least_ohms: float) -> Iterator[str]:
    wiring, wires = layout.wiring, layout.wiring.wires
    rows, cols = wiring.shape
    yield comment(title[:100] or f"{wiring.device.name} crossbar") + "\n"
    yield f"* {rows} x {cols} {wiring.device.name} cells, written by circuitsyn. Run with: ngspice -b FILE\n"
    yield "* Line k of terminal t has the source Vt_k; i(Vt_k) is the current out of the array.\n"
    # Rounding in the current of the stiffest wire must stay under abstol.
    stiffest = min([r for r in (wires.row, wires.column, wires.driver, wires.sense) if r] + [least_ohms])
    yield f".options reltol=1e-6 abstol={3e-14 / stiffest:.1e} chgtol=2e-13 gmin=1e-18 pivtol=1e-30\n"
    yield ".options itl1=500 itl4=100 noinit\n"
    yield "\n* The cell\n" + layout.definition()
    yield "\n* Wires\n"
    yield from layout.wires()
    yield "\n* Cells: Xrow_column\n"
    yield from layout.cells()
    yield "\n* Sources\n"


def output_currents(wiring: Wiring) -> list[list[tuple[str, float]]]:
    """For each column, the vectors that make up its output, each with its sign."""
    outputs = wiring.device.equations().outputs
    return [[(f"i(v{t}_{j})", sign) for t, sign in outputs.items()] for j in range(wiring.shape[1])]


def _sum(terms: list[tuple[str, float]]) -> str:
    return " ".join(f"{'+' if sign > 0 else '-'} {name}" for name, sign in terms).removeprefix("+ ")


def _save(vectors: Iterable[str]) -> Iterator[str]:
    yield fold(" ".join([".save", *vectors])) + "\n"


def _ending(raw: bool) -> str:
    return f"set filetype=binary\nset appendwrite\nwrite {RAW_FILE}\n" if raw else ""


def read_deck(wiring: Wiring, lines: Lines, title: str = "", raw: bool = False) -> Iterator[str]:
    """One operating point for each row of the voltages (n, line) in `lines`."""
    floating = _floating([lines])
    layout, outputs = Layout(wiring, floating), output_currents(wiring)
    yield from _body(layout, title, least_ohms=100)
    for terminal, k in layout.lines():
        name = f"{terminal}_{k}"
        first = np.nan_to_num(lines[terminal][0, k]) if terminal in lines else 0
        yield f"V{name} {name} 0 DC {number(first)}\n"
        if (terminal, k) in floating:
            yield f"R{name} {name} {layout.line_nodes(terminal, k)[0]} {FLOATING_RESISTANCE:g}\n"
    if floating and (segments := [r for r in (wiring.wires.row, wiring.wires.column) if r]):
        yield "* Rounding in the wires blurs a floating line's voltage, so the currents decide convergence\n"
        yield f".options vntol={np.clip(1e-2 / min(segments), 1e-6, 0.05):.1e}\n"
    if raw:
        yield from _save(name for terms in outputs for name, _ in terms)
    yield "\n.control\nset numdgt=10\n"
    for n in range(len(next(iter(lines.values())))):
        for terminal, voltages in lines.items():
            changed = np.flatnonzero(np.nan_to_num(voltages[n] - voltages[max(n - 1, 0)]))
            yield from (f"alter V{terminal}_{k} = {number(voltages[n, k])}\n" for k in changed)
        yield "op\n" + CHECK + _ending(raw)
        if not raw:
            yield from (
                f"let column_{j} = {_sum(terms)}\nprint column_{j}\n" for j, terms in enumerate(outputs)
            )
        yield "destroy all\n"
    yield "quit 0\n.endc\n.end\n"


def corners(phases: Sequence[Phase]) -> Array:
    """For each phase the times of its start, rise, top, end of top, fall's end, catch, and end."""
    width, edge = np.array([(phase.width, phase.edge) for phase in phases]).T
    ends = np.cumsum([phase.width + phase.rest for phase in phases])
    starts = np.concatenate([[0.0], ends[:-1]])
    offsets = [0 * edge, edge, 2 * edge, width + edge, width + 2 * edge, width + 3 * edge]
    return np.column_stack([*(starts + offset for offset in offsets), ends])


def _pwl(points: Iterable[tuple[float, float]], idle: float = 0.0) -> str:
    """A source that is at `idle` but for `points`."""
    text = " ".join(f"{number(time)} {number(value)}" for time, value in points if time > 0)
    return f"PWL(0 {number(idle)} {text})" if text else f"DC {number(idle)}"


def _line_source(layout: Layout, terminal: str, k: int, voltages: Array, times: Array) -> Iterator[str]:
    name = f"{terminal}_{k}"
    pulsed = np.flatnonzero(np.nan_to_num(voltages))
    points = (p for n in pulsed for p in zip(times[n, 1:5], (0, voltages[n], voltages[n], 0), strict=True))
    yield fold(f"V{name} {name} 0 {_pwl(points)}") + "\n"
    if len(floats := np.flatnonzero(np.isnan(voltages))):
        points = (p for n in floats for p in zip(times[n, [0, 1, 4, 5]], (0, 1, 1, 0), strict=True))
        yield fold(f"V{name}_off {name}_off 0 {_pwl(points)}") + "\n"
        on, node = layout.wiring.head(terminal) or CLOSED_SWITCH, layout.line_nodes(terminal, k)[0]
        # The switch opens by orders of magnitude, smoothly; an abrupt one would stall the time step.
        decades = number(np.log(FLOATING_RESISTANCE / on))
        yield f"B{name} {name} {node} I=V({name},{node})/{number(on)}*exp(-{decades}*V({name}_off))\n"


def _gain_sources(wiring: Wiring, phases: Sequence[Phase], times: Array) -> Iterator[str]:
    usual = np.ones(wiring.shape) if wiring.gain is None else wiring.gain
    gains = np.array([usual if phase.gain is None else phase.gain for phase in phases])
    for i, j in np.ndindex(wiring.shape):
        gain = gains[:, i, j]
        changes = np.flatnonzero(np.diff(gain)) + 1
        points = (p for n in changes for p in zip(times[n, :2], gain[n - 1 : n + 1], strict=True))
        yield fold(f"Vgain_{i}_{j} gain_{i}_{j} 0 {_pwl(points, gain[0])}") + "\n"


def _clock(phases: Sequence[Phase], times: Array, paced: bool) -> Iterator[tuple[float, float]]:
    """Corners that make ngspice stop at the end of each step, and pace it. Waits and slow pulses are
    always paced, because tunnel currents are too faint for its error control.
    """
    for n, phase in enumerate(phases):
        start, top, fall, caught, end = times[n, [0, 2, 3, 5, 6]]
        spans = [(top, fall), (caught, end)] if paced or phase.width > LONGEST_UNPACED_PULSE else []
        for first, last in spans if phase.width else [(start, end)]:
            steps = (last - first) * PACE
            yield from ((t, n + (t - start) / (end - start)) for t in first + steps[steps > 4 * phase.edge])
        yield end, n + 1


def probed_nodes(wiring: Wiring) -> list[str]:
    """The nodes of a cell from which its states follow."""
    symbols = set().union(
        *(probe.free_symbols for probe in wiring.device.equations().circuit.probes.values())
    )
    return sorted(name for family, name in map(split, symbols) if family == "v")


def schedule_layout(wiring: Wiring, phases: Sequence[Phase]) -> Layout:
    gain_varies = any(phase.gain is not None for phase in phases)
    return Layout(wiring, _floating(phase.lines for phase in phases), gain_varies)


def schedule_deck(
    wiring: Wiring, phases: Sequence[Phase], title: str = "", raw: bool = False
) -> Iterator[str]:
    times, layout = corners(phases), schedule_layout(wiring, phases)
    end, shortest = times[-1, -1], min(phase.edge or phase.rest * PACE[0] for phase in phases)
    if end > MAX_EDGES_PER_RUN * shortest:
        raise InputError(
            f"the schedule lasts {end:g} s, more than {MAX_EDGES_PER_RUN:g} times its shortest edge, which "
            "is past ngspice's resolution in time. Widen the shortest step, run the long waits apart, "
            "or use the fast engine."
        )
    paced = end > LONGEST_UNPACED
    longest = min(max(max(phase.width, phase.rest) for phase in phases) / 8, MAX_STEP_PER_EDGE * shortest)
    bare_switch = _floating(phase.lines for phase in phases) and not (
        wiring.wires.row and wiring.wires.column
    )
    # In a short time step, capacitors are as stiff as a wire of 0.1 ohm.
    yield from _body(layout, title, least_ohms=CLOSED_SWITCH if bare_switch else 0.1)
    for terminal, k in layout.lines():
        voltages = np.array([phase.lines[terminal][k] if terminal in phase.lines else 0 for phase in phases])
        yield from _line_source(layout, terminal, k, voltages, times)
    if any(phase.gain is not None for phase in phases):
        yield from _gain_sources(wiring, phases, times)
    yield (
        "* V(step) counts the steps done\n"
        + fold(f"Vstep step 0 {_pwl(_clock(phases, times, paced))}")
        + "\n"
    )
    nodes = probed_nodes(wiring) if raw or np.prod(wiring.shape) <= MOST_CELLS_PRINTED else []
    probes = {f"v({layout.node(node, i, j)})": None for i, j in np.ndindex(wiring.shape) for node in nodes}
    yield from _save(["v(step)", *(f"i(v{terminal}_{k})" for terminal, k in layout.lines()), *probes])
    yield f".options method=gear trtol={1e40 if paced else 7:g} minbreak={shortest / 100:.3g}\n"
    yield (
        f"\n.control\ntran {min(shortest, longest):.6g} {number(end)} 0 {longest:.6g}\n"
        + CHECK
        + _ending(raw)
    )
    if not raw:
        outputs = output_currents(wiring)
        yield from (f"let column_{j} = {_sum(terms)}\n" for j, terms in enumerate(outputs))
        for count, n in enumerate((n for n, phase in enumerate(phases) if phase.is_read), 1):
            at = number(times[n, 3] - phases[n].edge)
            yield from (
                f"meas tran read{count}_column_{j} find column_{j} at={at}\n" for j in range(len(outputs))
            )
        yield "let last = length(time) - 1\n"
        yield from (f"print {probe}[last]\n" for probe in probes if probe.startswith("v(x"))
    yield "quit 0\n.endc\n.end\n"


def deck_for(wiring: Wiring, phases: Sequence[Phase], title: str) -> Iterator[str]:
    """The plainest deck for a schedule: operating points if it only reads, through driven lines."""
    steady = not wiring.wires.capacitance and not _floating(phase.lines for phase in phases)
    if steady and all(phase.is_read for phase in phases):
        terminal = wiring.device.row_terminals[0]
        return read_deck(wiring, {terminal: np.array([phase.lines[terminal] for phase in phases])}, title)
    return schedule_deck(wiring, phases, title)
