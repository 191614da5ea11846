"""Store what a release offers and writes, so that tests can hold every later release to it.

    PYTHONPATH=RELEASE python scripts/freeze_release.py RELEASE

RELEASE is a checkout of the release, whose own code does all the work. The files go to
tests/released/VERSION, and are never made again or edited.
"""

import contextlib
import inspect
import io
import json
import os
import re
import shutil
import sys
from importlib import import_module
from pathlib import Path

import numpy as np
import typer

import circuitsyn as cs
from circuitsyn.cli.main import app, main
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.learning import describe, experiment_list

# The names that the manual gives in prose, beside those that its code imports.
IN_PROSE = {
    "circuitsyn.learning.synapses.ideal": ["IdealSynapses"],
    "circuitsyn.learning.synapses.crossbar": ["CrossbarSynapses"],
    "circuitsyn.learning.synapses.fn": ["FNSynapses", "TimedFNSynapses"],
    "circuitsyn.learning.synapses.hardware": ["Hardware"],
    "circuitsyn.learning.synapses.protocol": ["Energy", "SynapseArray"],
    "circuitsyn.report.sweep": ["save_sweep"],
    "circuitsyn.report.figures": ["panels", "plain", "save"],
}
PACKAGES = "arrays circuits devices fitting learning measurements sweeps thermal validation veriloga"
FITS = {
    "fn-decay": "fits/fn-decay.csv",
    "fn-iv": "fits/fn-iv.csv --set capacitance=1e-11",
    "yflash-iv": "fits/yflash-iv.csv --set m=1.6",
    "yflash-pulses": "fits/yflash-pulses.csv",
    "yflash-vth": "fits/yflash-vth.csv",
    "reram-dg": "fits/reram-set.csv",
    "pulses": "fits/yflash-pulses.csv --base yflash:wang-2022 --free va --where device=1 "
    "--where operation=program --set g_min=1e-9 --set g_max=2e-5",
    "iv": "fits/fn-iv.csv --base fn-junction --free k2",
}
EXPERIMENTS = {
    "fn-memory": "synapses=50 patterns=5",
    "hopfield": "",
    "letters": "",
    "maze": "grid=3 runs=2 max_episodes=6 maps=true gammas=0,0.5,1 variabilities=0 alphas=0",
    "mnist": "hidden=4 epochs=1",
    "speech": "neurons=4 epochs=1 sweeps=cycle_spread",
    "split-mnist": "tasks=2 hidden=4 epochs=1 trials=1 seeds=2",
    "stdp": "",
    "vmm": "sizes=8 vectors=2 tolerance=0.1",
    "yflash-device": "",
}
DATA = {"mnist": "images.npz", "split-mnist": "images.npz", "speech": "words.npz"}
COMMANDS = [
    *(f"fit {kind} {arguments} --no-overlay" for kind, arguments in FITS.items()),
    *(
        " ".join(["learn", name, *(f"--set {pair}" for pair in pairs.split())])
        + (f" --data data/{DATA[name]}" if name in DATA else "")
        for name, pairs in EXPERIMENTS.items()
    ),
    "learn --list",
    "learn letters --list",
    "inspect fits/fn-iv.csv",
    "export yflash",
    "export yflash -o cell.lib",
    "netlist netlists/resistor.toml",
    "netlist netlists/resistor.toml -o array.cir",
    "simulate netlists/yflash.toml",
    "validate netlists/resistor.toml",
    "thermal --refinement 0.3",
    "sweep netlists/resistor.toml --vary array.wire_resistance=1,2 --require read_error<1 --workers 1",
    "export no-such-device",
]
SWEEP = (
    'version = 1\ndesign = "netlists/yflash.toml"\nsamples = 2\n[grid]\n"array.wire_resistance" = [1, 30]\n'
)
SPEECH = {"neurons": 12, "epochs": 2, "checkpoint_every": 5, "cycle_spread": 0.1}


def arguments_of(function):
    return [
        [p.name, p.kind.name, *([] if p.default is p.empty else [re.sub(r" at 0x\w+", "", repr(p.default))])]
        for p in inspect.signature(function).parameters.values()
    ]


def described(value):
    if not callable(value):
        return {}
    if not inspect.isclass(value):
        return {"arguments": arguments_of(value)}
    ours = [base for base in value.__mro__ if base.__module__.startswith("circuitsyn")]
    names = {name for base in ours for name in vars(base) if not name.startswith(("_", "model_"))}
    members = {name: getattr(value, name) for name in sorted(names)}
    found = {"members": {name: described(m) if inspect.isroutine(m) else {} for name, m in members.items()}}
    if hasattr(value, "model_fields"):
        found["fields"] = list(value.model_fields)
    elif not issubclass(value, Exception):
        found["arguments"] = arguments_of(value)
    return found


def public_names(release):
    modules = {name: set(names) for name, names in IN_PROSE.items()}
    for name in ("circuitsyn", *(f"circuitsyn.{package}" for package in PACKAGES.split())):
        modules[name] = set(import_module(name).__all__)
    for page in (release / "README.md", *release.glob("docs/**/*.md"), *release.glob("examples/**/*.py")):
        for module, names in re.findall(
            r"^from (circuitsyn\S*) import (.+)$", page.read_text(), re.MULTILINE
        ):
            modules.setdefault(module, set()).update(names.split(", "))
    return {
        f"{module}:{name}": described(getattr(__import__(module, fromlist=[name]), name))
        for module, names in sorted(modules.items())
        for name in sorted(names)
    }


def outline(content):
    """The keys of a JSON value, without the values. A list stands as its first item."""
    if isinstance(content, dict):
        return {key: outline(value) for key, value in content.items()}
    if isinstance(content, list) and content and isinstance(content[0], dict):
        return [outline(content[0])]
    return None


def printed(command):
    with contextlib.redirect_stdout(io.StringIO()) as text, contextlib.suppress(SystemExit):
        main([*command.split(), "--json"])
    content = json.loads(text.getvalue())
    assert ("error" in content) == ("no-such" in command), (command, content)
    return content


def write_data():
    """Synthetic images and words: clouds around one point for each class."""
    rng = np.random.default_rng(0)
    Path("data").mkdir()
    y = np.arange(80) % 4
    x = rng.normal(size=(4, 6))[y] + 0.4 * rng.normal(size=(80, 6))
    np.savez("data/images.npz", x=x.astype("f4"), y=y)
    labels = np.repeat(np.arange(30) % 3, 8).reshape(30, 8)
    features = 3 * np.eye(3, 4)[labels] + rng.normal(size=(30, 8, 4))
    np.savez("data/words.npz", features=features.astype("f4"), labels=labels)


def stopping_at(count):
    def progress(done, total):
        if done >= count:
            raise KeyboardInterrupt

    return progress


def write_half_done():
    Path("sweep.toml").write_text(SWEEP)
    with contextlib.suppress(KeyboardInterrupt):
        cs.sweep("sweep.toml", "half-sweep", workers=1, progress=stopping_at(2))
    Path("half-sweep/.lock").unlink(missing_ok=True)
    shutil.copy(cs.sweep("sweep.toml", "out/sweep", workers=1).table, "whole-sweep.csv")

    # Each of the three learners takes 48 utterances.
    Path("half-speech/checkpoints").mkdir(parents=True)
    for kind, count in (("thermal", 32), ("ideal", 48 + 32)):
        with contextlib.suppress(KeyboardInterrupt):
            cs.learn("speech", data="data/words.npz", out="out/half", progress=stopping_at(count), **SPEECH)
        shutil.copy(*Path("out/half/checkpoints").glob(f"{kind}-*"), "half-speech/checkpoints")
    whole = cs.learn("speech", data="data/words.npz", out="out/whole", **SPEECH)
    shutil.copytree("out/whole/checkpoints", "whole-speech", ignore=shutil.ignore_patterns("frozen-*"))
    write_json("whole-speech.json", {"settings": SPEECH, "metrics": whole.metrics})


def write_json(path, tables):
    """One line for each entry, which keeps the file short and its lines easy to find."""
    lines = (f"{json.dumps(key)}: {json.dumps(value)}" for key, value in tables.items())
    Path(path).write_text("{\n" + ",\n".join(lines) + "\n}\n")


def freeze(release):
    assert Path(cs.__file__).is_relative_to(release), "put the release on PYTHONPATH"
    folder = Path(__file__).resolve().parents[1] / "tests" / "released" / cs.__version__
    folder.mkdir()
    os.chdir(folder)
    shutil.copytree(release / "fits", "fits", ignore=shutil.ignore_patterns("*.py", "__*"))
    shutil.copytree(release / "netlists", "netlists", ignore=shutil.ignore_patterns("*.cir"))
    write_data()

    write_json("names.json", public_names(release))
    commands = typer.main.get_command(app).commands
    flags = {
        name: sorted(flag for p in command.params for flag in (*p.opts, *p.secondary_opts) if flag[0] == "-")
        for name, command in commands.items()
    }
    write_json("flags.json", flags)
    write_json("presets.json", {name: list(kind.presets) for name, kind in BUILT_IN.items()})
    write_json("settings.json", {name: list(describe(name)["settings"]) for name in experiment_list()})
    write_json("json-keys.json", {command: outline(printed(command)) for command in COMMANDS})

    for kind in FITS:
        shutil.copy(f"out/fit-{kind}/card.json", f"fits/{kind}.json")
    for design in Path("netlists").glob("*.toml"):
        cs.Design.load(design).run().save("out/design")
        shutil.copy("out/design/result.npz", design.with_suffix(".npz"))
    shutil.copytree("out/fn-memory", "learning-run", ignore=shutil.ignore_patterns("*.png", "*.csv"))
    write_half_done()
    shutil.rmtree("out")
    for scratch in (
        "fits/reram-reset.csv",
        "fits/reram-set.json",
        "fits/reram-reset.json",
        "cell.lib",
        "array.cir",
    ):
        Path(scratch).unlink()


if __name__ == "__main__":
    freeze(Path(sys.argv[1]).resolve())
