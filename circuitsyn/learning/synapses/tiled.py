"""The released path of `circuitsyn.synapses.tiled`."""

from circuitsyn.synapses.tiled import TiledSynapses

__all__ = ["TiledSynapses"]
