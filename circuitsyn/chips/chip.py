"""A network whose layers are on tiles."""

import warnings
from collections.abc import Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import onnx

from circuitsyn.arguments import checked
from circuitsyn.arrays import Crossbar, ageing, checks
from circuitsyn.chips import exposure, storage
from circuitsyn.chips.extras import require
from circuitsyn.chips.graphs.editing import model_for
from circuitsyn.chips.graphs.network import Network, Work
from circuitsyn.chips.graphs.rewriting import with_tiles
from circuitsyn.chips.graphs.running import Batching, Feeds, Progress, Runner
from circuitsyn.chips.graphs.sampling import Sample, samples_of
from circuitsyn.chips.graphs.sites import Site
from circuitsyn.chips.layer import Layer
from circuitsyn.chips.tile_checks import example_voltages
from circuitsyn.chips.transfer import Transfer
from circuitsyn.chips.wire_load import wire_warning
from circuitsyn.devices.base import Device
from circuitsyn.errors import InputError, SimulationError
from circuitsyn.files import PathLike
from circuitsyn.plotting.display import Displayed, Draw, Outline, quantity

if TYPE_CHECKING:
    from circuitsyn.chips.scoring.evaluation import Evaluation

NOTABLE_MISSES = 0.02  # of the largest weight, rms


class ChipWarning(UserWarning):
    """Something that bears on what a chip scores."""


class Chip(Displayed):
    """Call it as you would the model: `chip(x)`. `deploy` makes one.

    layers: those on tiles, in the graph's order. digital: the work that stays off them, for one input.
    """

    def __init__(
        self, network: Network, sites: Sequence[Site], layers: Sequence[Layer], seed: int, module: Any = None
    ) -> None:
        self.network, self.sites, self.layers, self.seed = network, tuple(sites), tuple(layers), seed
        self.technology, self._module = layers[0].technology, module
        self.batching: Batching | None = None
        self.digital: tuple[Work, ...] = ()
        self.history: tuple[str, ...] = ()

    @property
    def device(self) -> Device:
        return self.technology.device

    @property
    def settings(self) -> dict[str, Any]:
        return self.technology.settings.model_dump(mode="json")

    @property
    def cell_count(self) -> int:
        return sum(int(np.prod(layer.cells.shape)) for layer in self.layers)

    @property
    def tile_count(self) -> int:
        return sum(1 for layer in self.layers for _ in layer.sheet.tiles())

    @cached_property
    def weight_error(self) -> float:
        """The rms miss of programming, over the largest weight; through the wires, if it made up for them."""
        squares, count = 0.0, 0
        for layer in self.layers:
            misses = (layer.programmed - layer.targets) * layer.load.headroom
            misses = misses[~layer.stuck_weights]
            squares, count = squares + float(np.square(misses).sum(dtype=float)), count + misses.size
        return (squares / max(count, 1)) ** 0.5

    @property
    def notes(self) -> list[str]:
        """What a reader of this chip's results must know."""
        notes = [wire_warning(self.technology, {layer.name: layer.load for layer in self.layers})]
        if self.weight_error > NOTABLE_MISSES:
            notes.append(
                f"Programming missed the weights by {self.weight_error:.1%} of the largest, rms. Unless the "
                "tolerance, the wires or coarse verify reads explain that, the device's pulses are too weak "
                "or too abrupt: check their amplitudes and widths."
            )
        return [
            *filter(None, notes),
            *self.technology.notes(),
            *self.history,
            *ageing.temperature_notes(self.layers[0].cells.device),
        ]

    @checked
    def __call__(self, x: Any, progress: Progress | None = None) -> Any:
        """The model's output, or a list of them if it has several. `x` may be a mapping by input name."""
        feeds = self.feeds(x)
        return self._checked(self.on_tiles(feeds, progress))

    @checked
    def in_floats(self, x: Any) -> Any:
        """What the model itself gives."""
        feeds = self.feeds(x)
        return self._checked(self.on_floats(feeds))

    def feeds(self, x: Any) -> Feeds:
        """`x`, checked. It calibrates a chip that is not yet calibrated."""
        feeds, settings = self.network.feeds(x), self.technology.settings
        if self.batching is None:
            if settings.dac_bits or settings.adc_bits or settings.read_noise or self.technology.two_step:
                message = "The chip had no calibration inputs, so its ranges are set from these first ones."
                warnings.warn(message, ChipWarning, stacklevel=4)
            self.calibrate(feeds)
        return feeds

    @checked
    def calibrate(self, x: Any) -> None:
        """Set each layer's ranges anew, from typical inputs. The cells stay as they are."""
        feeds = self.network.feeds(x)
        survey = self.network.survey(self.sites, feeds)
        samples = self.samples(feeds, survey.batching)
        self.layers = tuple(
            layer.calibrated(s.vectors) for layer, s in zip(self.layers, samples, strict=True)
        )
        self.batching, self.digital = survey
        for runner in ("on_tiles", "on_floats"):
            vars(self).pop(runner, None)

    def at_temperature(self, temperature: float) -> Self:
        """The same chip, read at this many kelvin. Its ranges and gains stay."""
        kelvin = ageing.kelvin_of("temperature", temperature)
        ageing.warn(ageing.temperature_notes(self.device.at_temperature(kelvin)))
        return self.with_layers([exposure.at_temperature(layer, kelvin) for layer in self.layers])

    def aged(self, seconds: float, temperature: float | None = None) -> Self:
        """The chip after so many seconds without power, stored at `temperature` or else at its own.

        Its ranges and gains stay, and it is still read at its own temperature.
        """
        layers, notes = zip(
            *(exposure.aged(layer, seconds, temperature) for layer in self.layers), strict=True
        )
        ageing.warn(doubts := max(notes, key=lambda own: len("".join(own))))
        return self.with_layers(
            layers, f"The chip was stored for {seconds:.3g} s at {layers[0].ageing.kelvin:g} K.", *doubts
        )

    def recalibrated(self) -> Self:
        """With one gain for each layer, which makes up for what time and temperature did to it on average."""
        return self.with_layers(
            [exposure.recalibrated(layer) for layer in self.layers], "Each layer's gain was recalibrated."
        )

    def with_layers(self, layers: Sequence[Layer], *history: str) -> Self:
        other = type(self)(self.network, self.sites, layers, self.seed, self._module)
        other.batching, other.digital, other.history = self.batching, self.digital, (*self.history, *history)
        return other

    @checked
    def evaluate(
        self,
        data: Any,
        *,
        spice: bool = True,
        explain: bool = True,
        lifetime: bool | None = None,
        progress: Progress | None = None,
    ) -> "Evaluation":
        """Score the chip on `data`: the path of an .npz file with x and y, or a mapping with those keys.

        spice: check one tile in ngspice. explain: find what each cause and each layer costs.
        lifetime: score it against time and temperature too. By default, if it explains and the chip is small.
        """
        from circuitsyn.chips.scoring.evaluation import evaluate

        return evaluate(self, data, spice, explain, lifetime, progress)

    def samples(self, feeds: Feeds, batching: Batching, in_floats: bool = False) -> list[Sample]:
        """What each layer reads, behind the cells and wires of those before it but not their converters."""
        plain = [layer.transfer.plain(layer.linear) for layer in self.layers]
        tapped = self._graph(None if in_floats else plain, [site.data for site in self.sites])
        return samples_of(tapped, self.sites, feeds, batching)

    def runner(self, transfers: Sequence[Transfer] | None, outputs: Sequence[str] | None = None) -> Runner:
        """The graph with `transfers` for its layers, or in floats."""
        noisy = any(transfer.noise for transfer in transfers or ())
        return Runner(
            self._graph(transfers, outputs or self.network.outputs), self.batching or Batching(), noisy
        )

    def _graph(self, transfers: Sequence[Transfer] | None, outputs: Sequence[str]) -> onnx.ModelProto:
        if transfers is None:
            return model_for(self.network.model, outputs)
        return with_tiles(
            self.network.model, dict(zip(self.sites, transfers, strict=True)), outputs, self.seed
        )

    @checked
    def write_netlist(self, path: PathLike, layer: int = 0, tile: int = 0) -> Path:
        """A deck of one tile, driven by one of the calibration inputs. A bias has a read of its own first."""
        array = tile_of(self, layer, tile)
        volts = example_voltages(self.layers[layer], tile)[:1]
        if self.technology.two_step:
            volts = self.device.read_voltage + np.vstack([0 * volts, volts])
        return array.analogue().write_netlist(path, volts, f"layer {layer}, tile {tile}")

    @checked
    def trainable(self, mode: str = "hardware-aware", limit: float | None = None) -> Any:
        """A torch.nn.Module whose layers compute on this hardware. Train it, then call its `to_chip(x)`.

        mode: "hardware-aware" trains float weights, and "in-place" the cells themselves, by pulses.
        limit: in place, the largest weight that a layer can reach, over its largest now.
        """
        require("torch", extra="torch")
        from circuitsyn.chips.pytorch.training import ChipModule

        if self._module is None:
            raise InputError("only a chip that was deployed from a torch.nn.Module can train. Deploy that.")
        return ChipModule(self, self._module, mode, limit)

    @checked
    def save(self, path: PathLike) -> Path:
        """Write the network, every cell and the ranges to one .npz file."""
        return storage.write(
            path,
            storage.Stored(
                self.network, self.sites, self.layers, self.seed, self.batching, self.digital, self.history
            ),
        )

    @classmethod
    @checked
    def load(cls, path: PathLike, device: Device | None = None) -> Self:
        """`device` is needed only for a class of your own that is not installed under its name."""
        stored = storage.read(path, device)
        chip = cls(stored.network, stored.sites, stored.layers, stored.seed)
        chip.batching, chip.digital, chip.history = stored.batching, stored.digital, stored.history
        return chip

    @cached_property
    def on_tiles(self) -> Runner:
        return self.runner([layer.transfer for layer in self.layers])

    @cached_property
    def on_floats(self) -> Runner:
        return self.runner(None)

    def _checked(self, outputs: list[Any]) -> Any:
        for name, values in zip(self.network.outputs, outputs, strict=True):
            if isinstance(values, np.ndarray) and values.dtype.kind == "f" and np.isnan(values).any():
                raise SimulationError(
                    f'output "{name}" came out as NaN. Check that the inputs are scaled as in training.'
                )
        return outputs[0] if len(outputs) == 1 else outputs

    def __getstate__(self) -> dict[str, Any]:
        """Sessions of ONNX Runtime stay behind. A copy makes its own, and so starts its read noise anew."""
        return {name: value for name, value in vars(self).items() if not isinstance(value, Runner)}

    def __repr__(self) -> str:
        cells = f"{self.cell_count:,} {self.device.name} cells"
        return f"<Chip: {len(self.layers)} layer(s) on {self.tile_count:,} tile(s) with {cells}>"

    def _outline(self) -> Outline:
        rows = [
            (*counts, quantity(joules, "J"), quantity(volts, "V"))
            for *counts, joules, volts in zip(*self._columns().values(), strict=True)
        ]
        return Outline(
            repr(self)[1:-1], rows, [name.partition(" (")[0] for name in self._columns()], self.notes
        )

    def _panels(self) -> Sequence[Draw]:
        from circuitsyn.chips import plots

        return [partial(plots.draw_weights, self.layers), partial(plots.draw_layer_errors, self.layers)]

    def _columns(self) -> dict[str, Any]:
        """A row for each layer."""
        names = (
            "layer",
            "inputs",
            "outputs",
            "tiles",
            "cells",
            "pulses",
            "write energy (J)",
            "wire drop (V)",
        )
        rows = [
            (
                x.name,
                x.weights.shape[1],
                x.weights.shape[0] * x.weights.shape[2],
                len(list(x.sheet.tiles())),
                int(np.prod(x.cells.shape)),
                x.pulses,
                x.write_energy,
                x.load.drop,
            )
            for x in self.layers
        ]
        return dict(zip(names, zip(*rows, strict=True), strict=True))


def tile_of(chip: Chip, layer: int, tile: int) -> Crossbar:
    tiles = chip.layers[checks.whole("layer", layer, 0, len(chip.layers) - 1)].tiles
    return tiles[checks.whole("tile", tile, 0, len(tiles) - 1)]
