"""Release 0.1.0 had other defaults. A run that it began goes on with those."""

from typing import Any

from circuitsyn.devices.cards import Card
from circuitsyn.learning.speech.settings import Settings

FIRST_RELEASE = "0.1.0"  # opens every digest, and wrote the checkpoints that name no release
# Settings that it lacked, at the values that do what it did. These values stay out of a digest.
ADDED: dict[str, Any] = {
    "dataframe": None,
    "full_frames": None,
    "reset_every": None,
    "layout": "interleaved",
    "pair_correlation": 0.0,
    "trim_at": None,
}
DEFAULTS: dict[str, Any] = {"epochs": 6, "readout_time": 10.0, "weight_limit": 8.0, "coefficient": "reram"}
AMPLITUDES = {"set_voltage": 0.85, "reset_voltage": 1.05}
PRESETS = {"pande-projected": AMPLITUDES, "pande-eprop": AMPLITUDES | {"heater_voltage": 1.5}}
NOTE = (
    f"The checkpoints in this folder were begun by circuitsyn {FIRST_RELEASE}, so the run has kept that "
    "release's "
    "defaults, which suit short words only. Use a new folder for the present ones."
)


def as_first_released(settings: Settings, card: Card) -> tuple[Settings, Card]:
    """What the same command meant to that release."""
    given = {name: getattr(settings, name) for name in settings.model_fields_set}
    for preset, values in PRESETS.items():
        if card == Card.from_preset(card.device, preset):
            card = card.with_values(values, "illustrative")
    return Settings(**ADDED | DEFAULTS | given), card
