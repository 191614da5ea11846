"""The errors that users see. Each carries a whole message: where the fault is, and the mend."""

import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches

LONGEST_NAME = 200


def legible(text: object) -> str:
    """Text that can be encoded. A file name that is not UTF-8 holds surrogates, which cannot."""
    return re.sub("[\ud800-\udfff]", "\ufffd", str(text))


class CircuitsynError(Exception):
    """Base of every error that the command line prints without a traceback."""

    exit_status = 1

    def __str__(self) -> str:
        return legible(super().__str__())


class InputError(CircuitsynError, ValueError):
    """A file, an option or an argument that cannot be used."""

    exit_status = 2


class MissingExtraError(InputError):
    """An optional package is not installed."""


class SimulationError(CircuitsynError, RuntimeError):
    """A simulation or a fit that gave no result to trust."""


class ModelWarning(UserWarning):
    """Something was asked of a device that its laws leave out, or of an engine that it cannot resolve."""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, with the nearest one suggested."""
    choices = list(choices)
    near = get_close_matches(str(name)[:LONGEST_NAME].lower(), choices, n=1)
    hint = f' Did you mean "{near[0]}"?' if near else ""
    known = f"Choose from: {', '.join(choices)}." if choices else "There are none to choose from."
    return InputError(f'unknown {what} "{name!s:.{LONGEST_NAME}}".{hint} {known}')


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put `place` (a file, a key) before the message of any InputError raised inside."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
