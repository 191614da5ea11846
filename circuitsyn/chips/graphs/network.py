"""A user's network in floats: what it takes, how it is batched, and what its layers see."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
from onnx import helper

from circuitsyn.arrays import checks
from circuitsyn.chips.graphs.editing import Writer, attributes, inner_graphs, model_for
from circuitsyn.chips.graphs.loading import declared_shape, known_shapes
from circuitsyn.chips.graphs.running import Batching, Feeds, Runner, count_of, run_once, session_for, taken
from circuitsyn.chips.graphs.sites import Site, constants_of, find_sites
from circuitsyn.errors import InputError

BATCH_VALUES, MOST_IN_A_BATCH = 200_000, 1024  # so that a batch's largest tensor stays in the cache
MOVES = {"Cast", "Concat", "Dropout", "Expand", "Flatten", "Gather", "Identity", "Pad", "Reshape", "Shape"}
MOVES |= {"Slice", "Split", "Squeeze", "Transpose", "Unsqueeze"}


class Work(NamedTuple):
    """Nodes of one kind, or one node with weights, and their operations for one input."""

    name: str
    nodes: int
    operations: float


class Survey(NamedTuple):
    """What running the network shows: how it is batched, and the work that stays digital."""

    batching: Batching
    digital: tuple[Work, ...]


class Network:
    def __init__(self, model: onnx.ModelProto) -> None:
        self._shapes = known_shapes(model)
        self.outputs = list(dict.fromkeys(output.name for output in model.graph.output))
        self.model = model = model_for(model, self.outputs)  # without nodes that lead nowhere
        for value in model.graph.input:
            if not value.type.tensor_type.elem_type:
                raise InputError(
                    f'input "{value.name}" is no tensor. Export the model with tensors for inputs.'
                )
        self._plain = session_for(model, optimise=False)  # which checks every node
        self.sites = find_sites(model, self._shapes)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_plain"}

    def __setstate__(self, values: dict[str, Any]) -> None:
        vars(self).update(values, _plain=session_for(values["model"], optimise=False))

    def feeds(self, x: Any) -> Feeds:
        """`x` as the model takes it: one array, or a mapping of arrays by input name."""
        inputs = self.model.graph.input
        names = [value.name for value in inputs]
        given = (
            x
            if isinstance(x, Mapping)
            else dict(zip(names, x if len(names) > 1 and isinstance(x, tuple) else [x], strict=False))
        )
        if set(given) != set(names):
            raise InputError(
                f"the model takes {', '.join(names)}. Give an array for each, under those names."
            )
        feeds = {value.name: _as_declared(value, given[value.name], len(names) > 1) for value in inputs}
        if len({len(values) for values in feeds.values() if values.ndim}) > 1:
            raise InputError("the inputs differ in length. Give the same number of each.")
        return feeds

    def run(self, feeds: Feeds) -> list[Any]:
        return Runner(self.model, self._batching(feeds))(feeds)

    def survey(self, sites: Sequence[Site], feeds: Feeds) -> Survey:
        batching = self._batching(feeds)
        run_once(self._plain, next(batching.batches(feeds))[0])  # a wrong shape shows here
        return Survey(batching, tuple(self._digital_work(sites, feeds, batching)))

    def _batching(self, feeds: Feeds) -> Batching:
        """Found by trial, as many exports declare a free batch that their graph does not have."""
        shapes = [declared_shape(value) or (None,) for value in self.model.graph.input]
        if fixed := next((shape[0] for shape in shapes if shape[0]), None):
            return Batching(fixed, True)
        one = taken(feeds, [0])
        two: Feeds = {name: np.concatenate([x, np.zeros_like(x)]) if x.ndim else x for name, x in one.items()}
        if count_of(feeds) > 1:
            two = taken(feeds, [0, -1])
        try:
            alone = run_once(self._plain, one)
        except InputError:
            return Batching()
        try:
            paired = run_once(self._plain, two)
        except InputError:
            return Batching(1, True)
        if not all(map(_starts_with, paired, alone)):
            return Batching(1, True) if all(np.shape(x)[:1] == (1,) for x in paired) else Batching()
        constants = constants_of(self.model)
        largest = max(
            math.prod(shape) for name, shape in self._shapes_for(one).items() if name not in constants
        )
        return Batching(min(max(BATCH_VALUES // max(largest, 1), 1), MOST_IN_A_BATCH))

    def _digital_work(self, sites: Sequence[Site], feeds: Feeds, batching: Batching) -> list[Work]:
        """A product counts its multiply-adds, and any other node that computes counts its outputs."""
        batch = next(batching.batches(feeds))[0]
        shapes, constants = self._shapes_for(batch), constants_of(self.model)
        analogue, names = {site.output for site in sites}, {site.output: site.name for site in self.sites}
        nodes, operations = Counter[str](), Counter[str]()
        for node in self.model.graph.node:
            first = next(filter(None, node.output), "")
            if first in constants or first in analogue:
                continue
            products = _multiply_adds(node, shapes)
            name = f"{node.op_type} {names.get(first, node.name or first)}" if products else node.op_type
            name += " (its inner graph is not counted)" * bool(inner_graphs(node))
            nodes[name] += 1
            operations[name] += products or (node.op_type not in MOVES) * math.prod(shapes.get(first, [0]))
        return [Work(name, nodes[name], work / count_of(batch)) for name, work in operations.most_common()]

    def _shapes_for(self, batch: Feeds) -> dict[str, tuple[int, ...]]:
        """Of every tensor, by running the graph."""
        write, graph = Writer(self.model), self.model.graph
        names = [
            name for node in graph.node if not _gives_sequences(node) for name in node.output[:1] if name
        ]
        asked = [write("Shape", name) for name in names]
        try:
            model = model_for(self.model, asked, [*graph.node, *write.nodes])
            found = [tuple(shape.tolist()) for shape in run_once(session_for(model, optimise=False), batch)]
        except InputError:  # a node gives something other than a tensor
            names, found = [], []
        shapes = {name: tuple(size or 1 for size in shape) for name, shape in self._shapes.items()}
        shapes |= {name: values.shape for name, values in batch.items()} | dict(
            zip(names, found, strict=True)
        )
        return shapes


def _gives_sequences(node: onnx.NodeProto) -> bool:
    return node.op_type in (
        "ZipMap",
        "SplitToSequence",
        "SequenceConstruct",
        "SequenceEmpty",
        "SequenceInsert",
    )


def _starts_with(paired: Any, alone: Any) -> bool:
    if not isinstance(alone, np.ndarray):
        return len(paired) == 2 and len(alone) == 1
    if alone.shape[:1] != (1,) or paired.shape != (2, *alone.shape[1:]):
        return False
    if alone.dtype.kind != "f":
        return bool((paired[:1] == alone).all())
    slack = (1e-2 if alone.dtype == np.float16 else 1e-4) * float(
        np.abs(np.nan_to_num(alone, posinf=0, neginf=0)).max(initial=0)
    )
    return np.allclose(paired[:1], alone, 0, slack, equal_nan=True)


def _as_declared(value: onnx.ValueInfoProto, given: Any, named: bool) -> np.ndarray:
    name, shape = value.name if named else "x", declared_shape(value)
    dtype = np.dtype(helper.tensor_dtype_to_np_dtype(value.type.tensor_type.elem_type))
    try:
        x = np.asarray(given.detach().cpu() if hasattr(given, "detach") else given)
    except (ValueError, TypeError):
        raise InputError(f"{name} is no array. Give numbers of one shape.") from None
    if x.dtype.kind not in "fiub" or not x.size:
        raise InputError(f"{name} is {x.dtype} of shape {x.shape}. Give numbers, for at least one input.")
    if shape is not None and (
        x.ndim != len(shape)
        or any(size not in (None, found) for size, found in zip(shape[1:], x.shape[1:], strict=True))
    ):
        wanted = ", ".join(["inputs", *(str(size or "any") for size in shape[1:])])
        hint = (
            " Its axes may be in another order."
            if sorted(x.shape[1:]) == sorted(s or 0 for s in shape[1:])
            else ""
        )
        raise InputError(
            f"{name} has shape {x.shape}, but the model takes ({wanted}).{hint} Give that shape."
        )
    with np.errstate(over="ignore", invalid="ignore"):
        cast = x.astype(dtype, copy=False)
    faulty = ~np.isfinite(cast) if dtype.kind == "f" else cast != x
    if faulty.any():
        raise InputError(
            f"{checks.place(name, faulty)} is {x[faulty][0]}, but the model takes finite {dtype}. Mend it."
        )
    return cast


def _multiply_adds(node: onnx.NodeProto, shapes: Mapping[str, tuple[int, ...]]) -> int:
    kind, given = node.op_type, [shapes.get(name) or (1,) for name in node.input]
    made = math.prod(shapes.get(next(filter(None, node.output), ""), [0]))
    second = given[3] if kind.startswith("QLinear") and len(given) > 3 else given[min(1, len(given) - 1)]
    if kind == "ConvTranspose":
        return math.prod(given[0]) * math.prod(second[1:])
    if "Conv" in kind and "Convert" not in kind:
        return made * math.prod(second[1:])
    if "Gemm" in kind or "MatMul" in kind:
        return made * given[0][0 if attributes(node).get("transA") else -1]
    if kind in ("LSTM", "GRU", "RNN"):
        return math.prod(given[0][:2]) * (math.prod(given[1]) + math.prod(given[2]))
    if kind == "Einsum" and len(given) == 2:
        # Each index is in two of the three tensors, but for those of a batch, which this counts too often.
        return round(math.sqrt(math.prod(given[0]) * math.prod(given[1]) * made))
    return 0
