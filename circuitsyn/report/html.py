"""The released path of `circuitsyn.plotting.html`."""

from circuitsyn.plotting.html import Page

__all__ = ["Page"]
