"""What exporters write goes onto tiles, and computes what ONNX Runtime computes in floats."""

from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given
from hypothesis import strategies as st
from onnx import helper, numpy_helper
from pytest import approx

import circuitsyn as cs

node = helper.make_node
SMALL = {"tile_rows": 7, "tile_columns": 4}
FINE = SMALL | {"dac_bits": 20, "adc_bits": 20}  # so that every tile has nodes of its own


def conv(x, w, **attributes):
    return [node("Conv", ["x", "w", "b"], ["y"], **attributes)], ["n", *x], {"w": w, "b": w[:1]}


def gemm(inputs, shape, w, **attributes):
    return [node("Gemm", inputs, ["y"], **attributes)], shape, {"w": w, "c": (1,)}


def matmul(inputs, shape, w):
    return [node("MatMul", inputs, ["y"])], shape, {"w": w}


LAYERS = {
    "2-D": conv((3, 9, 8), (5, 3, 3, 2)),
    "strided, padded unevenly": conv((3, 9, 8), (4, 3, 3, 3), strides=[2, 3], pads=[2, 0, 1, 1]),
    "dilated groups": conv((6, 9, 8), (9, 2, 3, 3), dilations=[2, 1], group=3, pads=[1, 1, 1, 1]),
    "depthwise": conv((5, 7, 7), (5, 1, 3, 3), group=5),
    "same upper": conv((2, 8, 7), (3, 2, 3, 4), auto_pad="SAME_UPPER", strides=[2, 2]),
    "same lower": conv((2, 8, 7), (3, 2, 3, 4), auto_pad="SAME_LOWER", strides=[2, 2]),
    "1-D": conv((4, 20), (6, 2, 5), strides=[2], dilations=[2], pads=[3, 1], group=2),
    "3-D": conv((2, 4, 5, 4), (3, 2, 2, 3, 2)),
    "gemm": gemm(["x", "w", "c"], ["n", 10], (6, 10), transB=1, alpha=0.5, beta=2.0),
    "gemm of columns": gemm(["x", "w", "c"], [10, 6], (10, 4), transA=1),
    "gemm from the left": gemm(["w", "x", "c"], [6, 10], (10, 4), transA=1, transB=1),
    "matmul of sequences": matmul(["x", "w"], ["n", 3, 10], (10, 5)),
    "matmul with a batch of one": matmul(["x", "w"], ["n", 3, 10], (1, 10, 5)),
    "matmul by a vector": matmul(["x", "w"], ["n", 10], (10,)),
    "matmul from the left": matmul(["w", "x"], ["n", 10, 3], (5, 10)),
    "matmul of a lone vector": matmul(["w", "x"], [10], (5, 10)),
}


def built(graphs, name, opset=13):
    nodes, shape, constants = LAYERS[name]
    return graphs.model(nodes, shape, opset, **constants), graphs.random(
        *(6 if n == "n" else n for n in shape)
    )


@pytest.mark.parametrize("opset", [7, 10, 18])
@pytest.mark.parametrize("name", LAYERS)
def test_layers_on_resistors_equal_floats(graphs, name, opset):
    model, x = built(graphs, name, opset)
    for settings in ({}, FINE | {"scaling": "output"}):
        chip = cs.deploy(model, cs.Resistor(), calibration=x, **settings)
        assert len(chip.layers) == 1 and graphs.error(chip(x), graphs.floats(model, x)) < 1e-4


@pytest.mark.parametrize(
    "settings",
    [
        {"dac_bits": 4, "adc_bits": 4, "wire_resistance": 300.0},
        {
            "dac_bits": 3,
            "adc_bits": 5,
            "bit_serial": True,
            "weight_slices": 2,
            "cell_bits": 2,
            "scaling": "output",
        },
    ],
    ids=["parallel", "sliced and serial"],
)
@pytest.mark.parametrize("name", LAYERS)
def test_the_graph_gives_what_its_transfer_gives_for_the_sampled_windows(graphs, name, settings):
    model, x = built(graphs, name)
    bias = {t.name: t for t in model.graph.initializer}
    for key in bias.keys() & {"b", "c"}:
        bias[key].CopyFrom(numpy_helper.from_array(0 * numpy_helper.to_array(bias[key]), key))
    chip = cs.deploy(model, cs.YFlash(), calibration=x, **SMALL, **settings)
    (site,), (layer,) = chip.sites, chip.layers
    windows, places = site.windows(x)
    vectors = windows.reshape(-1, *layer.weights.shape[:2]).swapaxes(0, 1)
    read = layer.transfer.read(vectors, np.random.default_rng()).swapaxes(0, 1).reshape(*places, -1)
    expected = np.moveaxis(read, -1, 1 if site.is_convolution else site.axis)
    assert (
        np.isclose(chip(x).ravel(), expected.ravel(), 1e-4, 1e-5).mean() > 0.99
    )  # a tie may round either way


@given(st.data())
def test_any_convolution(data):
    rank, groups = data.draw(st.integers(1, 2)), data.draw(st.integers(1, 3))
    kernel, strides, dilations, *pads = (
        data.draw(st.lists(st.integers(low, 3), min_size=rank, max_size=rank)) for low in (1, 1, 1, 0, 0)
    )
    channels, outputs, rows = (data.draw(st.integers(1, most)) for most in (4, 3, 12))
    x = np.random.default_rng(0).standard_normal((3, groups * channels, *[8] * rank), np.float32)
    w = np.random.default_rng(1).standard_normal((groups * outputs, channels, *kernel), np.float32)
    layer = node(
        "Conv", ["x", "w"], ["y"], strides=strides, dilations=dilations, pads=pads[0] + pads[1], group=groups
    )
    ends = [[helper.make_tensor_value_info(name, 1, None)] for name in "xy"]
    graph = helper.make_graph([layer], "any", *ends, [numpy_helper.from_array(w, "w")])
    model = helper.make_model(graph, opset_imports=[helper.make_opsetid("", 13)], ir_version=8)
    exact = onnxruntime.InferenceSession(model.SerializeToString()).run(None, {"x": x})[0]
    assert cs.deploy(model, calibration=x, **FINE | {"tile_rows": rows})(x) == approx(exact, abs=1e-3)


@pytest.mark.parametrize(("dtype", "allowed"), [(np.float64, 1e-6), (np.float16, 2e-3)])
def test_other_precisions(graphs, dtype, allowed):
    model = graphs.model(
        [node("Gemm", ["x", "w", "c"], ["y"], beta=2.0)], ["n", 9], dtype=dtype, w=(9, 4), c=(4,)
    )
    x = graphs.random(5, 9).astype(dtype)
    found = cs.deploy(model, calibration=x)(x)
    assert found.dtype == dtype and graphs.error(found, graphs.floats(model, x)) < allowed


def test_channels_last_with_weights_behind_other_nodes(graphs):
    nodes = [
        node("Conv", ["first", "kernel"], ["c"], auto_pad="SAME_UPPER"),
        node("Transpose", ["x"], ["first"], perm=[0, 3, 1, 2]),
        node("Constant", [], ["stored"], value=numpy_helper.from_array(graphs.random(3, 3, 2, 4))),
        node("Transpose", ["stored"], ["kernel"], perm=[3, 2, 0, 1]),
        node("Transpose", ["c"], ["last"], perm=[0, 2, 3, 1]),
        node("DequantizeLinear", ["codes", "step"], ["w"]),
        node("MatMul", ["last", "w"], ["y"]),
    ]
    model = graphs.model(
        nodes, ["n", 5, 5, 2], codes=np.arange(-6, 6, dtype=np.int8).reshape(4, 3), step=np.float32(0.1)
    )
    x = graphs.random(4, 5, 5, 2)
    chip = cs.deploy(model, calibration=x, **FINE)
    assert [layer.weights.shape for layer in chip.layers] == [(1, 18, 4), (1, 4, 3)]
    assert graphs.error(chip(x), graphs.floats(model, x)) < 1e-4


@pytest.mark.parametrize(("declared", "baked"), [(1, 1), (4, 4), ("n", 1)])
def test_a_fixed_batch_takes_any_number_of_inputs(graphs, declared, baked):
    nodes = [node("Reshape", ["x", "flat"], ["v"]), node("MatMul", ["v", "w"], ["y"])]
    w, x = graphs.random(6, 3), graphs.random(11, 2, 3)
    chip = cs.deploy(
        graphs.model(nodes, [declared, 2, 3], flat=np.array([baked, -1]), w=w), calibration=x[:3]
    )
    assert chip(x) == approx(x.reshape(11, 6) @ w, abs=1e-5) and chip(x[:1]).shape == (1, 3)


def test_a_first_axis_that_is_no_batch_is_never_cut(graphs):
    nodes = [node("MatMul", ["x", "w"], ["h"]), node("Softmax", ["h"], ["y"], axis=0)]
    model, x = graphs.model(nodes, ["n", 4], w=(4, 3)), graphs.random(3000, 4)
    assert graphs.error(cs.deploy(model, calibration=x[:9])(x), graphs.floats(model, x)) < 1e-5


@pytest.mark.parametrize("opset", [6, onnx.defs.onnx_opset_version()])
def test_opsets_that_onnx_runtime_does_not_take(graphs, opset):
    w, x = graphs.random(3, 2, 1, 1), graphs.random(2, 2, 4, 4)
    model = graphs.model(
        [node("Conv", ["x", "w"], ["c"]), node("Relu", ["c"], ["y"])], [2, 2, 4, 4], opset, w=w
    )
    model.ir_version = 3 if opset == 6 else onnx.IR_VERSION
    model.graph.input.append(helper.make_tensor_value_info("w", 1, w.shape))
    expected = np.maximum(np.einsum("nchw,oc->nohw", x, w[..., 0, 0]), 0)
    assert cs.deploy(model, calibration=x, **FINE)(x) == approx(expected, abs=1e-4)


def test_weights_in_a_file_beside_the_model(graphs, tmp_path):
    w, x = graphs.random(30, 20), graphs.random(4, 30)
    onnx.save(graphs.dense(w), tmp_path / "net.onnx", save_as_external_data=True, location="net.data")
    assert cs.deploy(tmp_path / "net.onnx")(x) == approx(x @ w, abs=1e-4)
    (tmp_path / "net.data").unlink()
    with pytest.raises(cs.InputError, match=r"net.onnx: cannot read the file of tensor"):
        cs.deploy(tmp_path / "net.onnx")


def test_several_inputs_and_outputs_and_what_stays_digital(graphs):
    nodes = [
        node("MatMul", ["x", "w"], ["h"], "tiled"),
        node("MatMul", ["h", "other"], ["y"], "attention"),
        node("Relu", ["h"], ["z"]),
    ]
    model = graphs.model(nodes, ["n", 3, 8], outputs=("y", "z"), w=(8, 5))
    model.graph.input.append(helper.make_tensor_value_info("other", 1, ["n", 5, 2]))
    x = {"x": graphs.random(4, 3, 8), "other": graphs.random(4, 5, 2)}
    chip = cs.deploy(model, calibration=x)
    y, z = chip(x)
    assert y.shape == (4, 3, 2) and z == approx(np.maximum(x["x"] @ chip.layers[0].weights[0], 0), abs=1e-5)
    assert [tuple(work) for work in chip.digital] == [("MatMul attention", 1, 3 * 5 * 2), ("Relu", 1, 3 * 5)]
    found = chip.evaluate(x | {"y": y}, spice=False)
    assert found.metrics["digital_share"] == approx(45 / (45 + 3 * 8 * 5))
    assert found.metrics["accuracy"] is None and found.metrics["float_rms_error"] < 1e-5


@pytest.mark.parametrize("name", ["squeezenet", "shufflenet", "inception_v1"])
def test_graphs_that_onnx_ships(graphs, name):
    """Their weights are all equal, which would hide any mix-up, so they get random ones."""
    model = onnx.load(Path(onnx.__file__).parent / f"backend/test/data/light/light_{name}.onnx")
    shapes = {tensor.name: numpy_helper.to_array(tensor) for tensor in model.graph.initializer}
    for maker in [n for n in model.graph.node if n.op_type == "ConstantOfShape"]:
        shape = shapes[maker.input[0]]
        values = (
            graphs.random(*shape) * np.sqrt(2 * shape[0] / shape.prod()) if len(shape) > 1 else np.ones(shape)
        )
        maker.CopyFrom(node("Constant", [], maker.output, value=numpy_helper.from_array(np.float32(values))))
    assert model.graph.node[-1].op_type == "Softmax"
    model.graph.node[-1].op_type = "Identity"
    del model.graph.node[-1].attribute[:]
    options, x = onnxruntime.SessionOptions(), graphs.random(1, 3, 224, 224)
    options.log_severity_level = 3
    session = onnxruntime.InferenceSession(model.SerializeToString(), options)
    (exact,) = session.run(None, {session.get_inputs()[0].name: x})
    chip = cs.deploy(model, cs.Resistor(), calibration=x)
    assert len(chip.layers) == sum(n.op_type in ("Conv", "Gemm") for n in model.graph.node)
    assert np.abs(chip(x) - exact).max() < 1e-4 * np.abs(exact).max()
