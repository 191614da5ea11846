import sys
import warnings
from pathlib import Path
from typing import Annotated, Any

import typer

from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    assignments,
    check_cards,
    print_json,
    print_settings,
    print_table,
    progress_bar,
)
from circuitsyn.errors import InputError
from circuitsyn.files import check_folder, check_present
from circuitsyn.folders import results_folder

EXAMPLES = (
    "circuitsyn deploy --list",
    "circuitsyn deploy net.onnx --data test.npz --device out/fit-pulses/card.json",
    "circuitsyn deploy net.onnx --data test.npz --device yflash --set wire_resistance=1 --set adc_bits=8",
    "circuitsyn deploy out/deploy-net/chip.npz --data other.npz --deck 3:0",
)
CHIP = "chip.npz"


def _say(text: object, *_: Any) -> None:
    print(f"warning: {text}" if isinstance(text, Warning) else text, file=sys.stderr, flush=True)


def _tile(text: str) -> tuple[int, int]:
    layer, _, tile = text.partition(":")
    if not (layer.isdecimal() and tile.isdecimal() and len(text) < 20):
        raise InputError(f'--deck "{text}": write it as LAYER:TILE, two numbers that count from 0.')
    return int(layer), int(tile)


def command(
    model: Annotated[
        Path | None, typer.Argument(metavar="MODEL", help="An ONNX file, or a saved chip.npz.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="An .npz with x, as the model takes it, and y.")] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="An .npz with typical x.  [default: some x of --data]")
    ] = None,
    device: Annotated[
        str | None, typer.Option(help="DEVICE, DEVICE:PRESET, a card or FILE.py.  [default: resistor]")
    ] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a setting or a device parameter."),
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Of everything random.  [default: 0]")] = None,
    decks: Annotated[
        list[str] | None, typer.Option("--deck", metavar="LAYER:TILE", help="Write this tile's deck too.")
    ] = None,
    spice: Annotated[bool, typer.Option(help="Check one tile in ngspice.")] = True,
    lifetime: Annotated[
        bool | None,
        typer.Option(help="Score against time and temperature.  [default: up to a million cells]"),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for results.  [default: out/deploy-MODEL]")] = None,
    listing: Annotated[bool, typer.Option("--list", help="List the settings.")] = False,
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score a trained network on tiles of a device, and explain what it loses."""
    if not listing and (model is None or data is None):
        raise InputError("give a model and its data, as in `circuitsyn deploy net.onnx --data test.npz`.")
    values, wanted = assignments(changes, "--set"), [_tile(text) for text in decks or ()]
    for name in values.keys() & {"data", "calibration", "seed", "out", "device"}:
        raise InputError(f"--set {name}: this is an option, not a setting. Write --{name} {values[name]}.")
    if not listing:
        check_present(model, data, calibration)
        check_cards(device)
    if out:
        check_folder(out)

    from circuitsyn.chips import Chip
    from circuitsyn.chips.chip import tile_of
    from circuitsyn.chips.scoring import report
    from circuitsyn.chips.scoring.running import Job
    from circuitsyn.chips.settings import Settings
    from circuitsyn.records import described

    if listing or model is None or data is None:
        return (
            print_json({"settings": described(Settings)}) if as_json else print_settings(described(Settings))
        )
    folder, is_saved = out or Path("out") / f"deploy-{model.stem}", model.suffix.lower() == ".npz"
    tiles = {f"tile-{layer}-{tile}.cir": (layer, tile) for layer, tile in wanted}
    names = [*report.report_files(), *tiles, *([] if is_saved else [CHIP])]
    with results_folder(folder, "deploy", names), warnings.catch_warnings():
        warnings.showwarning = _say  # type: ignore[assignment]
        if is_saved and any(option is not None for option in (calibration, device, changes or None, seed)):
            raise InputError(
                f"{model}: a saved chip has its own device, settings and ranges. Drop those options."
            )
        if is_saved:
            chip, scored = Chip.load(model), data
        else:
            job = Job(model, data, calibration, device or "resistor", values)
            _say("programming the tiles")
            with progress_bar("programming") as progress:
                chip, scored = job.chip(seed or 0, progress), job.data  # type: ignore[assignment]
        for place in wanted:
            tile_of(chip, *place)  # a wrong --deck is refused before the scoring
        _say("scoring and explaining" + ", then one tile in ngspice" * spice)
        with progress_bar("scoring") as progress:
            found = chip.evaluate(scored, spice=spice, lifetime=lifetime, progress=progress)
        files = found.save(folder, f"{model.name} on {chip.device.name} tiles")
        files += [chip.write_netlist(folder / name, *place) for name, place in tiles.items()]
        files += [] if is_saved else [chip.save(folder / CHIP)]
    if as_json:
        return print_json(report.as_json(found) | {"files": [str(file) for file in files]})
    print_table(["metric", "value", "meaning"], report.metric_rows(found))
    if found.causes:
        print()
        print_table(*report.cause_table(found))
    digital = ", ".join(
        f"{w['name']} ({report.shown('share', w['share'])})" for w in report.digital_rows(found)
    )
    print(
        "",
        f"Digital: {digital or 'only biases and the sums over tiles'}.",
        *found.notes,
        *found.advice,
        sep="\n",
    )
    print(f"wrote {folder}: {', '.join(file.name for file in files)}")
