"""Objects at the prompt, in a notebook and in an editor; figures and the numbers beside them."""

import ast
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from pytest import approx

import circuitsyn as cs
from circuitsyn.demo.network import write_example
from circuitsyn.devices.plots import pulse_response
from circuitsyn.devices.registry import BUILT_IN
from circuitsyn.plotting.display import quantity
from circuitsyn.plotting.figures import logarithmic, panels, save_with_numbers

ARRAY = cs.Crossbar(cs.Memristor(), np.linspace(1e-5, 6e-5, 64).reshape(8, 8), wire_resistance=1.0)


def a_chip(root, folder):
    write_example(folder)
    return cs.deploy(folder / "network.onnx", calibration=np.load(folder / "test.npz")["x"], adc_bits=6)


OBJECTS = {
    **{name: lambda root, folder, kind=kind: kind() for name, kind in BUILT_IN.items()},
    "card": lambda root, folder: cs.Card.load(root / "fits/yflash-pulses.json"),
    "fit": lambda root, folder: cs.fit(root / "fits/memristor-retention.csv"),
    "array": lambda root, folder: ARRAY,
    "result": lambda root, folder: ARRAY.run([cs.Pulse("set", 1, 1, repeat=50), cs.Read()]),
    "tuning": lambda root, folder: cs.tune(ARRAY, 3e-5, max_rounds=3),
    "margins": lambda root, folder: cs.margins(cs.Resistor(), [2, 4]),
    "chip": a_chip,
    "evaluation": lambda root, folder: a_chip(root, folder).evaluate(folder / "test.npz", spice=False),
    "sweep": lambda root, folder: cs.sweep(
        root / "netlists/resistor.toml", folder, grid={"array.wire_resistance": [1, 9]}, workers=1
    ),
}


@pytest.mark.parametrize("name", OBJECTS)
def test_each_shows_itself(name, root, tmp_path):
    thing = OBJECTS[name](root, tmp_path)
    assert len(repr(thing)) < 250 and "\n" not in repr(thing) and str(thing) == repr(thing)
    assert thing._repr_html_().count("<tr>") >= 2 and len(thing.to_frame()) > 1
    figure, own = thing.plot(), Figure()
    assert figure._repr_png_().startswith(b"\x89PNG")
    assert all(axes.get_ylabel() or axes.get_xlabel() for axes in figure.axes)
    assert thing.plot(axes := own.subplots()) is own and axes.has_data()


def test_frames_hold_the_numbers():
    result = ARRAY.run([cs.Pulse("set", 1, 2, repeat=3)])
    cell = result.to_frame().query("row == 1 and column == 2")
    assert (cell["conductance (S)"] == result.conductance[:, 1, 2]).all() and list(cell["kind"][:2]) == [
        "start",
        "set",
    ]
    assert ARRAY.to_frame().set_index(["row", "column"])["conductance (S)"][1, 2] == ARRAY.conductance[1, 2]
    va = cs.YFlash(va=22.0).to_frame().set_index("parameter").loc["va"]
    assert (va.value, va.unit, va.origin, repr(cs.YFlash(va=22.0))) == (22, "V", "given", "YFlash(va=22)")
    assert "10 µS to 60 µS" in ARRAY._repr_html_()
    assert [quantity(*given) for given in ((999.96e-9, "S"), (0, "A"), (3.2e8, "s"), (-5440, "ohm"))] == [
        "1 µS",
        "0 A",
        "3.2e+08 s",
        "-5.44 kΩ",
    ]
    with pytest.raises(cs.InputError, match="Matplotlib axes"):
        ARRAY.plot("left")


@pytest.mark.parametrize(
    "device", [cs.Memristor(), cs.YFlash.preset("wang-2022")], ids=lambda device: device.name
)
def test_a_plotted_pulse_response_is_the_engines(device):
    for name, operation in device.operations().items():
        pulses, conductance = pulse_response(device, name)
        array = cs.Crossbar(device, [[device.weight_range()[operation.direction < 0]]])
        assert conductance == approx(
            array.run([cs.Pulse(name, repeat=pulses[-1])]).conductance[pulses, 0, 0], rel=0.01
        )


def test_a_users_text_stays_text():
    fit = cs.fit({"pulse": np.arange(30), "<b>$x (S)": 6e-5 - 5e-5 * 0.9 ** np.arange(30)})
    fit.warnings.append("<script>")
    assert "<script>" not in fit._repr_html_() and fit.plot()._repr_png_()


def test_type_checkers_see_the_lazy_names(root, tmp_path):
    stub = ast.parse((root / "circuitsyn" / "__init__.pyi").read_text())
    imported = {
        (node.module, name.name)
        for node in stub.body
        if isinstance(node, ast.ImportFrom)
        for name in node.names
    }
    assert imported == {
        (f"circuitsyn.{module}", name) for module, names in cs._PUBLIC.items() for name in names
    }
    (tmp_path / "mine.py").write_text(
        "import circuitsyn as cs\nreveal_type(cs.Crossbar(cs.YFlash(), [[1e-6]]).aged(1.0).shape)\n"
    )
    done = subprocess.run(
        [sys.executable, "-m", "mypy", tmp_path / "mine.py"], cwd=root, capture_output=True, text=True
    )
    assert done.returncode == 0 and '"tuple[int, int]"' in done.stdout.replace("builtins.", ""), done.stdout


@pytest.mark.parametrize(
    ("command", "form", "opening"),
    [
        ("fit {}/fits/fn-iv.csv --no-overlay", "pdf", b"%PDF"),
        ("simulate {}/netlists/yflash.toml", "svg", b"<?xml"),
        ("validate {}/netlists/resistor.toml", "pdf", b"%PDF"),
        ("learn stdp", "svg", b"<?xml"),
    ],
)
def test_every_figure_comes_in_the_format_with_its_numbers(cli, root, command, form, opening):
    assert cli(*command.format(root).split(), "--figure-format", form, "--out", "o").status == 0
    figures = list(Path("o").glob(f"*.{form}"))
    assert figures and not list(Path("o").glob("*.png"))
    assert all(
        f.read_bytes().startswith(opening) and len(pd.read_csv(f.with_suffix(".csv"))) for f in figures
    )
    assert "png, pdf, svg" in cli(*command.format(root).split(), "--figure-format", "jpg").err


@pytest.mark.parametrize(
    ("limits", "label"), [((1e-12, 1e-3), "10⁻¹⁰"), ((2e-6, 7e-6), "3×10⁻⁶"), ((0.5, 200), "10²")]
)
def test_a_logarithmic_axis_names_its_powers(limits, label):
    _, (axes,) = panels()
    logarithmic(axes.yaxis)
    axes.set_ylim(limits)
    assert label in [text.get_text() for text in axes.get_yticklabels(which="both")]


def test_the_numbers_are_those_drawn(tmp_path):
    figure, (lines, bars, image) = panels(1, 3)
    lines.plot([1, 2], [3, np.nan], label="=mine")
    lines.axhline(7)
    lines.set(xlabel="time (s)")
    bars.barh(["wires", "ADC"], [5, 6], label="faults")
    image.imshow([[1, 2, 3], [4, 5, 6]])
    table = pd.read_csv(save_with_numbers(figure, tmp_path, "f")[1], keep_default_na=False, dtype=str)
    assert table[table.panel == "1"][["series", "x", "y", "x axis"]].to_numpy().tolist() == [
        ["'=mine", "1.0", "3.0", "time (s)"],
        ["'=mine", "2.0", "", "time (s)"],
    ]
    assert list(table[(table.panel == "2") & (table.series == "faults")].y) == ["wires", "ADC"]
    assert table[table.panel == "3"][["x", "y", "value"]].astype(float).to_numpy().tolist()[-1] == [2, 1, 6]


def test_faint_disturb_is_not_painted_at_full_scale_and_reads_are_not_joined(root):
    from circuitsyn.designs.outputs import maps_figure

    design = cs.Design.load(root / "netlists/yflash.toml")
    result = design.run()
    assert (
        maps_figure(design, result).axes[1].images[0].get_clim()[1] > 1e3 * np.abs(result.disturb).max() > 0
    )
    assert {line.get_linestyle() for line in result.plot().axes[1].lines} == {"None"}


def test_a_lab_file_named_as_the_figure_stays(cli, root):
    Path("fit.csv").write_bytes(original := (root / "fits/fn-iv.csv").read_bytes())
    assert cli("fit", "fit.csv", "--out", ".", "--no-overlay").status == 0
    assert Path("fit.csv").read_bytes() == original and Path("fit-figure.csv").exists()


def test_examples_are_copied_but_never_over_the_users_own(cli):
    assert "fits/fn-iv.csv" in cli("examples", "--json").json["files"]
    Path("fits/fn-iv.csv").write_text("mine")
    assert cli("examples", "--json").json == {"files": [], "kept": ["fits/fn-iv.csv"]}
    assert Path("fits/fn-iv.csv").read_text() == "mine"
