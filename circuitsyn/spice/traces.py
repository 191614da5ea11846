"""One run of a schedule in ngspice, and the states, currents and energies in its plot."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import VOLTAGES, Array
from circuitsyn.errors import SimulationError
from circuitsyn.spice import decks
from circuitsyn.spice.raw import Plot
from circuitsyn.spice.runner import run_deck
from circuitsyn.spice.sources import corners, gains_of, turns_of
from circuitsyn.wiring import Phase, Trace, Wiring


class TimeStepError(SimulationError):
    """A run that other time steps may mend."""


def run_once(wiring: Wiring, phases: Sequence[Phase], finer: float, trtol: float) -> tuple[Trace, Array]:
    """Give the trace, and the doubt of each energy in it."""
    times = corners(phases)
    finished = times[-1, -1] - 1e-4 * phases[-1].rest
    deck = decks.schedule_deck(wiring, phases, gains_of(wiring, phases), raw=True, finer=finer, trtol=trtol)
    try:
        (plot,) = run_deck(deck, lambda plots: plots[0]["time"][-1] >= finished)
    except SimulationError as error:
        raise TimeStepError(str(error)) if "time step became too small" in str(error) else error from None
    time = plot["time"]
    at = np.rint(np.interp(times, time, np.arange(len(time)))).astype(int)
    for phase, missed in zip(phases, np.abs(time[at] - times), strict=True):
        driven = [terminal for terminal, volts in phase.lines.items() if np.nan_to_num(volts).any()]
        turns = [n for terminal in driven for n in turns_of(wiring, terminal)]
        if missed[-1] > 1e-4 * phase.rest or (missed[turns] > phase.edge / 20).any():
            raise TimeStepError(f"ngspice stepped over an edge of {phase.label}. Change its width a little.")
    energy, doubt = np.transpose([_energy(wiring, plot, p, *at[n, :4]) for n, p in enumerate(phases)])
    return Trace(_states(wiring, plot, phases, at[:, -1]), outputs_of(wiring, plot)[at[:, 3]], energy), doubt


def outputs_of(wiring: Wiring, plot: Plot) -> Array:
    columns = decks.output_currents(wiring)
    return np.column_stack([sum(sign * plot[name.lower()] for name, sign in terms) for terms in columns])


def _states(wiring: Wiring, plot: Plot, phases: Sequence[Phase], ends: NDArray[np.intp]) -> dict[str, Array]:
    equations = wiring.device.equations()
    layout, shape = decks.schedule_layout(wiring, phases), (len(ends), *wiring.shape)
    values = wiring.device.bind({}, wiring.state, wiring.parameters)
    for node in layout.probed:
        cells = [plot[f"v({layout.node(node, i, j)})".lower()][ends] for i, j in np.ndindex(wiring.shape)]
        values[VOLTAGES.name_of(node)] = np.transpose(cells).reshape(shape)
    states = {name: np.broadcast_to(value, shape) for name, value in wiring.state.items()}
    return states | dict(zip(equations.circuit.probes, equations.probes(values), strict=True))


def _energy(wiring: Wiring, plot: Plot, phase: Phase, *places: int) -> tuple[float, float]:
    """The integral of V·I over all sources, from the rise to the end of the flat top, and its doubt."""
    if not phase.lines:
        return 0.0, 0.0
    span, (rise, top) = slice(places[0], places[3] + 1), np.subtract(places[1:3], places[0])
    time, meter = plot["time"][span], plot["v(energy)"][span]
    power = np.zeros(len(time))
    for terminal, voltages in phase.lines.items():
        risen = np.clip((time - time[rise]) / phase.edge + wiring.leads(terminal), 0, 1)
        for k in np.flatnonzero(np.nan_to_num(voltages)):
            power -= risen * voltages[k] * plot[f"i(v{terminal}_{k})".lower()][span]
    # The meter's first step is of first order, too coarse for an edge on which the voltage rises too.
    edge, level = slice(top + 1), slice(min(top + 3, len(time) - 1), None)
    doubt = np.trapezoid(power[level], time[level]) - (meter[-1] - meter[level][0])
    return float(np.trapezoid(power[edge], time[edge]) + meter[-1] - meter[top]), abs(float(doubt))
