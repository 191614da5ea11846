"""ResNet-14 on tiles, on 1,000 CIFAR-10 images: `speed` beside ONNX Runtime in floats, or `accuracy`."""

import io
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import onnx
import onnxruntime
import resnet14
import torch
from loky import cpu_count

import circuitsyn as cs

CONVERTERS = {"dac_bits": 8, "adc_bits": 8}
ROUNDS = 5


def exported(x):
    """As users export it, with the batch norms folded into the weights."""
    content = io.BytesIO()
    with warnings.catch_warnings(action="ignore"):
        options = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}, "dynamo": False}
        torch.onnx.export(resnet14.trained(), (torch.tensor(x[:2]),), content, **options)
    return onnx.ModelProto.FromString(content.getvalue())


def seconds(work):
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def fastest_float_run(model, x):
    """The peer gets its best batch size, and its best use of the cores."""

    def run_with(threads, size):
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = threads
        options.add_session_config_entry("session.force_spinning_stop", "1")
        session = onnxruntime.InferenceSession(model.SerializeToString(), options)

        def run():
            with ThreadPoolExecutor(cpu_count() // threads) as pool:
                list(pool.map(lambda k: session.run(None, {"x": x[k : k + size]}), range(0, len(x), size)))

        return run

    runs = [run_with(threads, size) for threads in {1, cpu_count()} for size in (4, 16, 64, 250)]
    return min(runs, key=lambda run: min(seconds(run), seconds(run)))


def speed(model, x, y, typical):
    floats = fastest_float_run(model, x)
    for device in ("resistor", "memristor", "yflash"):

        def deploy(device=device):
            return cs.deploy(model, device, calibration=typical, wire_resistance=1.0, **CONVERTERS)

        start = time.perf_counter()
        chip = deploy()
        first, accuracy = time.perf_counter() - start, np.mean(chip(x).argmax(axis=1) == y)
        times = np.array(
            [[seconds(work) for work in (floats, lambda c=chip: c(x), deploy)] for _ in range(ROUNDS)]
        )
        peer, (_, scoring, programming) = np.median(times[:, 0]), np.median(times / times[:, :1], axis=0)
        print(
            f"{device}: floats {peer:.2f} s; scoring {scoring:.2f} times that, at {accuracy:.1%}; "
            "programming, "
            f"solving and calibrating {programming:.1f} times, or {first / peer:.0f} in a first call"
        )


def accuracy(model, x, y, typical):
    cases = [
        (device, {"wire_resistance": ohms, "verify": verify, "tile_rows": side, "tile_columns": side})
        for device, side in (
            ("yflash", 64),
            ("resistor", 64),
            ("memristor", 64),
            ("resistor", 128),
            ("memristor", 128),
        )
        for ohms, verify in ((1.0, "cell"), (5.0, "cell"), (5.0, "array"))
    ]
    for device, settings in cases:
        with warnings.catch_warnings(action="ignore"):
            chip = cs.deploy(model, device, calibration=typical, **CONVERTERS, **settings)
        found = chip.evaluate({"x": x, "y": y}, spice=False, explain=False).metrics
        shown = {
            name: round(100 * found[name], 2)
            for name in ("accuracy", "agreement", "output_error", "tile_error")
        }
        print(device, settings, shown, flush=True)


if __name__ == "__main__":
    x, y = resnet14.images("test")
    model, typical = exported(x), resnet14.images("train")[0][:64]
    for name in sys.argv[1:] or ("speed", "accuracy"):
        {"speed": speed, "accuracy": accuracy}[name](model, x, y, typical)
