"""A design file, made into an array and a schedule."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

from circuitsyn.arguments import checked
from circuitsyn.arrays import Converter, Crossbar, Drive, Heat, Pulse, Read, Result, Wait, checks
from circuitsyn.arrays.cells import checked_shape
from circuitsyn.arrays.steps import Step
from circuitsyn.arrays.tuning import Tuning, tune
from circuitsyn.designs.matrices import matrix
from circuitsyn.designs.schema import DESIGN_VERSION, DesignFile, DeviceTable, check_keys
from circuitsyn.devices.access import access_from
from circuitsyn.devices.cards import Card
from circuitsyn.errors import InputError, legible, located, unknown
from circuitsyn.files import PathLike, read_text
from circuitsyn.ledger import recording
from circuitsyn.parsing import parse_toml
from circuitsyn.records import check_version

DESIGN_BYTES = 20_000_000
STEPS: dict[str, type[Step]] = {"read": Read, "pulse": Pulse, "heat": Heat, "drive": Drive, "wait": Wait}
FROM_CARD = {
    "spread": "many devices. Give spreads by name.",
    "cycle_spread": "a memristor's ramps. Give a number.",
    "read_noise": "a memristor's ramps. Give a number.",
}
AGE = ("age", "storage_temperature")

Progress = Callable[[int, int], None] | None


def read_design(path: PathLike) -> dict[str, Any]:
    """The tables of a design file, not yet checked."""
    return parse_toml(read_text(path, DESIGN_BYTES), path)


def titled(tables: Mapping[str, Any], path: PathLike) -> dict[str, Any]:
    """With the file's name for a title, unless there is one."""
    return {"title": legible(Path(path).stem), **tables}


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """With a [tune] table, `tuning` holds the write-verify, and its pulses open `schedule`.

    `inputs` are the files that it was read from. Neither its deck nor its result is written over them.
    """

    title: str
    card: Card
    array: Crossbar
    schedule: tuple[Step, ...]
    tuning: Tuning | None = None
    inputs: tuple[Path, ...] = field(default=(), repr=False)

    @classmethod
    @checked
    def load(cls, path: PathLike, progress: Progress = None) -> Self:
        with recording():
            tables = titled(read_design(path), path)
            with located(path):
                return cls.from_tables(tables, Path(path).parent, progress)

    @classmethod
    @checked
    def from_tables(
        cls, tables: Mapping[str, Any], folder: PathLike = ".", progress: Progress = None
    ) -> Self:
        """From the content of a design file. Files that it names are looked for in `folder`."""
        check_version(tables.get("version", DESIGN_VERSION), DESIGN_VERSION)
        with recording() as ledger:
            design = cls._from_file(DesignFile(**tables), Path(folder), progress)
            return replace(design, inputs=tuple(ledger.read))

    @classmethod
    def _from_file(cls, file: DesignFile, folder: Path, progress: Progress) -> Self:
        with located("[device]"):
            card = _card(file.device, folder)
        with located("[array]"):
            array = _array(dict(file.array), card, folder)
        schedule = [_step(serial, dict(table)) for serial, table in enumerate(file.schedule, 1)] or [Read()]
        array.check(schedule)
        tuning = None
        if file.tune is not None:
            with located("[tune]"):
                check_keys(file.tune, tune, without=("array", "progress"))
                target = matrix("target", file.tune["target"], array.shape, folder)
                options: dict[str, Any] = file.tune | {"target": target}
                tuning = tune(array, **options, progress=progress)
        return cls(file.title, card, array, (*(tuning.schedule if tuning else ()), *schedule), tuning)

    def run(self, engine: str = "fast", *, history: bool = True, progress: Progress = None) -> Result:
        result = self.array.run(self.schedule, engine, history=history, progress=progress)
        return replace(result, inputs=self.inputs)

    def __repr__(self) -> str:
        return f"<Design {self.title!r:.60}: {len(self.schedule):,} step(s) on a {repr(self.array)[1:]}"

    def netlist(self) -> str:
        return self.array.netlist(self.schedule, self.title)

    def write_netlist(self, path: PathLike) -> Path:
        with recording(self.inputs):
            return self.array.write_netlist(path, self.schedule, self.title)


def _card(table: DeviceTable, folder: Path) -> Card:
    if table.card is not None:
        card = Card.load(folder / table.card)
        if table.preset is not None or table.name not in (None, card.device):
            raise InputError(f"the card is a whole {card.device}. Drop name and preset.")
    elif table.name is not None:
        card = Card.from_preset(table.name, table.preset)
    else:
        raise InputError('give a name, such as name = "yflash", or the file of a card.')
    return card.with_values(table.parameters, "given").replace(drift=table.drift or card.drift)


def _array(options: dict[str, Any], card: Card, folder: Path) -> Crossbar:
    check_keys(
        options, Crossbar, without=("device",), more=("rows", "columns", "weights", "full_scale", *AGE)
    )
    device, shape = card.to_device(), None
    if "rows" in options or "columns" in options:
        shape = checked_shape(
            tuple(checks.whole(key, options.pop(key, None), 1) for key in ("rows", "columns"))
        )
    for key in ("dac", "adc"):
        if key in options:
            with located(key):
                check_keys(options[key], Converter)
                options[key] = Converter(**options[key])
    if "access" in options:
        with located("access"):
            options["access"] = None if options["access"] == "none" else access_from(options["access"])
    age, stored_at = (options.pop(key, None) for key in AGE)
    if age is None and stored_at is not None:
        raise InputError(
            "storage_temperature goes with age, the seconds for which the array was stored. Add it."
        )
    for key, source in FROM_CARD.items():
        if isinstance(options.get(key), str) and options[key] == "card":
            if key not in card.imperfections():
                raise InputError(f'{key} = "card" needs a card fitted to {source}')
            options[key] = card.imperfections()[key]

    weights = None
    if "weights" in options:
        if "conductance" in options or options.get("differential") is False:
            raise InputError("weights set the conductance and the pairs. Drop conductance and differential.")
        weights = matrix("weights", options.pop("weights"), shape, folder)
        shape = weights.shape[0], weights.shape[1] * (1 if device.holds_signed_weight() else 2)
    elif "full_scale" in options:
        raise InputError("full_scale goes with weights. Drop it.")
    elif "conductance" in options:
        options["conductance"] = matrix("conductance", options["conductance"], shape, folder)
        shape = options["conductance"].shape
    for key in ("state", "parameters"):
        if not isinstance(options.setdefault(key, {}), dict):
            raise InputError(f"{key} must be a table of values by name.")
        options[key] = dict(options[key])
        for name, given in options[key].items():
            options[key][name] = matrix(name, given, shape, folder)
            shape = options[key][name].shape
    array = (
        Crossbar(device, **options) if weights is None else Crossbar.from_weights(device, weights, **options)
    )
    with located("age"):
        return array if age is None else array.aged(age, stored_at)


def _step(serial: int, table: dict[str, Any]) -> Step:
    with located(f"schedule step {serial}"):
        if "step" not in table:
            raise InputError(f'the key "step" is missing. Add it, with one of: {", ".join(STEPS)}.')
        kind = str(table.pop("step"))
        if kind not in STEPS:
            raise unknown("step", kind, STEPS)
        check_keys(table, STEPS[kind])
        return STEPS[kind](**table)
