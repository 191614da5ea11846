"""Whatever is given to a public function, or stands in a file, there comes a result or an InputError."""

import copy
import inspect
import json
import tomllib
from contextlib import chdir, suppress
from functools import reduce
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import circuitsyn as cs
from circuitsyn.sweeps.plan import Plan

pytestmark = pytest.mark.filterwarnings("ignore")

DEEP = reduce(lambda inner, _: [inner], range(3000), 1.0)
IN_FILES = [
    *(True, -1, 0, 2**70, 10**400, 0.5, 1e308, -1e308, 5e-324, float("nan"), float("inf")),
    *("", "no", "\0", "x" * 5000, "a/" + "x" * 300, "\ud800", "."),
    *([], [[]], [1, "a"], [[1], [1, 2]], [{}], {}, {"self": 1}, {"a": {"b": []}}, {"": [1]}),
    reduce(lambda inner, _: [inner], range(40), 1.0),
]
JUNK = [
    *IN_FILES,
    *(None, 10**5000, [10**5000], 1j, b"a", object(), len, int, dict, {1}, {1: 2}, {None: 1}, (1, 2), DEEP),
    *(
        range(10**18),
        np.array(1),
        np.array([1, 2]),
        np.array(["a", "b"]),
        np.zeros((0, 2)),
        np.zeros((1,) * 40),
    ),
    *(np.array([None, 1]), np.broadcast_to(1.0, (10**6, 10**6)), np.ma.masked_all(2), np.datetime64("2020")),
    *(cs.Resistor(), cs.Read(), Path("none")),
]
DESIGN = """title = "t"
version = 1
[device]
name = "thermal-reram"
parameters = { alpha = 0.1 }
[array]
rows = 1
columns = 2
conductance = { low = 2e-5, high = 3e-5, seed = 1 }
wire_resistance = 1.0
seed = 1
spread = { alpha = 0.01 }
state = { rise = 1.0 }
dac = { bits = 8, low = 0, high = 1 }
[[schedule]]
step = "pulse"
operation = "set"
rows = [0]
scheme = "half"
repeat = 2
[[schedule]]
step = "read"
voltages = [0.1]
floating_columns = 1
"""
SWEEP = """design = "design.toml"
engine = "fast"
samples = 2
seed = 1
draw = []
require = ["energy <= 1"]
plot = ["energy"]
set = { "array.seed" = 2, "schedule.1.repeat" = 1, "device.name" = "thermal-reram" }
grid = { "array.wire_resistance" = { low = 1, high = 2, points = 2 }, "array.read_noise" = [0.0] }
random = { "array.cycle_spread" = { distribution = "uniform", low = 0, high = 0.1 } }
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory, write_network):
    place = tmp_path_factory.mktemp("junk")
    (place / "design.toml").write_text(DESIGN)
    write_network(place)
    return place


def entry_points():
    """Each with arguments that suit it. The call of a step is that of a schedule with it."""
    device, g, x = cs.ThermalReRAM(), [[2e-5, 3e-5]], np.ones((2, 6), np.float32)
    array, design = cs.Crossbar(device, g), cs.Design.load("design.toml")
    card, chip = cs.Card.from_preset("resistor"), cs.deploy("net.onnx", calibration=x)
    ohmic = {"V": np.linspace(-1, 1, 11), "I": np.linspace(-1, 1, 11) * 1e-5}
    return [
        (cs.Crossbar, {"device": device, "conductance": g}),
        (cs.Crossbar.from_weights, {"device": device, "weights": [[1.0]]}),
        (array.read, {"voltages": [0.1]}),
        (array.read_back, {"voltages": [0.1, 0.1]}),
        (array.read_maps, {"voltages": [0.1]}),
        (array.in_state, {"state": array.state}),
        (array.run, {"schedule": [cs.Read()]}),
        (array.check, {"schedule": [cs.Read()]}),
        (array.netlist, {"work": [0.1]}),
        (array.write_netlist, {"path": "deck.cir", "work": [0.1]}),
        (cs.Read, {}),
        (cs.Pulse, {"operation": "set"}),
        (cs.Heat, {"f": 0.5, "psi": 0.5}),
        (cs.Drive, {"lines": {device.row_terminals[0]: 0.1}, "width": 1e-7}),
        (cs.Wait, {"time": 1e-6}),
        (cs.Converter, {"bits": 4, "low": 0, "high": 1}),
        (cs.Converter(4, 0, 1), {"values": [0.5]}),
        (cs.tune, {"array": array, "target": g, "max_rounds": 1}),
        (cs.Design.load, {"path": "design.toml"}),
        (cs.Design.from_tables, {"tables": tomllib.loads(DESIGN)}),
        (design.run, {}),
        (design.write_netlist, {"path": "deck.cir"}),
        (design.run().save, {"folder": "results"}),
        (cs.Card, {"device": "resistor", "parameters": {}}),
        (cs.Card.load, {"path": card.save("card.json")}),
        (cs.Card.from_preset, {"device": "resistor"}),
        (card.with_values, {"values": {"g_max": 1e-3}, "origin": "given"}),
        (card.save, {"path": "other.json"}),
        (cs.Resistor, {}),
        (cs.Population, {"sigma": {"g_max": 0.1}}),
        (cs.Population.relative, {"spread": {"g_max": 0.1}}),
        (cs.fit, {"kind": "iv", "data": ohmic, "base": "resistor"}),
        (cs.deploy, {"model": "net.onnx", "calibration": x}),
        (chip, {"x": x}),
        (chip.evaluate, {"data": "data.npz", "spice": False, "explain": False}),
        (chip.write_netlist, {"path": "deck.cir"}),
        (cs.Chip.load, {"path": chip.save("chip.npz")}),
        # These two stop at their last argument, after they have checked the others.
        (lambda **given: cs.learn(given.pop("experiment"), **given), LEARNING),
        (lambda **given: cs.sweep(**given), SWEEPING),
    ]


LEARNING = dict.fromkeys(("out", "progress", "seed", "engine", "data"), None) | {"seed": 0, "engine": "fast"}
LEARNING |= {"experiment": "hopfield", "device": "resistor"}
SWEEPING = {"target": "design.toml", "out": "design.toml/below", "workers": 1, "scheduler": None, "grid": {}}


def arguments():
    """(function, good arguments, the name of one to spoil)."""
    return [
        (function, good, name)
        for function, good in entry_points()
        for name in dict.fromkeys(
            [
                *good,
                *(p.name for p in inspect.signature(function).parameters.values() if p.kind != p.VAR_KEYWORD),
            ]
        )
    ]


def call(function, good, name, junk):
    if name in ("progress", "before") and callable(junk):
        return  # what a caller's own function raises is passed on
    with suppress(cs.InputError):
        made = function(**good | {name: junk})
        if isinstance(made, cs.Read | cs.Pulse | cs.Heat | cs.Drive | cs.Wait):
            cs.Crossbar(cs.ThermalReRAM(), [[2e-5, 3e-5]]).check([made])


def places(content, path=()):
    inner = (
        content.items() if isinstance(content, dict) else enumerate(content) if type(content) is list else ()
    )
    for key, value in inner:
        yield (*path, key)
        yield from places(value, (*path, key))


def spoilt(content, place, junk):
    content = copy.deepcopy(content)
    reduce(lambda inner, key: inner[key], place[:-1], content)[place[-1]] = junk
    return content


def as_toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{json.dumps(key)} = {as_toml(item)}" for key, item in value.items()) + "}"
    if isinstance(value, list):
        return "[" + ", ".join(map(as_toml, value)) + "]"
    return repr(value) if isinstance(value, float) else json.dumps(value)


def toml_file(tables):
    Path("spoilt.toml").write_text("".join(f"{key} = {as_toml(value)}\n" for key, value in tables.items()))
    return "spoilt.toml"


def load_card(content):
    Path("spoilt.json").write_text(json.dumps(content))
    return cs.Card.load("spoilt.json").to_json()


CARD = json.loads(cs.Card.from_preset("resistor").to_json()) | {
    "population": {"sigma": {"g_max": 0.1}, "logarithmic": ["g_max"], "correlation": [[1.0]]},
    "read_noise": 1e-9,
}
FILES = {
    "design": (tomllib.loads(DESIGN), lambda tables: cs.Design.load(toml_file(tables)).netlist()),
    "card": (CARD, load_card),
    "sweep": (tomllib.loads(SWEEP), lambda tables: Plan.load(toml_file(tables), {}).identity()),
}


def test_junk_for_any_argument(folder):
    with chdir(folder):
        choices = arguments()

        @settings(max_examples=300)
        @given(st.integers(0, len(choices) - 1), st.integers(0, len(JUNK) - 1))
        def check(choice, junk):
            call(*choices[choice], JUNK[junk])

        check()


@pytest.mark.parametrize("kind", FILES)
@settings(max_examples=50)
@given(data=st.data())
def test_junk_anywhere_in_a_file(folder, kind, data):
    content, load = FILES[kind]
    place, junk = data.draw(st.sampled_from(list(places(content)))), data.draw(st.sampled_from(IN_FILES))
    with chdir(folder):
        try:
            assert load(spoilt(content, place, junk))
        except cs.InputError as error:
            assert "spoilt." in str(error) or kind == "design"  # a deck knows no file


@pytest.mark.parametrize("kind", FILES)
def test_the_files_are_sound_until_they_are_spoilt(folder, kind):
    content, load = FILES[kind]
    with chdir(folder):
        assert load(content)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("title" + ".a" * 100_000 + " = 1", "line 1: it is nested too deeply"),
        ("title" + ".a" * 30 + " = 1", "title.a.a: it is nested too deeply"),
        ("title = " + "[" * 5000, "nested too deeply"),
        ("version = 0x" + "f" * 5000, "version: it holds a whole number of over 300 digits"),
        ("version = " + "9" * 5000, "over 300 digits"),
    ],
    ids=range(5),
)
def test_the_limits_of_a_file(tmp_path, line, message):
    (tmp_path / "d.toml").write_text(line)
    with pytest.raises(cs.InputError, match=f"d.toml.*{message}"):
        cs.Design.load(tmp_path / "d.toml")


def test_values_that_would_pass_unnoticed():
    device, g = cs.ThermalReRAM(), [[2e-5]]
    for attempt, message in (
        (lambda: cs.Crossbar(device, g).read([0.1], small_signal="no"), "small_signal must be true or false"),
        (lambda: cs.Crossbar(device, g, dac=cs.Converter(8, 1e6, 1e9)), "dac goes over 1000 V"),
        (lambda: cs.Crossbar(device, np.ma.masked_array(g, True)), r"conductance\[0, 0\] is masked"),
        (lambda: cs.tune(cs.Crossbar(device.replace(read_voltage=0.0), g), 3e-5), "verify read at 0 V"),
        (
            lambda: cs.Card.from_preset("resistor").with_values({"g_max": 1.0}, "given", {"g_max": -1}),
            "stderr",
        ),
    ):
        with pytest.raises(cs.InputError, match=message):
            attempt()
    assert cs.Crossbar(device, g).check([cs.Pulse("set", rows=np.array(0))]) == 1
