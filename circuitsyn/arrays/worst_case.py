"""How large an array can be: its worst-case margins for reading and for writing one cell."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from scipy.optimize import brentq

from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.arrays.bias import biased_lines
from circuitsyn.arrays.crossbar import Crossbar
from circuitsyn.arrays.running import engine_for
from circuitsyn.arrays.steps import MAX_VOLTS
from circuitsyn.devices.access import Access
from circuitsyn.devices.base import Device, Operation
from circuitsyn.devices.derived import JOINT
from circuitsyn.devices.laws import VOLTAGES, Array
from circuitsyn.errors import InputError
from circuitsyn.plotting.display import Displayed, Draw, Outline, quantity
from circuitsyn.wiring import Lines, Wiring

MOST_LINES, MOST_SIZES = 1024, 100


@dataclass(frozen=True, eq=False, repr=False)
class Margins(Displayed):
    """For square arrays of `sizes`. A lone cell on ideal wires has margins of 1, and one under 0 fails.

    read: the least current of a cell that is on, less the largest of one that is off, over a lone cell's.
    delivered: the least voltage on a cell that is written, over a lone cell's. disturb: the largest on any
    other cell, likewise. Both are across the cell itself, without its access device.
    """

    label: str
    sizes: np.ndarray
    read: Array
    delivered: Array
    disturb: Array
    read_voltage: float
    write_voltages: dict[str, float]

    @property
    def write(self) -> Array:
        return self.delivered - self.disturb

    def _outline(self) -> Outline:
        columns = self._columns()
        rows = [
            (size, *(f"{share:.3f}" for share in shares))
            for size, *shares in zip(*columns.values(), strict=True)
        ]
        volts = (
            f"{name} at {quantity(size, 'V')}"
            for name, size in {"Read": self.read_voltage, **self.write_voltages}.items()
        )
        return Outline(
            f"Margins of {self.label}, from {self.sizes.min()} to {self.sizes.max()} lines",
            rows,
            list(columns),
            [f"{', '.join(volts)}."],
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.arrays.plots import draw_margin

        return [partial(draw_margin, self, name) for name in ("read", "write")]

    def _columns(self) -> dict[str, Any]:
        return {"size": self.sizes} | {
            name: getattr(self, name) for name in ("read", "write", "delivered", "disturb")
        }


def _across(wiring: Wiring, lines: Lines, high: str, low: str) -> Array:
    """The size of the steady voltage on each cell, without its access device."""
    steady = wiring.for_reads()
    at, equations = engine_for("fast", steady).voltages(lines), steady.device.equations()
    if JOINT in equations.inner:
        values = equations.with_inner_voltages(steady.device.bind(at, wiring.state, wiring.parameters))
        at[low] = values[VOLTAGES.name_of(JOINT)]
    return np.abs(at[high] - at[low])


def _amplitude(lone: Crossbar, wanted: float) -> float:
    """That puts `wanted` volts on a cell behind its access device."""
    if lone.access is None:
        return abs(wanted)
    wiring, (high, low) = lone.wiring, lone.device.terminals()

    def short_by(size: float) -> float:
        lines = {high if wanted > 0 else low: np.array([size])}
        return abs(wanted) - _across(wiring, lines, high, low).item()

    most = 10 * abs(wanted) + 10
    return float(brentq(short_by, abs(wanted), most, rtol=1e-6)) if short_by(most) < 0 else np.nan


@checked
def margins(
    device: Device,
    sizes: Sequence[int] = (8, 16, 32, 64, 128, 256),
    *,
    access: Access | None = None,
    read_scheme: str = "half",
    write_scheme: str | None = None,
    read_voltage: float | None = None,
    write_voltage: float | None = None,
    **wires: Any,
) -> Margins:
    """The worst case over the nearest and the farthest cell, with all others at either end of their range.

    The voltages are by default those that give a lone cell at its highest conductance its usual ones, behind
    its access device. `wires` are `Crossbar`'s: resistances, and the temperature.
    """
    if device.holds_signed_weight():
        raise InputError(
            f"{device.name} cells hold a signed weight, and have no on and off. Give another device."
        )
    known = {"temperature", *(f"{part}_resistance" for part in ("wire", "row", "column", "driver", "sense"))}
    for name in wires.keys() - known:
        raise InputError(
            f"margins takes no {name}. Beside its own arguments it takes {', '.join(sorted(known))}."
        )
    given = [sizes] if isinstance(sizes, int) else sizes
    if not isinstance(given, list | tuple | range | np.ndarray) or not 0 < len(given) <= MOST_SIZES:
        raise InputError(f"sizes must be a list of 1 to {MOST_SIZES} numbers of lines.")
    lines = np.array([checks.whole("each of sizes", size, 2, MOST_LINES) for size in given])
    study = _Study(device, access, wires, read_voltage, write_voltage)
    read = np.array([study.read_margin(size, read_scheme) for size in lines])
    delivered, disturb = np.array([study.write_shares(size, write_scheme) for size in lines]).T
    label = f"{device.name}, " + (f"with a {access.kind}" if access else "passive")
    return Margins(label, lines, read, delivered, disturb, study.read_voltage, study.amplitudes)


class _Study:
    def __init__(
        self,
        device: Device,
        access: Access | None,
        wires: dict[str, Any],
        read_voltage: Any,
        write_voltage: Any,
    ) -> None:
        self._device, self._options, self._ends = device, {"access": access, **wires}, device.weight_range()
        self._lone = [
            Crossbar(device, [[g]], access=access, temperature=wires.get("temperature")) for g in self._ends
        ]
        on, plain = (
            self._lone[1],
            Operation(device.row_terminals[0], device.column_terminals[0], 1.0, 1.0, +1),
        )
        self._operations = dict(on.wiring.device.operations()) or {"write": plain}
        self.read_voltage = (
            _amplitude(on, device.read_voltage)
            if read_voltage is None
            else checks.number("read_voltage", read_voltage, 1e-6, MAX_VOLTS)
        )
        amplitudes = {name: _amplitude(on, op.amplitude) for name, op in self._operations.items()}
        # A diode passes one direction alone, and then only that can be judged.
        self.amplitudes = {name: volts for name, volts in amplitudes.items() if np.isfinite(volts)}
        if not (self.amplitudes and np.isfinite(self.read_voltage)):
            raise InputError(
                "the access device passes too little for the cell's usual voltages. Give it more current."
            )
        if write_voltage is not None:
            self.amplitudes = dict.fromkeys(
                self.amplitudes, checks.number("write_voltage", write_voltage, 1e-6, MAX_VOLTS)
            )

    def _arrays(self, size: int, selected: float) -> list[tuple[Crossbar, tuple[int, int]]]:
        found = []
        for place in ((0, size - 1), (size - 1, 0)):
            for others in self._ends:
                conductance = np.full((size, size), others)
                conductance[place] = selected
                found.append((Crossbar(self._device, conductance, **self._options), place))
        return found

    def read_margin(self, size: int, scheme: str) -> float:
        off, on = (
            [
                a.read(self.read_voltage, rows=i, columns=j, scheme=scheme)[j]
                for a, (i, j) in self._arrays(size, g)
            ]
            for g in self._ends
        )
        low, high = (lone.read([self.read_voltage]).item() for lone in self._lone)
        return float((min(on) - max(off)) / (high - low))

    def write_shares(self, size: int, scheme: str | None) -> tuple[float, float]:
        delivered, disturb = np.inf, 0.0
        for array, (i, j) in self._arrays(size, self._ends[1]):
            for name, amplitude in self.amplitudes.items():
                operation = self._operations[name]
                rows, columns = (np.arange(size) == i) | operation.whole_columns, np.arange(size) == j
                volts, alone = (
                    _across(
                        wiring,
                        biased_lines(wiring, operation, amplitude, scheme or operation.scheme, *masks),
                        operation.row,
                        operation.column,
                    )
                    for wiring, masks in (
                        (array.wiring, (rows, columns)),
                        (self._lone[1].wiring, np.ones((2, 1), bool)),
                    )
                )
                shares, selected = volts / alone.item(), np.outer(rows, columns)
                delivered, disturb = (
                    min(delivered, shares[selected].min()),
                    max(disturb, shares[~selected].max()),
                )
        return delivered, disturb
