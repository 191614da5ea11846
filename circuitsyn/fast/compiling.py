"""How the solvers are compiled."""

import sys
from collections.abc import Callable
from typing import Any

from numba import njit, typeof
from numba.core import event
from numba.extending import register_jitable


class _Notice(event.Listener):
    """Tells a user at a terminal why nothing seems to happen."""

    given = False

    def on_start(self, started: Any) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        is_solver = module.startswith(f"{__package__}.") and not module.endswith(".elementary")
        if is_solver and not self.given and sys.stderr and sys.stderr.isatty():
            self.given = True
            print("compiling the solvers, which takes up to a minute after an install", file=sys.stderr)

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())


def cached_on_disk(**options: Any) -> Any:
    """Numba's `njit`, cached where there is a place for that. Without one, each process compiles anew."""

    def compile_later(function: Callable[..., Any]) -> Any:
        try:
            return njit(cache=True, **options)(function)
        except RuntimeError:
            return njit(**options)(function)

    return compile_later


_addresses: dict[Any, int] = {}
_OPTIONS: dict[str, Any] = {"nogil": True, "fastmath": {"reassoc", "contract"}, "error_model": "numpy"}
compiled: Any = cached_on_disk(**_OPTIONS)
inlined: Any = njit(forceinline=True, **_OPTIONS)
# For code that makes no arrays. It counts no references, which two threads would fight over.
bare: Any = cached_on_disk(_nrt=False, **_OPTIONS)
# The same, for parts that only compiled code calls. They are not compiled anew for each constant argument.
_PART = _OPTIONS | {"_nrt": False}
part: Any = register_jitable(**_PART)
small_part: Any = register_jitable(forceinline=True, **_PART)
# Sums keep their order, since the functions of `elementary` rely on their rounding.
exact_part: Any = register_jitable(forceinline=True, **_PART | {"fastmath": {"contract"}})


def address_of(function: Any, *arguments: Any) -> int:
    """For `call_apart`. The function must give a float, and always take the types of these `arguments`."""
    if function not in _addresses:
        kinds = tuple(map(typeof, arguments))
        function.compile(kinds)
        made = function.overloads[kinds]
        _addresses[function] = made.library.get_pointer_to_function(made.fndesc.llvm_func_name)
    return _addresses[function]
