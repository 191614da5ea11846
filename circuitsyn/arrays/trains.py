"""Many pulses of one operation, each on cells of one row or on whole columns, as write-verify gives them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.arrays.bias import biased_lines
from circuitsyn.arrays.converters import Periphery
from circuitsyn.arrays.running import Draws, drawn_gain, play
from circuitsyn.arrays.steps import USUAL_REST, Pulse, Step, expand, heating
from circuitsyn.devices.laws import Array
from circuitsyn.wiring import Wiring

LEAST_CELLS = 100  # under which the whole array is solved as quickly as its selected lines
STEPS_AT_ONCE = 256  # of the full solve, whose voltages for each line take memory


class Train(NamedTuple):
    """For each pulse its row, or -1 for all, its columns in order, and its width.

    A lag of the lines may be neglected if it is a small share of `least_time`.
    """

    operation: str
    scheme: str | None
    rows: NDArray[np.int64]
    columns: Sequence[NDArray[np.int64]]
    widths: Array
    least_time: float

    def part(self, first: int, last: int | None = None) -> "Train":
        return self._replace(
            rows=self.rows[first:last], columns=self.columns[first:last], widths=self.widths[first:last]
        )

    def rests(self, wiring: Wiring) -> Array:
        usual = wiring.device.operation(self.operation).width
        return np.where(self.rows < 0, USUAL_REST * self.widths, np.maximum(self.widths, usual) / 5)

    def steps(self, wiring: Wiring, differential: bool) -> list[Step]:
        """With the heating that must go before each pulse."""
        steps, heated = list[Step](), wiring.device.write_heater() is not None
        given = zip(
            self.rows.tolist(), self.columns, self.widths.tolist(), self.rests(wiring).tolist(), strict=True
        )
        for row, selected, width, rest in given:
            columns = selected.item() if len(selected) == 1 else selected.tolist()
            if heated:
                steps += heating(wiring, differential, range(wiring.shape[0]) if row < 0 else row, columns)
            on_row = (None, None) if row < 0 else (row, rest)
            steps.append(
                Pulse(self.operation, on_row[0], columns, width=width, rest=on_row[1], scheme=self.scheme)
            )
        return steps


class Played(NamedTuple):
    wiring: Wiring
    draws: Draws
    energy: float

    def after(self, wiring: Wiring, steps: int, energy: float) -> "Played":
        return Played(
            wiring, replace(self.draws, steps_done=self.draws.steps_done + steps), self.energy + energy
        )


def play_train(wiring: Wiring, periphery: Periphery, draws: Draws, train: Train) -> Played:
    """On the selected lines alone while that keeps its bounds, and otherwise on the whole array."""
    played, volts, stretch = Played(wiring, draws, 0.0), _line_voltages(wiring, train), 1
    while len(train.rows):
        if volts is not None:
            played, done = _on_selected_lines(played, train, volts)
            # Each try costs a solve of its own, so tries that fail become rarer.
            train, stretch = train.part(done), 1 if done > 8 * stretch else 2 * stretch
        count = len(train.rows) if volts is None else stretch
        for first in range(0, min(count, len(train.rows)), STEPS_AT_ONCE):
            played = _on_the_whole(played, periphery, train.part(first, min(first + STEPS_AT_ONCE, count)))
        train = train.part(count)
    return played


def _line_voltages(wiring: Wiring, train: Train) -> Array | None:
    """(terminal, 2): of a line that is not selected, and of one that is. None if there is no short cut."""
    device, (rows, cols) = wiring.device, wiring.shape
    if rows * cols < LEAST_CELLS or device.time_constants() or device.shared_state:
        return None
    operation, volts = device.operation(train.operation), np.zeros((len(device.terminals()), 2))
    for selected in (False, True):
        masks = np.full(rows, selected or operation.whole_columns), np.full(cols, selected)
        lines = biased_lines(
            wiring, operation, abs(operation.amplitude), train.scheme or operation.scheme, *masks
        )
        volts[:, int(selected)] = [lines[t][0] if t in lines else 0.0 for t in device.terminals()]
    return None if np.isnan(volts).any() else volts


def _on_selected_lines(played: Played, train: Train, volts: Array) -> tuple[Played, int]:
    from circuitsyn.fast.selected import SelectedLines

    wiring, draws, _ = played
    lines = SelectedLines(wiring, volts, train.least_time)
    gain = (lambda number: drawn_gain(wiring, draws, number)) if draws.cycle_spread else None
    done = lines.pulse(train.rows, train.columns, train.widths, train.rests(wiring), gain)
    return played.after(lines.wiring, done, lines.energy), done


def _on_the_whole(played: Played, periphery: Periphery, train: Train) -> Played:
    wiring, draws, _ = played
    actions = expand(train.steps(wiring, periphery.differential), wiring, periphery)
    record = play(wiring, actions, "fast", draws, False, None)
    after = replace(wiring, state={name: values[-1] for name, values in record.states.items()})
    return played.after(after, len(actions), float(record.energy.sum()))
