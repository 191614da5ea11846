"""How devices and cards show themselves."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

from circuitsyn.plotting.display import Draw, quantity

MOST_SHOWN = 6
HEADER = ("parameter", "value", "origin", "meaning")


def short_form(device: Any) -> str:
    """The call that makes it, as far as it differs from the defaults."""
    fields = type(device).model_fields
    changed = [f"{name}={value:.6g}" for name, value in device if value != fields[name].default]
    more = [f"and {len(changed) - MOST_SHOWN} more"] * (len(changed) > MOST_SHOWN)
    return f"{type(device).__name__}({', '.join([*changed[:MOST_SHOWN], *more])})"


def parameter_columns(device: Any, entries: Mapping[str, Any]) -> dict[str, list[Any]]:
    """`entries` are a card's. A value without one has its default's origin, or else was given."""
    usual, names = device.preset_values(), list(dict(device))
    origins = {name: usual[name][1] if value == usual[name][0] else "given" for name, value in device}
    return {
        "parameter": names,
        "value": [getattr(device, name) for name in names],
        "stderr": [getattr(entries.get(name), "stderr", None) or float("nan") for name in names],
        "unit": [device.unit_of(name) for name in names],
        "origin": [entries[name].origin if name in entries else origins[name] for name in names],
        "meaning": [type(device).model_fields[name].description for name in names],
    }


def parameter_rows(columns: Mapping[str, list[Any]]) -> list[tuple[str, ...]]:
    """What was fitted or given comes first."""
    rows = [
        (
            name,
            quantity(value, unit, 4) + (f" ± {quantity(error, unit, 2)}" if error > 0 else ""),
            origin,
            meaning,
        )
        for name, value, error, unit, origin, meaning in zip(*columns.values(), strict=True)
    ]
    return sorted(rows, key=lambda row: row[2] not in ("fitted", "given"))


def panels_of(device: Any) -> Sequence[Draw]:
    from circuitsyn.devices.plots import draw_iv, draw_pulses

    return [partial(draw, device) for draw in (draw_iv, draw_pulses)[: 1 + bool(device.operations())]]
