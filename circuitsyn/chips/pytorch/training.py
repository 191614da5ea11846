"""A PyTorch module whose dense and convolution layers compute on a chip's tiles."""

import copy
import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from circuitsyn.arrays import checks
from circuitsyn.chips.chip import Chip, ChipWarning
from circuitsyn.chips.deploying import chip_of, network_of
from circuitsyn.chips.graphs.sites import first_use
from circuitsyn.chips.pytorch.exporting import exported
from circuitsyn.chips.trainers import FloatWeights, PulsedCells, Trainer
from circuitsyn.errors import InputError, SimulationError, unknown

MODES = ("hardware-aware", "in-place")


def _numbers(x: Tensor) -> np.ndarray:
    return x.detach().to("cpu", torch.float32).numpy()


class _Read(torch.autograd.Function):
    """The converters count as exact in the gradient, whose product with the inputs is digital."""

    @staticmethod
    def forward(context: Any, vectors: Tensor, weights: Tensor, trainer: Trainer, learning: bool) -> Tensor:
        context.save_for_backward(vectors)
        context.trainer = trainer
        return torch.from_numpy(trainer.forward(_numbers(vectors), learning)).to(vectors)

    @staticmethod
    def backward(context: Any, errors: Tensor) -> tuple[Any, ...]:  # type: ignore[override]
        (vectors,), trainer = context.saved_tensors, context.trainer
        back = (
            torch.from_numpy(trainer.backward(_numbers(errors))).to(errors)
            if context.needs_input_grad[0]
            else None
        )
        gradient = trainer.usable(_numbers(vectors.transpose(1, 2) @ errors))
        return back, torch.from_numpy(gradient).to(errors), None, None


class TiledLayer(nn.Module):
    """Stands for a Linear, a Conv1d or a Conv2d, with the same `weight` and `bias`."""

    def __init__(self, name: str, plain: Any, trainer: Trainer) -> None:
        super().__init__()
        self.weight, self.bias, self.trainer, self._name = plain.weight, plain.bias, trainer, name
        vars(self)["_plain"] = plain  # not as a child, which would list the parameters twice

    def __getattr__(self, name: str) -> Any:
        """A network's own code may ask its layers for `in_features` and the like."""
        try:
            return super().__getattr__(name)
        except AttributeError:
            if "_plain" not in vars(self) or name.startswith("_"):
                raise
            return getattr(self._plain, name)

    def _matrices(self) -> Tensor:
        groups = getattr(self._plain, "groups", 1)
        return self.weight.reshape(groups, len(self.weight) // groups, -1).transpose(1, 2)

    def take_weights(self) -> None:
        """Hand what the optimiser did to the tiles, and show it what came of that."""
        wanted = _numbers(self._matrices())
        if not np.isfinite(wanted).all():
            raise SimulationError(f'the weights of layer "{self._name}" diverged. Lower the learning rate.')
        if (held := self.trainer.take(wanted, self.training)) is not None:
            self.weight.data.copy_(torch.from_numpy(held).transpose(1, 2).reshape(self.weight.shape))

    def forward(self, x: Tensor) -> Tensor:
        self.take_weights()
        weights = self._matrices()
        groups, inputs, _ = weights.shape
        windows = x if isinstance(self._plain, nn.Linear) else self._windows(x)
        places = windows.shape[: -1 if windows is x else x.ndim - 1]
        vectors = windows.reshape(-1, groups, inputs).transpose(0, 1)
        y = _Read.apply(vectors, weights, self.trainer, self.training).transpose(0, 1).reshape(*places, -1)
        y = y if self.bias is None else y + self.bias
        return y if windows is x else y.movedim(-1, 1 - self.weight.ndim).contiguous()

    def _windows(self, x: Tensor) -> Tensor:
        """(..., *places, channels, *kernel)"""
        plain, rank = self._plain, self.weight.ndim - 2
        reaches = [step * (size - 1) for size, step in zip(plain.kernel_size, plain.dilation, strict=True)]
        if isinstance(plain.padding, str):
            pads = [
                (reach // 2, reach - reach // 2) if plain.padding == "same" else (0, 0) for reach in reaches
            ]
        else:
            pads = [(size, size) for size in plain.padding]
        mode = "constant" if plain.padding_mode == "zeros" else plain.padding_mode
        x = functional.pad(x, [size for pair in reversed(pads) for size in pair], mode)
        for reach, stride, step in zip(reaches, plain.stride, plain.dilation, strict=True):
            x = x.unfold(-rank, reach + 1, stride)[..., ::step]
        return x.movedim(-2 * rank - 1, -rank - 1)


class ChipModule(nn.Module):
    """`network` is a copy of the user's module, with a `TiledLayer` for each layer of the chip."""

    _chip: Chip
    _plain: nn.Module
    _tiled: dict[str, TiledLayer]

    def __init__(self, chip: Chip, module: nn.Module, mode: str, limit: float | None) -> None:
        super().__init__()
        if mode not in MODES:
            raise unknown("mode", mode, MODES)
        if limit is not None and mode != "in-place":
            raise InputError("limit is for training in place; float weights have none. Drop it.")
        limit = None if limit is None else checks.number("limit", limit, 1, 1e6)
        vars(self).update(_chip=chip, _plain=module, _tiled={})
        self.network = copy.deepcopy(module)
        named = dict(self.network.named_modules(remove_duplicate=False))
        for layer in chip.layers:
            name = "" if layer.name == "weight" else layer.name
            if type(plain := named.get(name)) in (nn.Linear, nn.Conv1d, nn.Conv2d):
                trainer = PulsedCells(layer, limit) if mode == "in-place" else FloatWeights(layer)
                self._tiled[layer.name] = tiled = TiledLayer(layer.name, plain, trainer)
                for path in [path for path, other in named.items() if other is plain]:
                    parent, _, last = f"network.{path}".rstrip(".").rpartition(".")
                    setattr(self.get_submodule(parent), last, tiled)
        if others := [layer.name for layer in chip.layers if first_use(layer.name) not in self._tiled]:
            message = f"{', '.join(others)}: these train in floats, as they are no Linear, Conv1d or Conv2d."
            warnings.warn(message, ChipWarning, stacklevel=3)
        self.train()

    def forward(self, *inputs: Any, **named: Any) -> Any:
        return self.network(*inputs, **named)

    def to_chip(self, calibration: Any) -> Chip:
        """The trained network on the same hardware: programmed anew from floats, or with its pulsed cells."""
        for tiled in self._tiled.values():
            tiled.take_weights()
        plain = copy.deepcopy(self._plain)
        plain.load_state_dict(self.network.state_dict())
        model, plain = exported(plain, calibration)
        trainers = {name: tiled.trainer for name, tiled in self._tiled.items()}
        ready = {
            layer.name: replace(trainer.finished(), name=layer.name)
            for layer in self._chip.layers
            if isinstance(trainer := trainers.get(first_use(layer.name)), PulsedCells)
        }
        with warnings.catch_warnings(action="ignore", category=ChipWarning):  # it was trained for its wires
            return chip_of(
                network_of(model), self._chip.technology, self._chip.seed, calibration, None, plain, ready
            )
