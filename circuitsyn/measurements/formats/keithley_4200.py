"""What the Settings sheet of a Keithley 4200 workbook says about its data sheets."""

from dataclasses import replace

from circuitsyn.measurements.document import Document
from circuitsyn.measurements.names import STEP
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.table import Table

NAME = "Keithley 4200 workbook"
Settings = dict[str, dict[str, list[str]]]
"""By run, then by the row's label: one cell for each terminal."""


def take_settings(sheets: dict[str, Document]) -> Settings:
    """Remove the Settings sheet, if the 4200 wrote one, and return its content."""
    name = next((name for name in sheets if name.lower() == "settings"), None)
    if name is None or not any(
        label in sheets[name].head.lower() for label in ("test name", "device terminal")
    ):
        return {}
    sheet = sheets.pop(name)
    runs: Settings = {"data": {}}
    run = "data"
    for index in range(len(sheet.lines)):
        label, *cells = sheet.split(index, "\t")
        label = label.lower()
        if label.startswith(("run", "append")) and not any(cells):
            run = label.replace(" ", "")
        runs.setdefault(run, {}).setdefault(label, cells)
    return runs


def with_settings(table: Table, settings: Settings) -> Table:
    """Add the swept terminal, the steady biases and the compliance of each current."""
    run = settings.get(table.name.lower().replace(" ", ""), {})
    constants, swept, limits = dict(table.constants), None, {}
    labels = ("name", "forcing function" if "forcing function" in run else "operation mode", "compliance")
    for position, (name, function, limit) in enumerate(
        zip(*(run.get(key, []) for key in labels), strict=False)
    ):
        function = function.lower()
        level = setting_value(
            "".join((run.get("start/level") or run.get("bias", []))[position : position + 1])
        )
        if "sweep" in function:
            swept = swept or name
        elif "bias" in function and isinstance(level, float):
            constants[name] = level
        if "voltage" in function and isinstance(amperes := setting_value(limit), float):
            limits[name.removesuffix("V") + "I"] = amperes
    columns = [replace(c, compliance=limits.get(STEP.sub(r"\1", c.name))) for c in table.columns]
    return replace(table, columns=columns, constants=constants, swept=swept, format=NAME)
