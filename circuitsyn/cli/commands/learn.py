from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

from circuitsyn.choices import ENGINES, EXPERIMENTS, check_choice
from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    LoadOption,
    as_text,
    assignments,
    check_cards,
    print_json,
    print_settings,
    print_table,
    progress_bar,
)
from circuitsyn.errors import InputError
from circuitsyn.files import check_folder, check_present

EXAMPLES = (
    "circuitsyn learn --list",
    "circuitsyn learn letters --list",
    "circuitsyn learn hopfield --engine ngspice",
    "circuitsyn learn mnist --data data/mnist --device yflash:wang-2022 --set wire_resistance=1",
)


def _flattened(metrics: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in metrics.items():
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{name}.")
        else:
            yield prefix + name, as_text(value)


def _list(experiment: str | None, as_json: bool) -> None:
    from circuitsyn.learning import describe, experiment_list

    if as_json:
        print_json(describe(experiment) if experiment else {"experiments": experiment_list()})
    elif experiment:
        about = describe(experiment)
        options = ", ".join(f"--{option}" for option in ("seed", *about["options"]))
        print(f"{about['summary']}\n\nIt takes {options}, and these for --set NAME=VALUE:\n")
        print_settings(about["settings"])
    else:
        print_table(["experiment", "what it does"], experiment_list().items())
        print("\n`circuitsyn learn EXPERIMENT --list` shows an experiment's settings.")


def command(
    experiment: Annotated[
        str | None, typer.Argument(metavar="EXPERIMENT", help="Leave it out to list them.")
    ] = None,
    data: Annotated[Path | None, typer.Option(help="The data set, for experiments that read one.")] = None,
    seed: Annotated[int | None, typer.Option(help="Of everything random.  [default: 0]")] = None,
    changes: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="NAME=VALUE", help="Change a setting. Lists take commas."),
    ] = None,
    out: Annotated[Path | None, typer.Option(help="Folder for results.  [default: out/EXPERIMENT]")] = None,
    engine: Annotated[str | None, typer.Option(help="fast or ngspice.  [default: fast]")] = None,
    device: Annotated[str | None, typer.Option(help="DEVICE, DEVICE:PRESET, a card or FILE.py.")] = None,
    listing: Annotated[
        bool, typer.Option("--list", help="List the experiments, or the settings of the one named.")
    ] = False,
    figure_format: FigureFormatOption = "png",
    load: LoadOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run a learning experiment, and write its metrics, plots and settings."""
    if experiment is not None:
        check_choice("experiment", experiment, EXPERIMENTS)
    if listing or experiment is None:
        if any(option is not None for option in (data, seed, changes or None, out, engine, device)):
            raise InputError(
                "--list runs nothing. Drop it, or the options of a run."
                if listing
                else "name an experiment. `circuitsyn learn --list` shows them."
            )
        return _list(experiment, as_json)
    values: dict[str, Any] = dict(assignments(changes, "--set"))
    for name in values.keys() & {"data", "seed", "out", "engine", "device"}:
        raise InputError(f"--set {name}: this is an option, not a setting. Write --{name} {values[name]}.")
    check_choice("engine", engine := "fast" if engine is None else engine, ENGINES)
    check_cards(device)
    check_present(data)
    check_folder(folder := out or Path("out") / experiment)

    from circuitsyn.learning import learn
    from circuitsyn.learning.catalogue import settings_for

    settings_for(experiment, values)  # refuses a name that `learn` would take for its own argument
    with progress_bar(experiment) as progress:
        run = learn(
            experiment,
            seed=seed or 0,
            data=data,
            device=device,
            engine=engine,
            out=folder,
            progress=progress,
            **values,
        )
    if as_json:
        about = {name: getattr(run, name) for name in ("experiment", "seed", "metrics", "notes", "settings")}
        return print_json(about | {"files": [str(file) for file in run.files]})
    print_table(["metric", "value"], _flattened(run.metrics))
    print("", *run.notes, sep="\n")
    print(f"wrote {folder}: {', '.join(file.name for file in run.files)}")
