"""Random designs on both engines. Each that misses is kept as a design file."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from circuitsyn.arrays import checks
from circuitsyn.designs.design import Design
from circuitsyn.devices.cards import Card, find_card
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.errors import SimulationError
from circuitsyn.files import write_text
from circuitsyn.validation.comparison import Case, Comparison, compare
from circuitsyn.validation.random_designs import Table, as_toml, random_design
from circuitsyn.validation.suite import run_jobs

MAX_DESIGNS = 100_000


class RandomSuite(NamedTuple):
    """`misses` says of each design that missed, by its file, what did."""

    comparisons: list[Comparison]
    misses: dict[Path, str]


def _compared(tables: Table, faults: dict[str, str]) -> Comparison:
    design = Design.from_tables(tables)
    name, device = design.title, design.card.device
    try:
        found = compare(name, design.array, design.schedule)
    except SimulationError as error:
        faults[name] = str(error)
        return Comparison(name, device, [Case(f"{name}: both engines finish", device, 1.0, 0.0)], [])
    # Curves are kept only of a miss, so that memory does not grow with the count.
    return (
        found if not all(case.passed for case in found.cases) else Comparison(name, device, found.cases, [])
    )


def validate_random(
    count: int,
    seed: int,
    devices: Sequence[str],
    folder: Path,
    progress: Callable[[int, int], None] | None = None,
) -> RandomSuite:
    """The designs take `devices` in turn, or else every preset of ours."""
    count, seed = checks.whole("--random", count, 1, MAX_DESIGNS), checks.whole("--seed", seed)
    presets = (Card.from_preset(name, preset) for name, kind in BUILT_IN.items() for preset in kind.presets)
    cards, faults = [find_card(name) for name in devices] or list(presets), dict[str, str]()
    designs = [random_design(cards[number % len(cards)], seed, number) for number in range(count)]
    comparisons, misses = run_jobs([partial(_compared, tables, faults) for tables in designs], progress), {}
    for tables, comparison in zip(designs, comparisons, strict=True):
        missed = [f"{c.name.partition(': ')[2]} by {c.error:.1e}" for c in comparison.cases if not c.passed]
        if missed:
            path = write_text(folder / f"{comparison.name.replace(' ', '-')}.toml", as_toml(tables))
            misses[path] = faults.get(comparison.name) or ", ".join(missed)
    return RandomSuite(comparisons, misses)


def worst_cases(comparisons: Sequence[Comparison]) -> list[Case]:
    """For each device and each kind of check, the case that comes nearest to its tolerance."""
    worst: dict[tuple[str, str], Case] = {}
    for case in (case for comparison in comparisons for case in comparison.cases):
        kind = case.device, case.name.partition(": ")[2]
        if kind not in worst or case.error > worst[kind].error:
            worst[kind] = case
    return [worst[kind] for kind in sorted(worst)]
