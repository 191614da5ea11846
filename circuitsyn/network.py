"""The released path of `circuitsyn.wiring`."""

from circuitsyn.wiring import FLOATING, Phase, Trace, Wires
from circuitsyn.wiring import Wiring as Network

__all__ = ["FLOATING", "Network", "Phase", "Trace", "Wires"]
