"""`circuitsyn inspect`: what a lab file holds, and what a fit would take from it."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from circuitsyn.cli import reading
from circuitsyn.cli.console import JsonFlag, assignments, print_json, print_table
from circuitsyn.errors import InputError
from circuitsyn.files import check_present

EXAMPLES = (
    "circuitsyn inspect idvg.mdm",
    "circuitsyn inspect idvg.mdm --where vb=0 --where vd=0.1",
    "circuitsyn inspect run3.csv --decimal comma --unit I=nA --json",
)
_MOST_COLUMNS = 30
_MOST_GROUPS = 8


def command(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="An instrument's export, a workbook or a CSV file.")
    ],
    x: reading.XOption = None,
    y: reading.YOption = None,
    where: reading.WhereOption = None,
    read_voltage: reading.ReadVoltageOption = None,
    table: reading.TableOption = None,
    unit: reading.UnitOption = None,
    decimal: reading.DecimalOption = None,
    delimiter: reading.DelimiterOption = None,
    encoding: reading.EncodingOption = None,
    names: reading.NamesOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Show what a lab file measured: its tables, columns, units and sweeps, and their roles in each fit."""
    selection = assignments(where, "--where")
    check_present(file)

    from circuitsyn.measurements import read_tables
    from circuitsyn.measurements.summary import summarise

    options = reading.read_options(
        table=table, unit=unit, decimal=decimal, delimiter=delimiter, encoding=encoding, names=names
    )
    summary = summarise(read_tables(file, options), x, y, selection, read_voltage)
    if as_json:
        print_json(summary)
    else:
        _print_summary(file, summary)
    if "error" in summary:
        print(f"error: {summary['error']}", file=sys.stderr)
        raise typer.Exit(InputError.exit_status)


def _print_summary(file: Path, summary: dict[str, Any]) -> None:
    from circuitsyn.measurements.recognition import TAKES

    tables = summary["tables"]
    print(f"{file}: {summary['format']}, {len(tables)} table{'s' * (len(tables) > 1)}")
    groups: dict[tuple[str, ...], list[dict[str, Any]]] = {}
    for table in tables:
        groups.setdefault(tuple(table["columns"]), []).append(table)
    for group in list(groups.values())[:_MOST_GROUPS]:
        _print_group(group)
    if len(groups) > _MOST_GROUPS:
        print(f"\n{len(groups) - _MOST_GROUPS} more layouts are not shown: use --table or --json.")
    print()
    measured = {table["measurement"] for table in tables} - {"unknown"}
    suited = {
        kind: fit for kind, fit in summary["fits"].items() if not measured or measured & set(TAKES[kind])
    }
    if suited:
        print_table(("fit", "curves", "roles"), (_fit_row(kind, fit) for kind, fit in suited.items()))
    for warning in summary["warnings"][:10]:
        print(f"warning: {warning}", file=sys.stderr)


def _print_group(group: list[dict[str, Any]]) -> None:
    """Tables with the same columns are shown as one."""
    from circuitsyn.measurements.recognition import MEASUREMENTS
    from circuitsyn.measurements.table import listing

    first, rows = group[0], sorted({table["rows"] for table in group})
    count = f"{rows[0]} to {rows[-1]}" if len(rows) > 1 else rows[0]
    names = (
        first["name"] if len(group) == 1 else f"{first['name']} … {group[-1]['name']} ({len(group)} tables)"
    )
    print(f"\n{names}: {count} rows" + (f", sweeping {first['swept']}" if first["swept"] else ""))
    for name, why in {table["measurement"]: table["evidence"] for table in group}.items():
        print(
            f"measurement: {name}, " + (f"as {why}" if name == "unknown" else f"{MEASUREMENTS[name]}: {why}")
        )
    lines = []
    for number, name in enumerate(first["columns"][:_MOST_COLUMNS]):
        ends = [end for table in group for end in table["ranges"][number] or ()]
        span = f"{min(ends):.6g} to {max(ends):.6g}" if ends else ""
        missing = sum(table["missing"][number] for table in group)
        lines.append(
            (number + 1, name, first["quantities"][number] or "", first["units"][number], span, missing or "")
        )
    print_table(("", "column", "holds", "written in", "range (SI)", "empty"), lines)
    if len(first["columns"]) > _MOST_COLUMNS:
        print(f"and {len(first['columns']) - _MOST_COLUMNS} more columns")
    levels: dict[str, dict[object, None]] = {}
    for table in group:
        for name, value in table["constants"].items():
            levels.setdefault(name, {})[value] = None
        for name, values in table["sweeps"].items():
            levels.setdefault(name, {}).update(dict.fromkeys(values))
    steady = [f"{name}={listing(list(values))}" for name, values in levels.items() if len(values) == 1]
    for name, values in levels.items():
        if len(values) > 1:
            print(f"  {name} takes {len(values)} values: {listing(list(values), 8)}")
    if steady:
        print(f"  constants: {listing(steady)}")


def _fit_row(kind: str, fit: dict[str, Any]) -> tuple[object, ...]:
    from circuitsyn.measurements.table import listing

    if "reason" in fit:
        return kind, "none", fit["reason"]
    return (
        kind,
        fit["curves"],
        "; ".join(f"{role} = {listing(names, 3)}" for role, names in fit["roles"].items()),
    )
