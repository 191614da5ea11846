"""The released path of `circuitsyn.synapses.ideal`."""

from circuitsyn.synapses.ideal import IdealSynapses

__all__ = ["IdealSynapses"]
