"""What a kind of fit is, and what it is given."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any, Literal

import numpy as np

from circuitsyn.devices.base import Origin
from circuitsyn.devices.cards import Card
from circuitsyn.devices.laws import Array
from circuitsyn.devices.population import Population
from circuitsyn.errors import InputError
from circuitsyn.fitting.estimates import Estimate, joint_errors, merged
from circuitsyn.fitting.result import Fit
from circuitsyn.measurements import Curve
from circuitsyn.records import Record


@dataclass(frozen=True)
class Job:
    """`base` already holds the device parameters that the user set; `given` names them."""

    curves: Sequence[Curve]
    base: Card
    settings: Any
    given: frozenset[str] = frozenset()
    range: tuple[float, float] | None = None
    robust: bool = True
    reference: Sequence[Curve] = ()
    measurement: str = "unknown"

    def error(self, message: str) -> InputError:
        sources = list(dict.fromkeys(curve.source for curve in self.curves))
        more = f" and {len(sources) - 1} more" if len(sources) > 1 else ""
        return InputError(f"{sources[0]}{more}: {message}")

    def reasons(self, x: Array) -> np.ndarray:
        """A reason for each point to be left out: so far, only that it is outside the range."""
        reasons = np.full(len(x), "", dtype=object)
        if self.range:
            slack = 1e-9 * np.abs(x)  # instruments write 2.8 as 2.8000000000000003
            reasons[(x + slack < self.range[0]) | (x - slack > self.range[1])] = "outside the given range"
        return reasons

    def card(
        self,
        fitted: Mapping[str, Estimate],
        adapted: Mapping[str, float] | None = None,
        population: Population | None = None,
        origins: Mapping[str, Origin] | None = None,
    ) -> Card:
        """The base with `fitted` parameters, and those `adapted` to the data unless the user set them.

        An adapted value counts as fitted, unless it is the base's own or `origins` says otherwise.
        """
        card, origins = self.base, origins or {}
        values = {
            name: float(value)
            for name, value in (adapted or {}).items()
            if name not in self.given
            and (value != card.parameters[name].value or origins.get(name) == "given")
        }
        values |= {name: estimate.value for name, estimate in fitted.items()}
        card = card.with_values(values, "fitted", {name: e.stderr for name, e in fitted.items()})
        for origin in set(origins.values()):
            own = {
                name: value
                for name, value in values.items()
                if origins.get(name) == origin and name not in fitted
            }
            card = card.with_values(own, origin)
        return card.replace(
            uncertainty=merged(card.uncertainty, joint_errors(fitted) if fitted else None, values),
            population=merged(card.population, population, values),
        )

    def earlier(self, kind: str) -> list[Mapping[str, Any]]:
        """The records of the fits of this kind that made the base."""
        return [record for record in earlier_fits(self.base) if record.get("kind") == kind]


@dataclass(frozen=True)
class Kind:
    """`base` is DEVICE:PRESET. `--set` takes `settings` and the device's parameters, except `fitted`.

    `population` says when it gives one: with `--each`, always, or never. A kind without a `base` fits
    any device, and reads its files as the kind `curves_of` does. `takes` are the measurements that it
    fits, by default any. Without an `equation`, the report prints the laws of the card's device.
    Without --base, a kind for any device takes the first of its `usual_bases` that does not miss the data.
    """

    name: str
    run: Callable[[Job], Fit]
    base: str | None
    settings: type[Record] = Record
    fitted: tuple[str, ...] = ()
    takes_reference: bool = False
    population: Literal["each", "always", "never"] = "each"
    curves_of: str | None = None
    takes: tuple[str, ...] = ()
    equation: tuple[str, ...] = ()
    usual_bases: tuple[str, ...] = ()


def earlier_fits(card: Card) -> list[Mapping[str, Any]]:
    records = card.source.get("fits")
    return [record for record in records if isinstance(record, dict)] if isinstance(records, list) else []


def assumed_in(card: Card, names: Iterable[str]) -> dict[str, float | str]:
    """Those of these parameters that came neither from the user, the file nor a fit."""
    entries = {name: card.parameters[name] for name in names if name in card.parameters}
    return {name: entry.value for name, entry in entries.items() if entry.origin not in ("given", "fitted")}


def assumption_warnings(card: Card, assumed: Mapping[str, float | str]) -> list[str]:
    values = [
        f"{name} = {assumed[name]:.4g} {card.parameters[name].unit}"
        for name in assumed
        if name in card.parameters
    ]
    return [f"Assumed {', '.join(values)}. If yours differ, give them with --set."] if values else []


def exclude(reasons: np.ndarray, where: np.ndarray, why: str) -> None:
    """Leave points out. A point keeps the first reason that it was given."""
    reasons[where & (reasons == "")] = why


def numbered(name: str, index: int) -> str:
    """vth, vth_2, vth_3: the name of a parameter that each curve has for itself."""
    return f"{name}_{index + 1}" if index else name


def labels(curves: Sequence[Curve]) -> list[str]:
    """Short names that tell curves apart: the constants in which they differ, or else their places."""
    keys, seen = list[str](), list[tuple[object, ...]]([()] * len(curves))
    for key in curves[0].constants:
        finer = [(*own, curve.constants.get(key)) for own, curve in zip(seen, curves, strict=True)]
        if len(keys) < 3 and len(set(finer)) > len(set(seen)):
            keys, seen = [*keys, key], finer
    several_files = len({curve.source for curve in curves}) > 1
    several_names = len({curve.name for curve in curves}) > 1
    names = []
    for curve in curves:
        values = [(key, curve.constants[key]) for key in keys if key in curve.constants]
        parts = [f"{key} = {v:g}" if isinstance(v, float) else f"{key} = {v}" for key, v in values]
        place = [PurePath(curve.source).name] * several_files
        names.append(", ".join(place + (parts or [curve.name] * several_names)) or "data")
    return names
