"""Access devices: what goes in series with a two-terminal cell, so that an array can select it."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import sympy
from pydantic import ConfigDict

from circuitsyn.devices.base import parameter
from circuitsyn.devices.elements import Branch, Element, Mosfet
from circuitsyn.devices.laws import (
    KELVIN,
    SILICON_GAP,
    SPICE_KELVIN,
    VOLTS_PER_KELVIN,
    Expr,
    Symbols,
    law,
    level_one,
    square_law,
)
from circuitsyn.errors import InputError, unknown
from circuitsyn.records import Record

GATE = "word"
# Past this a current goes on in a straight line. A steeper one drowns the matrix when a guess overshoots.
MOST_AMPERES = 10.0


@law
def selector_current(folds: Expr, i0: Expr) -> Expr:
    """A sinh of the voltage, in units of that for an e-fold."""
    most = sympy.log(1 + 2 * MOST_AMPERES / i0)
    held = sympy.Max(sympy.Min(folds, most), -most)
    return i0 * sympy.sinh(held) * (1 + sympy.Max(sympy.Abs(folds) - most, 0))


@law
def diode_current(folds: Expr, i0: Expr) -> Expr:
    """Shockley's law."""
    most = sympy.log(1 + MOST_AMPERES / i0)
    return i0 * (sympy.exp(sympy.Min(folds, most)) * (1 + sympy.Max(folds - most, 0)) - 1)


class Access(Record):
    """It lies between the cell and the column. `p` holds its parameters, and `a` is the cell's side."""

    model_config = ConfigDict(strict=True)
    kind: ClassVar[str]
    has_gate: ClassVar[bool] = False
    follows_temperature: ClassVar[bool] = True

    @classmethod
    def branches(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Branch]:
        raise NotImplementedError

    @classmethod
    def elements(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Element]:
        return cls.branches(p, v, a, b)


class Selector(Access):
    """A symmetric selector, I = i0·sinh(V/v0), which makes a 1S1R cell."""

    kind: ClassVar[str] = "selector"
    follows_temperature: ClassVar[bool] = False

    i0: float = parameter(1e-12, "A", "scale of the selector's current", gt=0, le=1)
    v0: float = parameter(0.04, "V", "voltage for an e-fold of the selector's current", ge=1e-3)

    @classmethod
    def branches(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Branch]:
        return [Branch("selector", a, b, selector_current((v[a] - v[b]) / p.v0, p.i0), "shot")]


class Diode(Access):
    """A silicon diode that conducts from the row to the column, which makes a 1D1R cell."""

    kind: ClassVar[str] = "diode"

    i0: float = parameter(1e-12, "A", "saturation current of the diode at 27 °C", gt=0, le=1)
    n: float = parameter(1.2, "1", "ideality factor of the diode", ge=0.5)
    off_conductance: float = parameter(1e-11, "S", "leak beside the diode", gt=0)

    @classmethod
    def branches(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Branch]:
        volts, ratio, e_fold = v[a] - v[b], KELVIN / SPICE_KELVIN, p.n * VOLTS_PER_KELVIN * KELVIN
        i0 = p.i0 * sympy.exp(3 / p.n * sympy.log(ratio) + (ratio - 1) * SILICON_GAP / e_fold)
        return [Branch("diode", a, b, diode_current(volts / e_fold, i0) + p.off_conductance * volts, "shot")]


class AccessTransistor(Access):
    """A square-law nMOS, which makes a 1T1R cell. Its gate is on the word line `word`, along the row."""

    kind: ClassVar[str] = "transistor"
    has_gate: ClassVar[bool] = True

    k: float = parameter(1e-3, "A/V^2", "square-law factor of the transistor at 27 °C", gt=0)
    threshold: float = parameter(0.5, "V", "threshold of the transistor at 27 °C")
    gate_voltage: float = parameter(
        2.5, "V", "word line of a selected row; the others are at 0 V", gt=0, le=1e3
    )
    off_conductance: float = parameter(1e-11, "S", "leak of a transistor that is off", gt=0)

    @classmethod
    def branches(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Branch]:
        (threshold, k), volts = level_one(p.threshold, p.k), v[a] - v[b]
        forward = square_law(v[GATE] - v[b] - threshold, volts, k)
        reverse = -square_law(v[GATE] - v[a] - threshold, -volts, k)
        return [
            Branch(
                "channel",
                a,
                b,
                sympy.Piecewise((forward, volts >= 0), (reverse, True)) + p.off_conductance * volts,
            )
        ]

    @classmethod
    def elements(cls, p: Symbols, v: Symbols, a: str, b: str) -> Sequence[Element]:
        leak = Branch("off", a, b, p.off_conductance * (v[a] - v[b]))
        return [Mosfet("access", a, GATE, b, p.threshold, p.k), leak]


KINDS: dict[str, type[Access]] = {kind.kind: kind for kind in (Selector, Diode, AccessTransistor)}


def access_from(table: Any) -> Access:
    """From a design file: a kind, or a table of `kind` and parameters."""
    table = {"kind": table} if isinstance(table, str) else table
    if not isinstance(table, Mapping) or "kind" not in table:
        raise InputError(
            f'give a table such as {{ kind = "selector", v0 = 0.04 }}. The kinds are {", ".join(KINDS)}.'
        )
    if (kind := str(table["kind"])) not in KINDS:
        raise unknown("kind", kind, KINDS)
    return KINDS[kind](**{name: value for name, value in table.items() if name != "kind"})
