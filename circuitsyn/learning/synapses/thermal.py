"""The released path of `circuitsyn.synapses.thermal`."""

from circuitsyn.synapses.thermal import ThermalSynapses

__all__ = ["ThermalSynapses"]
