"""A user's trained network on tiles of any device: `deploy` gives a `Chip`."""

from circuitsyn.chips.extras import require

require("onnx", "onnxruntime", extra="onnx")

from circuitsyn.chips.chip import Chip  # noqa: E402
from circuitsyn.chips.deploying import deploy  # noqa: E402

__all__ = ["Chip", "deploy"]
