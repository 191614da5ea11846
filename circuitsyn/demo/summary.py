"""The demo from start to end, and the page that sums it up."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from circuitsyn.demo.chain import FITS, Chain, run_chain
from circuitsyn.files import write_text
from circuitsyn.fitting.page import PARAMETER_HEADER, parameter_rows
from circuitsyn.learning import learn
from circuitsyn.plotting.html import Page
from circuitsyn.spice import runner
from circuitsyn.validation.plots import case_table

EXPERIMENT = "letters"


def run_demo(out: Path, announce: Callable[[str], None]) -> dict[str, Any]:
    """Write everything under `out`, and give the content of summary.json."""
    simulator = runner.version()
    chains = []
    for device in FITS:
        announce(f"{device}: fit, card, deck, fast engine against ngspice")
        chains.append(run_chain(device, out))
    announce(f"learning: {EXPERIMENT}")
    metrics = learn(EXPERIMENT, out=out / "learning").metrics
    cases = [case for chain in chains for case in chain.comparison.cases]
    summary = {
        "version": 1,
        "simulator": simulator,
        "fits": {name: fit.as_json()["parameters"] for chain in chains for name, fit in chain.fits.items()},
        "cases": [case.to_json() for case in cases],
        "passed": all(case.passed for case in cases),
        "metrics": metrics,
    }
    write_text(out / "summary.json", json.dumps(summary, indent=2) + "\n")
    _page(chains, summary, out).save(out / "report.html")
    return summary


def _page(chains: Sequence[Chain], summary: dict[str, Any], out: Path) -> Page:
    page, cases = Page("circuitsyn demo"), [case for chain in chains for case in chain.comparison.cases]
    page.paragraph(
        "For each of three devices, a measurement file was fitted, the fitted card was built into a "
        f"crossbar, and the fast engine was checked against {summary['simulator']}. "
        "The measurement files are synthetic."
    )
    page.heading(f"{sum(case.passed for case in cases)} of {len(cases)} checks passed")
    page.table(*case_table(cases))
    for chain in chains:
        page.heading(chain.device)
        for name, fit in chain.fits.items():
            page.table(PARAMETER_HEADER, parameter_rows(fit))
            for warning in fit.warnings:
                page.warning(warning)
            page.image(chain.folder / f"fit-{name}" / "fit.png", f"The fit of {name}.csv.")
        page.image(chain.folder / "simulation" / "course.png", f"{chain.design.title}, with the fitted card.")
        page.image(chain.overlay, "The same schedule on both engines.")
        page.paragraph("To run this array again, from the folder of this page:")
        page.code(f"circuitsyn simulate {chain.device}/design.toml\nngspice -b {chain.device}/array.cir")
    page.heading("Learning: letters on a Y-flash array")
    page.paragraph("The task of Danial et al. (2019), on the preset of that paper and the fast engine.")
    numbers = {name: value for name, value in summary["metrics"].items() if isinstance(value, int | float)}
    page.table(["metric", "value"], ((name, f"{value:.4g}") for name, value in numbers.items()))
    for picture in sorted((out / "learning").glob("*.png")):
        page.image(picture, f"circuitsyn learn {EXPERIMENT}")
    return page
