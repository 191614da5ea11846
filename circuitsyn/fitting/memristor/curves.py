"""The memristor's law along many ramps at once, solved by quadrature."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy
from scipy.special import expit

from circuitsyn.devices.laws import Array
from circuitsyn.devices.memristor import drive, pace
from circuitsyn.fitting.ramps import Ramp
from circuitsyn.fitting.solver import Point

# Shares of the way, dense at both ends, where a cell may start slowly or settle.
WAY = np.concatenate([[0], expit(np.linspace(-14, 14, 1200))])


@dataclass(frozen=True)
class Pulses:
    """The card's pulse of one operation, and what is taken of its drive unless that is fitted."""

    voltage: float
    width: float
    threshold: float
    steepness: float


class Trains:
    """The ramps of one operation, end to end. A point names its terms without the operation.

    `ln_step` is the logarithm of the share of the range that the card's pulse moves a cell that is half way.
    `reach` counts the steepnesses by which that pulse is over the threshold.
    """

    def __init__(self, ramps: Sequence[Ramp], pulses: Pulses) -> None:
        self.ramps, self.pulses, self.direction = ramps, pulses, ramps[0].direction
        lengths = [len(ramp.readings) for ramp in ramps]
        self.owner = np.repeat(np.arange(len(ramps)), lengths)
        self.firsts = np.cumsum([0, *lengths[:-1]])
        self.readings = np.concatenate([ramp.readings for ramp in ramps])
        self.counts = np.concatenate([ramp.counts for ramp in ramps])
        self.amplitude, width = (
            np.concatenate(
                [
                    np.full(n, usual) if (own := r.stated(role)) is None else own
                    for r, n in zip(ramps, lengths, strict=True)
                ]
            )
            for role, usual in (("amplitude", pulses.voltage), ("width", pulses.width))
        )
        self._time = self.counts * width / pulses.width * (self.amplitude > 0)
        sizes = self.amplitude[self._time > 0]
        self.has_amplitudes = bool(len(sizes) and np.ptp(sizes) > 0.02 * sizes.max())

    def drive_of(self, p: Point) -> tuple[float, float]:
        """The threshold and the steepness."""
        threshold = p.get("threshold", self.pulses.threshold)
        return threshold, (self.pulses.voltage - threshold) / p[
            "reach"
        ] if "reach" in p else self.pulses.steepness

    def doses(self, p: Point) -> Array:
        """What came before each reading, in the card's pulses."""
        if not self.has_amplitudes:
            return self._time
        law = self.drive_of(p)
        return self._time * drive.evaluate(self.amplitude, *law) / drive.evaluate(self.pulses.voltage, *law)

    def summed(self, values: Array) -> Array:
        """The running sum along each ramp."""
        total = np.cumsum(values)
        return total - (total - values)[self.firsts][self.owner]

    def paces(self, p: Point, done: Array = WAY) -> Array:
        foot = np.exp(p.get("ln_foot", 0.0))
        return pace.evaluate(done, p.get("bend", 0.0), p.get("taper", 0.0), p.get("onset", 0.0), foot)

    def done(self, p: Point, low: Array, span: Array, speeds: Array, starts: Array | None = None) -> Array:
        """The share of the way at each reading. The arguments after `p` have a value for each ramp."""
        start = np.clip(((self.readings[self.firsts] if starts is None else starts) - low) / span, 0, 1)
        clock = scipy.integrate.cumulative_trapezoid(1 / self.paces(p), WAY, initial=0)
        begun = np.interp(start if self.direction > 0 else 1 - start, WAY, clock)
        steps = np.exp(p["ln_step"] + speeds)
        return np.interp(begun[self.owner] + steps[self.owner] * self.summed(self.doses(p)), clock, WAY)

    def levels(self, p: Point, low: Array, span: Array, speeds: Array, starts: Array | None = None) -> Array:
        done = self.done(p, low, span, speeds, starts)
        return low[self.owner] + span[self.owner] * (done if self.direction > 0 else 1 - done)
