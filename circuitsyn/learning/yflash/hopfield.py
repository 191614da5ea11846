"""Associative memory on tuned pairs of Y-flash cells: the paper's three bits, or your own patterns.

Without patterns, the array is tuned to eq. 14 of Danial et al. (2019), which holds 110, and then to
eq. 15, which also holds 101. --data takes a text file with one pattern a line, or an .npz file with an
array `patterns`.
"""

from itertools import product
from typing import Any, Literal

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator

from circuitsyn.arrays import Crossbar
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import InputError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.patterns import checked, read_patterns
from circuitsyn.learning.yflash.reading import SIGNAL
from circuitsyn.learning.yflash.recall import ROUNDING, Recall, bits_of, recall, storing, text_of
from circuitsyn.learning.yflash.row_pairs import RowPairs
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.ideal import IdealSynapses

OPTIONS = ("data", "device", "engine")
FILES = ("paths.csv",)

# Eqs. 14 and 15, with the reference weights as the last row. The paper's unit, 0.7 µS, is a tenth of g_max.
SINGLE = np.array([[0, 6.17, 1.13], [6.17, 0, -3.31], [1.13, -3.31, 0], [1.95, 1.95, 1.95]])
MULTI = np.where(SINGLE == 6.17, 1.23, SINGLE)
UNIT, LARGEST = 0.1, 6.17
ERASED = 0.85  # of g_max: cells start between this and the top
ALL_STARTS_UP_TO = 6
LABELLED = 8


class Settings(Record):
    patterns: tuple[str, ...] = setting((), "patterns to store, such as 110100,001011; without, the paper's")
    rule: Literal["projection", "hebb"] = setting("projection", "how your patterns become weights")
    flips: Number = setting(0.1, "share of a pattern's bits flipped in a cue, past 6 neurons", gt=0, le=0.5)
    cues: Whole = setting(5, "cues for each pattern, past 6 neurons", ge=1, le=100)
    tolerance: Number = setting(0.003, "tuning accuracy, as a share of the largest weight", ge=1e-4, le=0.2)
    wire_resistance: Number = setting(0.0, "ohms for one wire segment", ge=0, le=1e4)
    cycle_spread: Number = setting(0.0, "relative spread of a pulse's effect", ge=0, le=3)


def _users_patterns(settings: Settings, context: Context) -> list[str]:
    if context.data is not None and settings.patterns:
        raise InputError("the patterns are given twice. Drop --data or the setting patterns.")
    if context.data is not None:
        return read_patterns(context.data)
    places = ((f"patterns, number {n}", text) for n, text in enumerate(settings.patterns, 1))
    return checked(places, "patterns") if settings.patterns else []


def _starts(neurons: int, patterns: list[str], settings: Settings, rng: np.random.Generator) -> list[str]:
    if neurons <= ALL_STARTS_UP_TO:
        return ["".join(bits) for bits in product("01", repeat=neurons)]
    flipped = np.arange(neurons) < max(1, round(settings.flips * neurons))
    cues = [
        text_of(bits != rng.permutation(flipped)) for bits in bits_of(patterns) for _ in range(settings.cues)
    ]
    return list(dict.fromkeys(patterns + cues))


def _recalled(paths: list[Recall], patterns: list[str]) -> float:
    """The share of the starts that end in a stored pattern, with no other one nearer to the start."""
    stored, hits = bits_of(patterns), []
    for path in paths:
        distance = np.abs(stored - bits_of([path.states[0]])).sum(axis=1)
        end = path.states[-1]
        hits.append(path.settled and end in patterns and distance[patterns.index(end)] == distance.min())
    return float(np.mean(hits))


def _ends(paths: list[Recall]) -> dict[str, str]:
    return {path.states[0]: path.states[-1] for path in paths}


def _draw(
    name: str, found: list[Recall], ideal: list[Recall], weights: Array, target: Array, siemens: float
) -> Figure:
    figure, (cost, tuned) = panels(1, 2, (5.4, 3.8))
    watts = siemens * SIGNAL**2
    labelled = len(found) <= LABELLED
    for path, control in zip(found, ideal, strict=True):
        label = " → ".join(path.states) if labelled else None
        cost.plot(watts * np.array(path.costs), "o-" if labelled else "-", label=label, alpha=0.8)
        cost.plot(watts * np.array(control.costs), "k+", markersize=5)
    cost.plot([], [], "k+", label="ideal synapses")
    cost.set(xlabel="cycle", ylabel="energy function (eq. 16)", title=f"{name}: the path from each start")
    cost.yaxis.set_major_formatter(EngFormatter("W"))
    cost.xaxis.set_major_locator(MaxNLocator(integer=True))
    cost.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    tuned.plot(siemens * target.ravel(), siemens * (weights - target).ravel(), ".")
    tuned.axhline(0, color="k", linewidth=0.6)
    tuned.set(xlabel="wanted weight", ylabel="tuned − wanted", title="weights as the network reads them")
    for axis in (tuned.xaxis, tuned.yaxis):
        axis.set_major_formatter(EngFormatter("S"))
    return figure


def run(settings: Settings, context: Context) -> Findings:
    device, patterns = context.device("yflash", YFlash), _users_patterns(settings, context)
    memories = {"single": SINGLE, "multi": MULTI}
    if patterns:
        weights = storing(patterns, settings.rule)
        if not weights.any():
            raise InputError("these patterns give weights that are all 0. Drop one, or add neurons.")
        memories = {"ends": weights * LARGEST / np.abs(weights).max()}
    rows, neurons = next(iter(memories.values())).shape
    crossbar = Crossbar(
        device,
        device.g_max * context.rng(0).uniform(ERASED, 1, (2 * rows, neurons)),
        wire_resistance=settings.wire_resistance,
        spread=context.card_or("yflash").population,
        cycle_spread=settings.cycle_spread,
        seed=context.seed,
    )
    siemens, accuracy = UNIT * device.g_max, settings.tolerance * LARGEST
    cells = RowPairs(crossbar, siemens, accuracy, context.engine, context.progress)
    starts, watts = _starts(neurons, patterns, settings, context.rng(1)), siemens * SIGNAL**2

    metrics: dict[str, Any] = {}
    figures, lines, notes = {}, [], []
    for name, target in memories.items():
        cells.update(target - cells.read(np.eye(rows)))
        found, ideal = recall(cells, starts, accuracy), recall(IdealSynapses(target), starts, ROUNDING)
        metrics |= {name: _ends(found), f"ideal_{name}": _ends(ideal)}
        if patterns:
            metrics |= {"recall": _recalled(found, patterns), "ideal_recall": _recalled(ideal, patterns)}
            metrics["stable_patterns"] = sum(metrics[name][pattern] == pattern for pattern in patterns)
        else:
            metrics[f"{name}_paths"] = {path.states[0]: list(path.states) for path in found}
            metrics[f"{name}_energy"] = {path.states[0]: watts * np.array(path.costs) for path in found}
        shown = "your patterns" if patterns else name
        figures["recall" if patterns else name] = _draw(shown, found, ideal, cells.weights, target, siemens)
        lines += [
            (shown, path.states[0], cycle, state, watts * cost)
            for path in found
            for cycle, (state, cost) in enumerate(zip(path.states, path.costs, strict=True))
        ]
        if restless := sum(not path.settled for path in found):
            notes.append(f"{restless} start(s) of {shown} did not settle: their last state is no end.")
    if patterns and metrics["stable_patterns"] < len(patterns):
        lost = len(patterns) - metrics["stable_patterns"]
        notes.append(f"{lost} of the {len(patterns)} patterns are not stable. Store fewer, or add neurons.")
    if not patterns:
        metrics["retuned"] = [f"w{i + 1}{j + 1}" for i, j in np.argwhere(cells.pulsed)]
    metrics |= {
        "tuning_error": np.abs(cells.weights - target).max() / LARGEST,
        "pulses": cells.pulses,
        "read_energy": cells.energy.read,
        "write_energy": cells.energy.write,
    }
    header = ("memory", "start", "cycle", "state", "energy function (W)")
    return Findings(metrics, figures, notes, {"paths": (header, lines)})
