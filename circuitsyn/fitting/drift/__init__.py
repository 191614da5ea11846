"""The parts of `fit retention`."""
