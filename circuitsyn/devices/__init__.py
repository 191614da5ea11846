"""The cells: parameters, laws, circuits and reduced models; presets and cards.

The names here are all that a device of your own needs.
"""

from circuitsyn.devices.base import Device, Heater, Operation, Preset, State, parameter
from circuitsyn.devices.closed_forms import ExactDischarge, ExactPulse
from circuitsyn.devices.elements import Branch, Capacitor, Model
from circuitsyn.devices.laws import law, temperature
from circuitsyn.devices.sketches import Sketch

__all__ = [
    "Branch",
    "Capacitor",
    "Device",
    "ExactDischarge",
    "ExactPulse",
    "Heater",
    "Model",
    "Operation",
    "Preset",
    "Sketch",
    "State",
    "law",
    "parameter",
    "temperature",
]
