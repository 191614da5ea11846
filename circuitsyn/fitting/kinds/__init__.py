"""The kinds of fit, by name. Each is one module here, which is imported when it is first asked for."""

from collections import UserDict
from importlib import import_module

from circuitsyn.choices import FIT_KINDS
from circuitsyn.fitting.job import Kind


class _Kinds(UserDict[str, Kind]):
    def __getitem__(self, name: str) -> Kind:
        found = self.data[name]
        return import_module(f"{__name__}.{found}").KIND if isinstance(found, str) else found


KINDS = _Kinds()
KINDS.data = FIT_KINDS
