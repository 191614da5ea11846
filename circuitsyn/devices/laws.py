"""The symbols and the `law` decorator with which a device's equations are written, once."""

import inspect
from collections.abc import Callable
from functools import cache
from typing import Any, ClassVar

import numpy as np
import sympy
from numpy.typing import ArrayLike, NDArray

Expr = Any
Array = NDArray[np.float64]
Floats = NDArray[Any]  # of either precision


class Symbols:
    """A family of symbols: `p.k2` is a parameter, `v.d` a node's voltage and `x.charge` a state."""

    def __init__(self, prefix: str) -> None:
        self._prefix = prefix

    def name_of(self, name: str) -> str:
        return f"{self._prefix}_{name}"

    def __getitem__(self, name: str) -> Expr:
        return sympy.Symbol(self.name_of(name), real=True)

    def __getattr__(self, name: str) -> Expr:
        if name.startswith("_"):
            raise AttributeError(name)
        return self[name]


PARAMETERS, VOLTAGES, STATES = Symbols("p"), Symbols("v"), Symbols("x")

# What an array tells each of its cells. GAIN scales the speed of writing: 1 as a rule, 0 in a stuck
# cell, drawn anew for each pulse under cycle-to-cycle spread. NEIGHBOURS is the crosstalk it receives.
GAIN, NEIGHBOURS = Symbols("u").gain, Symbols("u").neighbours
LONE_CELL = {GAIN.name: 1.0, NEIGHBOURS.name: 0.0}
# KELVIN is the temperature of the circuit, which is SPICE's 27 °C unless one is set. WARMING is by how much
# a temperature that is set lies over the device's own, so that without one a device is as it was measured.
KELVIN, WARMING = sympy.Symbol("u_kelvin", positive=True), Symbols("u").warming
SPICE_KELVIN, ZERO_CELSIUS, USUAL_KELVIN = 300.15, 273.15, 300.0
VOLTS_PER_KELVIN = 8.617333262e-5  # k/q
SILICON_GAP = 1.1150877  # volts at SPICE_KELVIN, as SPICE takes it


def temperature(p: Symbols) -> Expr:
    """The cell's temperature in kelvin, for a device with the parameter t_ambient."""
    return p.t_ambient + WARMING


def level_one(threshold: Expr, k: Expr) -> tuple[Expr, Expr]:
    """The threshold and the factor of SPICE's level-1 transistor at KELVIN, from those at 27 °C."""
    ratio, surface_potential = KELVIN / SPICE_KELVIN, 0.6
    shift = (SILICON_GAP - surface_potential) * (1 - ratio) - 3 * VOLTS_PER_KELVIN * KELVIN * sympy.log(ratio)
    return threshold + shift / 2, k / (ratio * sympy.sqrt(ratio))


def split(symbol: Expr) -> tuple[str, str]:
    """A symbol's family and its own name."""
    family, _, name = symbol.name.partition("_")
    return family, name


class Law(sympy.Function):
    """A named equation. It stays a function in a netlist and is inlined in NumPy."""

    definition: ClassVar[Callable[..., Expr]]

    @classmethod
    @cache
    def arguments(cls) -> tuple[Expr, ...]:
        return tuple(Symbols("a")[name] for name in inspect.signature(cls.definition).parameters)

    @classmethod
    @cache
    def body(cls) -> Expr:
        return sympy.sympify(cls.definition(*cls.arguments()))

    @classmethod
    @cache
    def _compiled(cls) -> Any:
        from circuitsyn.devices.program import Program

        return Program().vectorised([cls.body()])

    @classmethod
    def evaluate(cls, *values: ArrayLike) -> Array:
        """The law on numbers or arrays, which broadcast."""
        return cls._compiled()({a.name: value for a, value in zip(cls.arguments(), values, strict=True)})[0]


def law(definition: Callable[..., Expr]) -> Any:
    """Make a `Law` of a plain function of SymPy expressions."""
    members = {"definition": staticmethod(definition), "__doc__": definition.__doc__}
    return type(definition.__name__, (Law,), {**members, "__module__": definition.__module__})


def as_cases(step: Expr) -> Expr:
    """`sign` or `Heaviside` as a Piecewise, so that it has one value at 0 in every language."""
    below, at = (-1, 0) if isinstance(step, sympy.sign) else (0, step.args[1])
    return sympy.Piecewise(
        (1.0, step.args[0] > 0), (float(below), step.args[0] < 0), (at * 1.0, True), evaluate=False
    )


@law
def square_law(vov: Expr, vds: Expr, k: Expr) -> Expr:
    """Drain current of a long-channel MOSFET above threshold, for vds >= 0."""
    on = sympy.Max(vov, 0)  # in both factors, or a closed channel would have a slope at vds = 0
    pinched = sympy.Min(vds, on)
    return k * (on - pinched / 2) * pinched


@law
def room_left(distance: Expr, span: Expr) -> Expr:
    """1, until the state is within 0.1 % of its range from a bound."""
    return sympy.Min(1000 * distance / span, 1)
