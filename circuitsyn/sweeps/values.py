"""The values that a sweep gives a key: a grid's, a distribution's, and the limits that decide yield."""

import json
import math
import operator
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from circuitsyn.errors import InputError
from circuitsyn.parsing import parse_toml
from circuitsyn.records import Number, Record, Whole

MAX_POINTS = 100_000
COMPARISONS = {"<=": operator.le, ">=": operator.ge, "<": operator.lt, ">": operator.gt}


def flattened(
    table: Mapping[str, Any], marker: str | None = None, path: str = ""
) -> Iterator[tuple[str, Any]]:
    """Dotted keys and their values. A table that has the key `marker` is a value itself."""
    for key, value in table.items():
        if isinstance(value, Mapping) and value and marker not in value:
            yield from flattened(value, marker, f"{path}{key}.")
        else:
            yield f"{path}{key}", value


def as_json(value: Any) -> Any:
    """`value` in JSON's own types, so that it can be stored and compared."""

    def listed(item: Any) -> Any:
        return list(item) if isinstance(item, range) else item.tolist()

    try:
        return json.loads(json.dumps(value, default=listed, allow_nan=False))
    except (AttributeError, TypeError, ValueError, RecursionError):
        raise InputError(f"{value!r:.60} cannot be swept. Give finite numbers, text or lists.") from None


def from_text(text: str) -> Any:
    """A value typed on the command line: as TOML reads it, or else a number or the text itself."""
    try:
        return parse_toml(f"value = {text}", "value")["value"]
    except InputError:
        try:
            return text if re.fullmatch(r"0\d+", text) else float(text)  # 0110 is a pattern of bits
        except ValueError:
            return text


class Span(Record):
    low: Number
    high: Number
    points: Whole = Field(ge=2, le=MAX_POINTS)
    log: bool = False

    def values(self, whole: bool) -> list[Any]:
        if self.log and min(self.low, self.high) <= 0:
            raise InputError("a logarithmic span needs low and high above 0.")
        spaced = (np.geomspace if self.log else np.linspace)(self.low, self.high, self.points)
        values = [float(f"{value:.12g}") for value in spaced]
        return [int(v) for v in values] if whole and all(v.is_integer() for v in values) else values


def _axis_from_text(text: str) -> Any:
    parts = [from_text(part.strip()) for part in text.split(":")]
    if len(parts) > 1 and isinstance(parts[0], int | float):
        if len(parts) < 3 or parts[3:] not in ([], ["log"]):
            raise InputError(f'"{text}" is no span. Write LOW:HIGH:POINTS, or LOW:HIGH:POINTS:log.')
        return dict(zip(("low", "high", "points"), parts, strict=False)) | {"log": len(parts) > 3}
    listed = from_text(f"[{text}]")
    return listed if isinstance(listed, list) else [from_text(part.strip()) for part in text.split(",")]


def axis(given: Any) -> list[Any]:
    """A grid's values, from a list, { low, high, points, log }, or the text of --vary."""
    given = _axis_from_text(given) if isinstance(given, str) else as_json(given)
    if isinstance(given, dict):
        given = Span(**given).values(whole=type(given.get("low")) is type(given.get("high")) is int)
    if not isinstance(given, list) or not given:
        raise InputError("give a list of values, or { low, high, points }.")
    values = as_json(given)
    if len({json.dumps(value) for value in values}) < len(values):
        raise InputError("a value is there twice. Keep one, and use samples for repeats.")
    return values


class Distribution(Record):
    """normal: mean, sigma. lognormal: median, and sigma of its natural logarithm. The others: low, high."""

    distribution: Literal["normal", "lognormal", "uniform", "loguniform"]
    mean: Number | None = None
    median: Number | None = None
    sigma: Number | None = Field(None, ge=0)
    low: Number | None = None
    high: Number | None = None

    @property
    def _needs(self) -> tuple[str, str]:
        spread = {"normal": ("mean", "sigma"), "lognormal": ("median", "sigma")}
        return spread.get(self.distribution, ("low", "high"))

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if {name for name, value in self if isinstance(value, float)} != set(self._needs):
            raise InputError(f"a {self.distribution} distribution takes {' and '.join(self._needs)}.")
        first, second = (getattr(self, name) for name in self._needs)
        if self.distribution.startswith("log") and first <= 0:
            raise InputError(f"{self._needs[0]} must be above 0.")
        if self.low is not None and not 0 < second - first < math.inf:
            raise InputError("low must be under high.")
        return self

    def draw(self, rng: np.random.Generator) -> float:
        first, second = (getattr(self, name) for name in self._needs)
        if self.distribution == "normal":
            return float(rng.normal(first, second))
        if self.distribution == "lognormal":
            return float(rng.lognormal(np.log(first), second))
        if self.distribution == "uniform":
            return float(rng.uniform(first, second))
        return float(np.exp(rng.uniform(np.log(first), np.log(second))))


@dataclass(frozen=True)
class Limit:
    metric: str
    comparison: str
    value: float

    @classmethod
    def from_text(cls, text: str) -> Self:
        found = re.fullmatch(r"([^<>=]+)([<>]=?)([^<>=]+)", text)
        value = from_text(found[3].strip()) if found else None
        if not found or type(value) not in (int, float) or not abs(value) < 1e300:  # type: ignore[arg-type]
            raise InputError(f'"{text}" is no limit. Write one such as "read_error <= 0.05".')
        return cls(found[1].strip(), found[2], float(value))  # type: ignore[arg-type]

    def met_by(self, value: Any) -> Any:
        """False for NaN, which stands for a run without this metric."""
        return COMPARISONS[self.comparison](value, self.value)

    def __str__(self) -> str:
        return f"{self.metric} {self.comparison} {self.value:g}"
