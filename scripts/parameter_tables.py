"""Rewrite the Parameters section, the last of each page in docs/devices, from the source."""

from pathlib import Path

from circuitsyn.devices.registry import BUILT_IN

HEADING = "## Parameters\n"

for name, kind in BUILT_IN.items():
    default, *others = kind.presets
    columns = {preset: kind.preset_values(preset) for preset in kind.presets}
    lines = [
        "| Name | Unit | " + " | ".join(f"`{p}`" for p in columns) + " | Meaning |",
        "|---" * (len(columns) + 3) + "|",
    ]
    for key, field in kind.model_fields.items():
        shown = [p == default or columns[p][key] != columns[default][key] for p in columns]
        cells = [
            "{:.6g}, {}".format(*values[key]) * show
            for values, show in zip(columns.values(), shown, strict=True)
        ]
        lines.append(f"| `{key}` | {kind.unit_of(key)} | {' | '.join(cells)} | {field.description} |")
    note = "The first preset is the default. An empty cell has its value.\n\n" if others else ""
    page = Path(__file__).parents[1] / "docs" / "devices" / f"{name}.md"
    text = page.read_text(encoding="utf-8").partition(HEADING)[0]
    page.write_text(f"{text}{HEADING}\n{note}" + "\n".join(lines) + "\n", encoding="utf-8")
