"""One training step at 39-200-61 and 700 time steps: thermal against ideal synapses, and against stepping
the eligibility arrays in plain NumPy. The 39 features take 78 rows. The inputs and labels are synthetic.

python benchmarks/speech_speed.py [REPEATS]
"""

import sys
import time
import tracemalloc

import numpy as np

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.learning.speech.corpus import with_noise
from circuitsyn.learning.speech.hidden import Ideal, Thermal
from circuitsyn.learning.speech.learner import Learner, first_weights
from circuitsyn.learning.speech.settings import Settings

FEATURES, NEURONS, CLASSES, STEPS = 39, 200, 61, 700
PACE = 1e-5  # so small that both networks keep firing alike, as they did at the start
REPEATS = int(sys.argv[1]) if len(sys.argv) > 1 else 20
device, settings = (
    ThermalReRAM.preset("pande-eprop"),
    Settings(neurons=NEURONS, dataframe=None, reset_every=None, layout="interleaved"),
)


def dataframe(steps):
    rng = np.random.default_rng(1)
    return with_noise(np.zeros((steps, 2 * FEATURES), np.float32), 1.0, rng), rng.integers(
        CLASSES, size=steps
    )


def learner(thermal):
    weights, readout = first_weights(2 * FEATURES, NEURONS, CLASSES, np.random.default_rng(0))
    hidden = Thermal(weights, device, settings, 0) if thermal else Ideal(weights, settings.rate)
    return Learner(hidden, readout, settings)


def spread(own):
    around = np.pad(own, 1)
    beside, upright = around[:, :-2] + around[:, 2:], around[:-2, 1:-1] + around[2:, 1:-1]
    side, diagonal = device.crosstalk()
    return own + side * (beside[1:-1] + upright) + diagonal * (beside[:-2] + beside[2:])


def stepped(f, psi, drive, dtype, crosstalk_each_step):
    """Only the eligibility: no network and no pulse. Crosstalk is linear, so once at the end is enough."""
    cells = np.maximum(np.stack([psi, -psi], axis=-1).reshape(len(psi), -1), 0).astype(dtype)
    rise, decay = np.zeros((f.shape[1], cells.shape[1]), dtype), drive.decay
    for row, column in zip(f.astype(dtype) * drive.step_rise, cells, strict=True):
        heat = np.outer(row, column)
        rise *= decay
        rise += spread(heat) if crosstalk_each_step else heat
    return rise if crosstalk_each_step else spread(rise)


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


frame, thermal, ideal = dataframe(STEPS), learner(True), learner(False)
ideal.learn(*frame, PACE)
pieces = []
thermal.learn(*frame, PACE, lambda *signals: pieces.append(signals))
f, psi = map(np.vstack, zip(*pieces, strict=True))
array, signal = thermal.hidden.array, thermal.hidden.heater_signal(psi)
array.heat_dataframe(f, signal)
rise = array.rise
array.cool()


def step_time(one):
    """In a run of its own, as in training: neither learner pays for what the other did to the heap."""
    return np.median([seconds(lambda: one.learn(*frame, PACE)) for _ in range(9)])


times = [[step_time(thermal), step_time(ideal)] for _ in range(REPEATS)]
thermal_time, ideal_time = np.median(times, axis=0)
print(f"whole training step: thermal {thermal_time * 1e3:.2f} ms, ideal {ideal_time * 1e3:.2f} ms")
print(f"thermal over ideal: {thermal_time / ideal_time:.2f}")
print("stepping in NumPy over the whole thermal step")
for dtype in (np.float64, np.float32):
    for each, when in ((True, "at every step"), (False, "once")):
        arguments = f, signal, array.drive, dtype, each
        error = np.abs(stepped(*arguments) - rise).max() / rise.max()
        assert error < 1e-4, error
        took = np.median([seconds(lambda a=arguments: stepped(*a)) for _ in range(1 + REPEATS // 5)])
        print(f"  {dtype.__name__}, crosstalk {when}: {took / thermal_time:.1f} (rises agree to {error:.0e})")
for steps in (STEPS, 4 * STEPS, 16 * STEPS):
    longer = dataframe(steps)
    tracemalloc.start()
    thermal.learn(*longer, PACE)
    print(f"peak memory at {steps} steps: {tracemalloc.get_traced_memory()[1] / 1e6:.1f} MB")
    tracemalloc.stop()
