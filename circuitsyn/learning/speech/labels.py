"""Files that say which phone lasts from when to when: Festival's and HTK's .lab, and TIMIT's .phn."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from circuitsyn.errors import InputError, located
from circuitsyn.files import read_text
from circuitsyn.learning.speech.audio import Recording
from circuitsyn.learning.speech.corpus import UNLABELLED

SUFFIXES = (".phn", ".lab")
MAX_BYTES = 4_000_000
HTK_TICK = 1e-7  # seconds
OVERRUN = 0.1  # seconds by which a phone may start after the sound's end, as aligners pad it
TIME = re.compile(r"([0-9]{1,15}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
# HTK writes a phone with its neighbours as left-phone+right, and HTS with much more around that.
IN_CONTEXT = re.compile(r"[^-+]+-([^-+]+)\+.+")


class Stretch(NamedTuple):
    start: float
    end: float
    name: str
    line: int


class Transcript(NamedTuple):
    """`unit` is that of the stretches' times: seconds, samples, or HTK's 100 ns."""

    path: Path
    stretches: list[Stretch]
    unit: str


def _lines(path: Path) -> list[tuple[int, list[str]]]:
    return [
        (n, line.split()) for n, line in enumerate(read_text(path, MAX_BYTES).split("\n"), 1) if line.split()
    ]


def has_times(path: Path) -> bool:
    """Aligners also take .lab files that hold only the words."""
    return any(len(fields) > 2 and all(map(TIME.fullmatch, fields[:2])) for _, fields in _lines(path))


def read_transcript(path: Path) -> Transcript:
    lines = _lines(path)
    header = next((k for k, (_, fields) in enumerate(lines) if fields == ["#"]), None)
    by_ends = header is not None
    form = "the end in seconds, a number and the phone" if by_ends else "the start, the end and the phone"
    stretches, whole = list[Stretch](), True
    for number, fields in lines if header is None else lines[header + 1 :]:
        if fields == ["///"]:  # HTK's other readings follow
            break
        with located(f"{path}, line {number}"):
            if len(fields) < 3 or not all(map(TIME.fullmatch, fields[: 1 if by_ends else 2])):
                raise InputError(f'cannot read "{" ".join(fields)[:60]}". Write {form}.')
            earlier = stretches[-1] if stretches else Stretch(0.0, 0.0, "", 0)
            start, end = (earlier.end, float(fields[0])) if by_ends else map(float, fields[:2])
            if not earlier.start <= start <= end:
                raise InputError(f"the times {start:g} to {end:g} are out of order. Sort the phones by time.")
        whole &= fields[0].isdecimal() and fields[1].isdecimal()
        name = found[1] if (found := IN_CONTEXT.fullmatch(fields[2])) else fields[2]
        stretches.append(Stretch(start, end, name, number))
    ticks = "samples" if path.suffix.lower() == ".phn" else "100 ns"
    return Transcript(path, stretches, ticks if whole and not by_ends else "seconds")


def frame_labels(transcript: Transcript, recording: Recording, numbers: dict[str, int]) -> np.ndarray:
    """The class at the middle of each frame. A frame that no line covers is unlabelled."""
    path, stretches, unit = transcript
    samples = {"seconds": recording.rate, "samples": 1, "100 ns": HTK_TICK * recording.rate}[unit]
    centres = recording.centres()
    labels = np.full(len(centres), UNLABELLED)
    for start, end, name, line in stretches:
        if start * samples > recording.samples + OVERRUN * recording.rate:
            raise InputError(
                f"{path}, line {line}: the phone starts after the sound's "
                f"{recording.samples / recording.rate:g} s. "
                f"Check that the two files belong together, and that the times are in {unit}."
            )
        labels[slice(*np.searchsorted(centres, np.rint([start * samples, end * samples])))] = numbers[name]
    if (labels == UNLABELLED).all():
        raise InputError(f"{path}: it labels no frame. Add the phones, with times in {unit}.")
    return labels
