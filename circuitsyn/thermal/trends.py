"""Both geometries over feature size and pitch, against what Pande et al. say of their figure 6(f-h)."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import product

import numpy as np

from circuitsyn.devices.laws import Array
from circuitsyn.thermal.geometry import ELECTRODES, Geometry
from circuitsyn.thermal.solution import FIGURES, PAPER_PULSE, solve

FEATURE_SIZES = (30e-9, 60e-9, 120e-9)
PITCHES = (2, 4, 8)  # in feature sizes


@dataclass(frozen=True, eq=False)
class Trends:
    """Each of `figures` is (geometries, feature sizes, pitches), in the order of `geometries`."""

    geometries: list[Geometry]
    figures: dict[str, Array]

    def claims(self) -> dict[str, tuple[int, int]]:
        """For each statement of the paper: in how many comparisons it holds, and their number."""
        crosstalk = np.stack([self.figures["coupling_side"], self.figures["coupling_diagonal"]], axis=-1)
        held = {
            "the improved geometry has more self-coupling": np.diff(self.figures["self_coupling"], axis=0)
            > 0,
            "the improved geometry has less crosstalk": np.diff(crosstalk, axis=0) < 0,
            "crosstalk grows as F and K shrink together": np.diff(crosstalk, axis=1) < 0,
            "crosstalk grows as K shrinks": np.diff(crosstalk, axis=2) < 0,
            "a diagonal neighbour gets less than a side one": np.diff(crosstalk, axis=3) < 0,
        }
        return {claim: (int(cases.sum()), cases.size) for claim, cases in held.items()}

    def table(self) -> tuple[list[str], list[list[object]]]:
        rows: list[list[object]] = [
            [g.name, g.feature_size, g.pitch, *(float(values.flat[k]) for values in self.figures.values())]
            for k, g in enumerate(self.geometries)
        ]
        return ["geometry", "feature_size", "pitch", *self.figures], rows


def trends(
    *, pulse: float = PAPER_PULSE, refinement: float = 1.0, progress: Callable[[int, int], None] | None = None
) -> Trends:
    geometries = [
        Geometry.named(name, feature_size=f, pitch=k * f)
        for name, f, k in product(ELECTRODES, FEATURE_SIZES, PITCHES)
    ]
    found = []
    for geometry in geometries:
        found.append(solve(geometry, pulse=pulse, refinement=refinement).figures())
        if progress:
            progress(len(found), len(geometries))
    shape = len(ELECTRODES), len(FEATURE_SIZES), len(PITCHES)
    return Trends(geometries, {name: np.reshape([one[name] for one in found], shape) for name in FIGURES})
