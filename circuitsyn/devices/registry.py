"""Devices by name: ours, and those that installed packages offer through an entry point."""

from functools import cache
from importlib.metadata import entry_points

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
from circuitsyn.errors import InputError, unknown

ENTRY_POINT_GROUP = "circuitsyn.devices"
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


@cache
def _taken_by_users() -> set[str]:
    """Users' own devices keep names that they could choose before ours had them."""
    return entry_points(group=ENTRY_POINT_GROUP).names & {
        Memristor.name,
        NonlinearMemristor.name,
        VTEAM.name,
        Filament.name,
    }


def device_names() -> list[str]:
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINT_GROUP).names - BUILT_IN.keys())]


def device_class(name: str) -> type[Device]:
    if name in BUILT_IN and name not in _taken_by_users():
        return BUILT_IN[name]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            kind = entry.load()
        except Exception as error:
            raise InputError(f'device "{name}": cannot load {entry.value} ({error}). Mend it.') from None
        if not (isinstance(kind, type) and issubclass(kind, Device) and getattr(kind, "name", "") == name):
            raise InputError(f'device "{name}": {entry.value} must be a Device subclass with that name.')
        return kind
    raise unknown("device", name, device_names())
