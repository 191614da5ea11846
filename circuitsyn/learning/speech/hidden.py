"""The three kinds of hidden weights: thermal cells, ideal floats, and floats that never change."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.errors import InputError, located
from circuitsyn.learning.speech.corpus import Frames
from circuitsyn.learning.speech.settings import CellSettings
from circuitsyn.synapses.ideal import IdealSynapses
from circuitsyn.synapses.thermal import ThermalSynapses
from circuitsyn.synapses.thermal_drive import with_set_strength

USUAL_RISE = 0.03  # of t_span: where a RESET is made as strong as a SET


class Frozen:
    """`stride` is the most steps for which one look at the weights holds; None is any number."""

    stride: int | None = None
    array: IdealSynapses | ThermalSynapses

    def __init__(self, weights: Frames) -> None:
        self.array = IdealSynapses(weights)

    def take(self, inputs: Frames, spikes: Frames, f: Frames, psi: Frames) -> None:
        """Some steps of a dataframe: what the rows carried, and the two factors of the eligibility."""

    def commit(self) -> None:
        """The end of the dataframe."""

    def remembered(self, steps: int) -> float:
        """How many of a dataframe's steps count in its update."""
        return steps

    def snapshot(self) -> dict[str, Any]:
        return {"weights": self.array.weights}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        weights = checks.shaped("weights", snapshot["weights"], self.array.shape)
        self.array = IdealSynapses(weights.astype(np.float32))


class Ideal(Frozen):
    def __init__(self, weights: Frames, rate: float) -> None:
        super().__init__(weights)
        self._rate, self._change = rate, np.zeros_like(weights)

    def take(self, inputs: Frames, spikes: Frames, f: Frames, psi: Frames) -> None:
        self._change += f.T @ (self._rate * psi)

    def commit(self) -> None:
        self.array.update(self._change)
        self._change.fill(0)


def device_for(device: ThermalReRAM, settings: CellSettings) -> ThermalReRAM:
    """The device with what the settings override."""
    changes = {} if settings.alpha is None else {"alpha": settings.alpha}
    if settings.crosstalk is not None:
        changes["crosstalk_side"], changes["crosstalk_diagonal"] = settings.crosstalk
    if settings.thermal_time is not None:
        resistance = device.thermal_resistance * settings.thermal_time / device.thermal_time
        changes |= {"thermal_time": settings.thermal_time, "thermal_resistance": resistance}
    with located("speech settings"):
        return device.replace(**changes)


class Thermal(Frozen):
    """The amplitudes are chosen once, so that a nominal cell learns at the settings' rate.

    Both cells of a pair get warm, and a SET then moves the higher one more, so weights grow by themselves.
    A RESET shrinks them, several times as fast. So one dataframe in a few heats the other cell, for a RESET.
    """

    array: ThermalSynapses

    def __init__(self, weights: Frames, device: ThermalReRAM, settings: CellSettings, seed: int) -> None:
        self.device = device = device_for(device, settings)
        gain = ThermalSynapses([[0.0]], device, settings.weight_limit).gain
        if not gain > 0:
            raise InputError("--device: a warm cell of this card does not switch. Lower its t_zero.")
        self._psi_limit, self._reset_every, self._dataframes = settings.psi_limit, settings.reset_every, 0
        pulsed = with_set_strength(device, settings.rate * settings.psi_limit / gain)
        if settings.reset_every:
            middle, rise = (
                (device.g_min + device.g_max) / 2,
                max(device.t_zero - device.t_ambient, 0) + USUAL_RISE * device.t_span,
            )
            up, down = (
                abs(
                    pulsed.pulsed(middle, rise, name, {f"a_{name}": 1e-6 * getattr(pulsed, f"a_{name}")})
                    - middle
                )
                for name in ("set", "reset")
            )
            pulsed = with_set_strength(pulsed, float(up / down), "reset")
        self.array = ThermalSynapses(
            weights,
            pulsed,
            settings.weight_limit,
            states=settings.states,
            device_spread=settings.device_spread,
            cycle_spread=settings.cycle_spread,
            refresh_error=settings.refresh_error,
            seed=seed,
            layout=settings.layout,
            pair_correlation=settings.pair_correlation,
            trim_at=settings.trim_at,
        )
        self.stride = settings.warm_steps if device.alpha else None

    @property
    def _polarity(self) -> float:
        return -1.0 if self._reset_every and (self._dataframes + 1) % self._reset_every == 0 else 1.0

    def heater_signal(self, psi: Frames) -> Frames:
        scaled = psi / (self._polarity * self._psi_limit)
        return np.clip(scaled, -1, 1, out=scaled)

    def take(self, inputs: Frames, spikes: Frames, f: Frames, psi: Frames) -> None:
        # One read at each row's root sum of squares costs what all the steps do.
        self.array.count_reads(np.sqrt(np.hstack([np.einsum("ti,ti->i", x, x) for x in (inputs, spikes)])))
        self.array.heat_dataframe(f, self.heater_signal(psi))

    def commit(self) -> None:
        self.array.pulse(self._polarity)
        self._dataframes += 1

    def remembered(self, steps: int) -> float:
        return float(np.sum(self.array.drive.decay ** np.arange(steps)))

    def snapshot(self) -> dict[str, Any]:
        return self.array.snapshot() | {"dataframes": self._dataframes}

    def restore(self, snapshot: Mapping[str, Any]) -> None:
        self.array.restore(snapshot)
        self._dataframes = int(snapshot.get("dataframes", 0))
