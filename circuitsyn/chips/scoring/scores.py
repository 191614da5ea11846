"""How a network's outputs are held against labels, and against its own outputs in floats."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from circuitsyn.errors import InputError, SimulationError


def _squeezed(values: Any) -> np.ndarray:
    array = np.asarray(values)
    return array.reshape(len(array), *(size for size in array.shape[1:] if size != 1))


def is_float(output: Any) -> bool:
    return isinstance(output, np.ndarray) and output.dtype.kind == "f"


class Task:
    """What the first output means, told from some outputs in floats and their labels.

    `kind` is "scores" (one for each class, along `axis`), "class" (the class itself), "yes or no" (over a
    `threshold`) or "values", which have no accuracy.
    """

    def __init__(self, outputs: Sequence[Any], labels: np.ndarray) -> None:
        if labels.dtype.kind not in "fiub" or not np.isfinite(labels).all():
            raise InputError(
                f"y holds {labels.dtype} values that are not all numbers. Number the classes from 0."
            )
        out, y = _squeezed(outputs[0]), _squeezed(labels)
        if len(out) != len(y):
            raise InputError(
                f"the model gives shape {np.shape(outputs[0])} for {len(y)} inputs. Export it with its batch "
                "first."
            )
        self.axis, self.classes, self.threshold, self._one_hot = -1, 0, 0.0, False
        binary = bool(np.isin(y, (0, 1)).all())
        if out.shape == y.shape and out.dtype.kind != "f":
            self.kind = "class"
        elif out.shape == y.shape and binary and y.ndim > 1 and (y.sum(axis=-1) == 1).all():
            self.kind, self.classes, self._one_hot = "scores", out.shape[-1], True
        elif out.shape == y.shape:
            self.kind, self.classes = ("yes or no", 2) if binary else ("values", 0)
            self.threshold = 0.5 if out.min() >= 0 and out.max() <= 1 else 0.0
        elif out.ndim == y.ndim + 1 and y.shape[1:] in (out.shape[1:-1], out.shape[2:]):
            self.axis = -1 if y.shape[1:] == out.shape[1:-1] else 1
            self.kind, self.classes = "scores", out.shape[self.axis]
        else:
            raise InputError(
                f"y has shape {labels.shape[1:]} for each input, and the model gives "
                f"{np.shape(outputs[0])[1:]}. "
                "Give the number of each input's class."
            )
        self.truth(labels)

    def answers(self, outputs: Sequence[Any]) -> np.ndarray:
        out = _squeezed(outputs[0])
        if self.kind == "scores":
            return np.asarray(out.argmax(axis=self.axis))
        return out > self.threshold if self.kind == "yes or no" else out

    def truth(self, labels: np.ndarray) -> np.ndarray:
        y = _squeezed(labels).argmax(axis=-1) if self._one_hot else _squeezed(labels)
        faulty = ~np.isin(y, np.arange(self.classes)) if self.classes else ~np.isfinite(y)
        if faulty.any():
            mend = f"Number the model's {self.classes} classes from 0." if self.classes else "Mend it."
            raise InputError(f"y holds the label {y[faulty][0]}. {mend}")
        return y


@dataclass
class Tally:
    """Sums over the parts of a data set. A miss is a wrong answer or, for values, a squared difference."""

    task: Task
    answers: int = 0
    misses: float = 0.0
    float_misses: float = 0.0
    differing: int = 0
    squared_error: float = 0.0
    squared_size: float = 0.0

    def add(self, outputs: Sequence[Any], floats: Sequence[Any], labels: np.ndarray) -> "Tally":
        numeric = [(a, b) for a, b in zip(outputs, floats, strict=True) if is_float(b)]
        for found, exact in numeric[:1]:
            known = np.isfinite(exact)
            if np.isnan(exact).any() or not np.isfinite(found[known]).all():
                raise SimulationError(
                    "an output is not finite. Check that the inputs are scaled as in training."
                )
            self.squared_error += float(np.square(found[known] - exact[known], dtype=float).sum())
            self.squared_size += float(np.square(exact[known], dtype=float).sum())
        truth, ours, theirs = self.task.truth(labels), self.task.answers(outputs), self.task.answers(floats)
        self.answers += truth.size
        self.misses += self._missed(ours, truth)
        self.float_misses += self._missed(theirs, truth)
        self.differing += int((ours != theirs).sum())
        return self

    def _missed(self, answers: np.ndarray, truth: np.ndarray) -> float:
        return float(
            np.square(answers - truth, dtype=float).sum()
            if self.task.kind == "values"
            else (answers != truth).sum()
        )

    def metrics(self) -> dict[str, Any]:
        error = {"output_error": (self.squared_error / (self.squared_size or 1.0)) ** 0.5}
        ours, theirs = self.misses / self.answers, self.float_misses / self.answers
        if self.task.kind == "values":
            none = dict.fromkeys(("accuracy", "float_accuracy", "agreement"))
            return none | error | {"rms_error": ours**0.5, "float_rms_error": theirs**0.5}
        shares = {"accuracy": self.misses, "float_accuracy": self.float_misses, "agreement": self.differing}
        return {name: (self.answers - misses) / self.answers for name, misses in shares.items()} | error
