"""What a schedule did to an array. Both engines give the same type."""

import csv
import io
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.devices.laws import Array
from circuitsyn.files import PathLike, replacing, write_text
from circuitsyn.folders import results_folder

if TYPE_CHECKING:
    from circuitsyn.arrays.crossbar import Crossbar

RESULT_VERSION = 1
RESULT_FILES = ("result.npz", "steps.csv", "currents.csv", "conductance.csv", "disturb.csv")


def write_csv(path: PathLike, header: Sequence[str], rows: Iterable[Sequence[object]]) -> Path:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows(rows)
    return write_text(path, text.getvalue())


@dataclass(frozen=True, eq=False)
class Result:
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
