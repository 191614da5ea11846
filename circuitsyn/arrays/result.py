"""What a schedule did to an array. Both engines give the same type."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.arrays import display
from circuitsyn.devices.laws import Array
from circuitsyn.files import PathLike, replacing, write_csv
from circuitsyn.folders import results_folder
from circuitsyn.plotting.display import Displayed, Draw, Outline, quantity, span

if TYPE_CHECKING:
    from circuitsyn.arrays.crossbar import Crossbar

RESULT_VERSION = 1
RESULT_FILES = ("result.npz", "steps.csv", "currents.csv", "conductance.csv", "disturb.csv")


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    """With repeats written out, a schedule has `len(labels)` steps.

    time, states, conductance: at the start and after each step (without history, after the last only).
    currents: (reads, outputs), in amperes. energy: joules for each step.
    disturb: each cell's summed change of conductance in the steps that were not meant for it.
    array: the crossbar as the schedule left it. inputs: the files behind it, which `save` leaves whole.
    """

    engine: str
    labels: tuple[str, ...]
    time: Array
    states: Mapping[str, Array]
    conductance: Array
    currents: Array
    energy: Array
    disturb: Array
    array: "Crossbar"
    inputs: tuple[Path, ...] = field(default=(), repr=False)

    @checked
    def save(self, folder: PathLike) -> list[Path]:
        """Write everything to result.npz, and the tables that people open as CSV."""
        with results_folder(folder, "simulate", RESULT_FILES, self.inputs) as place:
            return self._write(place)

    def _outline(self) -> Outline:
        (rows, cols), counts = self.array.shape, Counter(self.labels)
        facts = [
            ("steps", ", ".join(f"{count:,} {label}" for label, count in counts.items())),
            ("time", quantity(self.time[-1], "s")),
            ("energy", quantity(self.energy.sum(), "J")),
            ("final conductance", span(self.conductance[-1], "S")),
            ("largest disturb", quantity(np.abs(self.disturb).max(), "S")),
            *([("read currents", span(self.currents, "A"))] if self.currents.size else []),
        ]
        return Outline(
            f"Result of {len(self.labels):,} step(s) on {rows}×{cols} {self.array.device.name} cells, on the "
            f"{self.engine} engine",
            facts,
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.arrays import plots

        wanted = {
            plots.draw_course: True,
            plots.draw_reads: self.currents.size,
            plots.draw_energy: (self.energy > 0).any(),
        }
        return [partial(draw, self) for draw, has_data in wanted.items() if has_data]

    def _columns(self) -> dict[str, Any]:
        """A row for each cell at the start and after each step."""
        kept, cells = len(self.time), self.disturb.size
        steps = np.linspace(0, len(self.labels), kept).astype(int)
        after = {"step": steps, "kind": np.array(["start", *self.labels])[steps], "time (s)": self.time}
        places = {
            name: np.tile(values, kept)
            for name, values in display.cell_columns({"": self.disturb}).items()
            if name
        }
        planes = {"conductance (S)": self.conductance, **display.titled(self.array.device, self.states)}
        return (
            {k: np.repeat(v, cells) for k, v in after.items()}
            | places
            | {k: v.ravel() for k, v in planes.items()}
        )

    def _write(self, folder: Path) -> list[Path]:
        arrays = {
            name: getattr(self, name) for name in ("time", "conductance", "currents", "energy", "disturb")
        }
        arrays |= {f"state_{name}": values for name, values in self.states.items()}
        with replacing(folder / "result.npz") as scratch:
            about = {"version": RESULT_VERSION, "engine": self.engine, "device": self.array.device.name}
            np.savez(scratch, labels=np.array(self.labels), **about, **arrays)  # type: ignore[arg-type]
        steps = zip(range(1, len(self.labels) + 1), self.labels, self.energy.tolist(), strict=True)
        written = [
            folder / "result.npz",
            write_csv(folder / "steps.csv", ["step", "kind", "energy (J)"], steps),
        ]
        for name, unit, matrix in (
            ("currents", "A", self.currents),
            ("conductance", "S", self.conductance[-1]),
            ("disturb", "S", self.disturb),
        ):
            header = [f"column {j} ({unit})" for j in range(matrix.shape[1])]
            written.append(write_csv(folder / f"{name}.csv", header, matrix.tolist()))
        return written
