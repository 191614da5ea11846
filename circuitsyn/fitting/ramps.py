"""Readings along trains of pulses, cut into ramps that each go one way, and a device's run through them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import median_filter
from scipy.optimize import isotonic_regression

from circuitsyn.arrays import Pulse
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.fitting import replay
from circuitsyn.fitting.job import Job, exclude, labels
from circuitsyn.fitting.result import OUTLIER, Panel, Replay, series_of
from circuitsyn.fitting.solver import Solution
from circuitsyn.measurements import Curve
from circuitsyn.measurements.names import words
from circuitsyn.measurements.shapes import (
    FEWEST_IN_A_RUN,
    despiked,
    direction_of,
    point_noise,
    runs,
    spans_decades,
)

MOST_READINGS = 500_000
MOST_REPEATED = 20_000  # a longer train is run as one wide pulse for each reading
MANY_RAMPS = 5


@dataclass(frozen=True, eq=False)
class Ramp:
    """Readings of I/V. `amplitude` (a size) and `width` are of the pulses before each, if the file has them.

    `cell` is the same for ramps of one device. `curve` is where the ramp was cut from, at `rows`.
    """

    label: str
    direction: int
    curve: Curve
    rows: slice
    level: Array
    reasons: np.ndarray
    used: np.ndarray
    cell: object = None

    @property
    def pulse(self) -> Array:
        return self.curve["pulse"][self.rows]

    @property
    def readings(self) -> Array:
        return self.level[self.used]

    @property
    def counts(self) -> Array:
        """The pulses before each reading that is used; 0 for the first."""
        travelled = np.cumsum(np.abs(np.diff(self.pulse, prepend=self.pulse[0])))[self.used]
        return np.diff(travelled, prepend=travelled[0])

    def stated(self, role: str) -> Array | None:
        """The `amplitude`, `width` or `temperature` at each reading that is used, if the file has it."""
        if role in self.curve:
            return np.abs(self.curve[role][self.rows][self.used])
        value = self.curve.constants.get("pulse_width" if role == "width" else role)
        return np.full(self.used.sum(), abs(value)) if isinstance(value, float) and value else None

    @property
    def trend(self) -> Array:
        """The rising or falling curve that is nearest to the readings."""
        return isotonic_regression(despiked(self.readings), increasing=self.direction > 0).x


def find_ramps(job: Job, warnings: list[str], signed: bool = False) -> list[Ramp]:
    """With `signed`, the cell's conductance may be of either sign."""
    if sum(map(len, job.curves)) > MOST_READINGS:
        raise InputError(
            f"this is over the limit of {MOST_READINGS:,} readings. Choose fewer with --y or --where."
        )
    # The reader guesses each curve's operation in a Y-flash cell's terms.
    unnamed = [
        replace(c, constants={k: v for k, v in c.constants.items() if k != "operation"}) for c in job.curves
    ]
    ramps, flat = [], []
    for label, curve, level in zip(labels(unnamed), job.curves, _levels(job, warnings, signed), strict=True):
        pieces = _pieces(curve, level)
        for rows in pieces:
            reasons = job.reasons(curve["pulse"][rows])
            if not signed and not job.given >= {"g_min", "g_max"}:
                exclude(reasons, level[rows] <= 0, "not above 0")
            readings = level[rows][reasons == ""]
            direction = direction_of(readings) if len(readings) >= FEWEST_IN_A_RUN else 0
            if not direction:
                flat += [curve.place(rows.start)] * bool(len(readings))
                continue
            if job.robust:
                _exclude_spikes(level[rows], reasons, direction)
            name = label + f", from pulse {curve['pulse'][rows.start]:g}" * (len(pieces) > 2)
            ramps.append(Ramp(name, direction, curve, rows, level[rows], reasons, reasons == ""))
            if len(pieces) == 1 and _heading_says(curve) == -direction:
                way = "rises" if direction > 0 else "falls"
                warnings.append(f"{name} {way}, against its heading. Rows are taken in the order measured.")
    if not ramps:
        raise InputError(f"no ramp has {FEWEST_IN_A_RUN} readings that change. Check --x, --y and --range.")
    if flat:
        more = f", and {len(flat) - 1} more like it" * (len(flat) > 1)
        warnings.append(f"Left out the run at {flat[0]}{more}: it is too short or too flat for a ramp.")
    return _with_cells(ramps)


def _heading_says(curve: Curve) -> int:
    said = {word for name in curve.columns.values() for word in words(name)}
    return bool(said & {"ltp", "potentiation"}) - bool(said & {"ltd", "depression"})


def _levels(job: Job, warnings: list[str], signed: bool) -> list[Array]:
    """Each curve's readings in siemens."""
    levels = [curve["level" if "level" in curve else "conductance"] for curve in job.curves]
    smooth = np.concatenate([despiked(level) for level in levels])
    low, high = float(smooth.min()), float(smooth.max())
    unscaled = any("level" in curve for curve in job.curves)
    if high < -0.02 * low and not signed:
        warnings.append(
            "The readings are negative, as those of a negative read voltage are. Took their size."
        )
        levels, low, high = [-level for level in levels], -high, -low
    if not unscaled and (signed or low > -0.2 * high):
        return levels
    if not job.given >= {"g_min", "g_max"}:
        unit = ' If they have a unit, give that with --unit "COLUMN=UNIT".' * (unscaled and low > -0.2 * high)
        raise InputError(
            f"the readings run from {low:.3g} to {high:.3g}, which are not conductances in siemens. If they "
            "are normalised, give the two that they stand for: --set g_min=SIEMENS --set "
            f"g_max=SIEMENS.{unit}"
        )
    size = 1.0 if unscaled else 10 ** round(np.log10(max(high, -low)))
    for ends in ((-size, size), (0.0, size), (0.0, 100.0)):
        if max(abs(low - ends[0]), abs(high - ends[1])) < (0.2 if ends[0] else 0.1) * (ends[1] - ends[0]):
            low, high = ends
            break
    g_min, g_max = (job.base.parameters[name].value for name in ("g_min", "g_max"))
    warnings.append(f"Took the readings {low:.4g} and {high:.4g} to stand for g_min and g_max.")
    return [g_min + (level - low) / (high - low) * (g_max - g_min) for level in levels]


def _pieces(curve: Curve, level: Array) -> list[slice]:
    """A ramp for each stretch of one polarity or, where the file gives none, between the readings' turns."""
    if "amplitude" in curve and curve["amplitude"].min() < 0 < curve["amplitude"].max():
        pulsed = np.flatnonzero(curve["amplitude"])
        changes = pulsed[1:][np.diff(np.sign(curve["amplitude"][pulsed])) != 0] - 1
        return [
            slice(first, last + 1) for first, last in pairwise(sorted({0, *changes.tolist(), len(level) - 1}))
        ]
    return runs(np.log(level) if on_log_scale(level) else level)


def _exclude_spikes(level: Array, reasons: np.ndarray, direction: int) -> None:
    """An outlier leaves the readings on both its sides. A run of misses is the cell's own doing."""
    rows = np.flatnonzero(reasons == "")
    readings = level[rows]
    if len(rows) > FEWEST_IN_A_RUN:
        smooth = median_filter(readings, 5, mode="nearest")
        off = np.abs(readings - smooth)
        # Everything follows from the first reading, so it must not lie well ahead of the next ones.
        off[0] = direction * (readings[0] - np.median(readings[1:4]))
        reasons[
            rows[off > np.clip(6 * point_noise(readings), 0.05 * np.ptp(smooth), 0.7 * np.ptp(smooth))]
        ] = OUTLIER


def _with_cells(ramps: list[Ramp]) -> list[Ramp]:
    """A device is a label or else a column. The nth column that only rises pairs with the nth that falls."""

    def column(ramp: Ramp) -> object:
        constants = ramp.curve.constants
        if "device" in constants or "cycle" in constants:
            return "device", constants.get("device", ramp.curve.source)
        return "column", ramp.curve.source, re.sub(r": curve \d+$", "", ramp.curve.name)

    directions: dict[object, set[int]] = {}
    for ramp in ramps:
        directions.setdefault(column(ramp), set()).add(ramp.direction)
    paired: dict[object, int] = {}
    for direction in (1, -1):
        lone = [key for key, own in directions.items() if own == {direction}]
        paired |= {key: n for n, key in enumerate(lone)}
    return [replace(ramp, cell=paired.get(column(ramp), column(ramp))) for ramp in ramps]


def on_log_scale(levels: Array) -> bool:
    """Whether the readings are spread over decades, so that a linear scale would hide most of them."""
    return spans_decades(levels) and bool(np.median(levels) < 0.12 * levels.max())


def stated_pulses(job: Job, ramps: Sequence[Ramp], operation: str) -> dict[str, float]:
    """The file's read voltage and typical pulse, under the names that the base has for them."""
    values = {}
    for role, name in (("amplitude", "voltage"), ("width", "width")):
        stated = [own[1:][own[1:] > 0] for ramp in ramps if (own := ramp.stated(role)) is not None]
        if stated and len(known := np.concatenate(stated)):
            values[f"{operation}_{name}"] = float(np.quantile(known, 0.75, method="nearest"))
    if isinstance(volts := ramps[0].curve.constants.get("read_voltage"), float):
        values["read_voltage"] = abs(volts)
    return {
        name: value for name, value in values.items() if name in job.base.parameters and name not in job.given
    }


def replayed(
    device: Device,
    operation: str,
    ramps: Sequence[Ramp],
    engine: str = "fast",
    starts: Sequence[float] | None = None,
    most: int | None = None,
) -> list[Array]:
    """I/V at each used reading, of fresh cells that begin at `starts`: by default, the first readings."""
    starts = [ramp.readings[0] for ramp in ramps] if starts is None else starts
    usual = device.operation(operation)
    plans: dict[bytes, list[int]] = {}
    tables = []
    for n, ramp in enumerate(ramps):
        stated = ((ramp.stated("amplitude"), abs(usual.amplitude)), (ramp.stated("width"), usual.width))
        columns = (np.full(len(ramp.counts), other) if own is None else own for own, other in stated)
        tables.append(np.column_stack([ramp.counts, *columns])[1:most])
        # Ramps of equal pulses share a run, whatever their lengths.
        is_even = (tables[-1] == tables[-1][0]).all()
        plans.setdefault((tables[-1][:1] if is_even else tables[-1]).tobytes(), []).append(n)
    found: dict[int, Array] = {}
    for members in plans.values():
        steps, ends = _schedule(operation, max((tables[n] for n in members), key=len))
        array = replay.row_of(device, replay.state_at(device, np.array([starts[n] for n in members])))
        levels = replay.chord(device, array.run(steps, engine).states)[ends, 0]
        found |= {n: levels[: len(tables[n]) + 1, k] for k, n in enumerate(members)}
    return [found[n] for n in range(len(ramps))]


def _schedule(operation: str, table: Array) -> tuple[list[Pulse], np.ndarray]:
    """The pulses for rows of count, amplitude and width, and how many have run at each reading."""
    counts = table[:, 0] * (table[:, 1:] > 0).all(axis=1)
    one_by_one = not (counts % 1).any() and counts.sum() <= MOST_REPEATED
    repeats = (counts if one_by_one else counts > 0).astype(int)
    steps = [
        Pulse(operation, amplitude=volts, width=width * count / repeat, repeat=repeat)
        for (count, volts, width), repeat in zip(table.tolist(), repeats.tolist(), strict=True)
        if repeat
    ]
    if not steps:
        raise InputError(
            "a ramp changes, although its pulse number, amplitude or width says no pulse came. Check --x."
        )
    return steps, np.concatenate([[0], np.cumsum(repeats)])


def ramp_panel(
    device: Device, operation: str, ramps: Sequence[Ramp], fitted: Sequence[Array], log: bool
) -> Panel:
    """The ramps as they were measured, under the `fitted` curves and the card's replay."""
    series = []
    for ramp, curve, simulated in zip(ramps, fitted, replayed(device, operation, ramps), strict=True):
        own, card = np.full((2, len(ramp.level)), np.nan)
        own[ramp.used], card[ramp.used] = curve, simulated
        series.append(series_of(ramp.label, ramp.pulse, ramp.level, ramp.reasons, own, log, card))
    middle = ramps[len(ramps) // 2]

    def run(engine: str) -> list[Replay]:
        most = int(np.searchsorted(np.cumsum(middle.counts), 2 * replay.MOST_PULSES)) + 1
        (simulated,), (expected,) = (
            replayed(device, operation, [middle], e, most=most) for e in (engine, "fast")
        )
        return [Replay(middle.pulse[middle.used][: len(expected)], simulated, expected)]

    title, unit = f"{operation}: {len(ramps)} ramp{'s' * (len(ramps) > 1)}", "decades" if log else "S"
    return Panel(
        title,
        "pulse",
        "conductance, I/V (S)",
        unit,
        series,
        run,
        "one ramp",
        log_y=log,
        population=True,
        monotonic=True,
    )


def with_errors_between_ramps(solution: Solution, ramps: Sequence[Ramp]) -> Solution:
    """Cluster-robust errors: readings along a ramp miss together, so each ramp counts as one observation."""
    fewest = min(Counter(ramp.direction for ramp in ramps).values())
    if fewest < MANY_RAMPS:
        return solution
    owner = np.repeat(np.arange(len(ramps)), [ramp.used.sum() for ramp in ramps])
    scores = np.zeros((len(ramps), len(solution.values)))
    np.add.at(scores, owner, solution.optimum.jacobian * solution.optimum.residual[:, None])
    inverse = solution.root @ solution.root.T / max(solution.optimum.variance, 1e-300)
    # The readings' own noise stays in, so that a direction which the data do not see keeps its huge error.
    root = np.hstack([inverse @ scores.T * np.sqrt(fewest / (fewest - 1)), solution.root])
    return replace(solution, root=root, dof=fewest - 1)
