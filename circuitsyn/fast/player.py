"""A schedule on a whole array: the tables that `run_phases` takes, and its record."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.errors import SimulationError
from circuitsyn.fast.charging import PROMPT, Modes, line_delay, modes_of
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.fast.layout import lay_out, line_table
from circuitsyn.fast.passes import helped
from circuitsyn.fast.phases import TIMING, run_phases
from circuitsyn.fast.stepper import stepper_for
from circuitsyn.fast.stepping import on_wires
from circuitsyn.wiring import FIRST_OHMS, FLOATING_RESISTANCE, Phase, Trace, Wiring

# A schedule reports the energy of each step, where write-verify gives only a sum over many.
STRICTNESS = 4.0


class Player:
    def __init__(self, wiring: Wiring) -> None:
        self._wiring, self._system = wiring, lay_out(wiring, in_time=True)
        self._stepper = on_wires(self._system, stepper_for(wiring, self._system, STRICTNESS))
        self._delay, self._last_width = line_delay(self._system), np.full(1, np.inf)

    def run(self, phases: Sequence[Phase]) -> Trace:
        wiring, system, stepper = self._wiring, self._system, self._stepper
        lines = np.array([line_table(wiring, phase.lines) for phase in phases])
        system.given[0] = usual = np.ones(system.x.shape[1]) if wiring.gain is None else wiring.gain.ravel()
        gains = np.empty((0, len(usual)))
        if any(phase.gain is not None for phase in phases):
            gains = np.array([usual if phase.gain is None else phase.gain.ravel() for phase in phases])
        states, energy = np.empty((len(phases), *system.x.shape)), np.empty(len(phases))
        currents = np.empty((len(phases), system.cols))
        given = system, stepper, lines, self._timing(phases, lines), self._delay, self._last_width, gains
        with helped(system):
            done = interruptibly(partial(run_phases, *given, states, currents, energy), stepper.stop)
        if done < len(phases):
            raise SimulationError(
                f"the fast engine did not converge in {phases[done].label}. "
                "Lower its amplitude or shorten it, or try the ngspice engine."
            )
        by_name = {
            s.name: states[:, k].reshape(-1, *wiring.shape) for k, s in enumerate(wiring.device.states)
        }
        return Trace(by_name, currents, energy)

    def _timing(self, phases: Sequence[Phase], lines: Array) -> np.ndarray:
        timing = np.zeros(len(phases), TIMING)
        timing["width"], timing["rest"], edges = np.array([(p.width, p.rest, p.edge) for p in phases]).T
        timing["floats"] = floats = np.isnan(lines).any(axis=(1, 2)) & (len(self._system.capacitance) > 0)
        timing["gated"] = floats & np.nan_to_num(lines[:, self._stepper.gates]).any(axis=(1, 2))
        # Only what fades at rest can tell that a vertical edge stands one and a half edges into its step.
        timing["lead"] = np.where(floats, 1.0, 1.5 * bool(self._wiring.device.time_constants())) * edges
        if floats.any():
            timing["adrift"][floats] = edges[floats] * self._share_adrift(edges[floats])
        known: dict[tuple[int, float], Modes] = {}
        for k in np.flatnonzero(~floats & (edges > 0) & (self._delay > PROMPT * edges)).tolist():
            if (key := (id(phases[k].lines), edges[k])) not in known:
                known[key] = modes_of(self._system, lines[k], self._delay / edges[k])
            timing["lost"][k] = known[key].lost_share(edges[k])
        return timing

    def _share_adrift(self, edges: Array) -> Array:
        """A driver's resistance falls by decades over an edge. It holds a line once it drains it in one."""
        wiring, system = self._wiring, self._system
        farads = system.capacitance.sum() / np.sqrt(system.rows * system.cols)
        heads = [wiring.head(terminal) or FIRST_OHMS for terminal in wiring.device.terminals()]
        decades = np.log(FLOATING_RESISTANCE) - np.log(heads).mean()
        return np.clip(np.log(FLOATING_RESISTANCE * farads / edges) / decades, 0.05, 1.0)
