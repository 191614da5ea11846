"""Running a graph in ONNX Runtime, in batches that suit it and on all cores."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import onnx
import onnxruntime

from circuitsyn.errors import InputError
from circuitsyn.threads import thread_pool, usable_cores

Feeds = Mapping[str, np.ndarray]
Progress = Callable[[int, int], None]


def reason(error: Exception) -> str:
    """A library's message, without its source paths and on one line."""
    text = re.sub(
        r"\[ONNXRuntimeError\] : \d+ : \w+ : |\S+\.(cc|h|cpp):\d+ [^\n]*?\)( const)?( \[with[^\]]*\])? ",
        "",
        str(error),
    )
    return " ".join(text.split())[:300].rstrip(". ") or type(error).__name__


def session_for(model: onnx.ModelProto, cores: int = 1, optimise: bool = True) -> Any:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads, options.log_severity_level = cores, 4
    # A quantised model is taken for the float arithmetic that it describes, as the tiles take it.
    options.add_session_config_entry("session.disable_quant_qdq", "1")
    if not optimise:
        options.graph_optimization_level = onnxruntime.GraphOptimizationLevel.ORT_DISABLE_ALL
        options.enable_cpu_mem_arena = False
    try:
        content = model.SerializeToString()
        return onnxruntime.InferenceSession(content, options, ["CPUExecutionProvider"], enable_fallback=0)
    except Exception as error:
        raise InputError(f"ONNX Runtime cannot load the model: {reason(error)}. Export it again.") from None


def run_once(session: Any, feeds: Feeds) -> list[Any]:
    try:
        return list(session.run(None, dict(feeds)))
    except Exception as error:
        shapes = " and ".join(str(values.shape) for values in feeds.values())
        raise InputError(
            f"the model fails on an input of shape {shapes}: {reason(error)}. Check the input's shape."
        ) from None


def count_of(feeds: Feeds) -> int:
    return next((len(values) for values in feeds.values() if values.ndim), 1)


def taken(feeds: Feeds, chosen: Any) -> Feeds:
    return {name: values[chosen] if values.ndim else values for name, values in feeds.items()}


class Batching(NamedTuple):
    """`size` inputs run together: exactly so many if it is `fixed`, and all at once if it is 0."""

    size: int = 0
    fixed: bool = False

    def batches(self, feeds: Feeds) -> Iterator[tuple[Feeds, int]]:
        """Each batch, and how many of its inputs are real. A short one is filled up with copies."""
        count = count_of(feeds)
        for start in range(0, count, self.size or count):
            real = min(self.size or count, count - start)
            is_short = self.fixed and real < self.size
            yield (
                taken(feeds, start + np.arange(self.size) % real if is_short else slice(start, start + real)),
                real,
            )


class Runner:
    """Small batches, each on one core, stay in its cache. A graph that draws random numbers runs its batches
    in turn, so that a seed gives one result.
    """

    def __init__(self, model: onnx.ModelProto, batching: Batching, random: bool = False) -> None:
        self._workers = 1 if random or not batching.size else usable_cores()
        self._session, self._batching = session_for(model, usable_cores() // self._workers), batching

    def __call__(self, feeds: Feeds, progress: Progress | None = None) -> list[Any]:
        count, outputs = count_of(feeds), []
        if self._batching.size in (0, count) or (count < self._batching.size and not self._batching.fixed):
            return run_once(self._session, feeds)
        with thread_pool(self._workers) as pool:
            for output in pool.map(self._batch, self._batching.batches(feeds)):
                outputs.append(output)
                if progress:
                    progress(min(len(outputs) * self._batching.size, count), count)
        return [_joined(parts) for parts in zip(*outputs, strict=True)]

    def _batch(self, batch: tuple[Feeds, int]) -> list[Any]:
        feeds, real = batch
        outputs, size = run_once(self._session, feeds), count_of(feeds)
        if size == 1:  # such a model may have squeezed its batch away
            outputs = [x[None] if isinstance(x, np.ndarray) and x.shape[:1] != (1,) else x for x in outputs]
        if any(np.shape(x)[:1] != (size,) for x in outputs):
            raise InputError(f"the model's outputs have no axis for its batch. Give exactly {size} inputs.")
        return [x[:real] for x in outputs]


def _joined(parts: Sequence[Any]) -> Any:
    return (
        np.concatenate(parts)
        if isinstance(parts[0], np.ndarray)
        else [item for part in parts for item in part]
    )
