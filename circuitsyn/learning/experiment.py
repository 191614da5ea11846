"""What an experiment is given, and what it gives back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from circuitsyn.arrays import checks
from circuitsyn.arrays.checks import SomeDevice
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card, find_card
from circuitsyn.errors import located
from circuitsyn.records import Record

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Progress = Callable[[int, int], None]
Table = tuple[Sequence[str], Sequence[Sequence[object]]]


def silent(done: int, total: int) -> None:
    """Progress that shows nothing."""


@dataclass(frozen=True)
class Context:
    """The options of one run.

    out: the output folder, which may not exist yet, or None when nothing is to be written.
    progress: to be called with the work done and its total.
    card: the one chosen by --device, if any.
    """

    seed: int = 0
    data: Path | None = None
    engine: str = "fast"
    out: Path | None = None
    progress: Progress = silent
    card: Card | None = None
    cards_used: list[Card] = field(default_factory=list, repr=False)

    def rng(self, *stream: int) -> np.random.Generator:
        """A generator of this run's seed. Different `stream` numbers give independent ones."""
        return np.random.default_rng(np.random.SeedSequence(self.seed, spawn_key=stream))

    def card_or(self, default: str) -> Card:
        """The chosen card, or else that of `default` (DEVICE or DEVICE:PRESET). settings.json records it."""
        card = self.card or find_card(default)
        if card not in self.cards_used:
            self.cards_used.append(card)
        return card

    def device(self, default: str, kind: type[SomeDevice] = Device) -> SomeDevice:  # type: ignore[assignment]
        """The device of `card_or(default)`. One that is not a `kind` is refused."""
        device = self.card_or(default).to_device()
        with located("--device"):
            return checks.device(device, kind)


@dataclass(frozen=True)
class Findings:
    """What an experiment found.

    metrics: numbers, text, None, and lists and dicts of them. NumPy values do; NaN and infinity are errors.
        A network-scale experiment gives `tile_error`, and `learn` warns if that is large.
    figures: by name, saved in the run's format. tables: (header, rows) by name, saved as NAME.csv.
    notes: sentences that a reader of the metrics must see, such as how the data were split.
    files: what the experiment wrote into `context.out` itself.
    settings: those that it went by, if they are not the ones that it was given.
    """

    metrics: Mapping[str, Any]
    figures: Mapping[str, "Figure"] = field(default_factory=dict)
    notes: Sequence[str] = ()
    tables: Mapping[str, Table] = field(default_factory=dict)
    files: Sequence[Path] = ()
    settings: Record | None = None
