"""The binary raw files that our own decks write."""

from pathlib import Path

import numpy as np

from circuitsyn.devices.laws import Array

Plot = dict[str, Array]


def read_plots(path: Path) -> list[Plot]:
    """Each analysis in the file, as vectors by name. ValueError if the file is cut short."""
    plots: list[Plot] = []
    names: list[str] = []
    points = 0
    with path.open("rb") as stream:
        while line := stream.readline():
            if line.startswith(b"No. Points:"):
                points, names = int(line.split(b":")[1]), []
            elif line.startswith(b"\t"):
                names.append(line.split()[1].decode())
            elif line.startswith(b"Binary:"):
                table = np.fromfile(stream, np.float64, points * len(names)).reshape(points, len(names))
                plots.append(dict(zip(names, table.T, strict=True)))
    return plots
