"""The names that options choose from. Here a wrong one can be refused before any slow import."""

from collections.abc import Collection
from typing import Any

from circuitsyn.errors import unknown

ENGINES = ("fast", "ngspice")
LOSSES = ("robust", "linear")
FIGURE_FORMATS = ("png", "pdf", "svg")
GEOMETRIES = ("baseline", "improved")
# Each with its module in `fitting.kinds`, or with the `Kind` that a program has added.
FIT_KINDS: dict[str, Any] = {
    "fn-decay": "fn_decay",
    "fn-iv": "fn_iv",
    "yflash-iv": "yflash_iv",
    "yflash-pulses": "yflash_pulses",
    "yflash-vth": "yflash_vth",
    "reram-dg": "reram_dg",
    "pulses": "any_pulses",
    "iv": "any_iv",
    "iv-loop": "iv_loop",
    "retention": "retention",
}
# Each with its module in `learning`.
EXPERIMENTS = {
    "fn-memory": "fn.memory",
    "hopfield": "yflash.hopfield",
    "letters": "yflash.letters",
    "maze": "maze.experiment",
    "mnist": "images.mnist",
    "speech": "speech.experiment",
    "split-mnist": "fn.split_mnist",
    "stdp": "yflash.stdp",
    "vmm": "yflash.vmm",
    "yflash-array": "yflash.in_array",
    "yflash-device": "yflash.characterisation",
}


def check_choice(what: str, name: object, choices: Collection[str]) -> None:
    if not (isinstance(name, str) and name in choices):
        raise unknown(what, name, choices)
