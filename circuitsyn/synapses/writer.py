"""From signed weights to the cells that hold them: where pairs rest, which cell moves, and refreshes."""

import numpy as np

from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.base import Device
from circuitsyn.devices.laws import Array
from circuitsyn.synapses.controller import Controller
from circuitsyn.synapses.hardware import Hardware
from circuitsyn.synapses.writing import can_be_written, write_operations

WORTH_A_REFRESH = 0.1  # of the span: the room that a refresh must win back
# Through wires: passes, and the share of the way that a pulse aims to cover. Cells that cannot come back are
# first stopped short by these shares of the span.
PASSES, WIRED_APPROACH, MARGINS = 5, 0.6, (0.15, 0.03)
UNWIRED_MARGINS = (0.1, 0.04, 0.02, 0.01)


class WeightRange:
    """The conductances that weights use: `span` siemens for the largest, between the two `ends`.

    one_way: the only direction in which a pulse can select one cell, or 0 if both can.
    idle: where a pair of weight 0 rests, from 0 at the bottom to 1 at the top.
    fresh: the conductance of a cell before it is first written.
    """

    def __init__(self, device: Device, share: float | None, for_training: bool) -> None:
        (low, high), signed = device.weight_range(), device.holds_signed_weight()
        self.signs = np.array([1.0] if signed else [1.0, -1.0])
        self.span = (share or device.weight_span()) * (min(-low, high) if signed else high - low)
        self.ends = (-self.span, self.span) if signed else (low, low + self.span)
        operations = write_operations(device) if for_training or can_be_written(device) else {}
        single = [direction for direction, (_, op) in operations.items() if not op.whole_columns]
        self.one_way = single[0] if len(single) == 1 else 0
        upstream = (1 - self.one_way) / 2
        self.idle = upstream if for_training or signed else 0.0
        self.fresh = self.at(upstream if self.one_way else self.idle)

    def at(self, share: float) -> float:
        return self.ends[0] + share * (self.ends[1] - self.ends[0])

    def cells_of(self, synapses: Index) -> Index:
        return (len(self.signs) * synapses[:, None] + np.arange(len(self.signs))).ravel()

    def paired(self, cells: Array) -> Array:
        """The signed conductance of each synapse, from those of `cells_of` it."""
        return cells.reshape(-1, len(self.signs)) @ self.signs


class Writer:
    """Changes are in siemens, and synapses count along the rows of `shape` (inputs, outputs).

    A writer that `remembers` keeps the last reading and the pace of each cell. One that does not reads the
    cells of a synapse just before it pulses them.
    """

    def __init__(
        self,
        controller: Controller,
        used: WeightRange,
        shape: tuple[int, int],
        hardware: Hardware,
        remembers: bool,
    ) -> None:
        self._controller, self._range, self._shape, self._hardware = controller, used, shape, hardware
        self._remembers, self._tolerance = remembers, hardware.tolerance * used.span / len(used.signs)
        self._cell_step = used.span / hardware.levels / (1 if used.one_way else len(used.signs))
        around_middle = used.at(0.5) + self._cell_step * np.array([-0.5, 0.5])
        self._identical = {d: float(np.ptp(controller.response.clock(d, around_middle))) for d in (1, -1)}
        self._resting = self._resting_readings()
        self.refreshes = 0

    def _resting_readings(self) -> Array:
        """What the cells of each pair read at weight 0. Both get one value, so that it cancels.

        Wires lower it, and no pulse could lift a pair from the top, so it is calibrated on the fresh cells.
        """
        controller, used = self._controller, self._range
        resting = np.full(self._shape[0] * self._shape[1], used.at(used.idle))
        if controller.wires and controller.verify.through_wires and used.idle and len(used.signs) == 2:
            shares = controller.shares(np.arange(2 * len(resting)), self._tolerance).reshape(-1, 2)
            resting *= shares.min(axis=1) if used.one_way else shares.mean(axis=1)
        return resting

    def program(self, synapses: Index, differences: Array) -> None:
        """Write-verify whole columns of tiles to these signed conductances."""
        controller, used, hardware = self._controller, self._range, self._hardware
        aim = np.clip(differences, -used.span, used.span)
        if len(used.signs) == 2:
            lower = self._resting[synapses] - used.idle * np.abs(aim)
            aim = (lower[:, None] + np.maximum(np.outer(aim, used.signs), 0)).ravel()
        cells, width = used.cells_of(synapses), self._shape[1] * len(used.signs)
        row, column = np.divmod(cells, width)
        columns, tolerance = row // hardware.tile_rows * width + column, self._tolerance
        if controller.wires and controller.verify.through_wires:
            # What the wires will take is not yet known, so a column starts from the end of the range.
            controller.reset(cells, np.full(len(cells), used.fresh), tolerance, columns)
            self._program_through_wires(cells, aim, tolerance)
        else:
            controller.reset(cells, aim, tolerance, columns)
            controller.write_verify(cells, aim, tolerance)
        if self._remembers:
            controller.look(cells)

    def _program_through_wires(self, cells: Index, aim: Array, tolerance: float) -> None:
        """Each cell's reading moves with the load of all the others, so this takes several passes."""
        controller, used = self._controller, self._range
        if used.one_way and used.at(used.idle) != used.fresh:
            # The load changes so much on the way that it would hide what a pulse does. So the cells go by
            # their own conductance first, with the wires' share as it stands before each stage.
            for margin in UNWIRED_MARGINS:
                short = (
                    aim / controller.shares(cells, tolerance).clip(1e-3, 1)
                    - used.one_way * margin * used.span
                )
                controller.write_verify(cells, short, margin * used.span / 3, wired=False)
        else:
            for margin in MARGINS if used.one_way else ():
                short = aim - used.one_way * margin * used.span
                controller.write_verify(cells, short, margin * used.span / 3, WIRED_APPROACH)
        for done in range(PASSES):
            if done and len(used.signs) == 2:
                aim = controller.following(cells, aim, tolerance)
            if not controller.write_verify(cells, aim, tolerance, WIRED_APPROACH):
                break

    def change(self, due: Index, wanted: Array) -> Index:
        """Pulse these synapses, as far as they have room. Gives all those whose cells may have moved."""
        controller, used = self._controller, self._range
        if not self._remembers:
            controller.look(used.cells_of(due))
        room = used.span - np.sign(wanted) * used.paired(controller.known[used.cells_of(due)])
        size = np.minimum(np.abs(wanted), room)
        free = size >= used.span / self._hardware.levels / 2
        due, wanted = due[free], np.copysign(size, wanted)[free]
        if used.one_way:
            return self._change_one_way(due, wanted)
        cells, halves = used.cells_of(due), np.outer(wanted, used.signs).ravel() / len(used.signs)
        for direction, chosen in ((1, halves > 0), (-1, halves < 0)):
            self._move(cells[chosen], direction, direction * halves[chosen])
        return due

    def _move(self, cells: Index, direction: int, distance: Array) -> None:
        controller = self._controller
        room = direction * (controller.ends[direction > 0] - controller.known[cells])
        free = room > distance / 4
        cells, distance = cells[free], np.minimum(distance, room)[free]
        if not len(cells):
            return
        if self._hardware.pulses == "shaped":
            controller.aim(cells, direction, distance, learn=self._remembers)
        else:
            # A train of identical pulses is played as one of their summed width.
            counts = np.maximum(np.rint(distance / self._cell_step), 1)
            controller.pulse(cells, direction, counts * self._identical[direction])
            if self._remembers:
                controller.look(cells)

    def _change_one_way(self, due: Index, wanted: Array) -> Index:
        used, controller = self._range, self._controller
        direction, known = used.one_way, controller.known
        cells = 2 * due + (direction * wanted < 0)
        room = direction * (used.ends[direction > 0] - known[cells])
        used_by_partner = direction * (known[cells ^ 1] - used.ends[direction < 0])
        spent = (room < np.abs(wanted)) & (used_by_partner > WORTH_A_REFRESH * used.span)
        self._move(cells[~spent], direction, np.abs(wanted[~spent]))
        if not spent.any():
            return due
        (rows, outputs), height = self._shape, self._hardware.tile_rows
        row, output = np.divmod(due[spent], outputs)
        heads = np.unique(row // height * height * outputs + output)
        synapses = np.sort((heads[:, None] + outputs * np.arange(height)).ravel())
        synapses = synapses[synapses < rows * outputs]
        held = used.paired(controller.read(used.cells_of(synapses), self._tolerance))
        held[np.searchsorted(synapses, due[spent])] += wanted[spent]
        self.program(synapses, held)
        self.refreshes += len(heads)
        return np.union1d(due, synapses)
