"""Thermal cells that are pulsed one at a time by eq. 27, which is many times quicker than stepping them."""

from functools import cached_property

import numpy as np

from circuitsyn.arrays.steps import USUAL_REST
from circuitsyn.arrays.write_verify import Index
from circuitsyn.devices.laws import Array
from circuitsyn.devices.thermal_reram import ThermalReRAM, reference_change
from circuitsyn.synapses.cells import Cells
from circuitsyn.synapses.thermal_drive import HeaterDrive
from circuitsyn.synapses.writing import write_operations


class HeatedCells(Cells):
    """Each is heated from cold, and cools while it is pulsed. Only eq. 27's coefficients may vary."""

    device: ThermalReRAM

    @cached_property
    def _heating(self) -> tuple[float, float]:
        """The rise with which a pulse begins, and the joules that it took."""
        device, heater = self.device, self.device.write_heater()
        volts, spans = heater.write_voltages(), heater.width / heater.time_constant
        amperes = float(device.currents(volts, {})["heat"])
        steady = amperes**2 * device.heater_resistance * device.thermal_resistance
        rise = steady * -np.expm1(-spans) * np.exp(-USUAL_REST * spans)
        return rise, volts["heat"] * amperes * heater.width

    def pulse(self, cells: Index, direction: int, widths: Array, gains: Array | None = None) -> float:
        device, state, (rise, joules) = self.device, self.state, self._heating
        name, operation = write_operations(device)[direction]
        before, spans = state["conductance"][cells], widths / device.thermal_time
        own = {key: values[cells] for key, values in self.parameters.items()}
        probe = np.minimum(spans, 1) / 2
        first, later = (
            reference_change(device, before, rise * np.exp(-age), name, own) for age in (0, probe)
        )
        # The change is a power of the rise, so it fades exponentially as the cell cools.
        with np.errstate(divide="ignore", invalid="ignore"):
            fading = np.fmax(np.log(first / later) * spans / probe, 1e-12)
        change = (
            first * widths / operation.width * -np.expm1(-fading) / fading * (1 if gains is None else gains)
        )
        after = np.clip(before + direction * change, device.g_min, device.g_max)
        state["conductance"][cells] = state["start"][cells] = after

        # The cell has its new conductance for all of the pulse but the mean time of the change.
        made = np.minimum(np.abs(after - before) / np.maximum(change, 1e-300), 1 - 1e-12)
        folds = np.clip(-np.log1p(made * np.expm1(-fading)), 1e-6, None)  # until it ends, maybe at a bound
        late = np.minimum((1 - folds / np.expm1(folds)) / fading, made / 2)
        warmth = 1 + device.alpha * rise * HeaterDrive(device).mean_over(widths)
        charge = np.sum((after + late * (before - after)) * warmth * widths) * operation.amplitude
        return float(len(cells) * joules + charge * operation.amplitude)
