"""What its array does to a Y-flash cell: program, erase and read disturb, sneak paths, and the levels left.

Danial et al. (2019) measured 10 nA from all of these in a 12×8 array, and advise programming at 4.5 V.
Each figure is the largest change of any cell's read current, in amperes.
"""

from itertools import product
from typing import Annotated, Any

import numpy as np
from matplotlib.figure import Figure
from pydantic import Field

from circuitsyn.arrays import Crossbar, Pulse, Read
from circuitsyn.arrays.bias import SCHEMES
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import InputError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.cell import (
    LEAST_CURRENT,
    MOST_CURRENT,
    cells_reading,
    charge_for,
    crossing,
    levels,
)
from circuitsyn.learning.yflash.row_pairs import FINE_AMPLITUDE
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, Whole, setting

OPTIONS = ("device",)
PAPER_VARIATION = 10e-9
LONGEST = 1e9  # times the device's own pulse, in which programming must cross the range
LEAST_SHOWN = 1e-15


class Settings(Record):
    rows: Whole = setting(12, "rows of the array", ge=2, le=32)
    columns: Whole = setting(8, "columns of the array", ge=2, le=32)
    amplitudes: tuple[Annotated[Number, Field(gt=0, le=1.5)], ...] = setting(
        (1.0, FINE_AMPLITUDE), "of programming, as shares of the device's own", min_length=1, max_length=8
    )
    reads: Whole = setting(1_000_000, "reads whose disturb is summed", ge=1, le=10**12)
    wire_resistance: Number = setting(1.0, "ohms of a wire segment (illustrative)", ge=0, le=1e4)
    noise: Number = setting(1e-9, "amperes of noise, which is added to the variation", gt=0, le=1e-6)


def _currents(array: Crossbar) -> Array:
    return array.device.read_current(array.device.read_voltage, array.state)


def programming_curve(device: YFlash, amplitude: float) -> tuple[Array, Array]:
    """A lone cell's falling charges, negated, and the summed pulse time that takes it to each."""
    times = device.program_width * np.geomspace(1e-2, LONGEST, 300)
    schedule = [Pulse("program", amplitude=amplitude, width=width) for width in np.diff(times, prepend=0)]
    charge = cells_reading(device, MOST_CURRENT).run(schedule).states["charge"].ravel()
    if charge[-1] > charge_for(device, LEAST_CURRENT):
        raise InputError(f"amplitudes: {amplitude:g} V does not take this cell across its range. Raise it.")
    return -charge, np.append(0, times)


def program_disturb(
    erased: Crossbar, targets: Array, amplitude: float, scheme: str, curve: tuple[Array, Array]
) -> float:
    """Cells are programmed to the charges `targets` in turn. Later pulses disturb the earlier cells."""
    array, written = erased, np.empty(erased.shape)
    for place in np.ndindex(erased.shape):
        done, needed = np.interp([-array.state["charge"][place], -targets[place]], *curve)
        if needed - done > 1e-3 * array.device.operation("program").width:
            array = array.run(
                [Pulse("program", *place, amplitude=amplitude, width=needed - done, scheme=scheme)]
            ).array
        written[place] = _currents(array)[place]
    return float(np.abs(_currents(array) - written).max())


def erase_disturb(array: Crossbar, seconds: float) -> float:
    after = array.run([Pulse("erase", columns=0, width=seconds)]).array
    return float(np.abs(_currents(after) - _currents(array))[:, 1:].max())


def read_disturb(array: Crossbar, reads: int) -> float:
    after = array.run([Read(width=reads * array.device.read_width)]).array
    return float(np.abs(_currents(after) - _currents(array)).max())


def sneak_current(array: Crossbar) -> float:
    """Each cell is read with all other lines floating, and with them at 0 V."""
    (rows, columns), worst = array.shape, 0.0
    for i, j in np.ndindex(array.shape):
        volts = array.device.read_voltage * (np.arange(rows) == i)
        others: dict[str, Any] = {
            "floating_rows": np.delete(np.arange(rows), i),
            "floating_columns": np.delete(np.arange(columns), j),
        }
        worst = max(worst, float(abs(array.read(volts, **others)[j] - array.read(volts)[j])))
    return float(worst)


def _figure(conditions: list[dict[str, Any]], shared: dict[str, float]) -> Figure:
    figure, (axes,) = panels(1, 1, (7.0, 4.6))
    labels = [f"program at {c['amplitude']:g} V, {c['scheme']}" for c in conditions] + [
        n.replace("_", " ") for n in shared
    ]
    values = np.array([c["program_disturb"] for c in conditions] + list(shared.values()))
    bars = axes.barh(
        labels, np.maximum(values, LEAST_SHOWN), color=["C0"] * len(conditions) + ["C2"] * len(shared)
    )
    axes.bar_label(
        bars,
        [f"{value:.2g} A" for value in values],
        padding=3,
        fontsize="small",
        backgroundcolor="w",
        zorder=3,
    )
    axes.axvline(PAPER_VARIATION, color="k", linestyle="--", label="the paper's total")
    axes.set(
        xscale="log", xlim=(LEAST_SHOWN, 30 * MOST_CURRENT), xlabel="largest change of a read current (A)"
    )
    axes.invert_yaxis()
    axes.legend(loc="lower right")
    return figure


def run(settings: Settings, context: Context) -> Findings:
    device, shape = context.device("yflash", YFlash), (settings.rows, settings.columns)
    wanted = np.exp(context.rng().uniform(np.log(LEAST_CURRENT), np.log(MOST_CURRENT), shape))
    targets = charge_for(device, wanted)
    erased, stored = (
        Crossbar(device, state={"charge": charge}, wire_resistance=settings.wire_resistance)
        for charge in (np.full(shape, charge_for(device, MOST_CURRENT)), targets)
    )
    erasing = crossing(device, "erase", "fast")
    shared = {
        "erase_disturb": erase_disturb(stored, erasing.pulses * erasing.width),
        "read_disturb": read_disturb(stored, settings.reads),
        "sneak_current": sneak_current(stored),
    }
    curves = {
        share * device.program_voltage: programming_curve(device, share * device.program_voltage)
        for share in settings.amplitudes
    }
    conditions: list[dict[str, Any]] = []
    for (amplitude, curve), scheme in product(curves.items(), SCHEMES):
        context.progress(len(conditions), len(curves) * len(SCHEMES))
        disturb = program_disturb(erased, targets, amplitude, scheme, curve)
        variation = disturb + sum(shared.values()) + settings.noise
        conditions.append(
            {
                "amplitude": amplitude,
                "scheme": scheme,
                "seconds_across_range": float(np.interp(-charge_for(device, LEAST_CURRENT), *curve)),
                "program_disturb": disturb,
                "variation": variation,
                "levels": levels(MOST_CURRENT / LEAST_CURRENT, variation / MOST_CURRENT)
                if variation < MOST_CURRENT
                else 0,
            }
        )
    context.progress(len(conditions), len(conditions))
    notes = [
        "variation is the sum of the worst cases and the noise. levels follow from it by eq. 11, over 1 nA "
        "to 1 µA.",
        "The model's gate takes only hot carriers. It has no tunnelling through the oxide, no leakage to the "
        "substrate and no traps, so its disturb is a lower bound, and under `inhibit` none is left.",
    ]
    by_name = {f"{c['amplitude']:g} V, {c['scheme']}": dict(list(c.items())[2:]) for c in conditions}
    metrics = shared | {"paper_variation": PAPER_VARIATION, "programming": by_name}
    table = (list(conditions[0]), [list(condition.values()) for condition in conditions])
    return Findings(metrics, {"disturb": _figure(conditions, shared)}, notes, {"conditions": table})
