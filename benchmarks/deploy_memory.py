"""Peak memory of deploying a graph that the onnx package ships: NAME [DEVICE [SETTING=VALUE]...]."""

import resource
import sys
import time
from pathlib import Path

import numpy as np
import onnx

import circuitsyn as cs

name, device, *changes = sys.argv[1:] + ["resnet50", "resistor"][len(sys.argv) - 1 :]
model = Path(onnx.__file__).parent / f"backend/test/data/light/light_{name}.onnx"
x = np.random.default_rng(0).random((2, 3, 224, 224), np.float32)
start = time.perf_counter()
chip = cs.deploy(model, device, calibration=x, **dict(change.split("=") for change in changes))
difference = np.abs(chip(x) - chip.in_floats(x)).max()
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(
    f"{name}: {chip}, {time.perf_counter() - start:.0f} s, {peak:.1f} GB; outputs within {difference:.1e} of "
    "floats"
)
