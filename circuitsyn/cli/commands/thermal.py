import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from circuitsyn.choices import GEOMETRIES, check_choice
from circuitsyn.cli.console import (
    FigureFormatOption,
    JsonFlag,
    assignments,
    check_cards,
    print_json,
    print_table,
    progress_bar,
)
from circuitsyn.errors import InputError, located, unknown
from circuitsyn.files import check_folder
from circuitsyn.folders import results_folder

if TYPE_CHECKING:
    from circuitsyn.thermal import Geometry

EXAMPLES = (
    "circuitsyn thermal baseline --check",
    "circuitsyn thermal improved --feature-size 65nm --pitch 1.38um",
    "circuitsyn thermal --set substrate_thickness=300nm --set electrode.thermal_conductivity=20",
    "circuitsyn thermal --trends",
)
EXPONENTS = {"p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "": 0}


def _quantity(name: str, text: str, unit: str) -> float:
    """A number in SI units. Lengths and times may carry their unit, with a prefix."""
    prefixed = re.fullmatch(rf"(.*?)([pnuµμm]?){unit}", text.strip()) if unit in ("m", "s") else None
    digits, prefix = prefixed.groups() if prefixed else (text, "")
    try:
        return float(f"{float(digits) * 10.0 ** EXPONENTS[prefix]:.12g}")
    except ValueError:
        example = f", such as 60e-9 or 60n{unit}" if unit in ("m", "s") else ""
        raise InputError(f'{name}: cannot read "{text:.40}". Give a number in {unit}{example}.') from None


def _geometry(
    name: str, feature_size: str | None, pitch: str | None, changes: list[str] | None
) -> "Geometry":
    from circuitsyn.thermal import Geometry

    units, given = Geometry.units(), assignments(changes, "--set")
    for key, text in (("feature_size", feature_size), ("pitch", pitch)):
        if text is not None and given.setdefault(key, text) != text:
            raise InputError(f"{key} is given twice. Keep one value.")
    for key in given:
        if key not in units:
            raise unknown("value", key, units)
    return Geometry.named(name, **{key: _quantity(key, text, units[key]) for key, text in given.items()})


def _wrote(folder: Path, files: Sequence[Path]) -> None:
    print(f"\nwrote {folder}: {', '.join(file.name for file in files)}")


def _trends(pulse: float, refinement: float, folder: Path, as_json: bool) -> None:
    from circuitsyn.thermal.plots import save_trends, trend_files
    from circuitsyn.thermal.trends import trends

    with results_folder(folder, "thermal --trends", trend_files()), progress_bar("geometries") as progress:
        found = trends(pulse=pulse, refinement=refinement, progress=progress)
        files = save_trends(found, folder)
    (header, rows), claims = found.table(), found.claims()
    if as_json:
        return print_json(
            {
                "geometries": [dict(zip(header, row, strict=True)) for row in rows],
                "claims": [{"claim": claim, "held": n, "of": of} for claim, (n, of) in claims.items()],
                "files": [str(file) for file in files],
            }
        )
    print_table(["Pande et al. find", "holds in"], ([c, f"{n} of {of}"] for c, (n, of) in claims.items()))
    _wrote(folder, files)


def command(
    geometry: Annotated[
        str | None, typer.Argument(metavar="[GEOMETRY]", help="baseline (the default) or improved.")
    ] = None,
    feature_size: Annotated[
        str | None, typer.Option(metavar="F", help="Width of a line.  [default: 60nm]")
    ] = None,
    pitch: Annotated[str | None, typer.Option(metavar="K", help="From line to line.  [default: 2F]")] = None,
    changes: Annotated[
        list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change a size or a material.")
    ] = None,
    pulse: Annotated[
        str, typer.Option(metavar="TIME", help="When couplings and contours are taken.")
    ] = "60ns",
    refinement: Annotated[float, typer.Option(help="Divides the size of every mesh cell.")] = 1.0,
    card: Annotated[
        str | None,
        typer.Option(help="Card or preset of the ReRAM.  [default: thermal-reram:pande-projected]"),
    ] = None,
    check: Annotated[
        bool, typer.Option("--check", help="Also solve an analytic case and a finer mesh.")
    ] = False,
    trends: Annotated[bool, typer.Option("--trends", help="Compare both geometries over F and K.")] = False,
    out: Annotated[
        Path | None, typer.Option(help="Folder for results.  [default: out/thermal-GEOMETRY]")
    ] = None,
    figure_format: FigureFormatOption = "png",
    as_json: JsonFlag = False,
) -> None:
    """Solve current and heat flow in a 3×3 array of heaters on ReRAM, and write a device card."""
    seconds = _quantity("--pulse", pulse, "s")
    if out:
        check_folder(out)
    if trends:
        if any((geometry, feature_size, pitch, changes, card, check)):
            raise InputError("--trends has its own geometries. Keep only --pulse, --refinement and --out.")
        return _trends(seconds, refinement, out or Path("out/thermal-trends"), as_json)
    check_choice("geometry", geometry or "baseline", GEOMETRIES)
    with located("--card"):
        check_cards(card)

    from circuitsyn.devices.cards import find_card
    from circuitsyn.thermal import checks, solve
    from circuitsyn.thermal.card import base_card, card_warnings
    from circuitsyn.thermal.plots import save_solution, solution_files
    from circuitsyn.thermal.solution import FIGURES

    chosen = _geometry(geometry or "baseline", feature_size, pitch, changes)
    folder = out or Path("out") / f"thermal-{chosen.name}"
    with located("--card"):
        base = base_card(None if card is None else find_card(card))
    if check:
        checks.refuse_unrefinable(chosen, refinement)

    with results_folder(folder, "thermal", solution_files()), progress_bar("solving"):
        solution = solve(chosen, pulse=seconds, refinement=refinement)
        made = [checks.energy_balance(solution)]
        if check:
            made += [checks.analytic_case(refinement), checks.mesh_refinement(solution)]
        result, figures = solution.card(base), solution.figures()
        files, warnings = save_solution(solution, result, folder), card_warnings(result, base)
    if as_json:
        print_json(
            {
                "geometry": chosen.model_dump(),
                "cells": solution.mesh.size,
                "figures": {name: {"value": v, "unit": FIGURES[name][0]} for name, v in figures.items()},
                "checks": [one._asdict() | {"passed": one.passed} for one in made],
                "warnings": warnings,
                "files": [str(file) for file in files],
            }
        )
    else:
        sizes = f"F = {chosen.feature_size * 1e9:g} nm, K = {chosen.pitch * 1e9:g} nm"
        print(f"{chosen.name} geometry, {sizes}, {seconds * 1e9:g} ns pulse, {solution.mesh.size:,} cells\n")
        print_table(
            ["figure", "value", "unit", "meaning"], ([n, f"{v:.4g}", *FIGURES[n]] for n, v in figures.items())
        )
        print()
        print_table(
            ["check", "error", "tolerance", "result"],
            ([c.name, f"{c.error:.1e}", f"{c.tolerance:.0e}", "ok" if c.passed else "MISS"] for c in made),
        )
        for warning in warnings:
            print(f"\nwarning: {warning}")
        _wrote(folder, files)
    if not all(one.passed for one in made):
        raise typer.Exit(1)
