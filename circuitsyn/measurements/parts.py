"""The tables that the user's options pick from a file, each with its own share of --x and --y."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

from circuitsyn.errors import InputError
from circuitsyn.measurements.chooser import Choice, Chooser
from circuitsyn.measurements.selection import Where, select, side_by_side
from circuitsyn.measurements.table import Column, Table


@dataclass(frozen=True, eq=False)
class Part:
    table: Table
    x: Choice = None
    y: Choice = None

    @cached_property
    def chooser(self) -> Chooser:
        return Chooser(self.table)

    def given(self) -> tuple[list[Column], list[Column]]:
        return self.chooser.given(self.x, "--x"), self.chooser.given(self.y, "--y")


def parts_of(
    tables: Sequence[Table], x: Choice = None, y: Choice = None, where: Where | None = None
) -> list[Part]:
    """A part for each table, or for each step where steps lie side by side."""
    if not tables:
        raise InputError("there are no tables to take curves from. Give at least one.")
    parts = [part for table in tables for part in _steps(table, x, y)]
    choices = {(part.table.source, part.table.name): (part.x, part.y) for part in parts}
    chosen = select([part.table for part in parts], {str(name): v for name, v in (where or {}).items()})
    return [Part(table, *choices[table.source, table.name]) for table in chosen]


def _steps(table: Table, x: Choice, y: Choice) -> list[Part]:
    steps = side_by_side(table)
    if len(steps) == 1:
        return [Part(table, x, y)]
    parts = [Part(step, _in_step(step, table, x), _in_step(step, table, y)) for step in steps]
    return [part for part in parts if "" not in (part.x, part.y)] or [Part(table, x, y)]


def _in_step(step: Table, whole: Table, choice: Choice) -> Choice:
    """Numbers and patterns count across the whole table, as in `inspect`. "" if none is in this step."""
    if choice is None:
        return None
    try:
        chosen = Chooser(whole).given(choice, "")
    except InputError:
        return choice  # a name that the steps share, such as DrainI
    numbers = (n for n, own in enumerate(step.columns, 1) if any(own.values is c.values for c in chosen))
    return ",".join(map(str, numbers))
