"""Characterise one Y-flash cell: I–V curves, hysteresis, input range, gradual writing and distinct levels.

These are the measurements of Figs. 1 to 3 of Danial et al. (2019). Thresholds are referred to the drain.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import EngFormatter, PercentFormatter

from circuitsyn.arrays import Crossbar, Read
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.cell import (
    LEAST_CURRENT,
    MOST_CURRENT,
    Train,
    cells_reading,
    crossing,
    levels,
    pulse_train,
    threshold,
)
from circuitsyn.learning.yflash.reading import SIGNAL
from circuitsyn.learning.yflash.row_pairs import FINE_AMPLITUDE
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, setting

OPTIONS = ("device", "engine")

STATES = 7
PAPER_LEVELS, PAPER_AMPLITUDE = 65, 0.05
STAIRS = 40  # from 0 V to a peak of the hysteresis loop
DWELL = 0.5  # on each stair, as a share of the pulse time that crosses the range
SHARES = (1.0, 0.95, FINE_AMPLITUDE)
STAGES = 5


class Settings(Record):
    noise_margin: Number = setting(0.01, "relative noise margin of eq. 11", ge=1e-4, lt=1)
    linearity: Number = setting(0.1, "imbalance of ±v currents that bounds the input range", ge=0.01, le=0.4)


def _levels_reached(train: Train, margin: float) -> int:
    """How many steps of eq. 11's size or more the train's own states make."""
    count, last = 0, train.conductance[0]
    for conductance in train.conductance:
        if abs(np.log(conductance / last)) >= 2 * np.arctanh(margin):
            count, last = count + 1, conductance
    return count


def _curves(cells: Crossbar, engine: str, family: Any, states: Any) -> dict[str, Any]:
    device = cells.device
    assert isinstance(device, YFlash)
    volts = np.linspace(0.02, 1.25, 124) * device.read_voltage
    currents, thresholds = cells.read(volts[:, None], engine), threshold(device, cells.state)[0]
    family.semilogy(volts, currents, label=[f"{vth:.2f} V" for vth in thresholds])
    family.axhspan(LEAST_CURRENT, MOST_CURRENT, color="0.93", zorder=0)
    family.axvline(device.read_voltage, color="k", linestyle=":")
    family.set(xlabel="drain voltage (V)", ylabel="current (A)", title="I–V curves", ylim=(1e-12, None))
    family.legend(title="Vth", fontsize="x-small", title_fontsize="x-small")

    swing = 1e-3
    low, high = cells.read([[-swing], [swing]], engine, small_signal=True)
    resistance = 2 * swing / (high - low)
    states.semilogy(thresholds, resistance, "o-")
    states.set(xlabel="threshold (V)", ylabel="dV/dI (Ω)", title="small-signal resistance")
    return {
        "slope": resistance[0] * LEAST_CURRENT,
        "vth_min": thresholds[-1],
        "vth_max": thresholds[0],
        "resistance_min": resistance[-1],
        "resistance_max": resistance[0],
    }


def _input_range(cells: Crossbar, engine: str, linearity: float, axes: Any) -> dict[str, Any]:
    volts = np.linspace(0.001, 0.15, 150)
    plus, minus = (cells.read(sign * volts[:, None], engine, small_signal=True) for sign in (1, -1))
    imbalance = ((plus + minus) / (plus - minus)).max(axis=1)
    linear = volts[:, None] * cells.conductance
    for k in (0, STATES // 2, STATES - 1):
        departure = np.concatenate([(-minus / linear)[::-1, k], (plus / linear)[:, k]]) - 1
        label = EngFormatter("S", places=1)(cells.conductance[0, k])
        axes.plot(np.concatenate([-volts[::-1], volts]), departure, label=label)
    axes.axhline(0, color="k", linestyle="--", label="ideal synapse")
    axes.set(xlabel="small signal (V)", ylabel="departure from G·v", title="input range")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    axes.legend(fontsize="x-small")
    return {
        "input_range": 2 * np.interp(linearity, np.maximum.accumulate(imbalance), volts),
        "imbalance_at_50mV": np.interp(PAPER_AMPLITUDE, volts, imbalance),
        "error_at_plus_30mV": np.interp(SIGNAL, volts, (plus / linear).max(axis=1)) - 1,
        "error_at_minus_30mV": np.interp(SIGNAL, volts, (-minus / linear).min(axis=1)) - 1,
    }


def _hysteresis(device: YFlash, engine: str, trains: dict[str, Train], axes: Any) -> dict[str, Any]:
    """Two staircase loops with the sources tied. The first brings the cell onto the loop."""
    there_and_back = np.concatenate([np.arange(1, STAIRS), np.arange(STAIRS, 0, -1)]) / STAIRS
    peaks = {"program": device.program_voltage, "erase": -device.erase_voltage}
    stairs = [
        (float(peak * share), DWELL * trains[name].pulses * trains[name].width)
        for name, peak in peaks.items()
        for share in there_and_back
    ]
    schedule = [Read([volts], width=width) for volts, width in stairs]
    result = cells_reading(device, MOST_CURRENT).run(2 * schedule, engine)
    volts = np.array([volts for volts, _ in stairs])
    currents: Array = np.abs(result.currents[len(stairs) :, 0])
    legs = {
        "up": 0,
        "down, programmed": STAIRS - 1,
        "negative": 2 * STAIRS - 1,
        "back, erased": 3 * STAIRS - 2,
    }
    for label, first in legs.items():
        axes.semilogy(volts[first : first + STAIRS], currents[first : first + STAIRS], label=label)
    axes.set(xlabel="drain to source (V)", ylabel="|current| (A)", title="hysteresis", ylim=(1e-14, None))
    axes.legend(fontsize="x-small")
    up, down = currents[:STAIRS], currents[STAIRS - 1 : 2 * STAIRS - 1][::-1]
    return {"hysteresis_ratio": np.exp(np.interp(device.read_voltage, volts[:STAIRS], np.log(up / down)))}


def _writing(device: YFlash, engine: str, name: str, full: Train, axes: Any) -> dict[str, Any]:
    amplitude = abs(device.operation(name).amplitude)
    for share in SHARES:
        train = full if share == 1 else pulse_train(device, name, engine, share, full.pulses)
        axes.semilogy(1 / train.conductance, label=f"{share * amplitude:g} V")
    ideal = np.linspace(full.conductance[0], full.conductance[-1], full.pulses + 1)
    axes.semilogy(1 / ideal, "k--", label="ideal: equal steps of G")
    axes.set(xlabel=f"pulses of {EngFormatter('s')(full.width)}", ylabel="dV/dI (Ω)", title=name)
    axes.legend(fontsize="x-small")
    return {
        f"{name}_pulses": full.pulses,
        f"{name}_nonlinearity": np.abs(full.conductance - ideal).max() / np.ptp(ideal),
        f"{name}_energy_per_pulse": full.energy.mean(),
    }


def run(settings: Settings, context: Context) -> Findings:
    device, engine = context.device("yflash", YFlash), context.engine
    figure, (family, states, inputs, loop, *writing) = panels(2, 3)
    cells = cells_reading(device, np.geomspace(LEAST_CURRENT, MOST_CURRENT, STATES))
    metrics = _curves(cells, engine, family, states) | _input_range(cells, engine, settings.linearity, inputs)
    context.progress(1, STAGES)
    trains = {name: crossing(device, name, engine) for name in ("program", "erase")}
    context.progress(2, STAGES)
    metrics |= _hysteresis(device, engine, trains, loop)
    for stage, (axes, (name, train)) in enumerate(zip(writing, trains.items(), strict=True), 3):
        context.progress(stage, STAGES)
        metrics |= _writing(device, engine, name, train, axes)
    context.progress(STAGES, STAGES)

    ratio = metrics["resistance_max"] / metrics["resistance_min"]
    metrics |= {
        "levels": levels(ratio, settings.noise_margin),
        "levels_by_pulses": _levels_reached(trains["program"], settings.noise_margin),
        "margin_for_65_levels": np.tanh(np.log(ratio) / (2 * PAPER_LEVELS)),
    }
    rows = [
        (name, pulse, *values)
        for name, train in trains.items()
        for pulse, values in enumerate(zip(train.current.tolist(), train.conductance.tolist(), strict=True))
    ]
    notes = [
        "Vth is the drain voltage at 1 nA, and the range is that of read currents from 1 nA to 1 µA.",
        "The paper gives 65 levels for a 1 % margin and a range of 1,000; its eq. 11 gives 345.",
    ]
    header = ("operation", "pulse", "read current (A)", "dI/dV (S)")
    return Findings(metrics, {"device": figure}, notes, {"pulses": (header, rows)})
