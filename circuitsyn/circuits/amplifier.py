"""The column amplifier."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.arrays import checks
from circuitsyn.circuits.block import block
from circuitsyn.devices.laws import Array
from circuitsyn.spice.printer import number

CLAMP = 1e3  # siemens, beside the input stage's 1 S


@dataclass(frozen=True)
class Amplifier:
    """A transimpedance amplifier: a one-pole op-amp with `feedback` ohms around it. Ports: in, out.

    `gain` is the open-loop gain, `bandwidth` the gain-bandwidth product in hertz, `swing` the largest output
    of either sign, and `capacitance` lies across the feedback resistor. It inverts.
    """

    feedback: float
    gain: float = 1e4
    bandwidth: float = 100e6
    swing: float = 1.5
    capacitance: float = 0.0

    def __post_init__(self) -> None:
        checks.number("feedback", self.feedback, 1e-3, 1e12)
        checks.number("gain", self.gain, 1, 1e8)
        checks.number("bandwidth", self.bandwidth, 1e-3)
        checks.number("swing", self.swing, 1e-3, 1e3)
        checks.number("capacitance", self.capacitance, 0, 1)

    @property
    def input_resistance(self) -> float:
        """What a column sees in place of a virtual ground, until the output clips."""
        return self.feedback / (1 + self.gain)

    def __call__(self, current: ArrayLike) -> Array:
        """The settled output for a current into the input."""
        ideal = -self.gain * self.input_resistance * checks.numbers("current", current)
        return np.clip(ideal, -self.swing, self.swing)

    def transimpedance(self, frequency: ArrayLike, input_capacitance: float = 0.0) -> NDArray[np.complex128]:
        """Output volts for each ampere of a current source, with the column's capacitance on the input."""
        hertz = checks.numbers("frequency", frequency)
        s, open_loop = 2j * np.pi * hertz, 1 / (1 / self.gain + 1j * hertz / self.bandwidth)
        shunt = s * checks.number("input_capacitance", input_capacitance, 0, 1)
        admittance = (1 + open_loop) * (1 / self.feedback + s * self.capacitance) + shunt
        return np.asarray(-open_loop / admittance, dtype=complex)

    def subcircuit(self, name: str = "amplifier") -> SubCircuit:
        limited = f"min(max(V(pole), -{number(self.swing)}), {number(self.swing)})"
        lines = [
            f"Rfeedback in out {number(self.feedback)} noisy=0",
            f"Cfeedback in out {number(self.capacitance)}" if self.capacitance else "",
            "Ginput pole 0 in 0 1",
            f"Rpole pole 0 {number(self.gain)} noisy=0",
            f"Cpole pole 0 {number(1 / (2 * np.pi * self.bandwidth))}",
            "* The clamp keeps the pole from winding up while the output clips",
            f"Bclamp pole 0 I={number(CLAMP)}*(V(pole) - {limited})",
            f"Bout out 0 V={limited}",
        ]
        return block(name, ["in", "out"], lines)
