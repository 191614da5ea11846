"""From a lab file to fitted synaptic devices, ngspice crossbars and a fast model checked against them."""

__version__ = "0.1.0"
