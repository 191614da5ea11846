"""The format in which a run saves its figures. It loads nothing slow."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from circuitsyn.choices import FIGURE_FORMATS, check_choice

_format = ContextVar("figure format", default=FIGURE_FORMATS[0])


@contextmanager
def figures_as(name: str | None) -> Iterator[None]:
    """None keeps the format of the run around this one."""
    if name is not None:
        check_choice("figure format", name, FIGURE_FORMATS)
    token = _format.set(name or _format.get())
    try:
        yield
    finally:
        _format.reset(token)


def figure_files(*stems: str) -> list[str]:
    return [f"{stem}.{_format.get()}" for stem in stems]
