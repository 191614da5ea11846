"""Measured drift: the mean and the scatter of a change, by its start, the time and the temperature."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from circuitsyn.devices.laws import VOLTS_PER_KELVIN, Array
from circuitsyn.errors import InputError
from circuitsyn.records import Number, Record

SCORES = np.linspace(-3, 3, 13)  # of a normal draw, at which `shape` is given
ONSET = 1.0  # seconds: before the first measured time, a change goes as ln(1 + t/ONSET)
MOST_KNOTS = 64
# What is not yet past the measured: a factor of time, kelvin, and a share of the levels' span.
TIME_SLACK, KELVIN_SLACK, LEVEL_SLACK = 2.0, 5.0, 0.1

Row = Annotated[tuple[Number, ...], Field(min_length=1, max_length=MOST_KNOTS)]
Rows = Annotated[tuple[Row, ...], Field(min_length=1, max_length=MOST_KNOTS)]


def hats(knots: ArrayLike, values: Array) -> tuple[np.ndarray, np.ndarray, Array]:
    """For linear interpolation: the knot under each value, the knot over it, and the weight of the latter."""
    count = np.size(knots)
    place = np.interp(values, knots, np.arange(count))  # type: ignore[arg-type]
    under = np.minimum(place.astype(int), max(count - 2, 0))
    return under, np.minimum(under + 1, count - 1), place - under


class DriftTable(Record):
    """At one temperature. `mean` and `scatter` are (time, level), in the unit of the levels.

    `shape` is (level, score): a cell's deviation in units of the scatter, for a normal draw at each of 13
    scores from -3 to 3. `span` is the least and the largest start that was measured.
    """

    temperature: Number = Field(gt=0)
    span: tuple[Number, Number]
    levels: Row
    times: Row
    mean: Rows
    scatter: Rows
    shape: Rows | None = None

    @model_validator(mode="after")
    def _is_a_table(self) -> Self:
        if min(np.diff(self.levels, prepend=-np.inf).min(), np.diff(self.times, prepend=0).min()) <= 0:
            raise InputError("levels and times must rise, and the times be over 0.")
        for name, rows, count, length in (
            ("mean", self.mean, len(self.times), len(self.levels)),
            ("scatter", self.scatter, len(self.times), len(self.levels)),
            ("shape", self.shape, len(self.levels), len(SCORES)),
        ):
            if rows is not None and [len(row) for row in rows] != [length] * count:
                raise InputError(f"{name} must have {count} row(s) of {length} number(s).")
        if np.min(self.scatter) < 0:
            raise InputError("scatter must be 0 or more.")
        return self

    def _course(self, rows: Array, seconds: float) -> Array:
        times = np.array(self.times)
        if seconds <= times[0] or len(times) == 1:
            return rows[0] * np.log1p(seconds / ONSET) / np.log1p(times[0] / ONSET)
        if seconds > times[-1]:
            last_decade = rows[-1] - self._course(rows, times[-1] / 10)
            return rows[-1] + last_decade * np.log10(seconds / times[-1])
        (under,), (over,), (weight,) = hats(np.log(times), np.log([seconds]))
        return rows[under] + weight * (rows[over] - rows[under])

    def at(self, start: Array, seconds: float, in_proportion: bool) -> tuple[Array, Array]:
        """The mean and the scatter. Late, both go on as in the last decade, but no scatter falls.

        Past the levels a change stays as it is at the nearest, or is `in_proportion` to its start.
        """
        mean, scatter = (self._course(np.array(rows), seconds) for rows in (self.mean, self.scatter))
        scatter = np.maximum(scatter, self.scatter[-1]) if seconds > self.times[-1] else scatter
        beyond = start / np.clip(start, self.levels[0], self.levels[-1]) if in_proportion else 1.0
        return beyond * np.interp(start, self.levels, mean), beyond * np.interp(start, self.levels, scatter)

    def deviations(self, start: Array, scores: Array) -> Array:
        if self.shape is None:
            return scores
        shape, (left, right, along) = np.array(self.shape), hats(SCORES, scores)
        under, over, weight = hats(self.levels, start)
        low, high = ((1 - along) * shape[k, left] + along * shape[k, right] for k in (under, over))
        return low + weight * (high - low)


class Drift(Record):
    """Of the conductance I/V or, with `threshold`, of the threshold a + b·(the device's first state).

    `activation` is in eV, and 0 where the temperatures' curves are not one curve shifted in time.
    """

    tables: tuple[DriftTable, ...] = Field(min_length=1, max_length=MOST_KNOTS)
    activation: Number = Field(0.0, ge=0, le=10)
    threshold: tuple[Number, Number] | None = None

    @model_validator(mode="after")
    def _can_be_used(self) -> Self:
        if (np.diff([table.temperature for table in self.tables]) <= 0).any():
            raise InputError("the tables' temperatures must rise.")
        if self.threshold and not self.threshold[1]:
            raise InputError("the second number of threshold must not be 0.")
        if not self.threshold and min(table.levels[0] for table in self.tables) <= 0:
            raise InputError("the levels of a conductance must be over 0.")
        return self

    def _nearest(self, seconds: float, kelvin: float) -> list[tuple[float, DriftTable, float]]:
        """The tables on either side, each with its weight and the time that does as much there."""
        (under,), (over,), (weight,) = hats(
            [-1 / t.temperature for t in self.tables], np.array([-1 / kelvin])
        )
        found = []
        for share, table in ((1 - weight, self.tables[under]), (weight, self.tables[over])):
            folds = self.activation / VOLTS_PER_KELVIN * (1 / table.temperature - 1 / kelvin)
            found += [(share, table, seconds * np.exp(np.clip(folds, -300, 300)))] * int(share > 0)
        return found

    def change(self, start: Array, seconds: float, kelvin: float, scores: Array) -> Array:
        """Of cells whose normal draws are `scores`."""
        total = np.zeros(np.shape(start))
        for share, table, time in self._nearest(seconds, kelvin):
            mean, scatter = table.at(start, time, in_proportion=not self.threshold)
            total += share * (mean + scatter * table.deviations(start, scores))
        return total

    def doubts(self, start: Array | None, seconds: float, kelvin: float) -> list[str]:
        """In what ways this goes past what was measured."""
        coldest, hottest, found = self.tables[0].temperature, self.tables[-1].temperature, []
        if not coldest - KELVIN_SLACK <= kelvin <= hottest + KELVIN_SLACK:
            measured = f"{coldest:.0f} to {hottest:.0f} K" if hottest > coldest else f"{coldest:.0f} K"
            rule = f"an activation energy of {self.activation:.2f} eV" if self.activation else "the nearest"
            found.append(f"{kelvin:.0f} K is past the measured {measured}, so the drift follows {rule}")
        _, table, time = max(self._nearest(seconds, kelvin), key=lambda near: near[0])
        if max(time, seconds) > TIME_SLACK * table.times[-1]:
            found.append(
                f"{seconds:.3g} s is past the {table.times[-1]:.3g} s measured at {table.temperature:.0f} K, "
                "so the drift is extrapolated in the logarithm of time"
            )
        elif len(table.times) == 1 and time < table.times[0] / TIME_SLACK:
            found.append(
                f"only {table.times[0]:.3g} s was measured at {table.temperature:.0f} K, and no shorter time"
            )
        low, high = table.span
        slack = LEVEL_SLACK * max(high - low, abs(high))
        outside = 0.0 if start is None else np.mean((start < low - slack) | (start > high + slack))
        if outside >= 0.01:
            unit = "V" if self.threshold else "S"
            found.append(
                f"{outside:.0%} of the cells start outside the measured {low:.3g} to {high:.3g} {unit}"
            )
        return found
