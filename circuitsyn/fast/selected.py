"""Pulses that select one row and some columns, at a cost that grows with the length of a line.

The array is solved once with no line selected: the background. A pulse then solves and steps only the cells
on its selected lines. The others keep the background's currents, and their states move on at the
background's rates. A pulse is refused, and left to the full solve, if that could put a picked cell's
voltage out by more than VOLTAGE_ERROR. The background is solved anew when it has drifted by as much.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.fast.charging import PROMPT, line_delay, modes_of
from circuitsyn.fast.interrupts import interruptibly
from circuitsyn.fast.layout import lay_out, lay_out_chains
from circuitsyn.fast.newton import linearise, solve_steady
from circuitsyn.fast.passes import helped
from circuitsyn.fast.phases import stored_energy
from circuitsyn.fast.picked import ENERGY, POWER, TOTALS, Background, catch_up_all, pulse_picked
from circuitsyn.fast.stepper import stepper_for
from circuitsyn.fast.stepping import CURRENT_TOLERANCE, on_wires, rates_into
from circuitsyn.fast.system import Indices
from circuitsyn.wiring import EDGES_PER_WIDTH, Wiring

MOST_DELAY = 1e-3  # of the time that matters: the lines' lag then costs about 0.4 % of that time's change
MOST_FEEDBACK = 0.9
GAINS_AT_ONCE = 2**21


class SelectedLines:
    """`volts` is (terminal, 2): the voltage of a line that is not selected, and of one that is.

    The lines' lag is neglected if it is a small share of a pulse's width, or of `least_time`.
    """

    def __init__(self, wiring: Wiring, volts: Array, least_time: float) -> None:
        self._wiring, self._volts, self._least_time = wiring, volts, least_time
        self._system = lay_out(wiring, in_time=True)
        self._stepper = stepper_for(wiring, self._system)
        self._delay = line_delay(self._system)
        self.energy = 0.0

    @property
    def wiring(self) -> Wiring:
        planes = self._system.x.reshape(-1, *self._wiring.shape).copy()
        return replace(
            self._wiring, state={s.name: x for s, x in zip(self._wiring.device.states, planes, strict=True)}
        )

    def pulse(
        self,
        rows: Indices,
        columns: Sequence[Indices],
        widths: Array,
        rests: Array,
        gain: Callable[[int], Array] | None,
    ) -> int:
        """Give how many of the pulses were done. A row of -1 selects none; `gain` gives a pulse's speeds."""
        prompt = self._delay <= MOST_DELAY * np.maximum(widths, self._least_time)
        done, count = 0, len(rows) if prompt.all() else int(prompt.argmin())
        sizes = np.array([len(selected) for selected in columns[:count]])
        most = max(GAINS_AT_ONCE // self._system.x.shape[1], 1) if gain else count
        while done < count and (background := self._background()):
            start = done
            while done < count:
                alike = sizes[done : done + most] == sizes[done]
                some = slice(done, done + (len(alike) if alike.all() else int(alike.argmin())))
                gains = np.array([gain(n).ravel() for n in range(count)[some]]) if gain else np.empty((0, 0))
                done += self._pulse_alike(
                    background, rows[some], np.array(columns[some]), widths[some], rests[some], gains
                )
                if done < some.stop:
                    break
            catch_up_all(background)
            self._system.x[:] = background.x.T
            self.energy += background.totals[ENERGY]
            if done == start:
                break
        return done

    def _pulse_alike(
        self,
        background: Background,
        rows: Indices,
        columns: Indices,
        widths: Array,
        rests: Array,
        gains: Array,
    ) -> int:
        """Pulses that select the same number of columns."""
        (height, length), (_, count) = self._wiring.shape, columns.shape
        cells = height * count + (length - count) * bool(rows[0] >= 0)
        system = lay_out_chains(self._wiring, self._system, cells)
        stepper = on_wires(system, stepper_for(self._wiring, system))
        timing = np.column_stack(
            [widths, rests, self._lost_share(rows[0] >= 0, count, widths / EDGES_PER_WIDTH)]
        )
        room = np.empty((3, cells), np.int64), np.empty((2, length), np.int64), np.empty_like(system.v)
        work = partial(pulse_picked, background, system, stepper, rows, columns, timing, gains, *room)
        return int(interruptibly(work, stepper.stop))

    def _lost_share(self, has_row: bool, count: int, edges: Array) -> Array:
        """The modes of the charging hardly depend on which lines are selected, so the middle ones serve."""
        s, slow = self._system, self._delay > PROMPT * edges
        if not slow.any():
            return np.zeros(len(edges))
        lines, first = self._unselected(), (s.cols - count) // 2
        lines[s.row_terminals :, first : first + count] = self._volts[s.row_terminals :, 1:]
        if has_row:
            lines[: s.row_terminals, s.rows // 2] = self._volts[: s.row_terminals, 1]
        return slow * modes_of(s, lines, self._delay / edges.min()).lost_share(edges)

    def _unselected(self) -> Array:
        return np.repeat(self._volts[:, :1], max(self._wiring.shape), axis=1)

    def _background(self) -> Background | None:
        """None if it cannot be solved, or if its cells load the lines too much for any bound."""
        s, rates, terminals = self._system, self._stepper.rates, len(self._system.v)
        with helped(s):
            s.v[:] = 0.0
            rates_into(s, self._stepper, rates[1])
            if not solve_steady(s, self._unselected(), CURRENT_TOLERANCE, np.empty(s.cols)):
                return None
            if not self._volts[:, 0].any():
                linearise(s, 0.0)
            rates_into(s, self._stepper, rates[0])
        if not ((load := self._load()) < MOST_FEEDBACK and np.isfinite(rates).all()):
            return None
        parts = [s.x, s.given, s.capacitance, s.v, s.flow[:terminals], rates.reshape(-1, rates.shape[2])]
        record = np.concatenate([*parts, np.zeros((2, s.x.shape[1]))]).T.copy()
        totals = np.zeros(len(TOTALS))
        totals[POWER] = self._volts[:, 0] @ s.flow[:terminals].sum(axis=1)
        # A part that is empty would count as contiguous, and so as another type to compile for.
        x, given, capacitance, v, current, own_rates, seen = np.split(
            record, np.cumsum([len(planes) for planes in parts]), axis=1
        )
        return Background(
            *(s.rows, s.cols, x, given, capacitance if capacitance.size else x, v, current, own_rates, seen),
            volts=self._volts,
            scale=float(np.abs(self._volts).max()),
            feedback=load / (1 - load),
            stored=stored_energy(s, s.v),
            sizes=np.maximum([state.scale for state in self._wiring.device.states], np.abs(s.x).max(axis=1)),
            extremes=np.abs(rates).max(axis=(0, 2)),
            drift=np.zeros(s.drive.shape),
            totals=totals,
        )

    def _load(self) -> float:
        """The most volts that any line loses if all voltages on its cells move by a volt."""
        s, worst = self._system, 0.0
        for t in range(len(s.v)):
            siemens = np.abs(s.flow[len(s.v) :][s.pairs[:, 0] == t]).sum(axis=0).reshape(s.rows, s.cols)
            along = siemens if t < s.row_terminals else siemens[::-1].T
            worst = max(worst, (along @ (s.driven_head[t] + s.segment[t] * np.arange(along.shape[1]))).max())
        return float(worst)
