"""The control: weights as plain floats."""

import numpy as np
from numpy.typing import ArrayLike

from circuitsyn.arrays import cells, checks
from circuitsyn.devices.laws import Array
from circuitsyn.errors import InputError
from circuitsyn.synapses.protocol import Energy

NOT_FINITE = "change holds a value that is not finite. Lower the learning rate."


def as_inputs(inputs: ArrayLike, shape: tuple[int, ...], name: str = "inputs") -> Array:
    """`inputs` as an array (..., rows)."""
    given = np.asarray(inputs)
    if given.shape[-1:] != shape[:1] or given.dtype.kind not in "fiub":
        raise InputError(f"{name} has shape {given.shape}. Give numbers of shape (..., {shape[0]}).")
    return given


def as_change(change: ArrayLike, shape: tuple[int, int]) -> Array:
    """`change` as an array with one value for each synapse."""
    given = np.asarray(change)
    if given.shape != shape or given.dtype.kind not in "fiub":
        raise InputError(f"change has shape {given.shape}. Give numbers of shape {shape}.")
    return given


def finite_change(change: ArrayLike, shape: tuple[int, int]) -> Array:
    given = as_change(change, shape)
    if not np.isfinite(given).all():
        raise InputError(NOT_FINITE)
    return given


class IdealSynapses:
    """Exact reads and updates at no energy. With `limit`, weights stay within ±limit.

    Weights given in single precision stay so.
    """

    def __init__(self, weights: ArrayLike, limit: float | None = None) -> None:
        single = getattr(weights, "dtype", None) == np.float32
        self._weights = np.array(checks.numbers("weights", weights), dtype=np.float32 if single else float)
        self.shape = cells.checked_shape(self._weights.shape)
        self._limit = None if limit is None else checks.number("limit", limit, 1e-30)
        self.energy = Energy()
        self._clip()

    @property
    def weights(self) -> Array:
        view = self._weights.view()
        view.flags.writeable = False
        return view

    def read(self, inputs: ArrayLike) -> Array:
        return as_inputs(inputs, self.shape) @ self._weights

    def update(self, change: ArrayLike) -> None:
        self._weights += finite_change(change, self.shape)
        self._clip()

    def _clip(self) -> None:
        if self._limit is not None:
            np.clip(self._weights, -self._limit, self._limit, out=self._weights)
