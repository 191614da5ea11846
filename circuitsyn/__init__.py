"""From a lab file to fitted synaptic devices, ngspice crossbars and a fast model checked against them."""

from importlib import import_module
from typing import Any

__version__ = "0.2.0"

# The public names by module. They load on first use, so that `circuitsyn --help` is instant.
# __init__.pyi tells editors and type checkers of them.
_PUBLIC = {
    "arrays": ("Converter", "Crossbar", "Drive", "Heat", "Pulse", "Read", "Result", "Wait"),
    "arrays.worst_case": ("Margins", "margins"),
    "arrays.tuning": ("Tuning", "tune"),
    "chips": ("Chip", "deploy"),
    "designs.design": ("Design",),
    "devices.access": ("AccessTransistor", "Diode", "Selector"),
    "devices.cards": ("Card",),
    "devices.filament": ("Filament",),
    "devices.fn_junction": ("FNJunction",),
    "devices.fn_synapse": ("FNSynapse",),
    "devices.memristor": ("Memristor",),
    "devices.nonlinear_memristor": ("NonlinearMemristor",),
    "devices.population": ("Population",),
    "devices.resistor": ("Resistor",),
    "devices.thermal_reram": ("ThermalReRAM",),
    "devices.user_files": ("load_device",),
    "devices.vteam": ("VTEAM",),
    "devices.yflash": ("YFlash",),
    "errors": ("CircuitsynError", "InputError", "ModelWarning", "SimulationError"),
    "fitting": ("Fit", "fit"),
    "learning": ("learn",),
    "sweeps": ("SweepResult", "sweep"),
}
__all__ = sorted(name for names in _PUBLIC.values() for name in names)


class _NotInstalled:
    """Stands for a name whose extra is missing, so that `from circuitsyn import *` works without it."""

    def __init__(self, error: Exception) -> None:
        self._error = error

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        raise self._error

    load = __call__


def __getattr__(name: str) -> Any:
    from circuitsyn.errors import MissingExtraError

    for module, names in _PUBLIC.items():
        if name in names:
            try:
                globals()[name] = getattr(import_module(f"{__name__}.{module}"), name)
            except MissingExtraError as error:
                return _NotInstalled(error)
            return globals()[name]
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
