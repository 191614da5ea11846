"""From measurements to parameters with intervals, and a card whose device reproduces the data.

    result = fit("fn-iv", "breakdown.csv", capacitance=1e-12)
    result.parameters["k2"].value, result.warnings, result.card, result.lmfit
    result.save("out/oxide")

A kind of fit is a `Kind` in `KINDS`: a function from a `Job` to a `Fit`.
"""

from circuitsyn.fitting.estimates import Estimate
from circuitsyn.fitting.job import Job, Kind
from circuitsyn.fitting.kinds import KINDS
from circuitsyn.fitting.result import Fit
from circuitsyn.fitting.run import fit

__all__ = ["KINDS", "Estimate", "Fit", "Job", "Kind", "fit"]
