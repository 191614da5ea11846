"""The demo from start to end, and the page that sums it up."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from circuitsyn.demo.chain import FITS, Chain, run_chain
from circuitsyn.demo.network import SETTINGS, run_network
from circuitsyn.errors import MissingExtraError
from circuitsyn.files import check_folder, write_text
from circuitsyn.fitting.page import PARAMETER_HEADER, parameter_rows
from circuitsyn.folders import results_folder
from circuitsyn.learning import Run, learn
from circuitsyn.plotting.formats import figure_files
from circuitsyn.plotting.html import Page
from circuitsyn.spice import runner
from circuitsyn.validation.plots import case_table, overlay_figure

EXPERIMENT, NETWORK_DEVICE = "letters", "yflash"


def run_demo(out: Path, announce: Callable[[str], None]) -> dict[str, Any]:
    """Write everything under `out`, and give the content of summary.json."""
    with results_folder(out, "demo", ("summary.json", "report.html")):
        for name in (*FITS, "learning", "network"):
            check_folder(out / name)
        return _run(out, announce)


def _run(out: Path, announce: Callable[[str], None]) -> dict[str, Any]:
    simulator = runner.version()
    chains = []
    for device in FITS:
        announce(f"{device}: fit, card, deck, fast engine against ngspice")
        chains.append(run_chain(device, out))
    announce(f"learning: {EXPERIMENT}")
    learnt = learn(EXPERIMENT, out=out / "learning")
    cases = [case for chain in chains for case in chain.comparison.cases]
    announce(f"network: a small classifier on the fitted {NETWORK_DEVICE} card")
    try:
        network = run_network(out / NETWORK_DEVICE / "card.json", out / "network")
    except MissingExtraError as error:
        announce(f"The network is left out: {error}")
        network = None
    summary = {
        "version": 1,
        "simulator": simulator,
        "fits": {name: fit.as_json()["parameters"] for chain in chains for name, fit in chain.fits.items()},
        "cases": [case.to_json() for case in cases],
        "passed": all(case.passed for case in cases),
        "metrics": learnt.metrics,
        "network": network and network.metrics,
    }
    write_text(out / "summary.json", json.dumps(summary, indent=2) + "\n")
    page = _page(chains, summary, learnt)
    if network:
        _add_network(page, network)
    page.save(out / "report.html")
    return summary


def _page(chains: Sequence[Chain], summary: dict[str, Any], learnt: Run) -> Page:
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
            page.saved_image(
                fit.plot(), chain.folder / f"fit-{name}" / figure_files("fit")[0], f"The fit of {name}.csv."
            )
        page.image(chain.result.plot(), f"{chain.design.title}, with the fitted card.")
        page.image(overlay_figure(chain.comparison), "The same schedule on both engines.")
        page.paragraph("To run this array again, from the folder of this page:")
        page.code(f"circuitsyn simulate {chain.device}/design.toml\nngspice -b {chain.device}/array.cir")
    page.heading("Learning: letters on a Y-flash array")
    page.paragraph("The task of Danial et al. (2019), on the preset of that paper and the fast engine.")
    numbers = {name: value for name, value in summary["metrics"].items() if isinstance(value, int | float)}
    page.table(["metric", "value"], ((name, f"{value:.4g}") for name, value in numbers.items()))
    for figure in learnt.figures.values():
        page.image(figure, f"circuitsyn learn {EXPERIMENT}")
    return page


def _add_network(page: Page, network: Any) -> None:
    from circuitsyn.chips.scoring.report import cause_table, metric_rows

    page.heading("A network on the fitted Y-flash card")
    page.paragraph(
        "A small classifier, trained in floats on synthetic pictures of strokes, was programmed into tiles "
        "with "
        "wires and converters. network/report.html has the whole account."
    )
    page.table(["metric", "value", "meaning"], metric_rows(network))
    page.paragraph("What each cause costs alone:")
    page.table(*cause_table(network))
    page.paragraph("To run it again with other settings, from the folder of this page:")
    settings = " ".join(f"--set {name}={value:g}" for name, value in SETTINGS.items())
    page.code(
        "circuitsyn deploy network/network.onnx --data network/test.npz --calibration "
        "network/calibration.npz \\\n"
        f"  --device {NETWORK_DEVICE}/card.json \\\n  {settings}"
    )
