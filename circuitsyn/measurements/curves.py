"""From tables to the curves that a fit takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from circuitsyn.errors import InputError, unknown
from circuitsyn.measurements.names import operation_of, quantity_of, words
from circuitsyn.measurements.roles import KINDS, Cast, Choice, cast_columns
from circuitsyn.measurements.selection import (
    Where,
    identity_of,
    readback_noise,
    select,
    side_by_side,
    sweeps,
    traces_in_rows,
)
from circuitsyn.measurements.table import Column, Constants, Table
from circuitsyn.measurements.units import SURELY_KELVIN


@dataclass(frozen=True, eq=False)
class Curve:
    name: str
    source: str
    values: Mapping[str, np.ndarray]
    """By role: finite, in SI units."""
    columns: Mapping[str, str]
    """The name of the column that played each role."""
    constants: Constants
    lines: np.ndarray
    line_word: str = "line"
    notes: tuple[str, ...] = ()
    """What was assumed or left out."""

    def __getitem__(self, role: str) -> np.ndarray:
        return self.values[role]

    def __contains__(self, role: str) -> bool:
        return role in self.values

    def __len__(self) -> int:
        return len(self.lines)

    def place(self, row: int) -> str:
        return f"{self.source}, {self.line_word} {self.lines[row]}"


def find_curves(
    tables: Sequence[Table],
    kind: str,
    *,
    x: Choice = None,
    y: Choice = None,
    where: Where | None = None,
    read_voltage: float | None = None,
) -> list[Curve]:
    """The curves for a kind of fit. `read_voltage` turns read currents into conductances."""
    if kind not in KINDS:
        raise unknown("kind of fit", kind, KINDS)
    if not tables:
        raise InputError("there are no tables to take curves from. Give at least one.")
    if read_voltage is not None and not (np.isfinite(read_voltage) and read_voltage):
        raise InputError(f"--read-voltage {read_voltage}: give a finite voltage other than 0.")
    parts = [part for table in tables for part in _steps(table, x, y)]
    curves: list[Curve] = []
    refusals: list[InputError] = []
    for table in select(parts, where or {}):
        try:
            casts = cast_columns(table, kind, *(_in_step(table, tables, choice) for choice in (x, y)))
        except InputError as error:
            if any(column.fault for column in table.columns):
                raise
            refusals.append(error)  # a summary sheet, or another test in the same export
            continue
        for part, cast in _parts(table, casts):
            curves += _curves(part, kind, cast, len(casts) > 1, read_voltage)
    if not curves:
        raise (
            refusals[0]
            if refusals
            else InputError(
                f"{tables[0].source}: no row has all the values that {kind} needs. Check --x and --y."
            )
        )
    if refusals:
        note = f"Left out {len(refusals)} of the tables. {refusals[0]}"
        curves[0] = replace(curves[0], notes=(*curves[0].notes, note))
    return curves


def _parts(table: Table, casts: Sequence[Cast]) -> list[tuple[Table, Cast]]:
    """Each cast with its own columns and those that play no role."""
    trains = [cast["conductance"] for cast in casts if list(cast) == ["conductance"]]
    if traces := traces_in_rows(table, trains):
        return [(trace, {"conductance": trace.columns[0]}) for trace in traces]
    played = {column for cast in casts for column in cast.values()}
    context = [column for column in table.columns if column not in played]
    return [(replace(table, columns=[*cast.values(), *context]), cast) for cast in casts]


def _steps(table: Table, x: Choice, y: Choice) -> list[Table]:
    """The steps that lie side by side; only the one that --x or --y picks, if they pick one."""
    steps = side_by_side(table)
    for column in (
        table.find(choice)
        for choice in (x, y)
        if choice is not None and len(steps) > 1 and not _is_stem(steps, choice)
    ):
        if column:
            steps = [step for step in steps if any(c.values is column.values for c in step.columns)] or [
                table
            ]
    return steps


def _is_stem(steps: Sequence[Table], choice: Choice) -> bool:
    return str(choice).casefold() in (name.casefold() for name in steps[0].names)


def _in_step(step: Table, tables: Sequence[Table], choice: Choice) -> Choice:
    """A column's number counts across the whole sheet, not within one of its steps."""
    if choice is not None and "step" in step.constants and str(choice).isdecimal():
        whole = next((t for t in tables if step.name.startswith(f"{t.name}: step ")), None)
        if whole and (column := whole.find(choice)):
            return column.name
    return choice


def _curves(
    table: Table, kind: str, cast: Cast, one_of_several: bool, read_voltage: float | None
) -> list[Curve]:
    notes = list(table.notes)
    values = _values(table, cast, read_voltage, notes)
    ordinate = next(cast[role] for role in ("current", "conductance", "voltage", "g0") if role in cast)
    used = [column for role, column in cast.items() if role != "temperature" or "g0" in cast]
    along = None if "g0" in cast else cast.get(KINDS[kind][0]) or cast.get("pulse")
    parts = sweeps(table, used, along)
    curves = []
    for number, rows in enumerate(parts, 1):
        constants = _constants(table, rows, used, ordinate)
        name = table.name + f": {ordinate.name}" * one_of_several + f": curve {number}" * (len(parts) > 1)
        if one_of_several:
            constants["column"] = ordinate.name
        own = {role: array[rows] for role, array in values.items()}
        if "conductance" in own:
            own.setdefault("pulse", np.arange(len(rows), dtype=float))
        complete = np.logical_and.reduce([np.isfinite(array) for array in own.values()])
        if not complete.any():
            continue
        gaps = _gap_note(table, rows, complete, one_of_several or "step" in table.constants)
        own, lines = {role: array[complete] for role, array in own.items()}, table.lines[rows][complete]
        if kind == "reram-dg":
            own, lines = _pulse_changes(own, lines, constants, table)
        elif kind == "yflash-pulses":
            _guess_operation(own["conductance"], constants)
        columns = {role: column.name for role, column in cast.items()}
        if len(lines):
            curves.append(
                Curve(name, table.source, own, columns, constants, lines, table.line_word, (*notes, *gaps))
            )
    return curves


def _values(table: Table, cast: Cast, read_voltage: float | None, notes: list[str]) -> dict[str, np.ndarray]:
    values = {role: column.values for role, column in cast.items()}
    reads = values.pop("read_voltage", None)
    if bare := [
        role for role, c in cast.items() if not c.quantity and role in ("time", "voltage", "current")
    ]:
        taken = " and ".join(f'"{cast[role].name}" as the {role}' for role in bare)
        notes.append(f"{table.source}: took {taken}, in SI units. If not, give --x, --y or --unit.")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        for role in {"conductance", "g0", "g1"} & set(cast):
            column = cast[role]
            if not column.quantity and np.fmax.reduce(np.abs(column.values)) >= 1:
                mend = "Give its unit with --unit, or choose the columns with --x and --y."
                raise InputError(f'{table.source}: "{column.name}" is too large to be in siemens. {mend}')
            if column.quantity == "resistance":
                values[role] = 1 / column.values
            elif column.quantity == "current" or (read_voltage and not column.quantity):
                if read_voltage is None and reads is None:
                    raise InputError(
                        f'{table.source}: "{column.name}" is a current. Give its --read-voltage.'
                    )
                values[role] = column.values / (read_voltage or reads)
            elif not column.quantity:
                notes.append(
                    f"{table.source}: took the values as siemens. If not, give --unit or --read-voltage."
                )
        if "g1" in values:
            values["dg"] = values.pop("g1") - values["g0"]
        elif "relative_dg" in values:
            percent = any(mark in cast["relative_dg"].title.lower() for mark in ("%", "percent", "pct"))
            values["dg"] = values.pop("relative_dg") * values["g0"] / (100 if percent else 1)
        elif "dg" in values and read_voltage and not cast["dg"].quantity:
            values["dg"] = values["dg"] / read_voltage
    heat = cast.get("temperature")
    if heat and not heat.unit and np.fmin.reduce(heat.values) < SURELY_KELVIN:
        mend = f'Give --unit "{heat.name}=degC" or --unit "{heat.name}=K".'
        raise InputError(f'{table.source}: "{heat.name}" may be in °C or in kelvin. {mend}')
    return values


def _constants(
    table: Table, rows: np.ndarray, used: Sequence[Column], ordinate: Column
) -> dict[str, float | str]:
    constants = dict(table.constants)
    kelvins = [constants.pop("temperature", None)]
    for key, value in table.constants.items():
        if key.lower() in ("device", "cycle", "operation"):
            constants[key.lower()] = value
        elif quantity_of(key) == "temperature":
            kelvins.append(value)
    for column in table.columns:
        if column in used or (steady := _steady_value(column, rows)) is None:
            continue
        if column.name != "temperature":
            constants[column.name] = steady
        if identity := identity_of(column):
            constants[identity] = steady
        elif column.quantity == "temperature" and (column.unit or float(steady) >= SURELY_KELVIN):
            kelvins.insert(0, steady)
        elif "".join(words(column.name)).startswith(("pulsewidth", "tpulse", "tprog", "terase")):
            constants["pulse_width"] = steady
    if known := [kelvin for kelvin in kelvins if isinstance(kelvin, float)]:
        constants["temperature"] = known[0]
    # In a wide layout the heading says whose trace it is: `dev3_erase`, `cycle 100`.
    for word, number in pairwise(words(ordinate.name)):
        if word in ("device", "dev", "cell", "cycle") and number.isdecimal():
            constants.setdefault("cycle" if word == "cycle" else "device", float(number))
    stated = operation_of(str(constants.pop("operation", "")))
    if operation := stated or operation_of(ordinate.name) or operation_of(table.name):
        constants["operation"] = operation
    if ordinate.compliance:
        constants["compliance"] = abs(ordinate.compliance)
    return constants


def _steady_value(column: Column, rows: np.ndarray) -> float | str | None:
    if column.labels is not None:
        labels = set(column.labels[rows]) - {""}
        return labels.pop() if len(labels) == 1 else None
    values = column.values[rows]
    values = values[~np.isnan(values)]
    if not len(values) or not (column.quantity or identity_of(column) or np.ptp(values) == 0):
        return None
    slack = readback_noise(column) if np.ptp(values) else 0
    return float(f"{np.median(values):.7g}") if np.ptp(values) <= slack else None


def _gap_note(table: Table, rows: np.ndarray, complete: np.ndarray, ragged: bool) -> list[str]:
    """Rows without a value, other than those after the end of a ragged column."""
    end = np.flatnonzero(complete)[-1] if ragged else len(rows)
    gaps = np.flatnonzero(~complete[:end])
    if not len(gaps):
        return []
    count = "1 row" if len(gaps) == 1 else f"{len(gaps)} rows, from here on,"
    return [f"{table.place(rows[gaps[0]])}: left out {count} with an empty or overflowed cell."]


def _guess_operation(conductance: np.ndarray, constants: dict[str, float | str]) -> None:
    """Programming lowers a Y-flash cell's conductance and erasing raises it."""
    change = conductance[-1] - conductance[0]
    if abs(change) > 0.5 * np.ptp(conductance):
        constants.setdefault("operation", "program" if change < 0 else "erase")


def _pulse_changes(
    values: dict[str, np.ndarray], lines: np.ndarray, constants: dict[str, float | str], table: Table
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """G0 and ΔG of each pulse. In a ramp, a step across a missing reading is not one pulse's."""
    if "conductance" in values:
        conductance, steps = values.pop("conductance"), np.diff(values.pop("pulse"))
        single = steps == 1
        if len(steps) and not single.any():
            raise InputError(
                f"{table.source}: the readings are not one pulse apart. Choose the pulse number with --x."
            )
        values = {role: array[1:][single] for role, array in values.items()}
        values |= {"g0": conductance[:-1][single], "dg": np.diff(conductance)[single]}
        lines = lines[1:][single]
    if "temperature" not in values and isinstance(kelvin := constants.get("temperature"), float):
        values["temperature"] = np.full(len(lines), kelvin)
    return values, lines
