"""Our own devices, by name."""

from circuitsyn.devices.base import Device
from circuitsyn.devices.filament import Filament
from circuitsyn.devices.fn_junction import FNJunction
from circuitsyn.devices.fn_synapse import FNSynapse
from circuitsyn.devices.memristor import Memristor
from circuitsyn.devices.nonlinear_memristor import NonlinearMemristor
from circuitsyn.devices.resistor import Resistor
from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.devices.vteam import VTEAM
from circuitsyn.devices.yflash import YFlash

BUILT_IN: dict[str, type[Device]] = {
    kind.name: kind
    for kind in (
        FNJunction,
        FNSynapse,
        YFlash,
        ThermalReRAM,
        Resistor,
        Memristor,
        NonlinearMemristor,
        VTEAM,
        Filament,
    )
}
