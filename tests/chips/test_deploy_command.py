"""`circuitsyn deploy`, its report, saved chips, sweeps, and what it refuses."""

import json
import pickle
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from onnx import helper, numpy_helper
from pytest import approx

import circuitsyn as cs

RUN = ("deploy", "net.onnx", "--data", "data.npz")


def sets(**values):
    return [word for name, value in values.items() for word in ("--set", f"{name}={value}")]


@pytest.fixture
def net(graphs, tmp_path):
    return graphs.classifier(tmp_path)


def test_a_run_on_yflash_is_checked_in_ngspice_and_reported(cli, net):
    options = sets(
        tile_rows=16, tile_columns=16, wire_resistance=30, dac_bits=8, adc_bits=8, **{"spread.va": 0.02}
    )
    done = cli(*RUN, "--device", "yflash", *options, "--deck", "1:1", "--json")
    metrics, out = done.json["metrics"], Path("out/deploy-net")
    assert (done.status, metrics["float_accuracy"], metrics["tiles"]) == (0, 1, 3 * 4 + 2)
    assert (
        metrics["accuracy"] > 0.98 and 0 < metrics["tile_error"] < 0.01 and 0 < metrics["spice_error"] < 0.01
    )
    assert json.loads((out / "metrics.json").read_text())["metrics"] == metrics
    page = (out / "report.html").read_text()
    assert page.count("data:image/png") == 4 and all(
        word in page for word in ("wires", "ADC", "second", "Relu")
    )
    assert (
        "error"
        not in subprocess.run(
            ["ngspice", "-n", "-b", out / "tile-1-1.cir"], capture_output=True, text=True, check=True
        ).stdout.lower()
    )
    again = cli("deploy", out / "chip.npz", "--data", "data.npz", "--no-spice", "--json").json["metrics"]
    assert again == metrics | {"spice_error": None}


def test_the_checks_see_a_wrong_matrix(net):
    model, x, y = net
    chip = cs.deploy(model, calibration=x, tile_rows=8, tile_columns=8, wire_resistance=5.0)
    for layer in chip.layers:
        layer.linear[:] *= 1.05
    found = chip.evaluate({"x": x, "y": y}, explain=False)
    assert (found.metrics["tile_error"], found.metrics["spice_error"]) == approx((0.05, 0.05), rel=0.01)
    assert [note[:20] for note in found.notes[:2]] == ["Warning: tile_error ", "Warning: spice_error"]


def test_a_tile_too_large_for_ngspice_is_checked_at_a_corner(graphs):
    w, x = graphs.random(700, 4), graphs.random(5, 700)
    chip = cs.deploy(graphs.dense(w), calibration=x, tile_rows=700, wire_resistance=0.1)
    found = chip.evaluate({"x": x, "y": x @ w}, explain=False)
    assert found.spice.shape == (64, 8) and found.metrics["spice_error"] < 1e-4


def test_without_ngspice_the_run_stands(cli, net, monkeypatch):
    monkeypatch.setenv("CIRCUITSYN_NGSPICE", "no-such-program")
    done = cli(*RUN, "--json")
    assert (done.status, done.json["metrics"]["accuracy"], done.json["metrics"]["spice_error"]) == (
        0,
        1,
        None,
    )
    assert "ngspice was not found" in done.json["notes"][-1]


def test_heavy_wires_are_told_of_before_the_programming_ends(cli, net):
    done = cli(*RUN, *sets(g_max=2e-2, wire_resistance=2), "--no-spice")
    assert done.status == 0 and done.err.index("voltage drop of") < done.err.index("scoring")
    assert "Wires: alone" in done.out and "verify=array" in done.out


MILD = {
    "wire_resistance": 0.5,
    "dac_bits": 10,
    "adc_bits": 10,
    "read_noise": 1e-10,
    "cell_bits": 8,
    "stuck_low": 1e-4,
}


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    ("cause", "change"),
    [
        ("wires", {"wire_resistance": 60.0}),
        ("DAC", {"dac_bits": 2}),
        ("ADC", {"adc_bits": 2, "verify": "exact"}),
        ("read noise", {"read_noise": 3e-6, "verify": "exact"}),
        ("cell levels", {"cell_bits": 1}),
        ("stuck cells", {"stuck_high": 0.05}),
        ("programming", {"tolerance": 0.5}),
    ],
)
def test_the_cause_that_was_planted_is_found(net, cause, change):
    model, x, y = net
    found = cs.deploy(model, "memristor", calibration=x, **MILD | change).evaluate(
        {"x": x, "y": y}, spice=False
    )
    first, second = found.causes[:2]
    assert first["cause"] == cause and found.advice[0].lower().startswith(cause.lower())
    assert first["output_error"] == approx(found.metrics["output_error"], rel=0.15)
    assert second["output_error"] < first["output_error"] / 5
    assert found.layers[-1]["error_so_far"] == approx(found.metrics["output_error"], rel=0.3)


@pytest.mark.parametrize("form", [lambda y: np.eye(5)[y], lambda y: y[:, None], lambda y: y.astype(float)])
def test_forms_of_labels_and_data(net, tmp_path, form):
    model, x, y = net
    y[:100] = (y[:100] + 1) % 5
    np.savez_compressed(tmp_path / "other.npz", X=np.asfortranarray(x.astype(">f8")), y=form(y))
    assert cs.deploy(model).evaluate(tmp_path / "other.npz", spice=False).metrics["accuracy"] == 0.75


def test_a_model_that_gives_only_classes_still_has_an_output_error(net):
    model, x, y = net
    scores = cs.deploy(model, calibration=x, adc_bits=3).evaluate({"x": x, "y": y}, spice=False).metrics
    model.graph.node.append(helper.make_node("ArgMax", ["y"], ["class"], axis=1))
    model.graph.output[0].CopyFrom(helper.make_tensor_value_info("class", onnx.TensorProto.INT64, None))
    classes = cs.deploy(model, calibration=x, adc_bits=3).evaluate({"x": x, "y": y}, spice=False).metrics
    assert classes["accuracy"] == scores["accuracy"] < 1 and classes["output_error"] == approx(
        scores["output_error"]
    )


def test_one_output_is_a_yes_or_no(graphs):
    w, x = graphs.random(6, 1), graphs.random(50, 6)
    assert (
        cs.deploy(graphs.dense(w)).evaluate({"x": x, "y": x @ w[:, 0] > 0}, spice=False).metrics["accuracy"]
        == 1
    )


def test_data_that_the_float_model_fails_on_are_named(net):
    model, x, y = net
    assert "In floats too" in cs.deploy(model).evaluate({"x": x, "y": np.roll(y, 1)}, spice=False).notes[0]


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_memory_does_not_grow_with_the_data(graphs, tmp_path):
    chip, peaks, steps = (
        cs.deploy(graphs.dense(graphs.random(500, 3)), calibration=graphs.random(9, 500)),
        [],
        [],
    )
    for count in (10_000, 50_000):
        np.savez(tmp_path / "data.npz", x=np.ones((count, 500), np.float32), y=np.zeros(count))
        tracemalloc.start()
        chip.evaluate(tmp_path / "data.npz", spice=False, explain=False, progress=lambda *n: steps.append(n))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] < 1.1 * peaks[0] and len(steps) > 10 and steps[-1] == (50_000, 50_000)


def test_a_chip_opens_whole(net, tmp_path):
    model, x, _ = net
    options = MILD | {
        "spread": {"va": 0.02},
        "weight_slices": 2,
        "cell_bits": 4,
        "stuck_high": 0.01,
        "verify": "array",
    }
    chip = cs.deploy(model, "yflash", calibration=x, seed=3, **options)
    loaded = cs.Chip.load(chip.save(tmp_path / "chip.npz"))
    assert (
        (loaded(x) == chip(x)).all() and loaded.settings == chip.settings and loaded.digital == chip.digital
    )
    for ours, theirs in zip(loaded.layers[1].tiles, chip.layers[1].tiles, strict=True):
        assert ours.netlist(np.ones(32)) == theirs.netlist(np.ones(32)) and (ours.stuck == theirs.stuck).all()
    assert cs.Chip.load(cs.deploy(model).save(tmp_path / "chip.npz"))(x) == approx(
        chip.in_floats(x), abs=1e-3
    )


def test_a_chip_of_format_1_opens():
    folder = Path(__file__).parent / "stored"
    with np.load(folder / "chip-1-reads.npz") as reads:
        assert cs.Chip.load(folder / "chip-1.npz")(reads["x"]) == approx(reads["y"], abs=1e-5)


def test_damaged_and_newer_chips_are_refused(net, tmp_path):
    arrays = dict(np.load(cs.deploy(net[0], calibration=net[1]).save(tmp_path / "chip.npz")))
    newer = np.frombuffer(arrays["manifest"].tobytes().replace(b'"version": 1', b'"version": 2', 1), np.uint8)
    for change, message in (({"manifest": newer}, "Upgrade"), ({"0.linear": np.ones(3)}, "damaged")):
        np.savez(tmp_path / "chip.npz", **arrays | change)
        with pytest.raises(cs.InputError, match=message):
            cs.Chip.load(tmp_path / "chip.npz")


def test_a_sweep_varies_settings_and_seeds(cli, net):
    arguments = [
        "sweep",
        *RUN[1:],
        "--vary",
        "adc_bits=2,8",
        *sets(stuck_high=0.003),
        "--samples",
        "2",
        "--workers",
        "1",
    ]
    assert cli(*arguments).status == 0 and cli(*arguments, "--json").json["resumed"] == 4
    table = np.genfromtxt("out/sweep-net/results.csv", delimiter=",", names=True)
    assert len(set(table["output_error"])) == 4
    assert table["accuracy"][table["adc_bits"] == 2].max() < table["accuracy"][table["adc_bits"] == 8].min()
    assert cli(*arguments, "--set", "adc_bit=3", "--out", "other").status == 2


class Planted:
    def __reduce__(self):
        return Path.touch, (Path("ran"),)


def edited(change):
    def write(model, x, y):
        change(model.graph)
        Path("net.onnx").write_bytes(model.SerializeToString())

    return write


def weights(values):
    return edited(
        lambda graph: graph.initializer[0].CopyFrom(numpy_helper.from_array(np.float32(values), "w1"))
    )


def made_by(*nodes, **constants):
    def change(graph):
        del graph.initializer[0]
        graph.node.extend(nodes)
        graph.initializer.extend(numpy_helper.from_array(value, name) for name, value in constants.items())

    return edited(change)


def elsewhere(graph):
    onnx.external_data_helper.set_external_data(graph.initializer[0], "../secret")
    graph.initializer[0].ClearField("raw_data")


def widen(graph):
    del graph.node[:]
    graph.node.extend(
        [helper.make_node("ConstantOfShape", ["s"], ["w"]), helper.make_node("MatMul", ["x", "w"], ["y"])]
    )
    graph.initializer.append(numpy_helper.from_array(np.array([40, 10**7]), "s"))


FAULTS = {
    "cut short": lambda m, x, y: Path("net.onnx").write_bytes(m.SerializeToString()[:900]),
    "no ONNX graph": lambda m, x, y: Path("net.onnx").write_bytes(b""),
    "Python pickle": lambda m, x, y: Path("net.onnx").write_bytes(pickle.dumps(Planted())),
    '"w1" holds NaN': weights(np.full((40, 32), np.nan)),
    '"first" hold NaN or infinity': made_by(
        helper.make_node("Div", ["z", "z"], ["w1"]), z=np.zeros((40, 32), "f")
    ),
    "cannot load the model": weights(np.ones((39, 32))),
    "Mismatched attribute": edited(
        lambda graph: graph.node[0].attribute.append(helper.make_attribute("alpha", "2"))
    ),
    "Mystery": edited(lambda graph: setattr(graph.node[1], "op_type", "Mystery")),
    "form a loop": edited(lambda graph: graph.node[0].input.insert(0, "y")),
    "limit of 500,000,000 values": made_by(
        helper.make_node("ConstantOfShape", ["s"], ["w1"]), s=np.array([40, 10**10])
    ),
    "limit of 150,000,000": edited(widen),
    "cannot read the file of tensor": edited(elsewhere),
    "the model takes (inputs, 40)": lambda m, x, y: np.savez("data.npz", x=x[:, 1:], y=y),
    "x[0, 0] is inf": lambda m, x, y: np.savez("data.npz", x=np.abs(x) * np.inf, y=y),
    "the same number of each": lambda m, x, y: np.savez("data.npz", x=x, y=y[1:]),
    "with the keys x and y": lambda m, x, y: np.savez("data.npz", x, y),
    "the label 5": lambda m, x, y: np.savez("data.npz", x=x, y=y + 1),
    "Python objects": lambda m, x, y: np.savez("data.npz", x=np.array([Planted()] * len(y)), y=y),
    "as an .npz file": lambda m, x, y: Path("data.npz").write_text("x,y"),
}


@pytest.mark.parametrize("message", FAULTS)
def test_bad_files_get_one_message(cli, net, message):
    FAULTS[message](*net)
    done = cli(*RUN)
    assert (done.status, done.err.count("\n")) == (2, 1) and message in done.err
    assert done.err.startswith(("error: net.onnx: ", "error: data.npz: "))
    assert sorted(path.name for path in Path().iterdir()) == ["data.npz", "net.onnx"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (sets(adc_bit=8), 'Did you mean "adc_bits"'),
        (sets(weight_slices=2), "Give cell_bits"),
        (sets(bit_serial="true"), "Give dac_bits"),
        (sets(digital="third"), 'unknown layer "third"'),
        (sets(seed=1), "Write --seed 1"),
        (["--deck", "0:7"], "tile must be"),
        (["--device", "yflash", *sets(input_voltage=1)], "no small signal"),
        (["--out", "data.npz"], "cannot write there"),
    ],
)
def test_bad_options(cli, net, options, message):
    done = cli(*RUN, *options)
    assert done.status == 2 and message in done.err


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(st.lists(st.tuples(st.integers(0, 10**6), st.integers(0, 255)), min_size=1, max_size=3))
def test_a_mutated_model_runs_or_is_refused(graphs, tmp_path, changes):
    nodes = [
        helper.make_node("Conv", ["x", "k"], ["c"], strides=[2], pads=[1, 1], group=1),
        helper.make_node("Flatten", ["c"], ["f"]),
        helper.make_node("Gemm", ["f", "w"], ["y"], transB=1),
    ]
    model = graphs.model(nodes, ["n", 1, 3], k=np.ones((1, 1, 2), "f"), w=np.ones((1, 2), "f"))
    content = bytearray(model.SerializeToString())
    for place, byte in changes:
        content[place % len(content)] = byte
    (tmp_path / "net.onnx").write_bytes(content)
    try:
        chip = cs.deploy(tmp_path / "net.onnx", calibration=np.ones((3, 1, 3)))
        assert np.shape(chip(np.ones((3, 1, 3)))) == np.shape(chip.in_floats(np.ones((3, 1, 3))))
    except cs.CircuitsynError as error:
        assert str(error)


def test_names_stay_text(cli, net):
    model = net[0]
    model.graph.node[0].name = "=<script>$x\n.control"
    onnx.save(model, "net.onnx")
    assert cli(*RUN, "--no-spice", "--out", "out").status == 0
    assert (
        "<script>" not in Path("out/report.html").read_text()
        and "'=<script>" in Path("out/layers.csv").read_text()
    )
    assert "script" not in Path("out/tile.cir").read_text()


def test_a_missing_extra_names_its_install_command(tmp_path):
    program = (
        "import sys; sys.modules['onnxruntime'] = None\n"
        "from circuitsyn import *\n"
        "try: deploy('net.onnx')\n"
        "except InputError as error: print(error)\n"
        "from circuitsyn.cli.main import main; main(['deploy', 'net.onnx', '--data', 'data.npz'])"
    )
    for name in ("net.onnx", "data.npz"):
        (tmp_path / name).touch()
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2 and all(
        'pip install "circuitsyn[onnx]"' in x for x in (done.stdout, done.stderr)
    )
