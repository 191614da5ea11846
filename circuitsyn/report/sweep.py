"""The released path of `circuitsyn.sweeps.plots`."""

from circuitsyn.sweeps.plots import save_sweep

__all__ = ["save_sweep"]
