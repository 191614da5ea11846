"""What a user can say to settle an ambiguous file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from circuitsyn.errors import InputError, unknown

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "space": " ", "pipe": "|"}


@dataclass(frozen=True)
class ReadOptions:
    """Each is found from the file when left out."""

    encoding: str | None = None
    decimal: str | None = None
    """`point` or `comma`."""
    delimiter: str | None = None
    """`comma`, `semicolon`, `tab`, `space` or `pipe`."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of a column, by its name, its number from 1, or a pattern such as `rmp*`."""
    table: str | int | None = None
    """The one table or sheet to keep, by its name or its number from 1."""
    names: Sequence[str] = ()
    """A heading for each column, such as `("time (s)", "R")`, for a file that has none or a wrong one."""

    def __post_init__(self) -> None:
        names = self.names.split(",") if isinstance(self.names, str) else self.names or ()
        object.__setattr__(self, "names", tuple(str(name).strip() for name in names))
        if not all(self.names):
            raise InputError('--names has an empty name. Give one for each column, as in "time (s),R".')
        for option, marks in (("decimal", _DECIMALS), ("delimiter", _DELIMITERS)):
            given = getattr(self, option)
            if given is not None and given not in marks.values():
                if str(given).lower() not in marks:
                    raise unknown(f"--{option}", given, filter(str.isalpha, marks))
                object.__setattr__(self, option, marks[given.lower()])

    def unit_key(self, number: int, *names: str) -> str | None:
        """The key of `units` that means this column. A name wins over a number, and that over a pattern."""
        keys, folded = list(self.units), [name.casefold() for name in names]
        found = (
            [key for key in keys if key in names]
            or [key for key in keys if key.casefold() in folded]
            or [key for key in keys if key == str(number)]
            or [key for key in keys if fnmatchcase(folded[0], key.casefold())]
        )
        return found[0] if found else None
