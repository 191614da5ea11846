"""Cutting and adding to ONNX graphs."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import count
from typing import Any

import numpy as np
import onnx
from onnx import helper, numpy_helper

STANDARD = ("", "ai.onnx")


def opset_of(model: onnx.ModelProto) -> int:
    return max((entry.version for entry in model.opset_import if entry.domain in STANDARD), default=0)


def attributes(node: onnx.NodeProto) -> dict[str, Any]:
    return {attribute.name: helper.get_attribute_value(attribute) for attribute in node.attribute}


def inner_graphs(node: onnx.NodeProto) -> list[onnx.GraphProto]:
    return [graph for a in node.attribute for graph in ([a.g] if a.HasField("g") else a.graphs)]


def needs(node: onnx.NodeProto) -> Iterator[str]:
    """The tensors that a node reads, those of its branches and loop bodies too."""
    yield from filter(None, node.input)
    for graph in inner_graphs(node):
        yield from (output.name for output in graph.output)
        for inner in graph.node:
            yield from needs(inner)


def model_for(
    base: onnx.ModelProto,
    outputs: Sequence[str],
    nodes: Iterable[onnx.NodeProto] | None = None,
    constants: Iterable[onnx.TensorProto] = (),
    with_inputs: bool = True,
) -> onnx.ModelProto:
    """The part of `base` that `outputs` need, with other `nodes` and more `constants` if they are given."""
    wanted, kept = set(outputs), []
    for node in reversed(list(base.graph.node if nodes is None else nodes)):
        if wanted.intersection(node.output):
            kept.append(node)
            wanted.update(needs(node))
    model = onnx.ModelProto(
        ir_version=base.ir_version, opset_import=base.opset_import, functions=base.functions
    )
    graph = model.graph
    graph.name = "network"
    graph.node.extend(reversed(kept))
    graph.input.extend(base.graph.input if with_inputs else [])
    graph.output.extend(onnx.ValueInfoProto(name=name) for name in dict.fromkeys(outputs))
    graph.sparse_initializer.extend(t for t in base.graph.sparse_initializer if t.values.name in wanted)
    for tensor in (*base.graph.initializer, *constants):
        if tensor.name in wanted:
            graph.initializer.append(tensor)
    return model


class Writer:
    """Collects new nodes, each in the form that the model's own opset has for it."""

    def __init__(self, model: onnx.ModelProto) -> None:
        self.opset = opset_of(model)
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        taken = [name for node in model.graph.node for name in (*node.input, *node.output, node.name)]
        self._prefix, self._numbers = "tile_", count()
        while any(name.startswith(self._prefix) for name in taken):
            self._prefix += "x"

    def constant(self, values: Any, dtype: Any = np.float32) -> str:
        self.constants.append(numpy_helper.from_array(np.asarray(values, dtype), self._name()))
        return self.constants[-1].name

    def __call__(self, operator: str, *inputs: Any, **settings: Any) -> str:
        """Add a node, and give the name of its output. An input that is no name becomes a constant."""
        names = [x if isinstance(x, str) else self.constant(x) for x in inputs]
        self.nodes.append(helper.make_node(operator, names, [self._name()], **settings))
        return self.nodes[-1].output[0]

    def clip(self, x: str, low: float, high: float) -> str:
        if self.opset < 11:
            return self("Clip", x, min=float(low), max=float(high))
        return self("Clip", x, low, high)

    def slice(self, x: str, start: int, stop: int, axis: int) -> str:
        if self.opset < 10:
            return self("Slice", x, starts=[start], ends=[stop], axes=[axis])
        return self("Slice", x, *(self.constant([value], np.int64) for value in (start, stop, axis)))

    def _name(self) -> str:
        return f"{self._prefix}{next(self._numbers)}"
