"""The experiments on FN synapses: random patterns, and tasks that are learnt in turn."""
