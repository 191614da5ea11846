"""The maze of Pande et al., section 5.1: many agents at once, each on its own array of thermal synapses."""
