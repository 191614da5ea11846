"""A small CNN on all of MNIST, trained on tiles: with float weights, and in place by pulses."""

import gzip
import sys
import time
import warnings

import numpy as np
import torch
from resnet14 import DATA
from torch import nn

import circuitsyn as cs

EPOCHS, BATCH, RATE = 2, 64, 2e-3
CONVERTERS = {"dac_bits": 8, "adc_bits": 8}
HARSH = CONVERTERS | {"wire_resistance": 10.0, "stuck_low": 0.03, "stuck_high": 0.03}


def pictures(x):
    return torch.tensor(x.reshape(-1, 1, 28, 28) / 255, dtype=torch.float32)


def idx(name, start):
    return np.frombuffer(gzip.decompress((DATA / "mnist" / name).read_bytes()), np.uint8, offset=start)


with np.load(DATA / "mnist-train/train.npz") as stored:
    X, Y = pictures(stored["x"]), torch.tensor(stored["y"], dtype=torch.int64)
TEST_X, TEST_Y = pictures(idx("t10k-images-idx3-ubyte.gz", 16)), idx("t10k-labels-idx1-ubyte.gz", 8)
TYPICAL = X[:: len(X) // 256]


def untrained():
    torch.manual_seed(0)
    convolutions = nn.Conv2d(1, 8, 5, 2), nn.ReLU(), nn.Conv2d(8, 16, 3, 2), nn.ReLU()
    return nn.Sequential(*convolutions, nn.Flatten(), nn.Linear(400, 10))


def train(network):
    optimiser = torch.optim.Adam(network.parameters(), RATE)
    schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1, 0, EPOCHS * -(-len(X) // BATCH))
    for _ in range(EPOCHS):
        for chosen in torch.randperm(len(X)).split(BATCH):
            optimiser.zero_grad()
            nn.functional.cross_entropy(network(X[chosen]), Y[chosen]).backward()
            optimiser.step()
            schedule.step()
    return network


def tell(label, chip, start):
    found = chip.evaluate({"x": TEST_X.numpy(), "y": TEST_Y}, spice=False, explain=False).metrics
    print(
        f"{label}: {found['accuracy']:.2%}; its weights in floats {found['float_accuracy']:.2%}; tile_error "
        f"{found['tile_error']:.1e}; {found['pulses']:,} pulses; {time.perf_counter() - start:.0f} s",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    torch.set_num_threads(1)
    trained = train(untrained())
    cases = {
        "harsh": ("memristor", HARSH, trained),
        "scratch": ("yflash", CONVERTERS | {"wire_resistance": 1.0}, untrained()),
    }
    for name in sys.argv[1:] or cases:
        device, settings, module = cases[name]
        start, chip = time.perf_counter(), cs.deploy(module, device, calibration=TYPICAL, **settings)
        tell(f"{name}, {device}, as programmed", chip, start)
        for mode in ("hardware-aware", "in-place"):
            start = time.perf_counter()
            torch.manual_seed(1)
            tell(f"{name}, {device}, {mode}", train(chip.trainable(mode)).to_chip(TYPICAL), start)
