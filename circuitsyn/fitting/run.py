"""One call from files or arrays to a fit: reading, settings, and the record of where it came from."""

import hashlib
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from circuitsyn import __version__
from circuitsyn.devices.cards import Card, find_card
from circuitsyn.devices.registry import device_names
from circuitsyn.errors import InputError, SimulationError, located, unknown
from circuitsyn.files import PathLike
from circuitsyn.fitting.each import fit_each
from circuitsyn.fitting.job import Job, Kind, earlier_fits
from circuitsyn.fitting.kinds import KINDS
from circuitsyn.fitting.result import Fit
from circuitsyn.measurements import Curve, ReadOptions, find_curves, read_tables, table_from

LOSSES = ("robust", "linear")


def fit(
    kind: str,
    data: Any,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    where: Mapping[str, Any] | None = None,
    range: tuple[float, float] | None = None,
    base: Card | PathLike | None = None,
    reference: Any = None,
    loss: str = "robust",
    each: bool = False,
    read_voltage: float | None = None,
    options: ReadOptions | None = None,
    settings: Mapping[str, Any] | None = None,
    **named: Any,
) -> Fit:
    """Fit `data`: a path, a dict of arrays, a DataFrame, or a list of those.

    `range` limits the swept quantity. `base` is a card, its path or DEVICE:PRESET, which supplies what this
    fit does not. `each` fits devices one by one and gives their population. `settings`, or further keywords,
    are what `--set` takes: `m=1.5`, `polarity="reset"`, or a parameter of the device.
    """
    if kind not in KINDS:
        raise unknown("kind of fit", kind, KINDS)
    if loss not in LOSSES:
        raise unknown("loss", loss, LOSSES)
    chosen = KINDS[kind]
    if reference is not None and not chosen.takes_reference:
        raise InputError(f"{kind} has no use for --reference. Leave it out.")
    values = {**(settings or {}), **named}
    if read_voltage is not None:
        values.setdefault("read_voltage", abs(read_voltage))
    card = _base_card(chosen, base)
    own, given = _split(chosen, card, values)
    with located("--set"):
        card, parsed = card.with_values(given, "given"), chosen.settings(**own)
    limits = _limits(range)

    files: list[dict[str, str]] = []
    choice = {"x": x, "y": y, "where": where, "read_voltage": read_voltage}
    curves = _read(data, chosen.curves_of or kind, options, choice, files)
    references = [] if reference is None else _read(reference, kind, options, choice, files, lenient=True)
    job = Job(curves, card, parsed, frozenset(given), limits, loss == "robust", references)
    try:
        result = fit_each(chosen, job) if each else chosen.run(job)
    except InputError as error:
        raise (error if str(error).startswith(curves[0].source) else job.error(str(error))) from None

    numbers = [n for e in result.parameters.values() for n in (e.value, e.stderr, *e.interval)]
    if not all(map(math.isfinite, [*numbers, *result.metrics.values()])):
        raise SimulationError(f"the {kind} fit gave a value that is not finite. Narrow it with --range.")
    result.kind, result.files = kind, files
    result.conditions = given | result.conditions | {"loss": loss}
    if limits:
        result.conditions["range"] = f"{limits[0]:g}:{limits[1]:g}"
    result.conditions |= {f"where {name}": str(value) for name, value in (where or {}).items()}
    result.warnings = _warnings(result, [*curves, *references])
    result.card = _with_record(result, card)
    return result


def _split(kind: Kind, card: Card, values: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, float]]:
    """The kind's own settings, and values for the device's parameters."""
    parameters = [name for name in card.parameters if name not in kind.fitted]
    own, given = {}, {}
    for name, value in values.items():
        key = name if name in parameters else name.lower()
        if key in kind.settings.model_fields:
            own[key] = value.lower() if kind.base and isinstance(value, str) else value
        elif key in kind.fitted:
            raise InputError(f"--set {name}: {kind.name} finds this from the data. Leave it out.")
        elif key not in parameters:
            raise unknown(f"{kind.name} setting", name, [*kind.settings.model_fields, *parameters])
        else:
            try:
                given[key] = float(value)
            except (TypeError, ValueError):
                raise InputError(f"--set {name}={value}: give a number in SI units, such as 2e-4.") from None
    return own, given


def _base_card(kind: Kind, base: Card | PathLike | None) -> Card:
    if (source := kind.base if base is None else base) is None:
        raise InputError(f"{kind.name} fits any device. Name one with --base: {', '.join(device_names())}.")
    card = source if isinstance(source, Card) else find_card(os.fspath(source))
    if kind.base and card.device != (device := find_card(kind.base).device):
        raise InputError(f"--base is a {card.device}, and {kind.name} fits a {device}. Choose one.")
    # A card may leave parameters at their defaults.
    return card.replace(parameters=Card.from_preset(card.device).parameters | card.parameters)


def _limits(limits: Any) -> tuple[float, float] | None:
    if limits is None:
        return None
    try:
        low, high = sorted(map(float, limits))
    except (TypeError, ValueError):
        raise InputError(f"range {limits!r}: give two numbers, the low and the high end.") from None
    if not low < high:
        raise InputError(f"--range {low:g}:{high:g} is empty. Give two different numbers.")
    return low, high


def _read(
    data: Any,
    kind: str,
    options: ReadOptions | None,
    choice: dict[str, Any],
    files: list[dict[str, str]],
    lenient: bool = False,
) -> list[Curve]:
    """The curves in `data`. With `lenient`, they need not have the columns that `choice` names."""
    items = data if isinstance(data, list | tuple) else [data]
    tables = []
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            tables += read_tables(item, options)
            files.append({"name": Path(item).name, "sha256": _checksum(Path(item))})
        else:
            name = f"data {number}" if len(items) > 1 else "data"
            tables.append(table_from(item, name=name, units=options.units if options else None))
    try:
        return find_curves(tables, kind, **choice)
    except InputError:
        if not lenient:
            raise
        return find_curves(tables, kind)


def _checksum(path: Path) -> str:
    if not path.is_file():
        return ""  # a pipe cannot be read twice
    with path.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def _warnings(result: Fit, curves: list[Curve]) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for name, why in result.undetermined.items():
        by_reason.setdefault(why, []).append(name)
    notes = list(dict.fromkeys(note for curve in curves for note in curve.notes))
    if len(notes) > 8:
        notes[7:] = [f"{len(notes) - 7} more notes on reading: see `circuitsyn inspect`."]
    lacking = [f"{' and '.join(names)} cannot be determined: {why}" for why, names in by_reason.items()]
    return list(dict.fromkeys([*lacking, *result.warnings, *notes]))


def _with_record(result: Fit, base: Card) -> Card:
    record = {
        "kind": result.kind,
        "circuitsyn": __version__,
        "files": result.files,
        "conditions": result.conditions,
        "parameters": {name: {"value": e.value, "stderr": e.stderr} for name, e in result.parameters.items()},
        "undetermined": list(result.undetermined),
    }
    # A card needs a number for everything, but one that merely serves must not pass for a result.
    stand_ins = {
        name: entry.value
        for name, entry in result.card.parameters.items()
        if name in result.undetermined and entry != base.parameters[name]
    }
    card = result.card.with_values(stand_ins, "illustrative")
    return card.replace(source=card.source | {"fits": [*earlier_fits(card), record]})
