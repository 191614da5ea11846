"""A folder of sounds with a label file for each, beside it or in a folder of their own. TIMIT is one."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from circuitsyn.errors import InputError, located, unknown
from circuitsyn.learning.speech.audio import read_recordings
from circuitsyn.learning.speech.corpus import UNLABELLED, Corpus, Utterance
from circuitsyn.learning.speech.labels import Transcript, frame_labels, read_transcript
from circuitsyn.learning.speech.recordings import parts_of

_TIMIT = """aa ae ah ao aw ax ax-h axr ay b bcl ch d dcl dh dx eh el em en eng epi er ey f g gcl h# hh hv ih
ix iy jh k kcl l m n ng nx ow oy p pau pcl q r s sh t tcl th uh uw ux v w y z zh"""
TIMIT_PHONES = tuple(_TIMIT.split())
# Folders that are named for what they hold, and so for no speaker.
HOLDERS = {"wav", "wavs", "audio", "sph", "lab", "labs", "label", "labels", "phn", "mono", "train", "test"}
LEAST_LABELLED = 0.1  # of all frames; less is a sign of another unit of time


def _speaker(path: Path, folder: Path) -> str:
    return next(
        (name for name in reversed(path.relative_to(folder).parts[:-1]) if name.lower() not in HOLDERS), ""
    )


def _sounds_for(label_files: Sequence[Path], sounds: Sequence[Path]) -> dict[Path, Path]:
    """By sound, its label file. Of sounds with the same name, that in the most similar folder is taken."""
    named, pairs = defaultdict(list), dict[Path, Path]()
    for sound in sounds:
        named[sound.stem.lower()].append((sound, set(sound.parent.parts)))
    for path in label_files:
        own = set(path.parent.parts)
        scored = [
            (len(own & parts) + (sound.parent == path.parent), sound)
            for sound, parts in named[path.stem.lower()]
        ]
        if not scored:
            raise InputError(
                f"{path}: there is no {path.stem}.wav for it. Add the sound, or remove this file."
            )
        best = max(score for score, _ in scored)
        sound, *others = (sound for score, sound in scored if score == best)
        if others and others[0].parent != sound.parent:
            raise InputError(
                f"{path}: it could belong to {sound} or to {others[0]}. Put it beside its sound."
            )
        if pairs.setdefault(sound, path) != path:
            raise InputError(f"{sound}: both {pairs[sound]} and {path} label it. Keep one set of labels.")
    return pairs


def _is_timit(transcripts: Sequence[Transcript]) -> bool:
    names = {stretch.name.lower() for found in transcripts for stretch in found.stretches}
    has_sa = any(found.path.name.lower() == "sa1.phn" for found in transcripts)
    return transcripts[0].path.suffix.lower() == ".phn" and (has_sa or names <= set(TIMIT_PHONES))


def _as_timit(transcript: Transcript) -> Transcript:
    stretches = [stretch._replace(name=stretch.name.lower()) for stretch in transcript.stretches]
    for stretch in stretches:
        if stretch.name not in TIMIT_PHONES:
            with located(f"{transcript.path}, line {stretch.line}"):
                raise unknown("phone", stretch.name[:60], TIMIT_PHONES)
    return transcript._replace(stretches=stretches)


def load_phones(folder: Path, label_files: Sequence[Path], sounds: Sequence[Path]) -> Corpus:
    pairs = _sounds_for(label_files, sounds)
    notes, bare = [], [sound for sound in sounds if sound not in pairs]
    if bare:
        notes.append(f"{len(bare):,} sounds have no label file and were left out, such as {bare[0].name}.")
    transcripts, parts = [read_transcript(path) for path in pairs.values()], parts_of(list(pairs), folder)
    is_timit = all(parts) and _is_timit(transcripts)
    if is_timit:  # its speakers all read the two SA sentences, so those would be in both parts
        kept = [k for k, path in enumerate(pairs.values()) if path.stem.lower() not in ("sa1", "sa2")]
        heard = list(pairs)
        pairs = {heard[k]: pairs[heard[k]] for k in kept}
        transcripts, parts = [_as_timit(transcripts[k]) for k in kept], [parts[k] for k in kept]
    classes = TIMIT_PHONES if is_timit else sorted({s.name for found in transcripts for s in found.stretches})
    numbers = {name: number for number, name in enumerate(classes)}
    utterances = [
        Utterance(recording.features, frame_labels(found, recording, numbers), _speaker(sound, folder))
        for sound, found, recording in zip(
            pairs, transcripts, read_recordings(list(pairs), folder), strict=True
        )
    ]
    labelled = (
        float(np.mean(np.concatenate([u.labels for u in utterances]) != UNLABELLED)) if utterances else 1.0
    )
    if labelled < LEAST_LABELLED:
        raise InputError(
            f"{folder}: the labels cover only {labelled:.1%} of the sound. Check that their times are in "
            f"{transcripts[0].unit}, or cut the sounds to what is labelled."
        )
    if labelled < 0.95:
        notes.append(
            f"{1 - labelled:.0%} of the frames have no label. They are heard, but not learnt or scored."
        )
    if any(parts):
        tested = [part == "test" for part in parts]
        split = (
            "TRAIN and the whole of TEST, without the SA sentences"
            if is_timit
            else "split by the folders train and test"
        )
    else:
        tested, split = (
            [n % 5 == 0 for n in range(len(pairs))],
            "every fifth file from the first is the test part",
        )
    train, test = (
        [u for u, t in zip(utterances, tested, strict=True) if t == side] for side in (False, True)
    )
    source = "a corpus in TIMIT's layout" if is_timit else f"{len(pairs):,} sounds with label files"
    with located(folder):
        return Corpus(train, test, classes, source, split, notes)
