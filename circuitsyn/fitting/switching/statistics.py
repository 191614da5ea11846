"""Switching voltages and conductances over cycles: medians, spreads, their picture, and the card's share."""

from collections.abc import Mapping

import numpy as np

from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.result import Panel, series_of

QUANTITIES = {
    "v_set": ("V", "SET voltage"),
    "v_reset": ("V", "RESET voltage"),
    "g_low": ("S", "low conductance"),
    "g_high": ("S", "high conductance"),
}
FEWEST_FOR_A_SPREAD = 3


def known(values: Array) -> Array:
    return values[~np.isnan(values)]


def _deviation(values: Array) -> float:
    """The standard deviation, without the values that lie three quartile distances out."""
    low, high = np.quantile(values, [0.25, 0.75])
    reach = 3 * (high - low) if len(values) > 7 and high > low else np.inf
    return float(values[(values >= low - reach) & (values <= high + reach)].std(ddof=1))


def estimates(cycles: Mapping[str, Array], resolution: Mapping[str, float]) -> dict[str, Estimate]:
    """Each quantity's median and spread. `resolution` is the error of one value, in ln for siemens."""
    medians, spreads = {}, {}
    for name, (unit, meaning) in QUANTITIES.items():
        values, log = known(cycles.get(name, np.empty(0))), unit == "S"
        if not (count := len(values)):
            continue
        scaled = np.log(values) if log else values
        deviation = _deviation(scaled) if count > 1 else 0.0
        error = np.hypot(np.sqrt(np.pi / 2 / count) * deviation, resolution.get(name, 0.0))
        about = meaning + f", median of {count} cycles" * (count > 1)
        dof = count - 1 if deviation and count > 2 else 10
        medians[name] = Estimate(float(np.median(values)), unit, about, np.array([error]), dof, object(), log)
        if count >= FEWEST_FOR_A_SPREAD and deviation:
            about = f"standard deviation of {'ln ' * log}{name} over {count} cycles"
            loadings = np.array([1.2 / np.sqrt(count - 1)])
            spreads[f"{name}_sigma"] = Estimate(
                deviation, "1" if log else unit, about, loadings, dof, object(), True
            )
    return medians | spreads


def distribution_panels(cycles: Mapping[str, Array]) -> list[Panel]:
    panels = []
    for title, label, names in (
        ("Switching voltages", "voltage (V)", ("v_set", "v_reset")),
        ("Conductances", "conductance, I/V (S)", ("g_low", "g_high")),
    ):
        series = []
        for name in names:
            if len(values := np.sort(known(cycles.get(name, np.empty(0))))) >= FEWEST_FOR_A_SPREAD:
                share = (np.arange(len(values)) + 0.5) / len(values)
                series.append(
                    series_of(name, values, share, np.full(len(values), "", dtype=object), share * np.nan)
                )
        if series:
            panels.append(Panel(title, label, "share of the cycles", "", series, log_x=label.endswith("(S)")))
    return panels


def population(card: Card, cycles: Mapping[str, Array]) -> Population | None:
    """The spread over cycles, in those parameters of the card that stand for what was measured."""
    samples = {
        "floor_factor": cycles["g_low"],
        "span_factor": cycles["g_high"] - cycles["g_low"],
        "set_threshold": np.abs(cycles.get("v_set", np.empty(0))),
        "reset_threshold": np.abs(cycles.get("v_reset", np.empty(0))),
    }
    usable = {name: values[values > 0] for name, values in samples.items() if name in card.parameters}
    sigma = {name: _deviation(np.log(own)) for name, own in usable.items() if len(own) >= FEWEST_FOR_A_SPREAD}
    sigma = {name: value for name, value in sigma.items() if value > 1e-9}
    return Population.relative(sigma) if sigma else None
