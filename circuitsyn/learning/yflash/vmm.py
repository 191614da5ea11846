"""Vector-matrix products on a tuned 12×8 Y-flash array, and their error by input amplitude and array size.

Each product is the two-step read of Danial et al. (2019): the bias with the signal, less the bias alone.
"""

from typing import Annotated

import numpy as np
from matplotlib.ticker import EngFormatter
from pydantic import Field

from circuitsyn.arrays import Crossbar
from circuitsyn.arrays.tuning import tune
from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import SimulationError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.reading import SIGNAL
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, Whole, setting
from circuitsyn.synapses.ideal import IdealSynapses

OPTIONS = ("device",)

SHAPE = (12, 8)
PRACTICAL_RANGE = 100  # the paper keeps to two of its three decades
HEADROOM = 0.9  # of g_max, for the largest weight
AMPLITUDES = (0.001, 0.002, 0.005, 0.01, 0.02, 0.03, 0.05, 0.1, 0.2)

Volts = Annotated[Number, Field(ge=1e-6, le=1)]
Side = Annotated[Whole, Field(ge=2, le=512)]


class Settings(Record):
    amplitude: Volts = setting(SIGNAL, "largest input in volts, for `error` and the scan of sizes")
    amplitudes: tuple[Volts, ...] = setting(AMPLITUDES, "amplitudes to scan", min_length=1, max_length=100)
    sizes: tuple[Side, ...] = setting(
        (8, 16, 32, 64, 128, 256), "sides of the square arrays to scan", min_length=1, max_length=20
    )
    vectors: Whole = setting(32, "random input vectors for each point", ge=1, le=10_000)
    tolerance: Number = setting(0.01, "relative accuracy of write-verify", ge=1e-4, le=0.5)
    wire_resistance: Number = setting(1.0, "ohms for one wire segment (illustrative)", ge=0, le=1e3)
    read_noise: Number = setting(1e-9, "amperes rms on each column, for the noisy curve", ge=0, le=1)


def _weights(device: YFlash, shape: tuple[int, int], rng: np.random.Generator) -> Array:
    top = HEADROOM * device.g_max
    return rng.uniform(min(max(device.g_max / PRACTICAL_RANGE, device.g_min), top), top, shape)


def _miss(found: Array, ideal: Array) -> float:
    return float(np.linalg.norm(found - ideal) / np.linalg.norm(ideal))


def _error(array: Crossbar, weights: Array, volts: Array) -> float:
    """The rms difference from the ideal control's product, over the rms of that."""
    return _miss(array.read(volts, small_signal=True), IdealSynapses(weights).read(volts))


def _paired(currents: Array) -> Array:
    """Eq. 12: the differences of neighbouring columns."""
    return np.diff(currents)[:, ::2]


def _size_errors(device: YFlash, side: int, settings: Settings, rng: np.random.Generator) -> list[float]:
    """The error of single columns, of pairs, and of the wires against ideal ones."""
    weights = _weights(device, (side, side), rng)
    volts = settings.amplitude * rng.uniform(-1, 1, (settings.vectors, side))
    wired, bare = (
        Crossbar(device, weights, wire_resistance=ohms).read(volts, small_signal=True)
        for ohms in (settings.wire_resistance, 0.0)
    )
    ideal = IdealSynapses(weights).read(volts)
    return [_miss(wired, ideal), _miss(_paired(wired), _paired(ideal)), _miss(wired, bare)]


def run(settings: Settings, context: Context) -> Findings:
    device, ohms = context.device("yflash", YFlash), settings.wire_resistance
    population, stages = context.card_or("yflash").population, 1 + len(settings.sizes)
    weights = _weights(device, SHAPE, context.rng(0))
    erased = Crossbar(
        device, np.full(SHAPE, device.g_max), wire_resistance=ohms, spread=population, seed=context.seed
    )
    tuning = tune(erased, weights, settings.tolerance)
    if tuning.unconverged:
        raise SimulationError(
            f"write-verify left {len(tuning.unconverged)} cell(s) outside the tolerance. Raise tolerance."
        )
    array = tuning.array
    noisy = Crossbar(
        device,
        state=array.state,
        parameters=array.parameters,
        wire_resistance=ohms,
        read_noise=settings.read_noise,
        seed=context.seed,
    )
    inputs, amplitudes = (
        context.rng(1).uniform(-1, 1, (settings.vectors, SHAPE[0])),
        sorted(settings.amplitudes),
    )
    by_amplitude = [(a, *(_error(x, weights, a * inputs) for x in (array, noisy))) for a in amplitudes]
    context.progress(1, stages)

    by_size = []
    for done, side in enumerate(sorted(settings.sizes), 2):
        by_size.append((side, *_size_errors(device, side, settings, context.rng(2, side))))
        context.progress(done, stages)

    figure, (products, scan, sizes) = panels(1, 3)
    volts = settings.amplitude * inputs
    products.plot((volts @ weights).ravel(), array.read(volts, small_signal=True).ravel(), ".", markersize=4)
    products.axline((0, 0), slope=1, color="k", linewidth=0.8)
    products.set(xlabel="ideal product", ylabel="two-step read", title=f"12×8 at ±{settings.amplitude:g} V")
    for axis in (products.xaxis, products.yaxis):
        axis.set_major_formatter(EngFormatter("A"))
    products.locator_params(nbins=5)
    x, *curves = np.transpose(by_amplitude)
    noise = EngFormatter("A")(settings.read_noise)
    scan.loglog(x, np.transpose(curves), "o-", label=["no noise", f"{noise} of read noise"])
    scan.set(xlabel="input amplitude (V)", title="12×8, tuned")
    x, *curves = np.transpose(by_size)
    sizes.loglog(x, np.transpose(curves), "o-", label=["single columns", "pairs of columns", "wires alone"])
    sizes.set(xlabel="rows and columns", title=f"±{settings.amplitude:g} V, {ohms:g} Ω a segment")
    for axes in (scan, sizes):
        axes.set(ylabel="relative rms error")
        axes.legend(fontsize="small")

    metrics = {
        "error": _error(array, weights, volts),
        "error_by_amplitude": {f"{a:g}": error for a, error, _ in by_amplitude},
        "noisy_error_by_amplitude": {f"{a:g}": error for a, _, error in by_amplitude},
        "error_by_size": {row[0]: row[1] for row in by_size},
        "paired_error_by_size": {row[0]: row[2] for row in by_size},
        "wire_error_by_size": {row[0]: row[3] for row in by_size},
        "tuning_error": np.abs(tuning.error).max(),
        "pulses": len(tuning.schedule),
        "write_energy": tuning.energy,
    }
    tables = {
        "amplitudes": (("amplitude (V)", "error", "error with noise"), by_amplitude),
        "sizes": (("side", "error", "error of pairs", "error from the wires"), by_size),
    }
    notes = ["The 12×8 array is tuned by pulses. The cells of the scan of sizes start at their weights."]
    return Findings(metrics, {"error": figure}, notes, tables)
