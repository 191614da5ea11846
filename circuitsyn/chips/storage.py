"""A chip as one .npz file of plain arrays: a JSON manifest, the ONNX model, and each layer's cells."""

import json
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from circuitsyn import __version__
from circuitsyn.archives import read_arrays
from circuitsyn.arrays import checks
from circuitsyn.chips.graphs.loading import normalised, parsed
from circuitsyn.chips.graphs.network import Network, Work
from circuitsyn.chips.graphs.running import Batching
from circuitsyn.chips.graphs.sites import Site
from circuitsyn.chips.layer import Layer, sheet_for
from circuitsyn.chips.settings import Settings, Technology
from circuitsyn.chips.transfer import Ranges
from circuitsyn.chips.wire_load import WireLoad
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card
from circuitsyn.devices.drift import Drift
from circuitsyn.devices.registry import device_class
from circuitsyn.errors import InputError, located
from circuitsyn.files import PathLike, replacing
from circuitsyn.parsing import parse_json
from circuitsyn.records import check_version
from circuitsyn.wiring import Wires, Wiring

CHIP_FORMAT, CHIP_VERSION = "circuitsyn-chip", 1
MAX_BYTES = 16_000_000_000


class Stored(NamedTuple):
    network: Network
    sites: tuple[Site, ...]
    layers: tuple[Layer, ...]
    seed: int
    batching: Batching | None
    digital: tuple[Work, ...]
    history: tuple[str, ...] = ()


def _bytes(content: bytes) -> np.ndarray:
    return np.frombuffer(content, np.uint8)


def write(path: PathLike, chip: Stored) -> Path:
    technology, layers = chip.layers[0].technology, []
    arrays: dict[str, np.ndarray] = {}
    for number, (site, layer) in enumerate(zip(chip.sites, chip.layers, strict=True)):
        planes = {
            name: getattr(layer, name)
            for name in ("scale", "linear", "square", "joules", "examples", "fresh")
        }
        planes |= {"held": None if layer.held is layer.linear else layer.held, "gain": layer.cells.gain}
        planes |= {f"state.{name}": values for name, values in layer.cells.state.items()}
        planes |= {f"parameters.{name}": values for name, values in layer.cells.parameters.items()}
        arrays |= {f"{number}.{name}": values for name, values in planes.items() if values is not None}
        about = {name: getattr(layer, name) for name in ("name", "seed", "pulses", "write_energy", "gain")}
        ranges = layer.ranges and asdict(layer.ranges)
        layers.append(about | {"output": site.output, "load": layer.load._asdict(), "ranges": ranges})
    manifest = {
        "format": CHIP_FORMAT,
        "version": CHIP_VERSION,
        "circuitsyn": __version__,
        "device": technology.device.name,
        "parameters": dict(technology.device),
        "drift": (drift := technology.device.fitted_drift()) and drift.model_dump(mode="json"),
        "history": chip.history,
        "card": technology.card and json.loads(technology.card.to_json()),
        "settings": technology.settings.model_dump(mode="json"),
        "seed": int(chip.seed),
        "batching": chip.batching and chip.batching._asdict(),
        "digital": [work._asdict() for work in chip.digital],
        "layers": layers,
    }
    arrays |= {
        "manifest": _bytes(json.dumps(manifest).encode()),
        "model": _bytes(chip.network.model.SerializeToString()),
    }
    with replacing(path) as scratch, scratch.open("wb") as stream:
        np.savez(stream, **arrays)  # type: ignore[arg-type]
    return Path(path)


def read(path: PathLike, device: Device | None) -> Stored:
    with located(path):
        arrays = read_arrays(Path(path), MAX_BYTES)
        try:
            manifest = (
                parse_json(arrays["manifest"].tobytes().decode(), "manifest") if "manifest" in arrays else {}
            )
            if manifest.get("format") != CHIP_FORMAT:
                raise InputError("this is no saved chip. `circuitsyn deploy` and Chip.save write one.")
            check_version(manifest.get("version"), CHIP_VERSION)
            return _chip(manifest, arrays, device)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError, AttributeError, IndexError, RecursionError) as error:
            raise InputError(f"this chip is damaged ({error!r:.100}). Deploy the model again.") from None


def _chip(manifest: dict[str, Any], arrays: dict[str, np.ndarray], device: Device | None) -> Stored:
    if device is not None and getattr(device, "name", None) != manifest["device"]:
        raise InputError(f"its cells are {manifest['device']}. Give such a device, or none.")
    kind = device_class(manifest["device"]) if device is None else type(device)
    card = manifest["card"] and Card(**manifest["card"])
    drift = manifest.get("drift") and Drift(**manifest["drift"])
    technology = Technology(
        kind(**manifest["parameters"]).placed(None, drift), Settings(**manifest["settings"]), card
    )
    network = Network(normalised(parsed(arrays["model"].tobytes()), None))
    by_output, sites, layers = {site.output: site for site in network.sites}, [], []
    for number, about in enumerate(manifest["layers"]):
        own = {
            name.partition(".")[2]: values for name, values in arrays.items() if name.startswith(f"{number}.")
        }
        sites.append(by_output[about["output"]])
        layers.append(_layer(technology, sites[-1].weights, about, own))
    batching = manifest["batching"] and Batching(**manifest["batching"])
    if not layers or any((layer.ranges is None) != (batching is None) for layer in layers):
        raise ValueError("its layers and their ranges do not match")
    digital = tuple(Work(**work) for work in manifest["digital"])
    return Stored(
        network,
        tuple(sites),
        tuple(layers),
        int(manifest["seed"]),
        batching,
        digital,
        tuple(map(str, manifest.get("history", ()))),
    )


def _layer(
    technology: Technology, weights: np.ndarray, about: dict[str, Any], own: dict[str, np.ndarray]
) -> Layer:
    slices, groups, inputs, outputs = shape = sheet_for(technology, weights).shape
    shapes: dict[str, tuple[int, ...]] = dict.fromkeys(("linear", "square", "held", "fresh"), shape)
    shapes |= {"scale": (groups, 1, outputs), "joules": (slices, groups, inputs, 3)}
    for name, values in own.items():
        expected = shapes.get(name, (inputs, slices * groups * outputs * technology.cells_per_weight))
        if name == "examples":
            expected = (groups, values.shape[1], inputs)
        if values.shape != expected or values.dtype.kind != "f" or not np.isfinite(values).all():
            raise ValueError(f"{name} of layer {about['name']} is not {expected} finite numbers")
    state = {declared.name: own[f"state.{declared.name}"] for declared in technology.device.states}
    parameters = {
        name.partition(".")[2]: values for name, values in own.items() if name.startswith("parameters.")
    }
    ranges = about["ranges"] and Ranges(**about["ranges"] | {"adc": tuple(about["ranges"]["adc"])})
    if ranges and not (
        min(ranges.input, *ranges.adc, 1) > 0
        and len(ranges.adc) == slices * bool(technology.settings.adc_bits)
    ):
        raise ValueError(f"the ranges of layer {about['name']} are not positive numbers")
    return Layer(
        about["name"],
        technology,
        weights,
        own["scale"],
        WireLoad(**about["load"]),
        about["seed"],
        Wiring(
            technology.device.at_temperature(technology.settings.temperature),
            state,
            Wires(),
            parameters,
            own.get("gain"),
        ),
        own["linear"],
        own["square"] if technology.two_step else None,
        own.get("held", own["linear"]),
        own["joules"],
        about["pulses"],
        about["write_energy"],
        ranges,
        own["examples"] if ranges else None,
        own.get("fresh"),
        checks.number("gain", about.get("gain", 1.0), 1e-9),
    )
