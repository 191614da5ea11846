"""Cells, arrays and mixed-signal blocks as PySpice subcircuits, for circuits of your own."""

from circuitsyn.circuits.amplifier import Amplifier
from circuitsyn.circuits.analyses import operating_point, transient
from circuitsyn.circuits.array import array_subcircuit
from circuitsyn.circuits.chain import Conversion, SignalChain
from circuitsyn.circuits.converters import ADC, DAC, Comparator
from circuitsyn.circuits.neuron import LIFNeuron
from circuitsyn.spice.subcircuit import Transistor, subcircuit

__all__ = [
    "ADC",
    "DAC",
    "Amplifier",
    "Comparator",
    "Conversion",
    "LIFNeuron",
    "SignalChain",
    "Transistor",
    "array_subcircuit",
    "operating_point",
    "subcircuit",
    "transient",
]
