from itertools import islice
from pathlib import Path
from typing import Annotated, Any

import typer

from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    assignments,
    check_cards,
    print_json,
    print_table,
    progress_bar,
)
from circuitsyn.files import check_folder, check_present, names_a_card

EXAMPLES = (
    "circuitsyn sweep examples/sweeps/wires.toml",
    "circuitsyn sweep netlists/resistor.toml --vary array.wire_resistance=0.1:100:4:log",
    "circuitsyn sweep letters --vary pulse=1,4,16 --samples 20 --require 'epochs<=10'",
    "circuitsyn sweep net.onnx --data test.npz --device yflash --vary adc_bits=4,6,8 --samples 5",
    "circuitsyn sweep examples/sweeps/programming-yield.toml --engine ngspice --scheduler tcp://HOST:8786",
)
SHOWN_FAILURES = 3


def command(
    target: Annotated[
        str,
        typer.Argument(
            metavar="TARGET", help="A sweep file, a design, an ONNX file or an experiment's name."
        ),
    ],
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="KEY=VALUES", help="An axis of the grid: A,B,C or LOW:HIGH:POINTS[:log]."),
    ] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="KEY=VALUE", help="A change for all runs.")
    ] = None,
    samples: Annotated[int | None, typer.Option(help="Monte Carlo runs at each point.  [default: 1]")] = None,
    draw: Annotated[
        list[str] | None,
        typer.Option(metavar="WHAT", help="What to draw from the card: spread, device or uncertainty."),
    ] = None,
    require: Annotated[
        list[str] | None, typer.Option(metavar="LIMIT", help="A limit for yield, such as 'read_error<=0.05'.")
    ] = None,
    plot: Annotated[list[str] | None, typer.Option(metavar="METRIC", help="A metric to draw.")] = None,
    engine: Annotated[str | None, typer.Option(help="fast or ngspice.  [default: fast]")] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the first sample.")] = None,
    device: Annotated[
        str | None, typer.Option(help="For an experiment or a model: a preset, a card or FILE.py.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="For an experiment or a model: its data set.")] = None,
    calibration: Annotated[Path | None, typer.Option(help="For a model: an .npz with typical x.")] = None,
    workers: Annotated[int | None, typer.Option(help="Local processes.  [default: one a core]")] = None,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on a Dask cluster.")] = None,
    retry_failed: Annotated[bool, typer.Option("--retry-failed", help="Do the failed runs again.")] = False,
    out: Annotated[Path | None, typer.Option(help="Folder for results.  [default: out/sweep-TARGET]")] = None,
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a grid or a Monte Carlo over a design, an experiment or a network. Run it again to resume."""
    grid, fixed = assignments(vary, "--vary"), assignments(changes, "--set")
    if engine is not None:
        check_choice("engine", engine, ENGINES)
    check_present(data, calibration, target if Path(target).suffix.lower() in (".toml", ".onnx") else None)
    check_cards(device)
    check_folder(folder := out or Path("out") / f"sweep-{Path(target).stem}")

    from circuitsyn.folders import results_folder
    from circuitsyn.sweeps import sweep
    from circuitsyn.sweeps.plots import headline, report_files, save_sweep, shown_metrics, statistics
    from circuitsyn.sweeps.running import SUMMARY
    from circuitsyn.sweeps.values import from_text

    is_card = device is not None and names_a_card(device)
    given: dict[str, Any] = {
        "grid": grid,
        "set": {key: from_text(text) for key, text in fixed.items()},
        "samples": samples,
        "draw": draw or None,
        "require": require or None,
        "plot": plot or None,
        "engine": engine,
        "seed": seed,
        # Paths in a sweep file start from its folder, and these from the working one.
        "device": str(Path(str(device)).absolute()) if is_card else device,
        "data": data and str(data.absolute()),
        "calibration": calibration and str(calibration.absolute()),
    }
    keys = {key: value for key, value in given.items() if value is not None}
    with results_folder(folder, "sweep", report_files()), progress_bar("runs") as progress:
        result = sweep(
            target,
            folder,
            workers=workers,
            scheduler=scheduler,
            retry_failed=retry_failed,
            progress=progress,
            **keys,
        )
        files = [result.table, folder / SUMMARY, *save_sweep(result)]
    failures = list(islice(result.failures(), SHOWN_FAILURES))
    if as_json:
        print_json(
            {
                "runs": result.runs,
                "resumed": result.resumed,
                "failed": result.failed,
                "first_failures": [{"run": run, "error": message} for run, message in failures],
                "yield": float(result.passed.mean()) if result.plan.limits else None,
                "metrics": result.metrics,
                "notes": result.notes,
                "files": [str(file) for file in files],
            }
        )
    else:
        print(
            headline(result) + (f" {result.resumed:,} were already stored." if result.resumed else ""),
            end="\n\n",
        )
        if metrics := shown_metrics(result):
            print_table(*statistics(metrics))
        for note in result.notes:
            print(note)
        for run, message in failures:
            print(f"run {run} failed: {message}")
        print(f"\nwrote {folder}: {', '.join(file.name for file in files)}")
    if result.failed:
        raise typer.Exit(1)
