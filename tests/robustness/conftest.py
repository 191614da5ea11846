from pathlib import Path

import numpy as np
import onnx
import pytest
from onnx import helper, numpy_helper


@pytest.fixture(scope="session")
def write_network():
    """Writes net.onnx, one dense layer, and data.npz into a folder. Gives the inputs."""

    def write(folder="."):
        rng = np.random.default_rng(0)
        weights, x = rng.standard_normal((6, 3), np.float32), rng.standard_normal((20, 6), np.float32)
        ends = [[helper.make_tensor_value_info(n, 1, ["n", size])] for n, size in (("x", 6), ("y", 3))]
        nodes = [helper.make_node("MatMul", ["x", "w"], ["y"])]
        graph = helper.make_graph(nodes, "net", *ends, [numpy_helper.from_array(weights, "w")])
        model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
        onnx.save(model, Path(folder, "net.onnx"))
        np.savez(Path(folder, "data.npz"), x=x, y=(x @ weights).argmax(axis=1))
        return x

    return write
