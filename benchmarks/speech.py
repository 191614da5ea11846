"""The results of `learn speech` at full size. It times nothing, and resumes if it is stopped.

    python benchmarks/speech.py FOLDER STUDY...

The studies but `seeds` and `defaults` train for one epoch.
For 100 minutes of speech, each takes some minutes on one core.
"""

import sys
from pathlib import Path

from circuitsyn.learning import learn

MODELS = Path(__file__).resolve().parents[1] / "models"
CARDS = {"sweeps": ["crosstalk"], "cards": [str(MODELS / "thermal-improved.json")]}
SPREAD, BRIEF = {"sweeps": ["device_spread"]}, {"epochs": 1}
STUDIES = {
    "defaults": [{}],
    "seeds": [{"seed": 1}, {"seed": 2}],
    "paper": [BRIEF | {"dataframe": None, "reset_every": None}, BRIEF | {"reset_every": None}],
    "cells": [BRIEF | {"sweeps": ["states", "thermal_time", "cycle_spread"]}],
    "alpha": [BRIEF | {"sweeps": ["alpha"], "warm_steps": 16}],
    "crosstalk": [BRIEF | CARDS, BRIEF | CARDS | {"layout": "interleaved"}],
    "spread": [BRIEF | SPREAD, BRIEF | SPREAD | {"pair_correlation": 1.0}, BRIEF | SPREAD | {"trim_at": 3.0}],
}

if len(sys.argv) < 3 or not set(sys.argv[2:]) <= STUDIES.keys():
    sys.exit(f"{__doc__}\nStudies: {', '.join(STUDIES)}")
for name in sys.argv[2:]:
    for settings in STUDIES[name]:
        run = learn("speech", data=sys.argv[1], out=f"out/speech-{Path(sys.argv[1]).name}", **settings)
        print(f"\n{name}: {settings}", *(note for note in run.notes if note.startswith("Warning")), sep="\n")
        sweeps = run.metrics.pop("sweeps", {})
        print(
            *(
                f"{key} {value if value is None else format(value, '.4g')};"
                for key, value in run.metrics.items()
            )
        )
        for sweep, points in sweeps.items():
            for point in points:
                scores = f"{point['frame_accuracy']:.1%} by frame, up to {point['peak_temperature']:.0f} K"
                print(f"  {sweep} {point['value']:g}: {scores} {point['card']}")
        sys.stdout.flush()
