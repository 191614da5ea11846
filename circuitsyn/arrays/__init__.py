"""Crossbars, their schedules, converters and tuning."""

from circuitsyn.arrays.converters import Converter
from circuitsyn.arrays.crossbar import Crossbar
from circuitsyn.arrays.result import Result
from circuitsyn.arrays.steps import Drive, Heat, Pulse, Read, Wait

__all__ = ["Converter", "Crossbar", "Drive", "Heat", "Pulse", "Read", "Result", "Wait"]
