from circuitsyn.arrays import Converter, Crossbar, Drive, Heat, Pulse, Read, Result, Wait
from circuitsyn.arrays.tuning import Tuning, tune
from circuitsyn.arrays.worst_case import Margins, margins
from circuitsyn.chips import Chip, deploy
from circuitsyn.designs.design import Design
from circuitsyn.devices.access import AccessTransistor, Diode, Selector
from circuitsyn.devices.cards import Card
from circuitsyn.devices.filament import Filament
from circuitsyn.devices.fn_junction import FNJunction
from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.memristor import Memristor
from circuitsyn.devices.nonlinear_memristor import NonlinearMemristor
from circuitsyn.devices.population import Population
from circuitsyn.devices.resistor import Resistor
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.devices.user_files import load_device
from circuitsyn.devices.vteam import VTEAM
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import CircuitsynError, InputError, ModelWarning, SimulationError
from circuitsyn.fitting import Fit, fit
from circuitsyn.learning import learn
from circuitsyn.sweeps import SweepResult, sweep

__version__: str
__all__ = [
    "VTEAM",
    "AccessTransistor",
    "Card",
    "Chip",
    "CircuitsynError",
    "Converter",
    "Crossbar",
    "Design",
    "Diode",
    "Drive",
    "FNJunction",
    "FNSynapse",
    "Filament",
    "Fit",
    "Heat",
    "InputError",
    "Margins",
    "Memristor",
    "ModelWarning",
    "NonlinearMemristor",
    "Population",
    "Pulse",
    "Read",
    "Resistor",
    "Result",
    "Selector",
    "SimulationError",
    "SweepResult",
    "ThermalReRAM",
    "Tuning",
    "Wait",
    "YFlash",
    "deploy",
    "fit",
    "learn",
    "load_device",
    "margins",
    "sweep",
    "tune",
]
