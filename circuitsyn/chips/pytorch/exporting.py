"""A torch.nn.Module as an ONNX model that is shown to compute the same."""

import copy
import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import onnx
import torch

from circuitsyn.chips.graphs.loading import load_model
from circuitsyn.chips.graphs.running import reason, run_once, session_for
from circuitsyn.errors import InputError

OPSET = 17
AGREEMENT = 1e-3  # of the largest output


def exported(module: torch.nn.Module, calibration: Any) -> tuple[onnx.ModelProto, torch.nn.Module]:
    """The model, and a copy of the module in evaluation mode. The module itself is left as it is."""
    if hasattr(module, "to_chip"):
        raise InputError("this module already lies on tiles. Call its to_chip(x).")
    try:
        own = copy.deepcopy(module).cpu().eval()
    except Exception as error:
        raise InputError(f"cannot copy the module ({reason(error)}). Export it to ONNX yourself.") from None
    for name, values in own.state_dict().items():
        if torch.is_tensor(values) and values.isnan().any():
            raise InputError(f'"{name}" of the module holds NaN. The training may have diverged.')
    inputs = _examples(own, calibration)
    two, three = ({name: x[torch.arange(count) % len(x)] for name, x in inputs.items()} for count in (2, 3))
    # A module that counts its inputs with len() has that count written into its graph.
    for example, trial, free in ((two, three, True), (two, {k: x.flip(0) for k, x in two.items()}, False)):
        model = _traced(own, example, free)
        if _agree(own, model, trial):
            return model, own
    raise InputError(
        "the module's ONNX export computes something else, perhaps because the module branches on its "
        "input's values. Export it to ONNX yourself."
    )


def _examples(module: torch.nn.Module, calibration: Any) -> dict[str, torch.Tensor]:
    if calibration is None:
        first = next((m for m in module.modules() if list(m.parameters(recurse=False))), None)
        if not isinstance(first, torch.nn.Linear):
            raise InputError("a module does not say what shape it takes. Give some inputs as calibration.")
        calibration = torch.randn(3, first.in_features, generator=torch.Generator().manual_seed(0))
    if isinstance(calibration, tuple):
        calibration = {f"x{number}": x for number, x in enumerate(calibration)}
    given = calibration if isinstance(calibration, Mapping) else {"x": calibration}
    dtype = next((p.dtype for p in module.parameters() if p.is_floating_point()), torch.float32)
    try:
        inputs = {
            k: x[:3].detach().cpu() if torch.is_tensor(x) else torch.tensor(np.array(x[:3]))
            for k, x in given.items()
        }
    except (TypeError, ValueError, IndexError):
        inputs = {}
    if not inputs or not all(map(len, inputs.values())):
        raise InputError("calibration is no array of inputs. Give a NumPy array or a tensor, inputs first.")
    return {name: x.to(dtype) if x.is_floating_point() else x for name, x in inputs.items()}


def _flat(outputs: Any) -> Iterator[torch.Tensor]:
    if torch.is_tensor(outputs):
        yield outputs
    elif outputs is not None:
        for item in outputs.values() if isinstance(outputs, Mapping) else outputs:
            yield from _flat(item)


def _outputs(module: torch.nn.Module, inputs: Mapping[str, torch.Tensor]) -> list[np.ndarray]:
    try:
        return [x.detach().numpy() for x in _flat(module(*inputs.values()))]
    except Exception as error:
        given = " and ".join(f"{x.dtype} of shape {tuple(x.shape)}" for x in inputs.values())
        raise InputError(
            f"the module fails on {given}: {reason(error)}. Check the calibration inputs."
        ) from None


def _traced(module: torch.nn.Module, inputs: Mapping[str, torch.Tensor], free_batch: bool) -> onnx.ModelProto:
    _outputs(module, inputs)
    content, forward, module = io.BytesIO(), module.forward, copy.copy(module)
    # The exporter would turn the defaults of other arguments into tensors.
    module.forward = lambda *given: forward(*given)
    try:
        with warnings.catch_warnings(action="ignore"):  # `_agree` tests what they warn of
            torch.onnx.export(
                module,
                tuple(inputs.values()),
                content,  # type: ignore[arg-type]
                input_names=list(inputs),
                dynamic_axes={name: {0: "inputs"} for name in inputs} if free_batch else None,
                opset_version=OPSET,
                dynamo=False,
                # So each layer keeps its own weights under its own name, and batch norms stay digital.
                do_constant_folding=False,
                keep_initializers_as_inputs=True,
            )
    except Exception as error:
        raise InputError(
            f"PyTorch cannot export the module: {reason(error)}. Export it to ONNX yourself."
        ) from None
    return load_model(onnx.ModelProto.FromString(content.getvalue()))


def _agree(module: torch.nn.Module, model: onnx.ModelProto, inputs: Mapping[str, torch.Tensor]) -> bool:
    session = session_for(model)
    try:
        found = run_once(session, {value.name: inputs[value.name].numpy() for value in model.graph.input})
        expected = _outputs(module, inputs)
    except InputError:
        return False
    return len(found) == len(expected) and all(
        a.shape == b.shape and np.allclose(a, b, 0, AGREEMENT * np.abs(b[np.isfinite(b)]).max(initial=0))
        for a, b in zip(found, expected, strict=True)
    )
