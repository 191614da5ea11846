"""Packages that only some users need."""

from importlib import import_module

from circuitsyn.errors import MissingExtraError


def require(*packages: str, extra: str) -> None:
    for package in packages:
        try:
            import_module(package)
        except ImportError:
            raise MissingExtraError(
                f'this needs the package {package}. Install it with `pip install "circuitsyn[{extra}]"`.'
            ) from None
