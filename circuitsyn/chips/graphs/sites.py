"""The nodes of a graph that multiply by a constant matrix, and so can go onto tiles."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import onnx
from numpy.lib.stride_tricks import sliding_window_view

from circuitsyn.chips.graphs.editing import STANDARD, attributes, inner_graphs, model_for
from circuitsyn.chips.graphs.loading import Shapes
from circuitsyn.chips.graphs.running import run_once, session_for
from circuitsyn.devices.laws import Floats
from circuitsyn.errors import InputError

MAX_WEIGHTS = 150_000_000
RANDOM = ("Random", "Bernoulli", "Multinomial")


@dataclass(frozen=True, eq=False)
class Site:
    """`node` multiplies `data` by `weights` (groups, inputs, outputs), stored as `dtype` and `shape`.

    A dense layer's inputs lie along `axis` of the data: -1, or -2 where the weights stand on the left. A Gemm
    may have its data `transposed` first.
    """

    name: str
    node: onnx.NodeProto
    data: str
    weights: Floats
    dtype: Any
    shape: tuple[int, ...]
    axis: int = -1
    transposed: bool = False

    @property
    def output(self) -> str:
        return self.node.output[0]

    @property
    def is_convolution(self) -> bool:
        return self.node.op_type == "Conv"

    def windows(self, data: Floats) -> tuple[Floats, tuple[int, ...]]:
        """A view of `data` whose leading axes count the layer's input vectors, and those axes' sizes."""
        if not self.is_convolution:
            vectors = np.moveaxis(np.atleast_2d(data.T if self.transposed else data), self.axis, -1)
            return vectors, vectors.shape[:-1]
        given, kernel, rank = attributes(self.node), self.shape[2:], len(self.shape) - 2
        strides, dilations = (given.get(name) or [1] * rank for name in ("strides", "dilations"))
        reach = [(size - 1) * step + 1 for size, step in zip(kernel, dilations, strict=True)]
        padded = np.pad(data, [(0, 0), (0, 0), *_padding(given, data.shape[2:], reach, strides)])
        view: Any = sliding_window_view(padded, reach, tuple(range(2, data.ndim)))  # type: ignore[call-overload]
        view = np.moveaxis(
            view[(..., *(slice(None, None, step) for step in (*strides, *dilations)))], 1, 1 + rank
        )
        return view, view.shape[: 1 + rank]


def _padding(given: dict[str, Any], sizes: Any, reach: Any, strides: Any) -> Iterator[tuple[int, int]]:
    mode, pads = given.get("auto_pad", b""), given.get("pads") or [0] * 2 * len(sizes)
    for axis, (size, kernel, stride) in enumerate(zip(sizes, reach, strides, strict=True)):
        total = max((-(-size // stride) - 1) * stride + kernel - size, 0)
        first = (total + (mode == b"SAME_LOWER")) // 2
        yield (first, total - first) if mode.startswith(b"SAME") else (pads[axis], pads[axis + len(sizes)])


def constants_of(model: onnx.ModelProto) -> dict[str, str]:
    """Each tensor that no input bears on, with the stored tensor that it chiefly comes from."""
    graph = model.graph
    sources = {
        t.name: t.name for t in (*graph.initializer, *(pair.values for pair in graph.sparse_initializer))
    }
    for node in graph.node:
        inputs = [name for name in node.input if name]
        if all(name in sources for name in inputs) and not (
            inner_graphs(node) or node.op_type.startswith(RANDOM)
        ):
            sources |= {name: sources[inputs[0]] if inputs else name for name in node.output if name}
    return sources


def find_sites(model: onnx.ModelProto, shapes: Shapes) -> list[Site]:
    sources, candidates = constants_of(model), []
    for node in model.graph.node:
        if node.domain in STANDARD and node.op_type in ("Conv", "Gemm", "MatMul") and len(node.input) > 1:
            fixed = [name in sources for name in node.input[:2]]
            if fixed == [False, True] or (fixed == [True, False] and node.op_type != "Conv"):
                candidates.append((node, fixed.index(True)))
    names = [node.input[side] for node, side in candidates]
    _check_count(sum(math.prod(size or 1 for size in shapes.get(name, ())) for name in names))
    if not names:
        return []
    folding = session_for(model_for(model, names, with_inputs=False), optimise=False)
    values = dict(zip(dict.fromkeys(names), run_once(folding, {}), strict=True))
    _check_count(sum(np.size(values[name]) for name in names))
    sites, seen = [], Counter[str]()
    for (node, side), name in zip(candidates, names, strict=True):
        label = sources[name].removesuffix(".weight") if sources[name].endswith(".weight") else node.name
        label = "weight" if sources[name] == "weight" else label or node.output[0]
        seen[label] += 1
        label += f"#{seen[label]}" if seen[label] > 1 else ""
        if site := _site(label, node, side, values[name], len(shapes.get(node.input[1 - side], (0, 0)))):
            sites.append(site)
    return sites


def first_use(name: str) -> str:
    """The layer that has the same weights: "name" for "name#2"."""
    return re.sub(r"#\d+$", "", name)


def _check_count(weights: int) -> None:
    if weights > MAX_WEIGHTS:
        raise InputError(
            f"it has {weights:,} weights, over the limit of {MAX_WEIGHTS:,}. Use a smaller model."
        )


def _site(name: str, node: onnx.NodeProto, side: int, stored: Floats, data_rank: int) -> Site | None:
    given, data, convolves = attributes(node), node.input[1 - side], node.op_type == "Conv"
    if stored.dtype.kind != "f" or not stored.size or not (convolves or math.prod(stored.shape[:-2]) == 1):
        return None
    with np.errstate(over="ignore"):
        values = stored.astype(np.float32, copy=False)
    if not np.isfinite(values).all():
        raise InputError(
            f'the weights of layer "{name}" hold NaN or infinity. The training may have diverged; export it '
            "again."
        )
    if convolves:
        groups = given.get("group", 1)
        if stored.ndim < 3 or groups < 1 or len(stored) % groups:
            raise InputError(
                f'layer "{name}" is broken: its weights do not suit a convolution. Export it again.'
            )
        weights = values.reshape(groups, len(stored) // groups, -1).swapaxes(1, 2)
        return Site(name, node, data, weights, stored.dtype, stored.shape)
    if not stored.ndim:
        return None
    flips = [bool(given.get(key)) for key in ("transA", "transB")]
    matrix = values.reshape(stored.shape[-2:]) if stored.ndim > 1 else values[:, None]
    matrix = matrix.T if stored.ndim > 1 and flips[side] == bool(side) else matrix
    weights = matrix[None] * np.float32(given["alpha"]) if given.get("alpha", 1) != 1 else matrix[None]
    axis = -1 if side or data_rank == 1 else -2
    return Site(name, node, data, weights, stored.dtype, stored.shape, axis, flips[1 - side])
