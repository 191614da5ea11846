"""A small network, trained on synthetic pictures of strokes and then put on a fitted card."""

from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.files import replacing
from circuitsyn.learning.images.loading import Samples
from circuitsyn.learning.images.multilayer import Multilayer, batches, initial_weights
from circuitsyn.synapses.ideal import IdealSynapses

SIDE, HIDDEN, NOISE, EPOCHS = 8, 24, 0.35, 20
SETTINGS = {"tile_rows": 32, "tile_columns": 24, "wire_resistance": 5.0, "dac_bits": 6, "adc_bits": 6}


def strokes(count: int, rng: np.random.Generator) -> Samples:
    """Noisy pictures of one line each, anywhere. Its direction, one of four, is the class."""
    y, (rows, columns) = rng.integers(4, size=count), np.indices((SIDE, SIDE))
    across = np.stack([rows, columns, (rows + columns) % SIDE, (rows - columns) % SIDE])[y]
    pictures = (across == rng.integers(SIDE, size=(count, 1, 1))) + NOISE * rng.standard_normal(across.shape)
    return Samples(pictures.reshape(count, -1).astype(np.float32), y)


def write_example(folder: Path) -> None:
    """network.onnx, with test.npz and calibration.npz."""
    import onnx
    from onnx import helper, numpy_helper

    rng = np.random.default_rng(0)
    train, test = strokes(4000, rng), strokes(1000, rng)
    network = Multilayer([IdealSynapses(weights) for weights in initial_weights([SIDE**2, HIDDEN, 4], rng)])
    for rate in np.linspace(0.3, 0, EPOCHS, endpoint=False):
        for batch in batches(train, 32, rng):
            network.descend(batch, float(rate))
    constants = [
        numpy_helper.from_array(np.asarray(values, np.float32), f"{name}.{kind}")
        for name, layer in zip(("hidden", "output"), network.layers, strict=True)
        for kind, values in (("weight", layer.weights[:-1]), ("bias", layer.weights[-1]))
    ]
    nodes = [
        helper.make_node("Gemm", ["x", "hidden.weight", "hidden.bias"], ["sums"]),
        helper.make_node("Relu", ["sums"], ["active"]),
        helper.make_node("Gemm", ["active", "output.weight", "output.bias"], ["scores"]),
    ]
    x, scores = (
        helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, ["inputs", size])
        for name, size in (("x", SIDE**2), ("scores", 4))
    )
    graph = helper.make_graph(nodes, "strokes", [x], [scores], constants)
    with replacing(folder / "network.onnx") as scratch:
        onnx.save(
            helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8), scratch
        )
    for name, arrays in (("test", test._asdict()), ("calibration", {"x": train.x[:200]})):
        with replacing(folder / f"{name}.npz") as scratch:
            np.savez(scratch, **arrays)


def run_network(card: Path, folder: Path) -> Any:
    """The `Evaluation`, whose report is written into `folder`."""
    from circuitsyn.chips.scoring.running import Job

    write_example(folder)
    job = Job(folder / "network.onnx", folder / "test.npz", folder / "calibration.npz", card, SETTINGS)
    found = job.chip(seed=0).evaluate(job.data)
    found.save(folder, "Synthetic strokes on the fitted Y-flash card")
    return found
