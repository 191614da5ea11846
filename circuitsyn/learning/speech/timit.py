"""TIMIT as the LDC lays it out: TRAIN and TEST, dialect, speaker, and a .WAV and a .PHN for each sentence."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError, located, unknown
from circuitsyn.files import read_text
from circuitsyn.learning.speech.audio import Recording, read_recording
from circuitsyn.learning.speech.corpus import UNLABELLED, Corpus, Utterance
from circuitsyn.learning.speech.recordings import part_of

_PHONES = """aa ae ah ao aw ax ax-h axr ay b bcl ch d dcl dh dx eh el em en eng epi er ey f g gcl h# hh hv ih
ix iy jh k kcl l m n ng nx ow oy p pau pcl q r s sh t tcl th uh uw ux v w y z zh"""
PHONES = tuple(_PHONES.split())
MAX_TRANSCRIPT = 1_000_000


def frame_labels(path: Path, recording: Recording) -> np.ndarray:
    """The phone at the middle of each frame. A frame that no line covers is unlabelled."""
    centres, reached = recording.centres(), 0
    labels = np.full(len(centres), UNLABELLED)
    for number, line in enumerate(read_text(path, MAX_TRANSCRIPT).split("\n"), 1):
        if not (fields := line.split()):
            continue
        with located(f"{path}, line {number}"):
            if len(fields) != 3 or not all(text.isdecimal() and len(text) < 16 for text in fields[:2]):
                raise InputError(f'cannot read "{line[:60]}". Write first sample, last sample and phone.')
            start, end, phone = int(fields[0]), int(fields[1]), fields[2].lower()
            if phone not in PHONES:
                raise unknown("phone", fields[2][:60], PHONES)
            if not reached <= start <= end:
                raise InputError(f"samples {start} to {end} are out of order. Sort the phones by time.")
            if start > recording.samples:
                raise InputError(
                    f"the phone starts after the sound's {recording.samples} samples. Check that the two "
                    "files belong together, and that the times are in samples."
                )
        labels[(centres >= start) & (centres < end)] = PHONES.index(phone)
        reached = start
    if (labels == UNLABELLED).all():
        raise InputError(f"{path}: it labels no frame. Add the phones, with times in samples.")
    return labels


def load_timit(folder: Path, files: Mapping[str, Path]) -> Corpus:
    """`files` is by path in lower case. The SA sentences, which every speaker reads, are left out."""
    parts: dict[str, list[Utterance]] = {"train": [], "test": []}
    rate = None
    for key, path in files.items():
        if not key.endswith(".phn") or path.stem.lower() in ("sa1", "sa2"):
            continue
        part, sound = part_of(path, folder), files.get(key[:-4] + ".wav") or files.get(key[:-4] + ".sph")
        if part is None:
            raise InputError(f"{path}: it is under neither TRAIN nor TEST. Give the folder that holds both.")
        if sound is None:
            raise InputError(f"{path}: there is no {path.stem}.WAV beside it. Add the sound.")
        with located(sound):
            recording = read_recording(sound, rate)
        rate = recording.rate
        parts[part].append(Utterance(recording.features, frame_labels(path, recording), path.parent.name))
    with located(folder):
        split = "TRAIN and the whole of TEST, without the SA sentences"
        return Corpus(parts["train"], parts["test"], PHONES, "a corpus in TIMIT's layout", split)
