"""Random patterns on FN synapses: signal-to-noise against pattern count, and update energy against age.

Three ways of writing run beside an ideal synapse, all with the same gamma:
  usage  pulses of the device's own amplitude, back to back, so that only use lowers the gates
  fixed  small pulses of one amplitude, with a wait between them in which the gates fall
  held   the same, with the amplitude raised so that each update is as large as the first
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure

from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, located
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.checking import SAMPLED
from circuitsyn.synapses.fn import TimedFNSynapses, amplitude_for, time_constant
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.protocol import SynapseArray

OPTIONS = ("device",)
TWINS = 200
MOST_PULSES = 2e9
POINTS = 60


class Settings(Record):
    synapses: Whole = setting(10_000, "N", ge=10, le=1_000_000)
    patterns: Whole = setting(3000, "random patterns of ±1, stored one after another", ge=2, le=1_000_000)
    gamma: Number = setting(100.0, "k0/(k1·dt), which sets the time between patterns", ge=1, le=1e9)
    update: Number = setting(1e-6, "volts that a fixed or held pulse first writes", ge=1e-9, le=0.1)
    departure: Number = setting(0.1, "shortfall from √(N/n) that counts as leaving it", gt=0, lt=1)
    oldest_age: Number = setting(1e9, "seconds to which the update energy is followed", gt=1, le=1e12)


class Recall(NamedTuple):
    """At each count: the signal-to-noise of the first pattern, its mean over all, and the first's trace."""

    first: Array
    mean: Array
    trace: Array


def _store(
    array: SynapseArray, counts: Array, rng: np.random.Generator, tick: Callable[[int], None]
) -> Recall:
    """One pattern's overlap scatters by as much as the noise. So the array's last rows are twins of its first
    ones that get the opposite first pattern: half the difference is that pattern's trace, free of scatter.
    """
    size = array.shape[0] - min(TWINS, array.shape[0] // 2)
    twins = array.shape[0] - size
    summed, first, found = np.zeros(size), np.zeros(twins), []
    for n in range(1, counts[-1] + 1):
        pattern = rng.choice([-1.0, 1.0], size)
        summed += pattern
        first = pattern[:twins] if n == 1 else first
        array.update(np.append(pattern, -first if n == 1 else pattern[:twins])[:, None])
        if n in counts:
            weights = array.weights[:, 0]
            trace = np.mean(first * (weights[:twins] - weights[size:])) / 2
            mean = array.read(np.append(summed, np.zeros(twins))).item() / (n * size)
            noise = np.sqrt(
                np.mean(weights[:size] ** 2) / size
            )  # the rms overlap with a pattern never stored
            if not noise:
                raise InputError(
                    f"after {n:,} patterns the gates have fallen past the card's read_span, so nothing can "
                    "be read. Lower patterns or update, or raise gamma."
                )
            found.append((trace / noise, mean / noise, trace))
        tick(n)
    return Recall(*np.transpose(found))


def _ageing(device: FNSynapse, settings: Settings, width: float) -> tuple[Array, Array, Array]:
    """Age, the amplitude that still writes `update`, and its ½·Cc·Vin²."""
    ages = np.geomspace(1, settings.oldest_age, POINTS)
    gates = device.pulsed(device.state_for(0.0), 0.0, ages)["w_plus"]
    volts = np.array([amplitude_for(device, gate, settings.update, width) for gate in gates])
    return ages, volts, device.cc * volts**2 / 2


def _plot(settings: Settings, counts: Array, recalls: dict[str, Recall], ageing: tuple[Array, ...]) -> Figure:
    figure, (first, mean, trace, energy) = panels(2, 2)
    for name, recall in recalls.items():
        style: dict[str, Any] = {"label": name, "ls": "none", "marker": "o", "mfc": "none", "color": "0.5"}
        style = style if name == "ideal" else {"label": f"FN, {name}"}
        for axes, values in zip((first, mean, trace), recall, strict=True):
            axes.loglog(counts, values, **style)
    for axes, title in ((first, "The first pattern"), (mean, "Mean of all stored patterns")):
        axes.loglog(counts, np.sqrt(settings.synapses / counts), "k--", lw=1, label="√(N/n)")
        axes.set(title=title, ylabel="signal-to-noise ratio")
    kept = (1 + settings.gamma) / (counts + settings.gamma)
    trace.loglog(counts, kept, "k--", lw=1, label="(1 + γ)/(n + γ)")
    trace.set(title="Trace of the first pattern", ylabel="share kept")
    for axes in (first, mean, trace):
        axes.axvline(settings.gamma, color="0.8", lw=1, zorder=0, label="n = γ")
        axes.set(xlabel="patterns stored, n", xlim=(0.9, 1.1 * counts[-1]))
        axes.legend(fontsize=8)
    energy.semilogx(ageing[0], ageing[2] * 1e12)
    energy.set(title=f"An update of {settings.update:g} V", xlabel="age (s)", ylabel="½·Cc·Vin² (pJ)")
    return figure


def run(settings: Settings, context: Context) -> Findings:
    if settings.synapses * settings.patterns > MOST_PULSES:
        raise InputError(f"synapses × patterns is over the limit of {MOST_PULSES:,.0f}. Lower one of them.")
    device = context.device("fn-synapse", FNSynapse)
    shape = (settings.synapses + min(TWINS, settings.synapses), 1)
    interval = time_constant(device) / settings.gamma
    width = min(device.pulse_width, interval / 100)
    # Each gate takes half of the pulses, so the same gamma needs twice the width.
    long_width = 2 * time_constant(device, device.pulse_voltage) / settings.gamma
    with located("fn-memory settings"):
        amplitude = amplitude_for(device, device.v0, settings.update, width)
        ageing = _ageing(device, settings, width)
    cells = {
        "usage": TimedFNSynapses(device, shape, device.pulse_voltage, long_width, 0.0),
        "fixed": TimedFNSynapses(device, shape, amplitude, width, interval),
        "held": TimedFNSynapses(device, shape, amplitude, width, interval, hold=True),
    }
    arrays: dict[str, SynapseArray] = {"ideal": IdealSynapses(np.zeros(shape)), **cells}
    counts = np.unique(np.geomspace(1, settings.patterns, POINTS).round().astype(int))
    law = np.sqrt(settings.synapses / counts)
    recalls: dict[str, Recall] = {}
    schemes = {}

    def tick(n: int) -> None:
        context.progress(len(recalls) * settings.patterns + n, len(arrays) * settings.patterns)

    for name, array in arrays.items():
        recall = recalls[name] = _store(array, counts, context.rng(), tick)
        short = recall.first < (1 - settings.departure) * law
        for_good = np.logical_and.accumulate(short[::-1])[::-1]
        schemes[name] = {
            "snr_first": recall.first[-1],
            "snr_mean": recall.mean[-1],
            "leaves_law_at": counts[for_good][0] if for_good.any() else None,
            "trace_kept": recall.trace[-1] / recall.trace[0],
            "energy_per_update": array.energy.write / (settings.patterns * shape[0]),
        }
    ages, volts, joules = ageing
    patterns = context.rng().choice([-1.0, 1.0], (SAMPLED, shape[0]))
    metrics = {
        "snr_law": law[-1],
        "trace_law": (1 + settings.gamma) / (settings.patterns + settings.gamma),
        "schemes": schemes,
        "interval": interval,
        "amplitude_fresh": volts[0],
        "amplitude_oldest": volts[-1],
        "update_energy_fresh": joules[0],
        "update_energy_oldest": joules[-1],
        "tile_error": max(array.tile_error(patterns) for array in cells.values()),
    }
    columns = {f"{name} {part}": getattr(r, part) for name, r in recalls.items() for part in Recall._fields}
    tables = {
        "snr": (["patterns", "law", *columns], np.column_stack([counts, law, *columns.values()]).tolist()),
        "energy": (
            ["age (s)", "amplitude (V)", "energy (J)"],
            np.column_stack([ages, volts, joules]).tolist(),
        ),
    }
    notes = [
        f"Ratios are after {settings.patterns:,} patterns; snr_law is √(N/n). Other units: s, V and J.",
        "update_energy is ½·Cc·Vin² of one gate; energy_per_update is what the lines give the whole cell.",
    ]
    return Findings(metrics, {"memory": _plot(settings, counts, recalls, ageing)}, notes, tables)
