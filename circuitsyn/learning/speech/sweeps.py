"""The sweeps of Pande et al., figures 11 and 14: the settings at each of their points."""

from collections.abc import Mapping
from pathlib import Path
from typing import NamedTuple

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


def _crosstalk_of(path: str) -> tuple[float, float]:
    with located("cards"):
        device = find_card(path).to_device()
        if not isinstance(device, ThermalReRAM):
            raise InputError(f"{path} is of {device.name} cells. Give a card of `circuitsyn thermal`.")
    return device.crosstalk()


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
        shares += [(_crosstalk_of(path), Path(path).stem) for path in settings.cards]
        points += [
            Point(sweep, pair[0], settings.replace(crosstalk=pair), card) for pair, card in sorted(shares)
        ]
    return points
