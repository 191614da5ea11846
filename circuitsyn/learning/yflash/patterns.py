"""A user's binary patterns, from a setting or a file."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from circuitsyn.archives import read_arrays
from circuitsyn.errors import InputError, located
from circuitsyn.files import read_text

MOST_NEURONS = 100
FILE_BYTES = 1_000_000
BITS: dict[float | None, str] = {1: "1", 0: "0", -1: "0"}
COMMENT = re.compile(r"#(\s.*)?$")  # with the space, so that a spreadsheet's #N/A is no comment
SEPARATORS = re.compile(r"""[\s,;"']+""")


def _number(word: str) -> float | None:
    try:
        return float(word)
    except ValueError:
        return None


def checked(patterns: Iterable[tuple[str, str]], source: object) -> list[str]:
    """The distinct patterns among (place, text) pairs, as strings of 0 and 1."""
    found: list[str] = []
    for place, text in patterns:
        words = [word for word in SEPARATORS.split(text) if word]
        values = [_number(word) for word in (words[0] if len(words) == 1 else words)]
        if not values or not set(values) <= BITS.keys():
            raise InputError(f"{place}: {text[:40]!r} is no pattern. Write only 0 and 1, or -1 and 1.")
        if not 2 <= len(values) <= MOST_NEURONS:
            raise InputError(f"{place}: the pattern has {len(values)} bit(s). Give 2 to {MOST_NEURONS}.")
        if found and len(values) != len(found[0]):
            raise InputError(
                f"{place}: it has {len(values)} bits and the first has {len(found[0])}. Make them equal."
            )
        found.append("".join(BITS[value] for value in values))
    found = list(dict.fromkeys(found))
    if not found:
        raise InputError(f"{source}: there is no pattern. Give one a line, such as 110100.")
    if len(found) >= len(found[0]):
        raise InputError(
            f"{source}: {len(found[0])} neurons cannot hold {len(found)} patterns. Give fewer than neurons."
        )
    return found


def read_patterns(path: Path) -> list[str]:
    """From text with a pattern on each line, or the array `patterns` (count, ...) of an .npz file."""
    if path.suffix.lower() == ".npz":
        rows = (" ".join(f"{value:g}" for value in row) for row in _archived(path))
        return checked(((f"{path}, pattern {n}", row) for n, row in enumerate(rows, 1)), path)
    lines = (COMMENT.sub("", line) for line in read_text(path, FILE_BYTES).split("\n"))
    return checked(
        ((f"{path}, line {n}", line) for n, line in enumerate(lines, 1) if SEPARATORS.sub("", line)), path
    )


def _archived(path: Path) -> np.ndarray:
    with located(path):
        array = read_arrays(path, FILE_BYTES).get("patterns", np.empty(0))
    if array.ndim >= 2 and array.size and array.dtype.kind in "fiub":
        return array.reshape(len(array), -1).astype(float)
    raise InputError(
        f'{path}: there is no array "patterns" of numbers, with a row for each pattern. '
        "Save one with numpy.savez(path, patterns=...)."
    )
