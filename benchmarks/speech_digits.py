"""The spoken-digits results at full size, and the sweeps on a small network. It times nothing, takes some
minutes, and resumes if it is stopped.

python benchmarks/speech_digits.py FOLDER [full|speakers|refresh|sweeps]...
"""

import sys
from pathlib import Path

from circuitsyn.learning import learn
from circuitsyn.learning.speech.sweeps import VALUES

MODELS = Path(__file__).resolve().parents[1] / "models"
SMALL = {"neurons": 50, "epochs": 3}
CARDS = [str(MODELS / f"thermal-{name}.json") for name in ("baseline", "improved", "wide")]
RUNS = {
    "full": [{}],
    "speakers": [SMALL | {"test_speakers": ["nicolas", "theo"]}],
    "refresh": [SMALL | {"refresh_error": error} for error in (0.005, 0.03)],
    "sweeps": [SMALL | {"sweeps": list(VALUES), "cards": CARDS}],
}

if len(sys.argv) < 2 or not set(sys.argv[2:]) <= RUNS.keys():
    sys.exit(__doc__)
for name in sys.argv[2:] or RUNS:
    for settings in RUNS[name]:
        metrics = learn("speech", data=sys.argv[1], out=f"out/speech-{name}", **settings).metrics
        print(f"\n{name}: {settings}")
        sweeps = metrics.pop("sweeps", {})
        for key, value in metrics.items():
            print(f"  {key}: {value if value is None else format(value, '.4g')}", flush=True)
        for sweep, points in sweeps.items():
            for point in points:
                scores = f"{point['accuracy']:.1%}, by frame {point['frame_accuracy']:.1%}"
                print(f"  {sweep} {point['value']:g}: {scores} {point['card']}")
