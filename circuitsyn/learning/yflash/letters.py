"""Train a 10×6 array in place to tell the 3×3 letters z, v and n apart, by the Manhattan rule.

This is the perceptron of Danial et al. (2019): 30 patterns, and on Y-flash cells program pulses only.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from circuitsyn.arrays import Crossbar
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.reading import SIGNAL, SteadySynapses
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.protocol import SynapseArray
from circuitsyn.synapses.writing import usual_input_voltage, write_operations

OPTIONS = ("device", "engine")

LETTERS = {"z": "110010011", "v": "101101010", "n": "010101101"}
TARGET = 0.85
BIAS_ROW = 9
PAPER_EPOCHS = 29
PAPER_CURRENT = SIGNAL * YFlash().g_max  # what the paper's beta meets in a full cell


class Settings(Record):
    max_epochs: Whole = setting(200, "updates after which training gives up", ge=1, le=10_000)
    further_epochs: Whole = setting(0, "updates to go on for after the first zero errors", ge=0, le=10_000)
    pulse: Number = setting(1.0, "width of an update's pulse, in the device's own", ge=0.01, le=1000)
    start_spread: Number = setting(0.5, "share of their range over which the cells start", gt=0, le=1)
    beta: Number = setting(6.3e5, "slope of eq. 3 in 1/A; scaled to the current of other cells", gt=0, le=1e9)
    float_bias_at: Whole | None = setting(14, "epoch from which the bias row floats, or none", ge=0)
    wire_resistance: Number = setting(0.0, "ohms for one wire segment", ge=0, le=1e4)
    cycle_spread: Number = setting(0.0, "relative spread of a pulse's effect", ge=0, le=3)
    read_noise: Number = setting(0.0, "amperes rms on each column", ge=0, le=1)


@dataclass(frozen=True, eq=False)
class Training:
    """Before the first update and after each: misclassified patterns, and outputs (patterns, classes)."""

    errors: list[int]
    outputs: Array

    @property
    def epochs(self) -> int | None:
        return self.errors.index(0) if 0 in self.errors else None

    @property
    def accuracy(self) -> float:
        return 1 - self.errors[-1] / self.outputs.shape[1]


def patterns() -> tuple[Array, np.ndarray]:
    """Inputs (30, 10) of ±1 and their classes: each letter and its nine one-pixel flips, then the bias."""
    letters = np.array([[1.0 if pixel == "1" else -1.0 for pixel in text] for text in LETTERS.values()])
    flips = np.vstack([np.ones(9), 1 - 2 * np.eye(9)])
    pixels = (letters[:, None] * flips).reshape(-1, 9)
    return np.column_stack([pixels, -np.ones(len(pixels))]), np.repeat(np.arange(len(letters)), len(flips))


def train(
    synapses: SynapseArray, gain: float, step: float, settings: Settings, before_epoch: Callable[[int], None]
) -> Training:
    """Eqs. 3, 18 and 19. `gain` is beta in the units of the weights."""
    inputs, classes = patterns()
    correct = np.eye(len(LETTERS), dtype=bool)[classes]
    errors: list[int] = []
    history = []
    while True:
        epoch = len(errors)
        before_epoch(epoch)
        if epoch == settings.float_bias_at:
            inputs[:, BIAS_ROW] = 0.0
        sums = synapses.read(inputs)
        history.append(outputs := np.tanh(gain * sums))
        # The sums rank as the outputs do, and cannot saturate into a tie.
        errors.append(int((sums[correct] <= np.where(correct, -np.inf, sums).max(axis=1)).sum()))
        if epoch >= (errors.index(0) + settings.further_epochs if 0 in errors else settings.max_epochs):
            return Training(errors, np.array(history))
        delta = (np.where(correct, TARGET, -TARGET) - outputs) * (1 - outputs**2)
        synapses.update(step * np.sign(inputs.T @ delta))


def _draw(found: Training, ideal: Training) -> Figure:
    figure, (errors, *outputs) = panels(1, 4, (3.4, 3.2))
    errors.plot(found.errors, ".-", label="cells")
    errors.plot(ideal.errors, "k--", label="ideal synapses")
    errors.axvline(PAPER_EPOCHS, color="0.6", linestyle=":", label="paper: zero errors")
    errors.set(ylabel="misclassified patterns")
    classes = patterns()[1]
    for shown, (axes, letter) in enumerate(zip(outputs, LETTERS, strict=True)):
        axes.plot(found.outputs[:, classes == shown].mean(axis=1), label=[f"output {x}" for x in LETTERS])
        axes.set(title=f"patterns of {letter}", ylabel="mean output")
    for axes in (errors, *outputs):
        axes.set(xlabel="epoch")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.legend(fontsize="small")
    return figure


def _synapses(settings: Settings, context: Context) -> SteadySynapses:
    device = context.card_or("yflash").to_device()
    (low, high), paired = device.weight_range(), not device.holds_signed_weight()
    # Cells that can only be lowered one by one start near the top; others start around the middle.
    lowered_only = write_operations(device)[+1][1].whole_columns
    top = 1.0 if lowered_only else (1 + settings.start_spread) / 2
    shares = top - settings.start_spread * context.rng(0).random((BIAS_ROW + 1, len(LETTERS) * (1 + paired)))
    crossbar = Crossbar(
        device,
        low + shares * (high - low),
        differential=paired,
        wire_resistance=settings.wire_resistance,
        spread=context.card_or("yflash").population,
        cycle_spread=settings.cycle_spread,
        read_noise=settings.read_noise,
        seed=context.seed,
    )
    volts = SIGNAL if isinstance(device, YFlash) else usual_input_voltage(device)
    # The control's step is what a pulse does to a cell at the mean start, so that both set out equally fast.
    typical = Crossbar(device, np.full((1, 1 + paired), crossbar.conductance.mean()), differential=paired)
    lone = SteadySynapses(typical, weight_scale=high)
    before = lone.weights.item()
    lone.update([[lone.step]])
    step = lone.weights.item() - before
    return SteadySynapses(crossbar, engine=context.engine, input_voltage=volts, weight_scale=high, step=step)


def run(settings: Settings, context: Context) -> Findings:
    cells = _synapses(settings, context)
    gain, step = settings.beta * PAPER_CURRENT, settings.pulse * cells.step

    def before_epoch(epoch: int) -> None:
        context.progress(min(epoch, settings.max_epochs), settings.max_epochs)
        if epoch == settings.float_bias_at:
            cells.floating = (BIAS_ROW,)

    ideal = train(IdealSynapses(cells.weights), gain, step, settings, lambda epoch: None)
    found = train(cells, gain, step, settings, before_epoch)
    inputs = patterns()[0]
    current, signal_power, whole_power = cells.power(inputs)
    driven = (cells.shape[0] - len(cells.floating)) * cells.shape[1]
    metrics = {
        "accuracy": found.accuracy,
        "epochs": found.epochs,
        "ideal_accuracy": ideal.accuracy,
        "ideal_epochs": ideal.epochs,
        "cell_current": current,
        "power_per_weight": signal_power,
        "power_over_patterns": signal_power * driven * len(inputs),
        "whole_power_per_weight": whole_power,
        "pulses": cells.pulses,
        "read_energy": cells.energy.read,
        "write_energy": cells.energy.write,
    }
    notes = [
        "As in the paper, the same 30 patterns train and test.",
        f"The paper reports {PAPER_EPOCHS} epochs and 4 nW a weight. That power, like power_per_weight, is "
        "the small signal's alone; whole_power_per_weight counts the read bias too.",
    ]
    if found.epochs is None:
        notes.append(f"The errors did not reach zero in {settings.max_epochs} epochs.")
    table = (("epoch", "errors"), list(enumerate(found.errors)))
    return Findings(metrics, {"training": _draw(found, ideal)}, notes, {"errors": table})
