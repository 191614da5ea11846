"""The ways in which a design file gives a value for each cell."""

from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError, located
from circuitsyn.records import Number, Record, Whole


class Uniform(Record):
    low: Number
    high: Number
    seed: Whole = 0


def matrix(name: str, given: Any, shape: tuple[int, int] | None, folder: Path) -> Array:
    """One number, rows of numbers, the name of a table file, or { low, high, seed } for random values."""
    if isinstance(given, str):
        with located(name):
            given = _from_file(folder / given)
    if isinstance(given, dict) and shape:
        with located(name):
            span = Uniform(**given)
            checks.number("high", span.high, span.low)
            return np.random.default_rng(checks.whole("seed", span.seed)).uniform(span.low, span.high, shape)
    if shape:
        return checks.shaped(name, given, shape)
    if isinstance(given, dict) or checks.numbers(name, given).ndim != 2:
        raise InputError(f"{name} is no matrix, so the array's size is unknown. Add rows and columns.")
    return checks.numbers(name, given)


def _from_file(path: Path) -> Array:
    from circuitsyn.measurements import read_tables

    table, *others = read_tables(path)
    if others:
        raise InputError(f"{path} holds {len(others) + 1} tables. Keep one, with a line for each row.")
    for column in table.columns:
        if column.fault:
            raise InputError(column.fault)
        for line in table.lines[np.isnan(column.values)][:1]:
            raise InputError(f'{path}, line {line}, column "{column.name}": there is no number. Fill it in.')
    return np.column_stack([column.values for column in table.columns])
