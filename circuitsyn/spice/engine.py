"""The ngspice engine: steady reads and schedules of cells on their wires."""

import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import VOLTAGES, Array
from circuitsyn.errors import InputError, ModelWarning, SimulationError
from circuitsyn.spice import decks
from circuitsyn.spice.layout import MAX_CELLS
from circuitsyn.spice.pacing import TRTOL, rounding_energy
from circuitsyn.spice.raw import Plot
from circuitsyn.spice.runner import run_deck
from circuitsyn.spice.sources import corners, gains_of, leads, turns_of
from circuitsyn.wiring import Lines, Phase, Trace, Wires, Wiring

MAX_STEPS = 20_000
MAX_CELL_STEPS = 300_000
FINER = (1.0, 3.1, 23.0)  # another longest step gives other time points, and lets the shortest be shorter
# The deck's watcher heeds the energy so far, and so may pass over a faint step after strong ones. If the
# meter and the trapezoid rule differ by this share of a step's energy, a run with a stricter trtol follows.
UNEVEN_ENERGY, STRICT_TRTOL = 2e-3, 0.1
LEAP = 300.0  # so does a step that changes a conductance by this factor, which multiplies the state's error
BLURRED_ENERGY = 0.01  # rounding of this share of a step's energy errs by under 1 %
SAME_CHANGE = 2e-3  # of the states: if ideal wires move them no more, their energies hold


class TimeStepError(SimulationError):
    """A run that other time steps may mend."""


class NgspiceEngine:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring = wiring

    def check_size(self, steps: int) -> None:
        cells = int(np.prod(self._wiring.shape))
        if cells > MAX_CELLS or cells * steps > MAX_CELL_STEPS or steps > MAX_STEPS:
            raise InputError(
                f"{cells:,} cells for {steps:,} step(s) are too much for ngspice: the limits are "
                f"{MAX_CELLS:,} cells, {MAX_STEPS:,} steps and {MAX_CELL_STEPS:,} cells × steps. "
                "Use the fast engine."
            )

    def read(self, lines: Lines) -> Array:
        """Column currents (n, cols) for voltages (n, line) by terminal."""
        count = len(next(iter(lines.values())))
        self.check_size(count)
        plots = run_deck(decks.read_deck(self._wiring, lines, raw=True), lambda plots: len(plots) == count)
        return np.concatenate([self._outputs(plot) for plot in plots])

    def run(self, phases: Sequence[Phase]) -> Trace:
        for finer in FINER[:-1]:
            try:
                return self._run(phases, finer)
            except TimeStepError:
                continue
        return self._run(phases, FINER[-1])

    def _run(self, phases: Sequence[Phase], finer: float, trtol: float = TRTOL) -> Trace:
        wiring, times = self._wiring, corners(phases)
        finished = times[-1, -1] - 1e-4 * phases[-1].rest
        deck = decks.schedule_deck(
            wiring, phases, gains_of(wiring, phases), raw=True, finer=finer, trtol=trtol
        )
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
                raise TimeStepError(
                    f"ngspice stepped over an edge of {phase.label}. Change its width a little."
                )
        energy, doubt = np.transpose([self._energy(plot, p, *at[n, :4]) for n, p in enumerate(phases)])
        trace = Trace(self._states(plot, phases, at[:, -1]), self._outputs(plot)[at[:, 3]], energy)
        rounding = rounding_energy(wiring, phases)
        uneven = doubt > UNEVEN_ENERGY * np.abs(energy) + 1e-9 * np.abs(energy).max() + rounding
        if trtol > STRICT_TRTOL and (uneven.any() or self._leaps(trace)):
            with suppress(SimulationError):
                return self._run(phases, finer, STRICT_TRTOL)
        blurred = rounding > BLURRED_ENERGY * np.abs(energy)
        return self._sharpened(trace, phases, blurred) if blurred.any() else trace

    def _leaps(self, trace: Trace) -> bool:
        wiring = self._wiring
        if wiring.device.holds_signed_weight():
            return False
        states = {name: np.concatenate([[start], trace.states[name]]) for name, start in wiring.state.items()}
        g = np.abs(wiring.device.conductance(states, wiring.parameters))
        return bool((np.maximum(g[1:], g[:-1]) > LEAP * np.minimum(g[1:], g[:-1])).any())

    def _sharpened(self, trace: Trace, phases: Sequence[Phase], blurred: NDArray[np.bool_]) -> Trace:
        """A current that the wires' rounding hides loses nothing in them, so ideal wires give its energy."""
        wiring = self._wiring
        with suppress(SimulationError):
            ideal = NgspiceEngine(replace(wiring, wires=Wires(capacitance=wiring.wires.capacitance))).run(
                phases
            )
            if all(
                np.abs(ideal.states[name] - values).max()
                <= SAME_CHANGE * np.abs(values - wiring.state[name]).max() + 1e-6 * np.abs(values).max()
                for name, values in trace.states.items()
            ):
                return replace(trace, energy=np.where(blurred, ideal.energy, trace.energy))
        warnings.warn(
            f"ngspice's rounding in the wires blurs the energy of {blurred.sum()} step(s), first of "
            f"{phases[int(blurred.argmax())].label}. Take energies from the fast engine.",
            ModelWarning,
            stacklevel=2,
        )
        return trace

    def _outputs(self, plot: Plot) -> Array:
        columns = decks.output_currents(self._wiring)
        return np.column_stack([sum(sign * plot[name.lower()] for name, sign in terms) for terms in columns])

    def _states(self, plot: Plot, phases: Sequence[Phase], ends: NDArray[np.intp]) -> dict[str, Array]:
        wiring, equations = self._wiring, self._wiring.device.equations()
        layout, shape = decks.schedule_layout(wiring, phases), (len(ends), *wiring.shape)
        values = wiring.device.bind({}, wiring.state, wiring.parameters)
        for node in layout.probed:
            cells = [plot[f"v({layout.node(node, i, j)})".lower()][ends] for i, j in np.ndindex(wiring.shape)]
            values[VOLTAGES.name_of(node)] = np.transpose(cells).reshape(shape)
        states = {name: np.broadcast_to(value, shape) for name, value in wiring.state.items()}
        return states | dict(zip(equations.circuit.probes, equations.probes(values), strict=True))

    def _energy(self, plot: Plot, phase: Phase, *places: int) -> tuple[float, float]:
        """The integral of V·I over all sources, from the rise to the end of the flat top, and its doubt."""
        if not phase.lines:
            return 0.0, 0.0
        span, (rise, top) = slice(places[0], places[3] + 1), np.subtract(places[1:3], places[0])
        time, meter = plot["time"][span], plot["v(energy)"][span]
        power = np.zeros(len(time))
        for terminal, voltages in phase.lines.items():
            risen = np.clip((time - time[rise]) / phase.edge + leads(self._wiring, terminal), 0, 1)
            for k in np.flatnonzero(np.nan_to_num(voltages)):
                power -= risen * voltages[k] * plot[f"i(v{terminal}_{k})".lower()][span]
        # The meter's first step is of first order, too coarse for an edge on which the voltage rises too.
        edge, level = slice(top + 1), slice(min(top + 3, len(time) - 1), None)
        doubt = np.trapezoid(power[level], time[level]) - (meter[-1] - meter[level][0])
        return float(np.trapezoid(power[edge], time[edge]) + meter[-1] - meter[top]), abs(float(doubt))
