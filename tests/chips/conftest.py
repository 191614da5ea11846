"""Small ONNX models with random weights, and ONNX Runtime's own answers for them."""

import numpy as np
import onnx
import onnxruntime
import pytest
from onnx import helper, numpy_helper


class Graphs:
    node = staticmethod(helper.make_node)

    def __init__(self):
        self.rng = np.random.default_rng(0)

    def random(self, *shape):
        return self.rng.standard_normal(shape).astype(np.float32)

    def model(self, nodes, shape, opset=13, dtype=np.float32, outputs=("y",), **constants):
        """From x of `shape`. A constant that is given as a tuple is random, of that shape."""
        kind = helper.np_dtype_to_tensor_dtype(np.dtype(dtype))
        tensors = [
            numpy_helper.from_array(
                self.random(*v).astype(dtype) if isinstance(v, tuple) else np.asarray(v), name
            )
            for name, v in constants.items()
        ]
        inputs = [helper.make_tensor_value_info("x", kind, shape)]
        made = [helper.make_tensor_value_info(name, kind, None) for name in outputs]
        graph = helper.make_graph(nodes, "test", inputs, made, tensors)
        return helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)

    def dense(self, weights):
        return self.model([self.node("MatMul", ["x", "w"], ["y"], "dense")], ["n", len(weights)], w=weights)

    def classifier(self, path, count=400):
        """Two layers, and inputs that are labelled with the model's own clear answers."""
        nodes = [
            self.node("Gemm", ["x", "w1", "b1"], ["h"], "first"),
            self.node("Relu", ["h"], ["a"]),
            self.node("MatMul", ["a", "w2"], ["y"], "second"),
        ]
        second = self.random(32, 5)
        model = self.model(nodes, ["n", 40], w1=(40, 32), b1=(32,), w2=second - second.mean(axis=0))
        x = self.random(2 * count, 40)
        scores = self.floats(model, x)
        clear = np.sort(np.argsort(-np.diff(np.sort(scores))[:, -1])[:count])
        onnx.save(model, path / "net.onnx")
        np.savez(path / "data.npz", x=x[clear], y=scores[clear].argmax(axis=1))
        return model, x[clear], scores[clear].argmax(axis=1)

    @staticmethod
    def floats(model, x):
        options = onnxruntime.SessionOptions()
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        return onnxruntime.InferenceSession(model.SerializeToString(), options).run(None, {"x": x})[0]

    @staticmethod
    def error(found, exact):
        assert found.shape == exact.shape
        return float(np.linalg.norm((found - exact).astype(float)) / np.linalg.norm(exact.astype(float)))


@pytest.fixture
def graphs():
    return Graphs()
