"""From a network and a device to a chip."""

import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from itertools import islice
from os import PathLike
from typing import Any

import numpy as np

from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.chips.chip import Chip, ChipWarning
from circuitsyn.chips.graphs.loading import load_model
from circuitsyn.chips.graphs.network import Network
from circuitsyn.chips.graphs.rewriting import check_size
from circuitsyn.chips.graphs.running import Progress
from circuitsyn.chips.graphs.sites import Site, first_use
from circuitsyn.chips.layer import Assembly, Layer, sheet_for, targets_for
from circuitsyn.chips.placement import Piece
from circuitsyn.chips.programming import programmed, reads_of
from circuitsyn.chips.settings import Technology
from circuitsyn.chips.wire_load import WireLoad, wire_load, wire_warning
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.synapses.tiled import MissedWeightsWarning
from circuitsyn.threads import thread_pool, usable_cores

MAX_CELL_BYTES = 8e9
AHEAD = 8  # pieces for each core that are programmed before they are gathered


@checked
def deploy(
    model: Any,
    device: Any = "resistor",
    *,
    calibration: Any = None,
    seed: int = 0,
    progress: Progress | None = None,
    **settings: Any,
) -> Chip:
    """Program a trained network's dense and convolution layers into tiles of `device`.

    model: the path of an ONNX file, an onnx.ModelProto, or a torch.nn.Module.
    device: a device, a card, a card's path, or DEVICE:PRESET.
    calibration: some typical inputs, from which each layer's ranges are set. Without them, the first inputs
        that the chip is given serve.
    settings: those that `circuitsyn deploy --list` shows. By default there are no wires, converters, noise or
        spread. `progress` is called with the weights programmed and their total.
    """
    technology, module = Technology.of(device, settings), None
    seed = checks.whole("seed", seed, 0, 2**62)
    if "torch" in sys.modules and isinstance(model, sys.modules["torch"].nn.Module):
        from circuitsyn.chips.pytorch.exporting import exported

        model, module = exported(model, calibration)
    return chip_of(network_of(model), technology, seed, calibration, progress, module)


def network_of(model: Any) -> Network:
    loaded = load_model(model)
    with located(model) if isinstance(model, str | PathLike) else nullcontext():
        network = Network(loaded)
        if not network.sites:
            raise InputError(
                "no layer can go onto tiles: that takes a Conv, Gemm or MatMul with constant float weights. "
                "Export the model with its weights, and in floats."
            )
    return network


def chip_of(
    network: Network,
    technology: Technology,
    seed: int,
    calibration: Any,
    progress: Progress | None = None,
    module: Any = None,
    ready: Mapping[str, Layer] | None = None,
) -> Chip:
    """`ready` are layers whose cells already hold their weights."""
    sites = sites_for(network, technology)
    if calibration is not None:
        with located("calibration"):  # inputs of a wrong shape are refused before the long work
            network.survey(sites, network.feeds(calibration))
    pending = [site for site in sites if site.name not in (ready or {})]
    loads = {}
    for site in pending:
        sheet = sheet_for(technology, site.weights)
        loads[site.name] = wire_load(sheet, targets_for(technology, site.weights, 1.0)[1])
    if loads and (warning := wire_warning(technology, loads)):
        warnings.warn(warning, ChipWarning, stacklevel=4)
    layers = {layer.name: layer for layer in _programmed(pending, technology, loads, seed, progress)} | dict(
        ready or {}
    )
    chip = Chip(network, sites, [layers[site.name] for site in sites], seed, module)
    if technology.settings.temperature:
        chip = chip.at_temperature(technology.settings.temperature)
    if calibration is not None:
        chip.calibrate(calibration)
    return chip


def sites_for(network: Network, technology: Technology) -> list[Site]:
    """Those that go onto tiles, if a chip of them is within the limits."""
    settings, names = technology.settings, [site.name for site in network.sites]
    for name in settings.digital:
        if name not in names:
            raise unknown("layer", name, names)
    sites = [site for site in network.sites if site.name not in settings.digital]
    if not sites:
        raise InputError("digital names every layer. Leave at least one for the tiles.")
    cells = sum(site.weights.size for site in sites) * settings.weight_slices * technology.cells_per_weight
    varied: Any = getattr(settings.spread, "sigma", settings.spread) or ()
    if (needed := 8 * cells * (len(technology.device.states) + len(varied))) > MAX_CELL_BYTES:
        raise InputError(
            f"{cells:,} {technology.device.name} cells take {needed / 1e9:.1f} GB, over the limit of "
            f"{MAX_CELL_BYTES / 1e9:g} GB. Keep the largest layers off the tiles with the setting digital."
        )
    bits = settings.dac_bits if settings.bit_serial else 1
    lines = settings.adc_bits and settings.tile_rows
    check_size(sites, lines, settings.weight_slices, bits or 1, 1 + technology.two_step)
    return sites


def _programmed(
    sites: Sequence[Site],
    technology: Technology,
    loads: Mapping[str, WireLoad],
    seed: int,
    progress: Progress | None,
) -> list[Layer]:
    seeds = [layer_seed(seed, site.name) for site in sites]
    sheets = [sheet_for(technology, site.weights) for site in sites]
    assemblies, scales = [Assembly(sheet) for sheet in sheets], []

    def jobs() -> Iterator[tuple[int, Piece, Any, int]]:
        for number, (site, sheet) in enumerate(zip(sites, sheets, strict=True)):
            scale, targets = targets_for(technology, site.weights, loads[site.name].headroom)
            scales.append(scale)
            targets = sheet.laid_out(targets)
            for count, piece in enumerate(sheet.pieces()):
                yield number, piece, targets[piece.rows, piece.outputs], seeds[number] + count

    def program(job: tuple[int, Piece, Any, int]) -> tuple[Any, ...]:
        number, piece, targets, own_seed = job
        cells, *cost = programmed(
            technology, targets, piece.width, loads[sites[number].name].headroom, own_seed
        )
        return number, piece, cells, reads_of(technology, cells, piece.width), *cost

    total, done, waiting = sum(int(np.prod(sheet.shape)) for sheet in sheets), 0, jobs()
    with (
        warnings.catch_warnings(
            action="ignore", category=MissedWeightsWarning
        ),  # the chip's notes tell of them
        thread_pool(usable_cores()) as pool,
    ):
        # The first piece runs alone, since it compiles the device's kernels.
        while batch := list(islice(waiting, AHEAD * usable_cores() if done else 1)):
            for number, piece, cells, reads, *cost in pool.map(program, batch):
                assemblies[number].add(piece, cells, reads, *cost)
                done += reads.linear.size
                if progress:
                    progress(done, total)
    return [
        assembly.layer(site.name, site.weights, scale, loads[site.name], own)
        for site, assembly, scale, own in zip(sites, assemblies, scales, seeds, strict=True)
    ]


def layer_seed(seed: int, name: str) -> int:
    """By name, so that a layer keeps its cells when others stay digital."""
    return int(np.random.default_rng([seed, *first_use(name).encode()]).integers(2**48))
