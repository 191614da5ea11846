"""Whole decks: operating points for reads, and one transient for a schedule.

A deck prints its results; with `raw` it writes them to a raw file for the engine.
"""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from circuitsyn.devices.laws import ZERO_CELSIUS
from circuitsyn.errors import InputError
from circuitsyn.spice.layout import Layout
from circuitsyn.spice.ordering import numbering
from circuitsyn.spice.pacing import TRTOL, clock, coasts, run_commands, watchers
from circuitsyn.spice.printer import comment, fold, number
from circuitsyn.spice.runner import RAW_FILE
from circuitsyn.spice.sources import Gains, corners, energy_meter, gain_sources, line_sources, source
from circuitsyn.wiring import FLOATING_RESISTANCE, Lines, Phase, Wiring

# ngspice's shortest step is 1e-11 of its longest, and a time has 16 digits.
MAX_STEP_PER_EDGE = 1e7
MAX_EDGES_PER_RUN = 1e12
# Of the shortest edge. A time point that lands this near before a corner makes ngspice 39 drop that corner,
# and all later ones of its source.
LEAST_BREAK = 1e-8
WAIT_EDGE = 1e-4  # of a wait: what stands for its edge
LINE_VOLTS = 5.0  # on a line's capacitance, for chgtol: a step then errs by 35 µV at most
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
    charge = min(2e-13, LINE_VOLTS * wires.capacitance or 1.0)
    yield f".options reltol=1e-6 abstol={3e-14 / stiffest:.1e} chgtol={charge:.1e} gmin=1e-18 pivtol=1e-30\n"
    yield ".options itl1=500 itl4=100 noinit\n"
    if (kelvin := wiring.device.given_temperature()) is not None:
        yield f"* The cell's laws hold this temperature too\n.temp {kelvin - ZERO_CELSIUS:.12g}\n"
    yield "\n* The cell\n" + layout.definition()
    yield "\n* Wires\n"
    yield from layout.wires()
    yield "\n* Cells: Xrow_column\n"
    yield from layout.cells()
    yield "\n* Sources\n"


def _blur_of_floating_lines(wiring: Wiring) -> Iterator[str]:
    if segments := [r for r in (wiring.wires.row, wiring.wires.column) if r]:
        yield "* Rounding in the wires blurs a floating line's voltage, so the currents decide convergence\n"
        # If rounding allows, it stays under kT/q, the step in which Newton's method climbs an exponential.
        ceiling = np.clip(2e-3 / min(segments), 0.02, 0.05)
        yield f".options vntol={np.clip(1e-2 / min(segments), 1e-6, ceiling):.1e}\n"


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
    wiring, floating = wiring.for_reads(), _floating([lines])
    layout, outputs = Layout(wiring, floating, only_reads=True), output_currents(wiring)
    yield from _body(layout, title, least_ohms=100)
    for terminal, k in layout.lines():
        name = f"{terminal}_{k}"
        first = np.nan_to_num(lines[terminal][0, k]) if terminal in lines else 0
        yield f"V{name} {name} 0 DC {number(first)}\n"
        if (terminal, k) in floating:
            yield f"R{name} {name} {layout.line_nodes(terminal, k)[0]} {FLOATING_RESISTANCE:g}\n"
    if floating:
        yield from _blur_of_floating_lines(wiring)
    yield from numbering(layout)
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


def schedule_layout(wiring: Wiring, phases: Sequence[Phase], gain_varies: bool = False) -> Layout:
    return Layout(wiring, _floating(phase.lines for phase in phases), gain_varies)


def schedule_deck(
    wiring: Wiring,
    phases: Sequence[Phase],
    gains: Gains,
    title: str = "",
    raw: bool = False,
    finer: float = 1.0,
    trtol: float = TRTOL,
) -> Iterator[str]:
    """`finer` divides the longest time step."""
    times, layout = corners(phases), schedule_layout(wiring, phases, bool(gains))
    end, shortest = times[-1, -1], min(phase.edge or phase.rest * WAIT_EDGE for phase in phases)
    if end > MAX_EDGES_PER_RUN * shortest:
        raise InputError(
            f"the schedule lasts {end:g} s, more than {MAX_EDGES_PER_RUN:g} times its shortest edge, which "
            "is past ngspice's resolution in time. Widen the shortest step, run the long waits apart, "
            "or use the fast engine."
        )
    longest = (
        min(max(max(phase.width, phase.rest) for phase in phases) / 8, MAX_STEP_PER_EDGE * shortest) / finer
    )
    # In a short time step, capacitors are as stiff as a wire of 0.1 ohm.
    yield from _body(layout, title, least_ohms=0.1)
    yield from line_sources(layout, phases, times)
    if layout.switched and not (wiring.wires.capacitance or wiring.device.equations().model.capacitors):
        yield from _blur_of_floating_lines(wiring)
    if gains:
        yield from gain_sources(wiring, gains, times)
    yield from energy_meter(layout, phases)
    coasting = coasts(layout, phases, times)
    yield "* V(step) counts the steps done\n" + source("step", clock(times, coasting))
    yield from watchers(layout, phases, shortest)
    nodes = layout.probed if raw or np.prod(wiring.shape) <= MOST_CELLS_PRINTED else []
    probes = {f"v({layout.node(node, i, j)})": None for i, j in np.ndindex(wiring.shape) for node in nodes}
    yield from _save(
        ["v(step)", "v(energy)", *(f"i(v{terminal}_{k})" for terminal, k in layout.lines()), *probes]
    )
    # ngspice 46 steps over the next corner if rounding puts a time point further than this from its own.
    least_break = max(LEAST_BREAK * shortest, float(np.spacing(end)))
    yield f".options method=gear trtol={trtol:g} minbreak={least_break:.3g}\n"
    yield f".tran {min(shortest, longest):.6g} {number(end)} 0 {longest:.6g}\n\n.control\n"
    yield from run_commands(coasting, end, shortest, CHECK, trtol)
    yield _ending(raw)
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


def deck_for(wiring: Wiring, phases: Sequence[Phase], gains: Gains, title: str) -> Iterator[str]:
    """The plainest deck for a schedule: operating points if it only reads, through driven lines."""
    steady = not wiring.wires.capacitance and not _floating(phase.lines for phase in phases)
    if steady and all(phase.is_read for phase in phases):
        driven = dict.fromkeys(terminal for phase in phases for terminal in phase.lines)
        idle = {terminal: np.zeros(wiring.line_count(terminal)) for terminal in driven}
        return read_deck(
            wiring, {t: np.array([p.lines.get(t, idle[t]) for p in phases]) for t in driven}, title
        )
    return schedule_deck(wiring, phases, gains, title)
