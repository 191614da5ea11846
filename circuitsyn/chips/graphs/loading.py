"""Reading a user's ONNX model as data, and bringing it to a form that ONNX Runtime takes."""

import math
import os
from collections.abc import Iterator
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any

import numpy as np
import onnx
from onnx import external_data_helper, helper, inliner, numpy_helper, shape_inference, version_converter

from circuitsyn.chips.graphs.editing import STANDARD, inner_graphs, needs, opset_of
from circuitsyn.chips.graphs.running import reason, session_for
from circuitsyn.errors import InputError, located
from circuitsyn.files import read_bytes
from circuitsyn.ledger import note_input

MAX_BYTES = 1_500_000_000
MAX_VALUES = 500_000_000  # in one tensor
OLDEST_OPSET = 7  # that ONNX Runtime runs
IR_VERSIONS = 4, 10  # from 4, constants need not be inputs; every ONNX Runtime that we support reads 10
EXPORT = "Export the network to ONNX, or give the torch.nn.Module itself to circuitsyn.deploy."
OTHER_FORMATS = {
    b"PK\x03\x04": "a zip archive, such as a PyTorch or Keras file",
    b"\x89HDF": "an HDF5 file, such as one of Keras",
    **{b"\x80" + bytes([protocol]): "a Python pickle" for protocol in range(2, 6)},
}

Shapes = dict[str, tuple[int | None, ...]]


def load_model(source: Any) -> onnx.ModelProto:
    """A checked model of our own, from a path or a ModelProto."""
    if isinstance(source, onnx.ModelProto):
        model = onnx.ModelProto()
        model.CopyFrom(source)
        return normalised(model, None)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"give an ONNX file, an onnx.ModelProto or a torch.nn.Module, not {source!r:.60}.")
    content = read_bytes(source, MAX_BYTES)
    with located(source):
        return normalised(parsed(content), Path(source).parent)


def parsed(content: bytes) -> onnx.ModelProto:
    for start, kind in OTHER_FORMATS.items():
        if content.startswith(start):
            raise InputError(f"this is {kind}, and loading one can run code. {EXPORT}")
    try:
        return onnx.ModelProto.FromString(content)
    except Exception:
        raise InputError(f"this is no ONNX model, or it is cut short. {EXPORT}") from None


def normalised(model: onnx.ModelProto, folder: Path | None) -> onnx.ModelProto:
    graph = model.graph
    if not (graph.node and graph.output and opset_of(model)):
        raise InputError(f"it holds no ONNX graph with an output. {EXPORT}")
    if not _is_text(graph):
        raise InputError("the model is broken: a name in it is no text. Export it again.")
    try:
        _take_in_weights(model, folder)
        constants = {tensor.name for tensor in graph.initializer}
        _sort(model)
        if model.functions:
            model = inliner.inline_local_functions(model)
        model = _in_a_known_opset(model)
    except InputError:
        raise
    except Exception as error:
        raise InputError(f"the model is broken: {reason(error)}. Export it again.") from None
    for place in reversed(range(len(model.graph.input))):
        if model.graph.input[place].name in constants:
            del model.graph.input[place]
    if not model.graph.input:
        raise InputError("the model has no input. Export it again.")
    model.ir_version = min(max(model.ir_version, IR_VERSIONS[0]), IR_VERSIONS[1])
    del model.graph.value_info[:]  # exporters leave stale shapes there
    return model


def known_shapes(model: onnx.ModelProto) -> Shapes:
    """As far as they follow from the graph. A tensor that is too large is refused before it is ever made."""
    try:
        graph = shape_inference.infer_shapes(model, data_prop=True).graph
    except Exception as error:
        raise InputError(f"the model is broken: {reason(error)}. Export it again.") from None
    shapes: Shapes = {tensor.name: tuple(tensor.dims) for tensor in graph.initializer}
    for value in (*graph.input, *graph.value_info, *graph.output):
        if (shape := declared_shape(value)) is not None:
            shapes[value.name] = shape
    for name, shape in shapes.items():
        if math.prod(size or 1 for size in shape) > MAX_VALUES:
            raise InputError(
                f'tensor "{name}" has shape {shape}, over the limit of {MAX_VALUES:,} values. Use a smaller '
                "model."
            )
    return shapes


def declared_shape(value: onnx.ValueInfoProto) -> tuple[int | None, ...] | None:
    tensor = value.type.tensor_type
    if not tensor.HasField("shape"):
        return None
    return tuple(size.dim_value if size.dim_value > 0 else None for size in tensor.shape.dim)


def _is_text(graph: onnx.GraphProto) -> bool:
    """Protocol Buffers gives bytes for a string that is not UTF-8."""
    names = [value.name for values in (graph.input, graph.output, graph.initializer) for value in values]
    for node in graph.node:
        names += [node.name, node.op_type, *node.input, *node.output, *(a.name for a in node.attribute)]
    return all(isinstance(name, str) for name in names)


def _tensors(nodes: Any, initializers: Any = ()) -> Iterator[onnx.TensorProto]:
    yield from initializers
    for node in nodes:
        for attribute in node.attribute:
            yield from [attribute.t] if attribute.HasField("t") else attribute.tensors
            for sparse in (attribute.sparse_tensor, *attribute.sparse_tensors):
                yield from filter(external_data_helper.uses_external_data, (sparse.values, sparse.indices))
        for graph in inner_graphs(node):
            yield from _tensors_of(graph)


def _tensors_of(graph: onnx.GraphProto) -> Iterator[onnx.TensorProto]:
    sparse = [tensor for pair in graph.sparse_initializer for tensor in (pair.values, pair.indices)]
    return _tensors(graph.node, [*graph.initializer, *sparse])


def _take_in_weights(model: onnx.ModelProto, folder: Path | None) -> None:
    """Read the tensors that lie in files beside the model, and refuse any that holds a NaN."""
    tensors = [
        *_tensors_of(model.graph),
        *(t for function in model.functions for t in _tensors(function.node)),
    ]
    if sum(math.prod(tensor.dims) for tensor in tensors) > MAX_BYTES / 4:
        raise InputError(f"it holds over {MAX_BYTES // 4:,} values, which is the limit. Use a smaller model.")
    for tensor in tensors:
        if external_data_helper.uses_external_data(tensor):
            if folder is None:
                raise InputError(f'tensor "{tensor.name}" lies in another file. Give the path of the model.')
            for entry in tensor.external_data:
                if entry.key == "location":
                    note_input(folder / entry.value)
            try:  # onnx refuses a place outside the folder
                external_data_helper.load_external_data_for_tensor(tensor, str(folder))
            except Exception as error:
                raise InputError(
                    f'cannot read the file of tensor "{tensor.name}" ({reason(error)}). Put it beside the '
                    "model."
                ) from None
            tensor.data_location = onnx.TensorProto.DEFAULT
            del tensor.external_data[:]
        values = numpy_helper.to_array(tensor)
        if values.dtype.kind == "f" and np.isnan(values).any():
            raise InputError(
                f'tensor "{tensor.name}" holds NaN. The training may have diverged; export it again.'
            )


def _sort(model: onnx.ModelProto) -> None:
    """Put each node after those that it reads, as not all exporters do."""
    nodes = list(model.graph.node)
    makers = {name: number for number, node in enumerate(nodes) for name in node.output if name}
    before = {number: {makers[x] for x in needs(node) if x in makers} for number, node in enumerate(nodes)}
    if all(earlier < number for number in before for earlier in before[number]):
        return
    try:
        ordered = onnx.GraphProto(node=[nodes[number] for number in TopologicalSorter(before).static_order()])
    except CycleError:
        raise InputError("the model is broken: its nodes form a loop. Export it again.") from None
    del model.graph.node[:]
    model.graph.node.extend(ordered.node)


def _in_a_known_opset(model: onnx.ModelProto) -> onnx.ModelProto:
    opset, newest = opset_of(model), _newest_opset()
    if opset < OLDEST_OPSET:
        return version_converter.convert_version(model, OLDEST_OPSET + 1)
    if opset <= newest:
        return model
    changed = {schema.name for schema in onnx.defs.get_all_schemas() if schema.since_version > newest}
    if opset > onnx.defs.onnx_opset_version():
        raise InputError(f"its opset {opset} is newer than onnx knows. Upgrade onnx and onnxruntime.")
    if any(node.op_type in changed or inner_graphs(node) for node in model.graph.node):
        return version_converter.convert_version(model, newest)
    for entry in model.opset_import:
        entry.version = newest if entry.domain in STANDARD else entry.version
    return model


@cache
def _newest_opset() -> int:
    """That ONNX Runtime runs. The onnx package writes a newer one by default, and neither says so."""
    x, y = (helper.make_tensor_value_info(name, onnx.TensorProto.FLOAT, [1]) for name in "xy")
    graph = helper.make_graph([helper.make_node("Relu", ["x"], ["y"])], "probe", [x], [y])
    for opset in range(onnx.defs.onnx_opset_version(), OLDEST_OPSET, -1):
        try:
            session_for(
                helper.make_model(graph, opset_imports=[helper.make_opsetid("", opset)], ir_version=8)
            )
        except InputError:
            continue
        return opset
    return OLDEST_OPSET
