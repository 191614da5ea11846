"""Synapses on a `Crossbar`: every read and every pulse goes through the wires, on either engine."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar, Pulse, Read, Result, checks
from circuitsyn.arrays.steps import Step, cooling, heating
from circuitsyn.arrays.write_verify import LEAST_WIDTH, MOST_WIDTH
from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.synapses.ideal import as_change, as_inputs
from circuitsyn.synapses.protocol import Energy
from circuitsyn.synapses.writing import COOLING, usual_input_voltage, write_operations


class CrossbarSynapses:
    """The weights of `crossbar`, which is differential unless its cells are signed.

    input_voltage: volts for an input of 1. Cells that are not ohmic get the two-step small-signal read.
    weight_scale: siemens for a weight of 1; by default the crossbar's own.
    step: the change for which `update` gives one pulse of the operation's own width; other changes get
        widths in proportion. By default it is what such a pulse does to a cell in mid-range.

    A pair's weight rises by a lowering pulse on its second cell and falls by one on its first, and by raising
    pulses on the other cell too if those can select one. So Y-flash cells get program pulses only.
    """

    def __init__(
        self,
        crossbar: Crossbar,
        *,
        engine: str = "fast",
        input_voltage: float | None = None,
        weight_scale: float | None = None,
        step: float | None = None,
    ) -> None:
        if not isinstance(crossbar, Crossbar):
            raise InputError(f"give a Crossbar, such as one by Crossbar.from_weights, not {crossbar!r:.60}.")
        check_choice("engine", engine, ENGINES)
        if crossbar.differential == crossbar.device.holds_signed_weight():
            raise InputError(
                f"weights on {crossbar.device.name} cells need differential={not crossbar.differential}."
            )
        volts = usual_input_voltage(crossbar.device) if input_voltage is None else input_voltage
        scale = crossbar.weight_scale if weight_scale is None else weight_scale
        self.crossbar, self.engine = crossbar, engine
        self.input_voltage = checks.number("input_voltage", volts, 1e-9, 1e3)
        self.weight_scale = checks.number("weight_scale", scale, 1e-30)
        self.shape = (crossbar.shape[0], crossbar.shape[1] // (1 + crossbar.differential))
        self.energy = Energy()
        self.pulses = 0
        if step is not None:
            self.step = checks.number("step", step, 1e-30)

    @property
    def weights(self) -> Array:
        return self.crossbar.weights * (self.crossbar.weight_scale / self.weight_scale)

    @cached_property
    def step(self) -> float:
        device = self.crossbar.device
        middle = np.full((1, 1 + self.crossbar.differential), sum(device.weight_range()) / 2)
        lone = CrossbarSynapses(Crossbar(device, middle, differential=self.crossbar.differential), step=1.0)
        lone.update([[1.0]])
        if not lone.weights.item() > 0:
            raise InputError(f"a pulse does not move this {device.name} cell. Check its pulse parameters.")
        return lone.weights.item() / self.weight_scale

    def read(self, inputs: ArrayLike) -> Array:
        given = checks.numbers("inputs", 1.0 * as_inputs(inputs, self.shape))
        batch = given.reshape(-1, self.shape[0]) * self.input_voltage
        two_step = not self.crossbar.device.equations().reads_linearly
        currents = np.empty((0, self.shape[1]))
        if len(batch):
            currents = self.run(Read(voltages, small_signal=two_step) for voltages in batch).currents
        return currents.reshape(*given.shape[:-1], self.shape[1]) / (self.input_voltage * self.weight_scale)

    def update(self, change: ArrayLike) -> None:
        if schedule := self.schedule_for(change):
            self.run(schedule)

    def schedule_for(self, change: ArrayLike) -> list[Step]:
        """The pulses of an update. The cells of a column that need the same width share one."""
        device = self.crossbar.device
        operations = write_operations(device)
        wanted = checks.numbers("change", as_change(change, self.shape)) / self.step
        if np.abs(wanted).max() > MOST_WIDTH:
            raise InputError(
                f"change is over {MOST_WIDTH:g} steps of {self.step:g}. Lower it, or raise step."
            )
        if self.crossbar.differential:
            wanted = np.stack([wanted, -wanted], axis=-1).reshape(self.crossbar.shape)
        schedule: list[Step] = []
        for direction, (name, operation) in operations.items():
            if operation.whole_columns:
                continue
            for column, shares in enumerate(direction * wanted.T):
                for share in np.unique(shares[shares >= LEAST_WIDTH]):
                    rows = np.flatnonzero(shares == share).tolist()
                    pulse = Pulse(name, rows, column, width=float(share) * operation.width)
                    warming = heating(self.crossbar.wiring, self.crossbar.differential, rows, column)
                    schedule += [*warming, pulse, *cooling(device, COOLING)]
        return schedule

    def run(self, schedule: Iterable[Step]) -> Result:
        """Play any schedule, keep the cells as it leaves them, and count its energy and pulses."""
        steps = list(schedule)
        result = self.crossbar.run(steps, self.engine)
        reading = np.array([label.startswith("read") for label in result.labels])
        self.crossbar = result.array
        self.energy += Energy(float(result.energy[reading].sum()), float(result.energy[~reading].sum()))
        self.pulses += sum(step.repeat for step in steps if isinstance(step, Pulse))
        return result
