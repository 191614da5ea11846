"""The released path of `circuitsyn.synapses.hardware`."""

from circuitsyn.synapses.hardware import Hardware

__all__ = ["Hardware"]
