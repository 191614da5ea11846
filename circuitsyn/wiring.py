"""The one description of an array that both engines take, and what both give back.

Rows are driven at column 0's end, through the driver and one wire segment. Columns reach their
source through one segment and the sense resistance after the last row. Every terminal of the cell
has its own family of lines.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from circuitsyn.devices.base import Device
from circuitsyn.devices.derived import settled
from circuitsyn.devices.laws import Array

# A line's voltage is FLOATING when its driver is off; it then leaks to ground through this resistance.
FLOATING = np.nan
FLOATING_RESISTANCE = 1e12
FIRST_OHMS = 1e-6  # from which the switch of a line without any resistance opens
EDGES_PER_WIDTH = 1000

Lines = Mapping[str, Array]


@dataclass(frozen=True)
class Wires:
    """Ohms for a row and a column segment and for each line's driver or sense; farads for a segment."""

    row: float = 0.0
    column: float = 0.0
    driver: float = 0.0
    sense: float = 0.0
    capacitance: float = 0.0


@dataclass(frozen=True)
class Wiring:
    """Cells on wires. `state`, `parameters` and `gain` hold one value for each cell."""

    device: Device
    state: Mapping[str, Array]
    wires: Wires = Wires()
    parameters: Mapping[str, Array] = field(default_factory=dict)
    gain: Array | None = None

    @property
    def shape(self) -> tuple[int, int]:
        rows, cols = next(iter(self.state.values())).shape
        return rows, cols

    def is_row(self, terminal: str) -> bool:
        return terminal in self.device.row_terminals

    def leads(self, terminal: str) -> bool:
        """A gate rises an edge before the other lines. A transistor that opens with volts across it throws
        ngspice's next guess so far that a steep cell never comes back.
        """
        return terminal in self.device.gate_voltages()

    def line_count(self, terminal: str) -> int:
        return self.shape[0 if self.is_row(terminal) else 1]

    def gates_on(self, rows: np.ndarray | bool = True, columns: np.ndarray | bool = True) -> dict[str, Array]:
        """The lines that switch cells on, for masks of the selected rows and columns."""
        return {
            gate: np.full(self.line_count(gate), volts, float) * (rows if self.is_row(gate) else columns)
            for gate, volts in self.device.gate_voltages().items()
        }

    def for_reads(self) -> "Wiring":
        """With the states that settle early in a read at rest."""
        device = settled(self.device)
        return self if device is self.device else replace(self, device=device)

    def segment(self, terminal: str) -> float:
        return self.wires.row if self.is_row(terminal) else self.wires.column

    def head(self, terminal: str) -> float:
        """The resistance between a line's source and its nearest cell."""
        return self.segment(terminal) + (self.wires.driver if self.is_row(terminal) else self.wires.sense)


@dataclass(frozen=True)
class Phase:
    """Voltages on `lines` (0 V where not named) for `width` at half height, then 0 V for `rest`.

    One edge passes before the rise, and one after the fall, in which floating lines are let go and
    caught again. `gain` replaces the wiring's for this phase.
    """

    label: str
    lines: Lines
    width: float
    rest: float
    is_read: bool = False
    gain: Array | None = None

    @property
    def edge(self) -> float:
        return self.width / EDGES_PER_WIDTH


@dataclass(frozen=True)
class Trace:
    """For each phase: the state at its end, the column currents at the end of its flat top, and the
    energy that the sources deliver until then. Charge returned on the falling edge is not won back.
    """

    states: Mapping[str, Array]
    currents: Array
    energy: Array
