"""The leaky integrate-and-fire neuron."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from PySpice.Spice.Netlist import SubCircuit

from circuitsyn.arrays import checks
from circuitsyn.circuits.block import block
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.spice.names import RUNNING
from circuitsyn.spice.printer import number
from circuitsyn.spice.subcircuit import RUNNING_SOURCE

MAX_SPIKES = 1_000_000


@dataclass(frozen=True)
class LIFNeuron:
    """Ports: in, a virtual ground for a column's current, and spike. The node `membrane` starts at 0 V.

    At `threshold` volts the spike goes to `logic` volts for `refractory` seconds, in which the input is
    ignored and the membrane returns to 0 V. `leak` is in ohms.
    """

    capacitance: float = 1e-12
    leak: float = 1e6
    threshold: float = 0.5
    refractory: float = 100e-9
    logic: float = 1.0

    def __post_init__(self) -> None:
        for name, least in (("capacitance", 1e-18), ("leak", 1e-3), ("refractory", 1e-15)):
            checks.number(name, getattr(self, name), least)
        checks.number("threshold", self.threshold, 1e-3, 1e3)
        checks.number("logic", self.logic, 1e-3, 1e3)

    def spike_times(self, currents: ArrayLike, period: float) -> Array:
        """The exact start of each spike, for input currents that last `period` seconds each."""
        given, period = (
            np.atleast_1d(checks.numbers("currents", currents)),
            checks.number("period", period, 1e-15),
        )
        if given.ndim > 1:
            raise InputError(
                f"currents has shape {given.shape}. Give one neuron's currents, in order of time."
            )
        tau, now, membrane = self.leak * self.capacitance, 0.0, 0.0
        spikes: list[float] = []
        for n, goal in enumerate((given * self.leak).tolist(), 1):
            while now < n * period:
                excess = goal - self.threshold
                wait = tau * math.log((goal - membrane) / excess) if excess > 0 else math.inf
                if now + wait < n * period:
                    spikes.append(now + wait)
                    now, membrane = now + wait + self.refractory, 0.0
                else:
                    membrane = goal + (membrane - goal) * math.exp((now - n * period) / tau)
                    now = n * period
                if len(spikes) > MAX_SPIKES:
                    raise InputError(f"the neuron fires over {MAX_SPIKES:,} times. Shorten the input.")
        return np.array(spikes)

    def subcircuit(self, name: str = "lif_neuron") -> SubCircuit:
        half, emptying = (
            number(self.threshold / 2),
            number(self.capacitance * self.threshold / self.refractory),
        )
        charging = f"(V(fired) > 0.5) ? -{emptying} : i(Vinput) - V(membrane)/{number(self.leak)}"
        lines = [
            "Vinput in 0 0",
            f"V{RUNNING} {RUNNING} 0 {RUNNING_SOURCE}",
            f"Cmembrane membrane 0 {number(self.capacitance)}",
            f"Bmembrane 0 membrane I=(V({RUNNING}) < 0.5) ? -V(membrane) : ({charging})",
            "* The latch closes at the threshold, and opens when the membrane is back at 0 V",
            f".model latch sw(vt={half} vh={half} ron=1e-3 roff=1e12)",
            f"Slatch {RUNNING} fired membrane 0 latch off",
            "Rfired fired 0 1e6 noisy=0",
            f"Bspike spike 0 V={number(self.logic)}*V(fired)",
        ]
        return block(name, ["in", "spike"], lines)
