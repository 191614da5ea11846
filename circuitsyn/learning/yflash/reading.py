"""Reads as operating points. A batch shares one read of the bias, which suits ngspice."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import Crossbar
from circuitsyn.devices.laws import Array
from circuitsyn.synapses.crossbar import CrossbarSynapses
from circuitsyn.synapses.ideal import as_inputs
from circuitsyn.synapses.protocol import Energy

SIGNAL = 0.03  # volts: the paper's small signal


def _is_two_step(crossbar: Crossbar) -> bool:
    return not crossbar.device.equations().reads_linearly


def cell_currents(crossbar: Crossbar, volts: Array) -> Array:
    """(..., rows, cols) for whole row voltages (..., rows), without the drop in the wires."""
    return crossbar.device.read_current(volts[..., None], crossbar.state, crossbar.parameters)


def steady_read(
    crossbar: Crossbar, volts: Array, engine: str, floating: Sequence[int] = ()
) -> tuple[Array, Energy]:
    """Output currents for a batch of signals (n, rows), and the energy of reading them."""
    two_step, device = _is_two_step(crossbar), crossbar.device
    currents = crossbar.read(volts, engine, small_signal=two_step, floating_rows=list(floating) or None)
    whole = (
        device.read_voltage + np.vstack([np.zeros(crossbar.shape[0]), volts]) if two_step else volts.copy()
    )
    whole[:, list(floating)] = 0.0
    # Rows repeat a few voltages, so each distinct one is worked out once.
    levels, which = np.unique(whole, return_inverse=True)
    watts = levels[:, None] * cell_currents(crossbar, levels[:, None]).sum(axis=-1)
    drawn = np.take_along_axis(watts, which.reshape(whole.shape), axis=0).sum()
    return currents, Energy(read=float(drawn) * device.read_width)


class SteadySynapses(CrossbarSynapses):
    """Crossbar synapses that are read by operating points. Rows listed in `floating` are not driven."""

    floating: tuple[int, ...] = ()

    def read(self, inputs: ArrayLike) -> Array:
        given = as_inputs(inputs, self.shape)
        volts = given.reshape(-1, self.shape[0]) * self.input_voltage
        currents, energy = steady_read(self.crossbar, volts, self.engine, self.floating)
        self.energy += energy
        return currents.reshape(*given.shape[:-1], self.shape[1]) / (self.input_voltage * self.weight_scale)

    def power(self, inputs: Array) -> tuple[float, float, float]:
        """Means over `inputs` and the driven rows: a cell's signal current, and a weight's watts in the
        signal alone and in the whole read.
        """
        crossbar, signal = self.crossbar, inputs * self.input_voltage
        bias = np.full_like(signal, crossbar.device.read_voltage * _is_two_step(crossbar))
        driven = np.setdiff1d(np.arange(self.shape[0]), self.floating)
        whole = cell_currents(crossbar, bias + signal)[:, driven]
        small = np.abs(whole - cell_currents(crossbar, bias)[:, driven])
        cells = 1 + crossbar.differential
        return (
            float(small.mean()),
            cells * float((small * np.abs(signal)[:, driven, None]).mean()),
            cells * float(np.abs(whole * (bias + signal)[:, driven, None]).mean()),
        )
