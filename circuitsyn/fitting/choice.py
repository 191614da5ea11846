"""Matching what a file measured with a kind of fit."""

import shlex
from collections.abc import Sequence
from dataclasses import dataclass

from circuitsyn.errors import InputError, unknown
from circuitsyn.fitting.job import Kind
from circuitsyn.measurements.parts import Part
from circuitsyn.measurements.recognition import MEASUREMENTS, Measurement, recognise

FIXED_PULSES = ("yflash-pulses", "yflash-vth", "reram-dg")


@dataclass(frozen=True, eq=False)
class Recognised:
    part: Part
    measurement: Measurement

    @property
    def place(self) -> str:
        return self.part.table.source

    def __str__(self) -> str:
        return f"{MEASUREMENTS[self.measurement.name]}: {self.measurement.why}"


@dataclass(frozen=True)
class Candidate:
    """A kind of fit, and the base that it needs if the user gives none."""

    kind: str
    base: str | None = None

    def command(self, source: str) -> str:
        source = source.partition(', sheet "')[0]
        return f"`circuitsyn fit {self.kind} {shlex.quote(source)}{f' --base {self.base}' * bool(self.base)}`"


def recognised(parts: Sequence[Part], stated: str | None) -> list[Recognised]:
    """What each part measured. If the user has `stated` that, the data only add details."""
    if stated is not None and stated not in MEASUREMENTS.keys() - {"unknown"}:
        raise unknown("measurement", stated, [name for name in MEASUREMENTS if name != "unknown"])
    found = [(part, recognise(part)) for part in parts]
    return [
        Recognised(
            part, Measurement(stated, "--measurement says so", (stated,), seen.traits) if stated else seen
        )
        for part, seen in found
    ]


def candidates(measurement: Measurement, device: str | None = None) -> list[Candidate]:
    """The kinds to try, best first. `device` is that of --base."""
    traits, name = measurement.traits, measurement.name
    if name == "pulse-ramp":
        if "threshold" in traits:
            return [Candidate("yflash-vth")]
        own = {"yflash": "yflash-pulses", "thermal-reram": "reram-dg"}
        if device in own and "amplitudes" not in traits:
            return [Candidate(own[device])]
        return [Candidate("yflash-pulses")] * ("program and erase" in traits and not device) + [
            Candidate("pulses")
        ]
    if name == "retention" and "threshold" in traits:
        return [Candidate("retention", None if device else "yflash")]
    if name in ("iv", "transfer") and device:
        return [Candidate({"fn-junction": "fn-iv", "yflash": "yflash-iv"}.get(device, "iv"))]
    if name == "iv":
        first = Candidate("iv", "resistor") if "ohmic" in traits else Candidate("fn-iv")
        return [first] + [Candidate("iv-loop")] * ("iv-loop" in measurement.maybe)
    kinds = {
        "transfer": "yflash-iv",
        "pulse-change": "reram-dg",
        "decay": "fn-decay",
        "retention": "retention",
    }
    kinds |= dict.fromkeys(("iv-loop", "endurance"), "iv-loop")
    return [Candidate(kinds[name])] if name in kinds else []


def leading(found: Sequence[Recognised]) -> Recognised:
    """The part that decides the kind of fit, or the question that does."""
    known = {each.measurement.name: each for each in reversed(found) if each.measurement.name != "unknown"}
    if not known:
        raise InputError(f"{found[0].place}: cannot tell what this measured, as {found[0].measurement.why}")
    if "iv-loop" in known or "transfer" in known:  # their files also hold sweeps that show nothing
        known.pop("iv", None)
    if len(known) > 1 and "pulse-ramp" in known and known["pulse-ramp"].measurement.maybe:
        del known["pulse-ramp"]  # all that speaks for it is that some numbers move
    first, *others = known.values()
    if others:
        held = ", and ".join(
            f'"{each.part.table.name}" is {MEASUREMENTS[name]}' for name, each in known.items()
        )
        raise InputError(f"{first.place}: {held}. Choose with --table, or name the kind of fit.")
    alike = [each for each in found if each.measurement.name == first.measurement.name]
    return next((each for each in alike if "ohmic" not in each.measurement.traits), alike[0])


def suited(found: Sequence[Recognised], kind: Kind) -> tuple[list[Recognised], list[str]]:
    """The parts that this kind fits, and warnings. If it fits none, the error names the kind that does."""
    sure = [each for each in found if _fault(each.measurement, kind) is None]
    known = [each for each in sure if each.measurement.name != "unknown"]
    likely = [each for each in found if _may_suit(each.measurement, kind)]
    usable = {*sure, *likely}
    taken, left = ([each for each in found if (each in usable) == wanted] for wanted in (True, False))
    if left and not (known or likely):
        first = left[0]
        right = [
            each.command(first.place) for each in candidates(first.measurement) if each.kind != kind.name
        ]
        instead = f"Run {right[0]}." if right else ""
        if first.measurement.name == "iv":
            instead = iv_commands(first.place)
        hint = (
            _otherwise("pulse-ramp" if "pulse-ramp" in kind.takes else kind.takes[0])
            if first.measurement.name not in kind.takes
            else ""
        )
        raise InputError(f"{first.place}: {_fault(first.measurement, kind)} {instead} {hint}".strip())
    warnings = [f'Left out "{each.part.table.name}" of {each.place}, which is {each}.' for each in left[:3]]
    warnings += [f"Left out {len(left) - 3} more tables."] * (len(left) > 3)
    if likely and not known and likely[0].measurement.name == "iv-loop":
        warnings.append(
            f"{likely[0].place} may be {likely[0]}. If so, run "
            f"{Candidate('iv-loop').command(likely[0].place)}."
        )
    return taken, warnings


def iv_commands(source: str) -> str:
    return (
        f"Name its law: {Candidate('iv', 'filament').command(source)} for a sinh, another --base for "
        "a resistor "
        "or your own device, `fit fn-iv` for tunnelling, or `fit yflash-iv` for a transistor."
    )


def _otherwise(measurement: str) -> str:
    return f"If it is {MEASUREMENTS[measurement]} after all, add --measurement {measurement}."


def _fault(measurement: Measurement, kind: Kind) -> str | None:
    if measurement.name == "unknown" or not kind.takes:
        return None
    if measurement.name not in kind.takes:
        return f"{kind.name} does not fit {MEASUREMENTS[measurement.name]}, which this is: {measurement.why}."
    if "amplitudes" in measurement.traits and kind.name in FIXED_PULSES:
        mend = " Choose one with --where." * (measurement.name == "pulse-change")
        return f"the amplitude of the pulses changes, and {kind.name} fits pulses of one amplitude.{mend}"
    if "threshold" in measurement.traits and kind.name not in ("yflash-vth", "retention"):
        return f"{kind.name} fits conductances, and {measurement.why}."
    if kind.name == "yflash-vth" and "threshold" not in measurement.traits and not measurement.maybe:
        return f"{kind.name} fits thresholds, and these pulses are followed by a conductance."
    return None


def _may_suit(measurement: Measurement, kind: Kind) -> bool:
    return bool(set(measurement.maybe) & set(kind.takes)) and measurement.name not in kind.takes
