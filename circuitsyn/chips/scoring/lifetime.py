"""What a chip scores after storage and at other temperatures, with its gains as they are and recalibrated."""

from collections.abc import Callable
from typing import Any

from circuitsyn.arrays.ageing import ages_by_its_laws, follows_temperature
from circuitsyn.chips import exposure
from circuitsyn.chips.chip import Chip
from circuitsyn.chips.layer import Layer, part_of
from circuitsyn.devices.laws import ZERO_CELSIUS

TIMES = {"1 h": 3600.0, "1 day": 86400.0, "1 month": 2.63e6, "1 year": 3.156e7, "10 years": 3.156e8}
STORED_AT, READ_AT = (85.0, 125.0), (-40.0, 0.0, 55.0, 85.0, 125.0)  # °C, beside the chip's own
MOST_CELLS = 1_000_000  # for which it is done unasked: each point solves every tile again
Row = dict[str, Any]


def _ages(chip: Chip) -> bool:
    return bool(chip.device.fitted_drift()) or ages_by_its_laws(
        part_of(chip.layers[0].cells, (slice(8), slice(8)))
    )


def has_a_lifetime(chip: Chip) -> bool:
    return _ages(chip) or follows_temperature(chip.device)


def lifetime_rows(chip: Chip, score: Callable[[list[Layer]], Row]) -> list[Row]:
    """`stored_at` and `read_at` are in kelvin. `measured` is false where a fitted drift is extrapolated."""
    cells, drift = chip.layers[0].cells.device, chip.device.fitted_drift()
    own = cells.given_temperature() or cells.own_temperature()

    def row(
        layers: list[Layer], seconds: float, stored_at: float, read_at: float, measured: bool = True
    ) -> Row:
        plain, mended = score(layers), score([exposure.recalibrated(layer) for layer in layers])
        scores = {
            f"{prefix}{key}": found[key]
            for prefix, found in (("", plain), ("recalibrated_", mended))
            for key in ("accuracy", "output_error")
        }
        return {"seconds": seconds, "stored_at": stored_at, "read_at": read_at, "measured": measured} | scores

    rows = [row(list(chip.layers), 0.0, own, own)]
    if drift:
        hotter = sorted({table.temperature for table in drift.tables if table.temperature > own + 5})
        hotter = sorted({*hotter[:1], *hotter[-1:]})
    else:
        hotter = [
            c + ZERO_CELSIUS for c in STORED_AT if follows_temperature(cells) and c + ZERO_CELSIUS > own + 5
        ]
    for kelvin in (own, *hotter) if _ages(chip) else ():
        for seconds in TIMES.values():
            layers = [exposure.aged(layer, seconds, kelvin)[0] for layer in chip.layers]
            rows.append(
                row(layers, seconds, kelvin, own, not (drift and drift.doubts(None, seconds, kelvin)))
            )
    for kelvin in (c + ZERO_CELSIUS for c in READ_AT if follows_temperature(cells)):
        if abs(kelvin - own) > 1:
            rows.append(
                row([exposure.at_temperature(layer, kelvin) for layer in chip.layers], 0.0, own, kelvin)
            )
    return rows
