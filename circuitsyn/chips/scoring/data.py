"""A data set for a network, read a part at a time so that its size does not matter."""

import math
import os
import zipfile
from collections.abc import Generator, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.lib import format as npy

from circuitsyn.archives import UNREADABLE
from circuitsyn.chips.graphs.network import Network
from circuitsyn.chips.graphs.running import Feeds
from circuitsyn.errors import InputError, located
from circuitsyn.ledger import note_input

PART_BYTES, PART_INPUTS, SAMPLE_BYTES = 16_000_000, 4096, 64_000_000
MAX_BYTES = 2_000_000_000  # of what must be in memory at once
INPUTS, LABELS, TRAINING_INPUTS = (
    ("x", "x_test", "images"),
    ("y", "y_test", "labels"),
    ("x", "x_train", "images"),
)
Part = tuple[Feeds, np.ndarray | None]


@contextmanager
def _reading() -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*UNREADABLE, NotImplementedError, SyntaxError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(
            f"cannot read it as an .npz file ({reason}). Save x and y with numpy.savez."
        ) from None


class _Stored:
    """One array of an .npz file."""

    def __init__(self, path: Any, member: str) -> None:
        self._path, self._member = path, member
        with self._opened() as (_, self.shape, self._by_columns, self.dtype):
            if self.dtype.hasobject:
                raise InputError(f"{member[:-4]} holds Python objects. Save it as a plain array of numbers.")

    @contextmanager
    def _opened(self) -> Iterator[tuple[Any, ...]]:
        with _reading(), zipfile.ZipFile(self._path) as archive, archive.open(self._member) as stream:
            header = (
                npy.read_array_header_1_0 if npy.read_magic(stream) == (1, 0) else npy.read_array_header_2_0
            )
            yield stream, *header(stream)

    def parts(self, size: int) -> Generator[np.ndarray, None, None]:
        rest, count = self.shape[1:], self.shape[0]
        at_once = count if self._by_columns else min(size, count)  # such an array has no rows to take in turn
        if at_once * math.prod(rest) * self.dtype.itemsize > MAX_BYTES:
            raise InputError(
                f"over {MAX_BYTES / 1e9:g} GB of {self._member[:-4]} would be needed at once. Save less of "
                "it, or save it after numpy.ascontiguousarray."
            )
        with self._opened() as (stream, *_):
            for start in range(0, count, at_once):
                shape = (min(at_once, count - start), *rest)
                values = np.frombuffer(stream.read(math.prod(shape) * self.dtype.itemsize), self.dtype)
                yield from _parts(values.reshape(shape, order="F" if self._by_columns else "C"), size)


def _parts(array: Any, size: int) -> Generator[np.ndarray, None, None]:
    if isinstance(array, _Stored):
        return array.parts(size)
    return (array[start : start + size] for start in range(0, len(array), size))


class Data:
    """The inputs of `network` and, if `labelled`, their labels: from an .npz file or a mapping of arrays."""

    def __init__(self, source: Any, network: Network, labelled: bool = True) -> None:
        self.name, self._network = "data" if isinstance(source, Mapping) else str(source), network
        if not isinstance(source, Mapping | str | os.PathLike):
            raise InputError(f"give the path of an .npz file, or a mapping with x and y, not {source!r:.60}.")
        if not isinstance(source, Mapping):
            note_input(Path(source))
        names = [value.name for value in network.model.graph.input]
        wanted: dict[str | None, tuple[str, ...]] = {name: (name,) for name in names}
        if len(names) == 1:
            wanted[names[0]] = (*(INPUTS if labelled else TRAINING_INPUTS), names[0])
        if labelled:
            wanted[None] = LABELS
        with located(self.name):
            self._arrays = self._found(source, wanted)
            lengths = {array.shape[0] if array.shape else 0 for array in self._arrays.values()}
            if len(lengths) > 1 or 0 in lengths:
                shapes = " and ".join(str(array.shape) for array in self._arrays.values())
                raise InputError(
                    f"its arrays have shapes {shapes}. Give the same number of each, at least one."
                )
        self.count: int = lengths.pop()
        self._bytes_each = max(sum(4 * math.prod(array.shape[1:]) for array in self._arrays.values()), 1)

    @staticmethod
    def _found(source: Any, wanted: Mapping[str | None, tuple[str, ...]]) -> dict[str | None, Any]:
        if isinstance(source, Mapping):
            keys = [str(key) for key in source]
        else:
            with _reading(), zipfile.ZipFile(source) as archive:
                keys = [name.removesuffix(".npy") for name in archive.namelist()]
        arrays = {}
        for role, choices in wanted.items():
            key = next((key for choice in choices for key in keys if key.lower() == choice.lower()), None)
            if key is None:
                needed = " and ".join(choices[0] for choices in wanted.values())
                raise InputError(f"it holds {', '.join(keys) or 'nothing'}. Save it with the keys {needed}.")
            arrays[role] = (
                np.asarray(source[key]) if isinstance(source, Mapping) else _Stored(source, f"{key}.npy")
            )
        return arrays

    def parts(self, multiple: int = 1) -> Iterator[Part]:
        """Checked inputs with their labels, a `multiple` of inputs at a time, or all at once if that is 0."""
        size = min(PART_BYTES // self._bytes_each, PART_INPUTS)
        size = max(size // multiple, 1) * multiple if multiple else self.count
        with ExitStack() as stack:
            streams = {
                role: stack.enter_context(closing(_parts(a, size))) for role, a in self._arrays.items()
            }
            for start in range(0, self.count, size):
                with located(f"{self.name}, counting from input {start:,}" if start else self.name):
                    part = {role: next(stream) for role, stream in streams.items()}
                    labels = part.pop(None, None)
                    feeds = self._network.feeds(part)
                yield feeds, labels

    def sample(self, most: int) -> Part:
        """Evenly spread over the set, which may be sorted by class. All inputs are checked on the way."""
        count = min(most, self.count, max(SAMPLE_BYTES // self._bytes_each, 2))
        chosen, start, kept = np.linspace(0, self.count - 1, count).round().astype(int), 0, []
        for feeds, labels in self.parts():
            length = len(next(iter(feeds.values())))
            own = chosen[(start <= chosen) & (chosen < start + length)] - start
            kept.append(
                ({name: x[own] for name, x in feeds.items()}, None if labels is None else labels[own])
            )
            start += length
        inputs = {name: np.concatenate([feeds[name] for feeds, _ in kept]) for name in kept[0][0]}
        found = [labels for _, labels in kept if labels is not None]
        return inputs, np.concatenate(found) if found else None
