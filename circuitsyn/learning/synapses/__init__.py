"""The released paths of `circuitsyn.synapses`. Each module here only forwards."""
