"""The sweeps of Pande et al., figures 11 and 14: the settings at each of their points."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from circuitsyn.devices.cards import find_card
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError, located
from circuitsyn.learning.speech.settings import Settings

VALUES: Mapping[str, tuple[float, ...]] = {
    "states": (16, 64, 200, 1024, 4096),
    "thermal_time": (30e-9, 100e-9, 300e-9, 1e-6, 10e-6),
    "crosstalk": (0.0, 0.1, 0.3),
    "device_spread": (0.03, 0.1, 0.3, 1.0),
    "cycle_spread": (0.3, 1.0),
    "alpha": (1e-5, 1e-4, 4e-4, 1e-3),
}


class Point(NamedTuple):
    """`card` names the file that the value came from, if any."""

    sweep: str
    value: float
    settings: Settings
    card: str = ""


def _crosstalk_of(path: str, coefficient: str) -> list[tuple[tuple[float, float], str]]:
    """Side and diagonal shares, each pair with its label."""
    with located("cards"):
        card = find_card(path)
        if not isinstance(device := card.to_device(), ThermalReRAM):
            raise InputError(f"{path} is of {device.name} cells. Give a card of `circuitsyn thermal`.")
        found = [(device.crosstalk(), Path(path).stem)] * (coefficient != "heater")
        figures = card.source.get("figures")
        shares: list[Any] = (
            [figures.get(f"coupling_{way}") for way in ("side", "diagonal")]
            if isinstance(figures, dict)
            else [None]
        )
        if coefficient != "reram" and all(isinstance(share, float) for share in shares):
            found.append(((shares[0], shares[1]), f"{Path(path).stem}, over the heater's rise"))
        if not found:
            raise InputError(f"{path} has no coupling to the heater. Give a card of `circuitsyn thermal`.")
    return found


def sweep_points(settings: Settings) -> list[Point]:
    if settings.cards and "crosstalk" not in settings.sweeps:
        raise InputError("cards are points of the crosstalk sweep. Add --set sweeps=crosstalk, or drop them.")
    points = []
    for sweep in dict.fromkeys(settings.sweeps):
        if sweep != "crosstalk":
            points += [Point(sweep, value, settings.replace(**{sweep: value})) for value in VALUES[sweep]]
            continue
        # A diagonal neighbour is two side steps away.
        shares = [((side, side**2), "") for side in VALUES[sweep]]
        shares += [found for path in settings.cards for found in _crosstalk_of(path, settings.coefficient)]
        points += [
            Point(sweep, pair[0], settings.replace(crosstalk=pair), card) for pair, card in sorted(shares)
        ]
    return points
