"""Behavioural converters: each is a subcircuit, and a function that does the same on arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.arrays import Converter, checks
from circuitsyn.circuits.block import block
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.spice.printer import number

Codes = NDArray[np.int64]
MAX_BITS = 16


@dataclass(frozen=True)
class _Ladder:
    """The levels of a `Converter`, in volts, numbered from 0. A bit is 0 V or `logic` volts."""

    bits: int
    low: float
    high: float
    logic: float = 1.0

    def __post_init__(self) -> None:
        checks.whole("bits", self.bits, 1, MAX_BITS)
        checks.number("logic", self.logic, 1e-3, 1e3)
        Converter(self.bits, self.low, self.high)

    @cached_property
    def levels(self) -> Array:
        """The voltage of each code."""
        dense = np.linspace(self.low, self.high, 4 * 2**self.bits)
        return np.unique(Converter(self.bits, self.low, self.high)(dense))

    @property
    def step(self) -> float:
        return (self.high - self.low) / (len(self.levels) - 1)

    @property
    def pins(self) -> list[str]:
        return [f"b{k}" for k in range(self.bits)]


@dataclass(frozen=True)
class DAC(_Ladder):
    """A row driver with an output `resistance`. Ports: b0 (the lowest bit) to the highest, then out."""

    resistance: float = 0.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("resistance", self.resistance, 0, 1e9)

    def __call__(self, codes: ArrayLike) -> Array:
        """The voltages without a load."""
        given = checks.numbers("codes", codes)
        if (wrong := (given != np.rint(given)) | (given < 0) | (given >= len(self.levels))).any():
            raise InputError(
                f"{checks.place('codes', wrong)} is {given[wrong][0]:g}. "
                f"Give a whole number from 0 to {len(self.levels) - 1}."
            )
        return self.levels[given.astype(int)]

    def subcircuit(self, name: str = "dac") -> SubCircuit:
        # A bit counts from 0 to 1 over the middle half of its swing, so an edge has no jump to solve.
        code = " + ".join(
            f"{2**k}*min(max({number(2 / self.logic)}*V({pin}) - 0.5, 0), 1)"
            for k, pin in enumerate(self.pins)
        )
        level = f"min({number(self.low)} + {number(self.step)}*({code}), {number(self.high)})"
        lines = [f"Blevel {'level' if self.resistance else 'out'} 0 V={level}"]
        lines += [f"Rout level out {number(self.resistance)} noisy=0"] if self.resistance else []
        return block(name, [*self.pins, "out"], lines)


@dataclass(frozen=True)
class ADC(_Ladder):
    """A flash converter without a clock, clipping outside its range. Ports: in, then b0, b1, ..."""

    def __call__(self, volts: ArrayLike) -> Codes:
        inside = np.clip(checks.numbers("volts", volts), self.low, self.high)
        return np.floor((inside - self.low) / self.step + 0.5).astype(np.int64)

    def subcircuit(self, name: str = "adc") -> SubCircuit:
        inside = f"min(max(V(in), {number(self.low)}), {number(self.high)})"
        lines = [f"Bcode code 0 V=floor(({inside} - ({number(self.low)}))/{number(self.step)} + 0.5)"]
        for k, pin in enumerate(self.pins):
            shifted = [f"floor((V(code) + 0.5)/{2**n})" for n in (k, k + 1)]
            lines.append(f"B{pin} {pin} 0 V={number(self.logic)}*({shifted[0]} - 2*{shifted[1]})")
        return block(name, ["in", *self.pins], lines)


@dataclass(frozen=True)
class Comparator:
    """`logic` volts where plus is more than `offset` above minus, else 0 V. Ports: plus, minus, out."""

    offset: float = 0.0
    logic: float = 1.0

    def __post_init__(self) -> None:
        checks.number("offset", self.offset, -1e3, 1e3)
        checks.number("logic", self.logic, 1e-3, 1e3)

    def __call__(self, plus: ArrayLike, minus: ArrayLike = 0.0) -> NDArray[np.bool_]:
        return checks.numbers("plus", plus) - checks.numbers("minus", minus) > self.offset

    def subcircuit(self, name: str = "comparator") -> SubCircuit:
        decision = f"(V(plus, minus) > {number(self.offset)}) ? {number(self.logic)} : 0"
        return block(name, ["plus", "minus", "out"], [f"Bout out 0 V={decision}"])
