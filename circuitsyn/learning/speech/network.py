"""Recurrent LIF neurons, their readout, and the two signals of e-prop: eqs. 9 to 16 of Pande et al."""

import math
from typing import NamedTuple

import numpy as np

from circuitsyn.fast.compiling import cached_on_disk
from circuitsyn.learning.speech.corpus import UNLABELLED, Frames

THRESHOLD = 0.615
PSEUDO_HEIGHT = 0.3  # beta of eq. 15


@cached_on_disk()
def _low_pass(signal: Frames, leak: float, trace: Frames, out: Frames) -> None:
    """One step, for a signal and a trace from 0 to 1."""
    kept, zero, one, tiny = np.float32(leak), np.float32(0), np.float32(1), np.float32(1e-12)
    for i in range(len(signal)):
        value = kept * trace[i] + (one - kept) * signal[i]
        value = one if value > one else value  # by rounding
        out[i] = zero if value < tiny else value  # subnormal numbers are slow


@cached_on_disk()
def _integrate(
    inputs: Frames,
    drive: Frames,
    recurrent: Frames,
    leak: float,
    readout_leak: float,
    voltage: Frames,
    fired: Frames,
    trace: Frames,
    last_heard: Frames,
) -> tuple[Frames, Frames, Frames, Frames]:
    (steps, neurons), first = drive.shape, inputs.shape[1]
    spikes, heard, slope = np.empty_like(drive), np.empty_like(drive), np.empty_like(drive)
    f, active = np.empty((steps, len(trace)), drive.dtype), np.empty(neurons, np.int64)
    kept, zero, one, threshold = np.float32(leak), np.float32(0), np.float32(1), np.float32(THRESHOLD)
    height = np.float32(PSEUDO_HEIGHT / THRESHOLD)
    for t in range(steps):
        before = f[t - 1] if t else trace
        _low_pass(inputs[t], leak, before[:first], f[t, :first])
        _low_pass(fired, leak, before[first:], f[t, first:])
        for j in range(neurons):
            voltage[j] = kept * voltage[j] + drive[t, j]
        count = 0
        for i in range(neurons):
            active[count] = i
            count += fired[i] > 0
        for n in range(count):
            row = recurrent[active[n]]
            for j in range(neurons):
                voltage[j] += row[j]
        for j in range(neurons):
            near = one - abs(voltage[j] / threshold - one)
            slope[t, j] = height * near if near > zero else zero
        for j in range(neurons):
            fired[j] = one if voltage[j] >= threshold else zero
            voltage[j] -= threshold * fired[j]
        for j in range(neurons):
            spikes[t, j] = fired[j]
        _low_pass(fired, readout_leak, heard[t - 1] if t else last_heard, heard[t])
    trace[:], last_heard[:] = f[-1], heard[-1]
    return spikes, heard, slope, f


def leak_of(time_constant: float) -> float:
    return math.exp(-1 / time_constant) if time_constant else 0.0


class Activity(NamedTuple):
    """For each step: the spikes, the same as the readout hears them, eq. 15's slope, and each row's f.

    f is eq. 14 times (1 - leak), so that it lies from 0 to 1.
    """

    spikes: Frames
    heard: Frames
    slope: Frames
    f: Frames


class Neurons:
    """The hidden layer during one dataframe, which may be played in pieces."""

    def __init__(self, inputs: int, count: int, membrane_time: float, readout_time: float) -> None:
        self._leaks = leak_of(membrane_time), leak_of(readout_time)
        self._state = [np.zeros(size, np.float32) for size in (count, count, inputs + count, count)]

    def run(self, inputs: Frames, weights: np.ndarray) -> Activity:
        """`weights` has the input rows and then the recurrent ones."""
        weights, first = np.ascontiguousarray(weights, np.float32), inputs.shape[1]
        drive = inputs @ weights[:first]
        return Activity(*_integrate(inputs, drive, weights[first:], *self._leaks, *self._state))


class Readout:
    """Non-spiking softmax neurons on ordinary synapses."""

    def __init__(self, weights: Frames) -> None:
        self.weights, self.bias = weights, np.zeros_like(weights[0])
        self._gradient, self._bias_gradient = np.zeros_like(weights), np.zeros_like(self.bias)

    def scores(self, heard: Frames) -> Frames:
        return heard @ self.weights + self.bias

    def error(self, heard: Frames, labels: np.ndarray) -> Frames:
        """y - target for each step, and 0 where there is no label."""
        error = self.scores(heard)
        error -= error.max(axis=1, keepdims=True)
        np.exp(np.maximum(error, -30, out=error), out=error)
        error /= error.sum(axis=1, keepdims=True)
        error[np.arange(len(labels)), labels] -= 1
        error[labels == UNLABELLED] = 0
        return error

    def psi(self, slope: Frames, error: Frames) -> Frames:
        """Eqs. 12 and 15, with the sign that descends."""
        return slope * (error @ -self.weights.T)

    def take(self, heard: Frames, error: Frames) -> None:
        self._gradient += heard.T @ error
        self._bias_gradient += error.sum(axis=0)

    def commit(self, rate: float) -> None:
        """Eq. 13, with the sign that descends."""
        for values, gradient in ((self.weights, self._gradient), (self.bias, self._bias_gradient)):
            values -= rate * gradient
            gradient.fill(0)
