"""The spike-timing window of a Y-flash cell, from its pulses, beside eq. 10 of Danial et al. (2019).

As in the paper, the sign of Δt = t(post) − t(pre) picks erase or program pulses, and they last for |Δt|.
Potentiation starts from a cell at 1 nA and depression from one at 1 µA.
"""

from typing import Any

import numpy as np
from matplotlib.ticker import PercentFormatter
from scipy.optimize import minimize_scalar

from circuitsyn.devices.laws import Array
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import InputError
from circuitsyn.learning.experiment import Context, Findings
from circuitsyn.learning.yflash.cell import LEAST_CURRENT, crossing, threshold
from circuitsyn.plotting.figures import panels
from circuitsyn.records import Number, Record, setting

OPTIONS = ("device", "engine")

SIDES = {"ltd": ("program", -1), "ltp": ("erase", +1)}
LEAST_PULSES = 4
POOR_FIT = 0.2


class Settings(Record):
    span: Number = setting(1.0, "longest |Δt|, as a share of the time that crosses the range", gt=0, le=1)


def fit_threshold(time: Array, vth: Array) -> tuple[float, float, float]:
    """alpha, tau and gamma of eq. 9 by least squares. For a given tau the other two are linear."""

    def solved(log_tau: float) -> tuple[np.ndarray, float]:
        basis = np.column_stack([np.exp(-time / (time[-1] * np.exp(log_tau))), np.ones_like(time)])
        values = np.linalg.lstsq(basis, vth)[0]
        return values, float(np.sum((basis @ values - vth) ** 2))

    best = minimize_scalar(lambda x: solved(x)[1], bounds=(-6, 6), method="bounded").x
    alpha, gamma = solved(best)[0]
    return float(alpha), float(time[-1] * np.exp(best)), float(gamma)


def run(settings: Settings, context: Context) -> Findings:
    device = context.device("yflash", YFlash)
    figure, (window, total, fitted) = panels(1, 3)
    metrics: dict[str, Any] = {}
    rows: list[tuple[float, int, float, float, float]] = [(0.0, 0, 0.0, 0.0, 0.0)]
    trains = {}
    for done, (side, (name, _)) in enumerate(SIDES.items(), 1):
        trains[side] = crossing(device, name, context.engine)
        context.progress(done, len(SIDES))
    # m·V_T of eq. 10 as the drain sees it, because Vth is referred to the drain.
    slope = LEAST_CURRENT / trains["ltp"].conductance[0]

    for side, (name, sign) in SIDES.items():
        train = trains[side]
        count = int(settings.span * train.pulses)
        if count < LEAST_PULSES:
            raise InputError(
                f"the window holds {count} {name} pulse(s), and eq. 9 needs {LEAST_PULSES}. "
                f"Raise span, or lower {name}_width in the card."
            )
        time, weight = train.width * np.arange(count + 1.0), train.conductance[: count + 1]
        vth = threshold(device, {"charge": train.charge[: count + 1]})
        alpha, tau, gamma = fit_threshold(time, vth)
        ideal_vth = alpha * np.exp(-time / tau) + gamma
        # Eq. 10 over one pulse, in which it is the change of ln W.
        found, ideal = np.diff(np.log(weight)), -np.diff(ideal_vth) / slope
        metrics |= {
            f"{side}_first": found[0],
            f"{side}_last": found[-1],
            f"{side}_span": time[-1],
            f"{side}_alpha": alpha,
            f"{side}_tau": tau,
            f"{side}_gamma": gamma,
            f"{side}_misfit": np.sqrt(np.mean((found - ideal) ** 2)) / np.abs(found).max(),
        }
        interval, label = sign * time, f"{side.upper()}: {name} pulses"
        window.plot(1e3 * interval[1:], found, label=label)
        window.plot(1e3 * interval[1:], ideal, "k--", linewidth=1)
        total.semilogy(1e3 * interval, weight / weight[0], label=label)
        total.semilogy(1e3 * interval, np.exp((ideal_vth[0] - ideal_vth) / slope), "k--", linewidth=1)
        fitted.plot(1e3 * time, vth, label=label)
        fitted.plot(1e3 * time, ideal_vth, "k--", linewidth=1)
        columns = interval[1:], np.arange(1, count + 1), found, ideal, weight[1:] / weight[0] - 1
        rows += zip(*(column.tolist() for column in columns), strict=True)

    window.plot(0, 0, "ko", markersize=4)
    window.axhline(0, color="0.7", linewidth=0.6)
    window.set(xlabel="Δt (ms)", ylabel="ΔW/W for each pulse", title="the window")
    window.yaxis.set_major_formatter(PercentFormatter(1))
    total.set(xlabel="Δt (ms)", ylabel="W after / W before", title="all pulses of a spike pair")
    fitted.set(xlabel="pulse time (ms)", ylabel="threshold (V)", title="threshold")
    for axes, equation in ((window, 10), (total, 10), (fitted, 9)):
        axes.plot([], [], "k--", linewidth=1, label=f"ideal: eq. {equation}")
        axes.legend(fontsize="small")
    header = ("interval (s)", "pulses", "window", "ideal window", "total change")
    notes = [
        "Eq. 10 is a rate: the window is the relative change by the last pulse. The total grows with |Δt|.",
        "The ideal control obeys eqs. 9 and 10 exactly, with alpha, tau and gamma fitted to this cell's Vth.",
    ]
    if max(metrics[f"{side}_misfit"] for side in SIDES) > POOR_FIT:
        notes.append("Eq. 10 misses this cell's window. It holds only while the cell is in subthreshold.")
    return Findings(metrics, {"window": figure}, notes, {"window": (header, sorted(rows))})
