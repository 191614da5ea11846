"""Devices by name: ours, those of files that the user loaded, and those of installed packages."""

from functools import cache
from importlib.metadata import entry_points

from circuitsyn.devices.base import Device
from circuitsyn.devices.built_in import BUILT_IN
from circuitsyn.devices.filament import Filament
from circuitsyn.devices.memristor import Memristor
from circuitsyn.devices.nonlinear_memristor import NonlinearMemristor
from circuitsyn.devices.user_files import loaded_devices
from circuitsyn.devices.vteam import VTEAM
from circuitsyn.errors import InputError, unknown

ENTRY_POINT_GROUP = "circuitsyn.devices"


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
    return [
        *BUILT_IN,
        *sorted({*entry_points(group=ENTRY_POINT_GROUP).names, *loaded_devices()} - BUILT_IN.keys()),
    ]


def device_class(name: str) -> type[Device]:
    if name in BUILT_IN and name not in _taken_by_users():
        return BUILT_IN[name]
    if name in (loaded := loaded_devices()):
        return loaded[name]
    for entry in entry_points(group=ENTRY_POINT_GROUP, name=name):
        try:
            kind = entry.load()
        except Exception as error:
            raise InputError(f'device "{name}": cannot load {entry.value} ({error}). Mend it.') from None
        if not (isinstance(kind, type) and issubclass(kind, Device) and getattr(kind, "name", "") == name):
            raise InputError(f'device "{name}": {entry.value} must be a Device subclass with that name.')
        return kind
    raise InputError(
        f"{unknown('device', name, device_names())} For a device in a file of your own, add --load FILE.py."
    )
