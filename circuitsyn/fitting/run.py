"""One call from files or arrays to a fit: reading, settings, and the record of where it came from."""

import hashlib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from circuitsyn import __version__
from circuitsyn.arguments import checked
from circuitsyn.arrays import checks
from circuitsyn.choices import LOSSES, check_choice
from circuitsyn.devices.base import Device
from circuitsyn.devices.cards import Card, card_of, find_card
from circuitsyn.devices.registry import device_names
from circuitsyn.errors import InputError, SimulationError, legible, located, unknown
from circuitsyn.files import PathLike, is_file
from circuitsyn.fitting import choice
from circuitsyn.fitting.each import fit_each
from circuitsyn.fitting.equation import laws_of
from circuitsyn.fitting.job import Job, Kind, earlier_fits
from circuitsyn.fitting.kinds import KINDS
from circuitsyn.fitting.result import Fit
from circuitsyn.fitting.verdict import MissError, judge, misses_the_data
from circuitsyn.ledger import recording
from circuitsyn.measurements import Curve, ReadOptions, Table, find_curves, read_tables, table_from
from circuitsyn.measurements.chooser import counts, is_named
from circuitsyn.measurements.curves import curves_in
from circuitsyn.measurements.parts import Part, parts_of

MOST_UNUSED = 20


@checked
def fit(
    kind: Any = None,
    data: Any = None,
    *,
    x: str | int | None = None,
    y: str | int | None = None,
    where: Mapping[Any, Any] | None = None,
    range: tuple[float, float] | None = None,
    base: Card | Device | PathLike | None = None,
    reference: Any = None,
    loss: str = "robust",
    each: bool = False,
    read_voltage: float | None = None,
    options: ReadOptions | None = None,
    settings: Mapping[str, Any] | None = None,
    measurement: str | None = None,
    before: Callable[[str], object] | None = None,
    **named: Any,
) -> Fit:
    """Fit `data`: a path, a dict of arrays, a DataFrame, or a list of those.

    Without a `kind`, as in `fit("run.csv")`, it follows from what the data measured; `measurement` says what
    that is where they do not. `range` limits the swept quantity. `base` is a device, a card, its path or
    DEVICE:PRESET, and supplies what this fit does not. `each` fits devices one by one, for their population.
    `settings`, or further keywords, are what `--set` takes: `m=1.5`, or a parameter of the device.
    `before` is called with the name of each kind that is about to be tried.
    """
    if data is None:
        kind, data = None, kind
    if data is None or (isinstance(data, str) and data in KINDS and not is_file(data)):
        raise InputError("there is nothing to fit. Give a file, a dict of arrays or a DataFrame.")
    if not isinstance(kind, str | None):
        raise unknown("kind of fit", kind, KINDS)
    if kind is not None and kind not in KINDS:
        raise unknown("kind of fit", kind, KINDS)
    if kind is not None and reference is not None:
        _check_reference(KINDS[kind])
    if read_voltage is not None:
        read_voltage = checks.number("read_voltage", read_voltage, -1e15)
    check_choice("loss", loss, LOSSES)
    files: list[dict[str, str]] = []
    with recording() as ledger:
        card = None if base is None else card_of(base)
        found = choice.recognised(parts_of(_tables(data, options, files), x, y, where), measurement)
        references = [] if reference is None else _tables(reference, options, files)
    values = {**(settings or {}), **named}
    selection = {"x": x, "y": y, "where": where}
    request = _Request(
        found,
        references,
        selection,
        read_voltage,
        values,
        _limits(range),
        loss,
        each,
        files,
        tuple(ledger.read),
    )
    announce = before or (lambda name: None)
    if kind is not None:
        announce(kind)
        return request.run(KINDS[kind], card)

    lead, refusals = choice.leading(found), list[InputError]()
    for candidate in choice.candidates(lead.measurement, card.device if card else None):
        announce(candidate.kind)
        try:
            result = request.run(
                KINDS[candidate.kind], card or (find_card(candidate.base) if candidate.base else None)
            )
        except InputError as error:
            refusals.append(error)
            continue
        if "by shape" in lead.measurement.traits:
            result.warnings.append(f"No column names a gate or a drain. This was taken for {lead}.")
        return result
    if lead.measurement.name == "iv" and not card and "tunnelling:" in str(refusals[0]):
        raise InputError(
            f"{lead.place}: this I–V sweep is neither ohmic nor Fowler–Nordheim tunnelling, and does "
            "not switch. " + choice.iv_commands(lead.place)
        )
    raise refusals[0 if lead.measurement.name == "iv" else -1]


@dataclass(frozen=True)
class _Request:
    """All that the user gave, but for the kind of fit and its base."""

    found: Sequence[choice.Recognised]
    references: Sequence[Table]
    selection: Mapping[str, Any]
    read_voltage: float | None
    values: Mapping[str, Any]
    limits: tuple[float, float] | None
    loss: str
    each: bool
    files: list[dict[str, str]]
    inputs: tuple[Path, ...]

    def run(self, kind: Kind, base: Card | None) -> Fit:
        if (
            kind.name == "retention"
            and not base
            and any("threshold" in each.measurement.traits for each in self.found)
        ):
            base = find_card("yflash")
        if base or not kind.usual_bases:
            return self._run_on(kind, base)
        fits, refusal = list[Fit](), None
        for name in kind.usual_bases:
            try:
                fits.append(self._run_on(kind, find_card(name)))
            except MissError as error:
                refusal = error
            if fits and not misses_the_data(fits[-1]):
                break
        if not fits:
            raise refusal or MissError
        # The first is the simplest, so another must do clearly better.
        best = min(fits, key=lambda fit: fit.metrics["replay_error"] * (1 if fit is fits[0] else 1.2))
        if best.card.device != (first := kind.usual_bases[0]):
            best.warnings.append(f"An ohmic {first} misses these data, so the card is a {best.card.device}.")
        return best

    def _run_on(self, kind: Kind, base: Card | None) -> Fit:
        if self.references:
            _check_reference(kind)
        taken, notes = choice.suited(self.found, kind)
        values = ({} if self.read_voltage is None else {"read_voltage": abs(self.read_voltage)}) | dict(
            self.values
        )
        card = _base_card(kind, base)
        own, given = _split(kind, card, values)
        measured = next((m for each in taken if (m := each.measurement.name) in kind.takes), "unknown")
        curves = self._curves([each.part for each in taken], kind, measured)
        with located("--set"):
            card, parsed = card.with_values(given, "given"), kind.settings(**own)
        references = self._reference_curves(kind.name)
        job = Job(
            curves, card, parsed, frozenset(given), self.limits, self.loss == "robust", references, measured
        )
        try:
            result = fit_each(kind, job) if self.each else kind.run(job)
            first = judge(result)
        except InputError as error:
            raise (
                error if str(error).startswith(curves[0].source) else type(error)(job.error(str(error)))
            ) from None
        numbers = [n for e in result.parameters.values() for n in (e.value, e.stderr, *e.interval)]
        if not all(map(math.isfinite, [*numbers, *result.metrics.values()])):
            raise SimulationError(
                f"the {kind.name} fit gave a value that is not finite. Narrow it with --range."
            )

        result.kind, result.files, result.measurement = kind.name, self.files, taken[0].measurement.name
        result.inputs = self.inputs
        result.equation = result.equation or kind.equation or laws_of(result.card.to_device())
        result.unused_columns = _unused_columns([each.part for each in taken], curves)
        result.conditions = given | result.conditions | {"loss": self.loss}
        if self.limits:
            result.conditions["range"] = f"{self.limits[0]:g}:{self.limits[1]:g}"
        where = self.selection["where"] or {}
        result.conditions |= {f"where {name}": str(value) for name, value in where.items()}
        result.warnings = first + _warnings(result, [*curves, *references]) + notes
        result.card = _with_record(result, card)
        return result

    def _curves(self, parts: list[Part], kind: Kind, measured: str) -> list[Curve]:
        if kind.name == "reram-dg" and measured != "pulse-change" and not any(map(_pairs_columns, parts)):
            return curves_in(parts, "pulses", self.read_voltage, with_temperature=True)
        return curves_in(parts, kind.curves_of or kind.name, self.read_voltage)

    def _reference_curves(self, kind: str) -> list[Curve]:
        """They need not have the columns that the options name."""
        if not self.references:
            return []
        try:
            return find_curves(self.references, kind, **self.selection)
        except InputError:
            return find_curves(self.references, kind)


def _check_reference(kind: Kind) -> None:
    if not kind.takes_reference:
        raise InputError(f"{kind.name} has no use for --reference. Leave it out.")


def _pairs_columns(part: Part) -> bool:
    """Whether --x and --y name a conductance and its change."""
    xs, ys = part.given() if part.x is not None and part.y is not None else ([], [])
    return bool(xs and ys and not (is_named(xs[0], "pulse") or counts(xs[0])))


def _unused_columns(parts: Sequence[Part], curves: Sequence[Curve]) -> list[str]:
    """Those that played no role and part no curves, although they are not constant."""
    used = {name for curve in curves for name in (*curve.columns.values(), *curve.constants)}
    columns = (column for part in parts for column in part.table.columns)
    return list(dict.fromkeys(c.name for c in columns if not {c.name, c.title} & used))[:MOST_UNUSED]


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


def _base_card(kind: Kind, base: Card | None) -> Card:
    if base is None and kind.base is None:
        raise InputError(f"{kind.name} fits any device. Name one with --base: {', '.join(device_names())}.")
    card = base or find_card(str(kind.base))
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


def _tables(data: Any, options: ReadOptions | None, files: list[dict[str, str]]) -> list[Table]:
    items = data if isinstance(data, list | tuple) else [data]
    tables = []
    for number, item in enumerate(items, 1):
        if isinstance(item, str | os.PathLike):
            tables += read_tables(item, options)
            files.append({"name": legible(Path(item).name), "sha256": _checksum(Path(item))})
        else:
            name = f"data {number}" if len(items) > 1 else "data"
            tables.append(table_from(item, name=name, units=options.units if options else None))
    return tables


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
        "assumed": result.assumed,
        "replay_error": result.metrics.get("replay_error"),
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
