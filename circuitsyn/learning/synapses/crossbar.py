"""The released path of `circuitsyn.synapses.crossbar`."""

from circuitsyn.synapses.crossbar import CrossbarSynapses

__all__ = ["CrossbarSynapses"]
