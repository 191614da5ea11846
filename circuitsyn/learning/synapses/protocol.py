"""The released path of `circuitsyn.synapses.protocol`."""

from circuitsyn.synapses.protocol import Energy, SynapseArray

__all__ = ["Energy", "SynapseArray"]
