"""A description of a file's tables as plain data, for `circuitsyn inspect`."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from circuitsyn.errors import InputError
from circuitsyn.measurements.chooser import Choice
from circuitsyn.measurements.curves import find_curves
from circuitsyn.measurements.parts import parts_of
from circuitsyn.measurements.recognition import recognise
from circuitsyn.measurements.roles import KINDS
from circuitsyn.measurements.selection import Where, select, side_by_side, stepped_levels
from circuitsyn.measurements.table import Table

MOST_STEPS = 20


def summarise(
    tables: Sequence[Table], x: Choice, y: Choice, where: Where, read_voltage: float | None
) -> dict[str, Any]:
    """Has the key `error` if a column cannot be read, or if --x or --y suit no kind of fit."""
    shown = select([step for table in tables for step in side_by_side(table)], where) if where else tables
    fits: dict[str, dict[str, Any]] = {}
    for kind in KINDS:
        try:
            curves = find_curves(tables, kind, x=x, y=y, where=where, read_voltage=read_voltage)
        except InputError as error:
            reason = str(error).removeprefix(tables[0].source).lstrip(":, ")
            fits[kind] = {"curves": 0, "reason": reason.partition("; the file has")[0]}
            continue
        roles: dict[str, dict[str, None]] = {}
        for curve in curves:
            for role, name in curve.columns.items():
                roles.setdefault(role, {})[name] = None
        fits[kind] = {"curves": len(curves), "roles": {role: list(names) for role, names in roles.items()}}
    summary = {
        "format": tables[0].format,
        "tables": [_describe(table) | _measured(table, x, y) for table in shown],
        "fits": fits,
        "warnings": list(dict.fromkeys(note for table in shown for note in table.notes)),
    }
    faults = [column.fault for table in shown for column in table.columns if column.fault]
    if faults:
        summary["error"] = faults[0]
    elif (x, y, read_voltage) != (None, None, None) and not any(fit["curves"] for fit in fits.values()):
        summary["error"] = f"{tables[0].source}: {fits['fn-iv']['reason']}"
    return summary


def _measured(table: Table, x: Choice, y: Choice) -> dict[str, str]:
    """What the table measured; for steps side by side, what the first known one did."""
    found = [recognise(part) for part in parts_of([table], x, y)[:MOST_STEPS]]
    first = next((each for each in found if each.name != "unknown"), found[0])
    return {"measurement": first.name, "evidence": first.why}


def _describe(table: Table) -> dict[str, Any]:
    filled = [column.values[np.isfinite(column.values)] for column in table.columns]
    return {
        "name": table.name,
        "columns": table.names,
        "rows": table.rows,
        "units": [column.unit for column in table.columns],
        "quantities": ["text" if column.labels is not None else column.quantity for column in table.columns],
        "ranges": [[_rounded(v.min()), _rounded(v.max())] if len(v) else None for v in filled],
        "means": [_rounded(values.mean()) if len(values) else None for values in filled],
        "missing": [
            table.rows - len(values) if column.labels is None else int((column.labels == "").sum())
            for column, values in zip(table.columns, filled, strict=True)
        ],
        "constants": {k: v for k, v in table.constants.items() if isinstance(v, str) or np.isfinite(v)},
        "swept": table.swept,
        "sweeps": stepped_levels(table),
    }


def _rounded(value: float) -> float:
    return float(f"{value:.12g}")
