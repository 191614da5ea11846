"""A learner's state in an .npz file: its arrays as they are, and the rest as JSON."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from circuitsyn.archives import read_arrays
from circuitsyn.errors import InputError
from circuitsyn.files import replacing
from circuitsyn.learning.speech.corpus import MAX_VALUES
from circuitsyn.ledger import own_files
from circuitsyn.parsing import parse_json
from circuitsyn.records import check_version

FORMAT, VERSION = "circuitsyn-speech-checkpoint", 1


def write_checkpoint(path: Path, state: Mapping[str, Any]) -> None:
    arrays: dict[str, Any] = {name: value for name, value in state.items() if isinstance(value, np.ndarray)}
    rest = {"format": FORMAT, "version": VERSION} | {n: v for n, v in state.items() if n not in arrays}
    with own_files(), replacing(path) as scratch:
        np.savez(scratch, json=json.dumps(rest), **arrays)


def read_checkpoint(path: Path) -> dict[str, Any]:
    with own_files():
        arrays = read_arrays(path, 8 * MAX_VALUES)
    try:
        rest = parse_json(str(arrays.pop("json", "")), path)
    except InputError:
        rest = None
    if not isinstance(rest, dict) or rest.get("format") != FORMAT:
        raise InputError("this is no checkpoint of `learn speech`.")
    check_version(rest.get("version"), VERSION)
    return rest | arrays
