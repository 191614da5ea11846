"""A field solution's figures as a `thermal-reram` card."""

from collections.abc import Mapping
from typing import Any

from circuitsyn.devices.cards import Card
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError

SOLVED = ("heater_resistance", "thermal_resistance", "thermal_time", "crosstalk_side", "crosstalk_diagonal")
HEAT_WIDTH, LONGEST_PULSE = 0.1, 0.01  # of the time constant, as in the projected preset
STRONG_CROSSTALK, POOR_LUMP = 0.25, 0.15
DIGITS = 5


def base_card(card: Card | None) -> Card:
    """The card that a solution is laid over."""
    if card is None:
        return Card.from_preset(ThermalReRAM.name, "pande-projected")
    if card.device != ThermalReRAM.name:
        raise InputError(f"the card is of a {card.device}, which has no heater. Give a thermal-reram card.")
    return card


def thermal_card(figures: Mapping[str, float], source: Mapping[str, Any], base: Card | None) -> Card:
    base, figures = base_card(base), _rounded(figures)
    card = base.with_values({name: figures[name] for name in SOLVED}, "fitted")
    before, after = dict(base.to_device()), dict(card.to_device())
    drive = {
        "heater_voltage": before["heater_voltage"] * (_heating(before) / _heating(after)) ** 0.5,
        "heat_width": HEAT_WIDTH * after["thermal_time"],
    }
    longest = LONGEST_PULSE * after["thermal_time"]
    drive |= {name: longest for name in ("pulse_width", "read_width") if before[name] > longest}
    return card.with_values(_rounded(drive), "illustrative").replace(
        source={"command": "thermal", **source, "figures": figures, "base": base.source}
    )


def card_warnings(card: Card, base: Card) -> list[str]:
    """Where the card asks more of the lumped model or of the ReRAM than is known to hold."""
    figures, warnings = card.source["figures"], []
    before, after = (dict(one.to_device())["pulse_width"] for one in (base, card))
    if after < before:
        warnings.append(
            f"the write pulse is cut from {before:.3g} s to {after:.3g} s, so that it ends before the cell "
            "cools. The card assumes that it still does what the longer one did."
        )
    if figures["crosstalk_side"] > STRONG_CROSSTALK:
        warnings.append(
            f"a side neighbour gets {figures['crosstalk_side']:.0%} of a cell's steady rise, so cells hardly "
            "keep separate eligibilities, and heat reaches past the eight neighbours that the card has. "
            "A wider pitch lowers it."
        )
    if figures["lumped_error"] > POOR_LUMP:
        warnings.append(
            f"one RC misses the ReRAM's step response by up to {figures['lumped_error']:.0%} of its height."
        )
    return warnings


def _heating(p: Mapping[str, float]) -> float:
    """The steady rise for each squared volt on the heaters, inside an array whose every heater is on."""
    neighbours = 4 * (p["crosstalk_side"] + p["crosstalk_diagonal"])
    return p["thermal_resistance"] * (1 + neighbours) / p["heater_resistance"]


def _rounded(values: Mapping[str, float]) -> dict[str, float]:
    return {name: float(f"{value:.{DIGITS}g}") for name, value in values.items()}
