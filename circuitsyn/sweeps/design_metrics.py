"""The numbers that a sweep keeps of a design's run."""

from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.designs.design import Design
from circuitsyn.devices.laws import Array

# The keys of [array] that say what is stored. All others describe flaws, which the reference is without.
IDEAL_KEYS = ("rows", "columns", "conductance", "weights", "full_scale", "state", "differential")
LISTED_OUTPUTS = 8


def _error(found: Array, reference: Array) -> float | None:
    size = np.linalg.norm(reference)
    return float(np.linalg.norm(found - reference) / size) if size else None


def design_metrics(
    tables: dict[str, Any], nominal: dict[str, Any], folder: Path, engine: str
) -> dict[str, float | None]:
    """Errors are against the same design, with `nominal` as its device, on a flawless array."""
    design = Design.from_tables(tables, folder)
    result = design.run(engine, history=False)
    flawless = {key: value for key, value in tables["array"].items() if key in IDEAL_KEYS}
    reference = tables | {"device": nominal, "array": flawless}
    ideal = Design.from_tables(reference, folder).run(history=False)
    final = result.conductance[-1]
    metrics = {
        "energy": float(result.energy.sum()),
        "duration": float(result.time[-1]),
        "conductance_mean": float(final.mean()),
        "conductance_min": float(final.min()),
        "conductance_max": float(final.max()),
        "conductance_error": _error(final, ideal.conductance[-1]),
        "disturb": float(np.abs(result.disturb).max()),
    }
    if result.currents.size:
        metrics["read_error"] = _error(result.currents, ideal.currents)
        metrics |= {f"current.{j}": float(i) for j, i in enumerate(result.currents[-1, :LISTED_OUTPUTS])}
    if tuning := design.tuning:
        metrics |= {
            "tuning_error": float(np.abs(tuning.error).max()),
            "unconverged": len(tuning.unconverged),
            "tuning_steps": len(tuning.schedule),
        }
    return metrics
