"""From tables to the curves that a fit takes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import numpy as np

from circuitsyn.errors import InputError, unknown
from circuitsyn.measurements import cycling, retention, trains
from circuitsyn.measurements.chooser import Cast, Choice, Chooser
from circuitsyn.measurements.names import operation_of, quantity_of, words
from circuitsyn.measurements.numbers import setting_value
from circuitsyn.measurements.parts import Part, parts_of
from circuitsyn.measurements.roles import KINDS, cast_columns, check_cast, temperature_of
from circuitsyn.measurements.selection import (
    Where,
    identity_of,
    readback_noise,
    sweeps,
    traces_in_rows,
    unbroken,
)
from circuitsyn.measurements.table import Column, Constants, Table
from circuitsyn.measurements.units import ARBITRARY, SURELY_KELVIN

LARGEST_IN_SI = 0.2  # no cell passes as many amperes, or has as many siemens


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
    return curves_in(parts_of(tables, x, y, where), kind, read_voltage)


def curves_in(
    parts: Sequence[Part], kind: str, read_voltage: float | None, with_temperature: bool = False
) -> list[Curve]:
    if read_voltage is not None and not (np.isfinite(read_voltage) and read_voltage):
        raise InputError(f"--read-voltage {read_voltage}: give a finite voltage other than 0.")
    curves: list[Curve] = []
    refusals: list[InputError] = []
    for part in parts:
        try:
            if kind == "retention":
                curves += _retention_curves(part, read_voltage)
                continue
            table, casts = _cast(part, kind)
            if with_temperature:
                casts = [cast | temperature_of(Chooser(table), cast) for cast in casts]
        except InputError as error:
            if any(column.fault and column.fault in str(error) for column in part.table.columns):
                raise
            refusals.append(error)  # a summary sheet, or another test in the same export
            continue
        for own, cast in _parts(table, casts):
            curves += _curves(own, kind, cast, len(casts) > 1, read_voltage)
    if not curves:
        raise (
            refusals[0]
            if refusals
            else InputError(
                f"{parts[0].table.source}: no row has all the values that {kind} needs. Check --x and --y."
            )
        )
    if refusals:
        note = f"Left out {len(refusals)} of the tables. {refusals[0]}"
        curves[0] = replace(curves[0], notes=(*curves[0].notes, note))
    return curves


def _cast(part: Part, kind: str) -> tuple[Table, list[Cast]]:
    if kind == "iv-loop" and (levels := cycling.levels_by_cycle(part)):
        return levels, [{column.name: column for column in levels.columns if column.name in cycling.ROLES}]
    if kind == "pulses":
        part = trains.one_reading_a_row(part)
    return part.table, cast_columns(part.table, kind, part.x, part.y)


def _parts(table: Table, casts: Sequence[Cast]) -> list[tuple[Table, Cast]]:
    """Each cast with its own columns and those that play no role."""
    trains = [cast["conductance"] for cast in casts if list(cast) == ["conductance"]]
    if traces := traces_in_rows(table, trains):
        return [(trace, {"conductance": trace.columns[0]}) for trace in traces]
    played = {column for cast in casts for column in cast.values()}
    context = [column for column in table.columns if column not in played]
    return [(replace(table, columns=[*cast.values(), *context]), cast) for cast in casts]


def _curves(
    table: Table, kind: str, cast: Cast, one_of_several: bool, read_voltage: float | None
) -> list[Curve]:
    notes = list(table.notes)
    if "cycle" in cast:
        return _cycle_curves(table, cast, read_voltage)
    values = _values(table, cast, read_voltage, notes, kind == "pulses")
    ordinate = next(cast[role] for role in ("current", "conductance", "voltage", "g0") if role in cast)
    used = [column for role, column in cast.items() if role != "temperature" or "g0" in cast]
    along = None if "g0" in cast else cast.get(KINDS[kind][0]) or cast.get("pulse")
    parts = sweeps(table, used, along)
    if kind == "pulses":
        parts = [piece for rows in parts for piece in unbroken(rows)]
    curves = []
    for number, rows in enumerate(parts, 1):
        constants = _constants(table, rows, used, ordinate)
        name = table.name + f": {ordinate.name}" * one_of_several + f": curve {number}" * (len(parts) > 1)
        if one_of_several:
            constants["column"] = ordinate.name
        own = {role: array[rows] for role, array in values.items()}
        if own.keys() & {"conductance", "level"}:
            own.setdefault("pulse", np.arange(len(rows), dtype=float))
        complete = np.logical_and.reduce([np.isfinite(array) for array in own.values()])
        if not complete.any():
            continue
        gaps = _gap_note(table, rows, complete, one_of_several or "step" in table.constants)
        own, lines = {role: array[complete] for role, array in own.items()}, table.lines[rows][complete]
        if (
            kind == "pulses"
            and "read_voltage" in cast
            and (volts := _steady_value(cast["read_voltage"], rows))
        ):
            constants["read_voltage"] = volts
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


def _retention_curves(part: Part, read_voltage: float | None) -> list[Curve]:
    table, casts, keys = retention.retention_casts(part)
    curves, everything = [], np.arange(table.rows)
    context = replace(table, columns=[])
    for cast in casts:
        check_cast(Chooser(table), cast, "time")
        notes, reading = list(table.notes), cast.get("conductance") or cast["threshold"]
        values = _values(table, cast, read_voltage, notes)
        complete = np.logical_and.reduce([np.isfinite(array) for array in values.values()])
        if not complete.any():
            continue
        notes += _gap_note(table, everything, complete, len(casts) > 1)
        values, constants = (
            {role: array[complete] for role, array in values.items()},
            _constants(context, everything, [], reading),
        )
        stated = retention.kelvin_of_cast(table, reading, constants.get("temperature"))
        kelvin = retention.merged_kelvin(values.pop("temperature", np.full(complete.sum(), stated or 0.0)))
        values["cell"], kelvin = retention.cells_of(table, keys, values["time"], kelvin, complete)
        values |= {"temperature": kelvin} if kelvin.any() else {}
        columns = {role: column.name for role, column in cast.items()} | {
            f"cell {c.name}": c.name for c in keys
        }
        if table is not part.table:
            columns |= {f"at {c.name}": c.name for c in retention.columns_in_time(part.chooser)}
        name = reading.name if len(casts) > 1 else table.name
        curves.append(
            Curve(
                name,
                table.source,
                values,
                columns,
                constants,
                table.lines[complete],
                table.line_word,
                tuple(notes),
            )
        )
    return curves


def _cycle_curves(table: Table, cast: Cast, read_voltage: float | None) -> list[Curve]:
    """A curve for each quantity of an endurance table, since a cycle may lack some."""
    curves, cycle = [], cast["cycle"]
    for role, column in cast.items():
        if column is not cycle:
            notes, read = list(table.notes), {"voltage" if role[0] == "v" else "conductance": column}
            (values,) = _values(table, read, read_voltage, notes).values()
            known = np.isfinite(values) & np.isfinite(cycle.values)
            own = {"cycle": cycle.values[known], role: values[known]}
            notes += _gap_note(table, np.arange(table.rows), known, False)
            about = (table.constants, table.lines[known], table.line_word, tuple(notes))
            curves.append(Curve(table.name, table.source, own, {role: column.title}, *about))
    return curves


def _values(
    table: Table, cast: Cast, read_voltage: float | None, notes: list[str], takes_levels: bool = False
) -> dict[str, np.ndarray]:
    """With `takes_levels`, readings on a scale of their own come as the role `level`."""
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
            largest = np.fmax.reduce(np.abs(column.values))
            too_large = not column.unit and column.quantity != "resistance" and largest >= LARGEST_IN_SI
            if takes_levels and (too_large or column.quantity == ARBITRARY):
                values["level"] = values.pop(role)
                continue
            if column.quantity == ARBITRARY or (not column.quantity and largest >= 1):
                mend = "Give its unit with --unit, or choose the columns with --x and --y."
                raise InputError(f'{table.source}: "{column.name}" is too large to be in siemens. {mend}')
            if column.quantity == "resistance":
                values[role] = 1 / column.values
            elif column.quantity == "current" or (read_voltage and not column.quantity):
                if read_voltage is None and reads is None:
                    reads = stated_read_voltage(table.constants)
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


def stated_read_voltage(constants: Constants) -> Any:
    """The value of a constant such as `Vread = 0.1 V`, or None."""
    names = ("vread", "readv", "readvoltage", "readbias", "vd", "vds")
    by_name = {"".join(words(key)): value for key, value in constants.items() if isinstance(value, float)}
    return next((by_name[name] for name in names if by_name.get(name)), None)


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
        if word in ("device", "dev", "cell", "dut", "cycle") and number.isdecimal():
            constants.setdefault("cycle" if word == "cycle" else "device", float(number))
    stated = operation_of(str(constants.pop("operation", "")))
    if operation := stated or operation_of(ordinate.name) or operation_of(table.name):
        constants["operation"] = operation
    if isinstance(volts := setting_value(ordinate.title, "voltage"), float) and ordinate.title.endswith("V"):
        constants["amplitude"] = volts  # a column for each amplitude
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
