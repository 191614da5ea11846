from pathlib import Path
from typing import Annotated

import typer

from circuitsyn.choices import ENGINES, check_choice
from circuitsyn.cli.console import (
    DesignArgument,
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    print_json,
    print_table,
    progress_bar,
)
from circuitsyn.errors import located
from circuitsyn.files import check_folder, check_present, claim

EXAMPLES = (
    "circuitsyn simulate netlists/yflash.toml",
    "circuitsyn simulate netlists/thermal-reram.toml --engine ngspice --out out/thermal",
)
SHOWN = 8


def command(
    design: DesignArgument,
    engine: Annotated[str, typer.Option(help="fast or ngspice.")] = "fast",
    out: Annotated[
        Path | None, typer.Option(help="Folder for results.  [default: out/DESIGN-ENGINE]")
    ] = None,
    history: Annotated[bool, typer.Option(help="Keep every cell's state after every step.")] = True,
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a design's schedule, and write its currents, states, energy and maps."""
    check_choice("engine", engine, ENGINES)
    check_present(design)
    check_folder(folder := out or Path("out") / f"{design.stem}-{engine}")

    from circuitsyn.designs.design import Design, read_design, titled
    from circuitsyn.designs.outputs import PULSES_FILE, save_simulation, simulation_files
    from circuitsyn.folders import results_folder

    with results_folder(folder, "simulate", simulation_files()):
        tables = read_design(design)
        if "tune" in tables:
            claim(folder / PULSES_FILE)
        with progress_bar("write-verify") as progress, located(design):
            loaded = Design.from_tables(titled(tables, design), design.parent, progress)
        with progress_bar("steps") as progress, located(design):
            result = loaded.run(engine, history=history, progress=progress)
        files = save_simulation(loaded, result, folder)
    missed = loaded.tuning.unconverged if loaded.tuning else ()
    if as_json:
        print_json(
            {
                "engine": engine,
                "device": loaded.card.device,
                "steps": len(result.labels),
                "currents": result.currents.tolist(),
                "conductance": result.conductance[-1].tolist(),
                "energy": float(result.energy.sum()),
                "unconverged": missed,
                "files": [str(file) for file in files],
            }
        )
    else:
        (rows, cols), (reads, outputs) = loaded.array.shape, result.currents.shape
        print(f"{rows}×{cols} {loaded.card.device} on the {engine} engine")
        print(f"{len(result.labels):,} steps, {result.time[-1]:.4g} s, {result.energy.sum():.4g} J\n")
        if reads:
            print_table(
                ["read", *(f"out {j} (A)" for j in range(min(outputs, SHOWN)))],
                ([n, *(f"{i:.4g}" for i in row)] for n, row in enumerate(result.currents[:SHOWN, :SHOWN], 1)),
            )
            print("(the rest is in currents.csv)\n" if max(reads, outputs) > SHOWN else "")
        if missed:
            print(
                f"write-verify missed {len(missed)} cell(s), as (row, column): {', '.join(map(str, missed))}"
            )
        print(f"wrote {folder}: {', '.join(file.name for file in files)}")
    if missed:
        raise typer.Exit(1)
