"""One module for each experiment. The package docstring of `circuitsyn.learning` gives their form."""
