"""What learning code may ask of an array of synapses, whatever the device and the engine."""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from numpy.typing import ArrayLike

from circuitsyn.devices.laws import Array


@dataclass(frozen=True)
class Energy:
    """Joules that an array's lines have delivered, in reads and in writes. Energies add, and `sum` works."""

    read: float = 0.0
    write: float = 0.0

    @property
    def total(self) -> float:
        return self.read + self.write

    def __add__(self, other: "Energy") -> "Energy":
        return Energy(self.read + other.read, self.write + other.write)

    def __sub__(self, other: "Energy") -> "Energy":
        return Energy(self.read - other.read, self.write - other.write)

    def __radd__(self, other: int) -> "Energy":
        return self if other == 0 else NotImplemented


@runtime_checkable
class SynapseArray(Protocol):
    """A matrix of signed weights, in the network's own units. The array maps them to volts and siemens."""

    @property
    def shape(self) -> tuple[int, int]:
        """Inputs and outputs."""

    @property
    def weights(self) -> Array:
        """(inputs, outputs): what the cells hold now. Looking is free; do not change the result."""

    @property
    def energy(self) -> Energy:
        """What all reads and updates so far have cost."""

    def read(self, inputs: ArrayLike) -> Array:
        """(..., outputs) for `inputs` (..., inputs): `inputs @ weights`, as the hardware computes it."""

    def update(self, change: ArrayLike) -> None:
        """Ask for `change` (inputs, outputs). It becomes pulses, and the cells decide what comes of them."""
