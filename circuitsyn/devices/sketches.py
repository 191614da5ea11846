"""What a measurement shows at a glance, from which a device guesses its parameters for a fit."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Crossing:
    """At `volts` the cell crosses its range in about `seconds`; under `onset` volts it hardly moves."""

    onset: float
    volts: float
    seconds: float


@dataclass(frozen=True)
class Sketch:
    """`low` and `high` are the ends of the cell's range, as I/V at the read voltage."""

    low: float
    high: float
    rise: Crossing | None = None
    fall: Crossing | None = None

    def crossings(self) -> dict[str, Crossing]:
        """Those that were seen, under the names `set` and `reset`."""
        return {name: seen for name, seen in (("set", self.rise), ("reset", self.fall)) if seen}
