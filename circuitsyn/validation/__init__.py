"""The fast engine against ngspice, and ngspice against closed forms."""

from circuitsyn.validation.comparison import Case, Comparison, compare
from circuitsyn.validation.suite import validate

__all__ = ["Case", "Comparison", "compare", "validate"]
