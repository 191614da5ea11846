"""Grids and Monte Carlo over a design or an experiment, on local processes or a Dask cluster."""

from circuitsyn.sweeps.running import SweepResult, sweep

__all__ = ["SweepResult", "sweep"]
