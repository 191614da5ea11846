"""The released path of `circuitsyn.plotting.figures`."""

from circuitsyn.plotting.figures import panels, plain, save

__all__ = ["panels", "plain", "save"]
