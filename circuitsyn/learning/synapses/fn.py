"""The released path of `circuitsyn.synapses.fn`."""

from circuitsyn.synapses.fn import FNSynapses, TimedFNSynapses

__all__ = ["FNSynapses", "TimedFNSynapses"]
