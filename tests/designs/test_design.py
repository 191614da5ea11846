import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import circuitsyn as cs

DESIGN = """version = 1
[device]
name = "thermal-reram"
[array]
conductance = [[1e-5, 2e-5], [3e-5, 4e-5]]
wire_resistance = 1.0
[[schedule]]
step = "read"
voltages = [0.1, 0.2]
"""
G = np.array([[1e-5, 2e-5], [3e-5, 4e-5]])
INLINE = "[[1e-5, 2e-5], [3e-5, 4e-5]]"


def load(folder, text):
    (folder / "design.toml").write_text(text)
    return cs.Design.load(folder / "design.toml")


def test_a_version_1_design_equals_its_python_twin(tmp_path):
    twin = cs.Crossbar(cs.ThermalReRAM(), G, wire_resistance=1.0)
    assert load(tmp_path, DESIGN).run().currents[0] == approx(twin.read([0.1, 0.2]), rel=1e-6, abs=0)


@pytest.mark.parametrize("table", ["1e-5,2e-5\n3e-5,4e-5\n", "a (µS);b (µS)\r\n10,0;20,0\r\n30,0;40,0\r\n"])
def test_a_matrix_comes_from_a_file_beside_the_design(tmp_path, table):
    (tmp_path / "g.csv").write_text(table, encoding="utf-8")
    assert load(tmp_path, DESIGN.replace(INLINE, '"g.csv"')).array.conductance == approx(G, abs=0)


def test_a_hole_in_a_matrix_file_is_named(tmp_path):
    (tmp_path / "g.csv").write_text("1e-5,2e-5\n3e-5,\n")
    with pytest.raises(cs.InputError, match=r"g\.csv, line 2"):
        load(tmp_path, DESIGN.replace(INLINE, '"g.csv"'))


def test_a_card_and_its_overrides_reach_the_array(tmp_path):
    cs.Card.from_preset("thermal-reram").with_values({"a_set": 0.2}, "fitted").save(tmp_path / "card.json")
    text = DESIGN.replace('name = "thermal-reram"', 'card = "card.json"\nparameters = { alpha = 0 }')
    assert load(tmp_path, text).array.device == cs.ThermalReRAM(a_set=0.2, alpha=0.0)


@pytest.mark.parametrize("command", ["netlist", "simulate", "validate"])
@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "wire_resistance",
            "wire_resistence",
            '[array]: unknown key "wire_resistence". Did you mean "wire_resistance"',
        ),
        ("[array]", "[aray]", 'Did you mean "array"'),
        ("name =", "nme =", 'device: unknown key "nme"'),
        ("voltages", "voltage", 'schedule step 1: unknown key "voltage"'),
        ('"read"', '"raed"', 'Did you mean "read"'),
        ("[0.1, 0.2]", "[0.1]", "Give one number, or shape (2,)"),
        ("[array]", "[array]\nrows = 3\ncolumns = 2", "shape (2, 2)"),
        ("= 1.0", "= -1.0", "wire_resistance must be from 0"),
        ("= 1.0", "= true", "must be a number"),
        ("4e-5", "4e-3", "conductance[1, 1] is 0.004 S, outside the cell's range"),
        ("4e-5", "nan", "conductance[1, 1] is nan"),
        ("4e-5", "true", "must hold real numbers"),
        ("0.2]", "nan]", "voltages[1] is nan"),
        ("0.2]", "true]", "must hold real numbers"),
        ("= 1.0", "= 1,0", "line 6"),
        ("version = 1", "version = 2", "Upgrade circuitsyn"),
        ('"thermal-reram"', '"thermal-reram"\npreset = "x"', "unknown thermal-reram preset"),
        ('name = "thermal-reram"', 'card = "none.json"', "none.json: cannot read it"),
        (INLINE, "1e-5", "Add rows and columns"),
        (INLINE, "1e-5\nrows = 100000\ncolumns = 100000", "over the limit"),
    ],
)
def test_a_fault_gets_one_message_and_status_2(cli, tmp_path, command, old, new, message):
    (tmp_path / "bad.toml").write_text(DESIGN.replace(old, new))
    outcome = cli(command, "bad.toml")
    assert (outcome.status, outcome.out, outcome.err.count("\n")) == (2, "", 1)
    assert outcome.err.startswith("error: bad.toml") and message in outcome.err
    assert not (tmp_path / "out").exists()


junk = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.sampled_from(["", "card", "float", "set", "half"]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["rise", "top", "low", "high", "bits", "alpha"]), inner, max_size=3)
    ),
    max_leaves=4,
)
ARRAY_KEYS = [
    "rows",
    "conductance",
    "weights",
    "state",
    "parameters",
    "spread",
    "dac",
    "differential",
    "seed",
    "stuck_low",
    "tolerance",
    "row_resistance",
]
STEP_KEYS = {
    "read": ({}, "voltages small_signal floating_rows width repeat"),
    "pulse": ({"operation": "set"}, "operation rows columns amplitude scheme rest"),
    "heat": ({"f": 0.5, "psi": 1}, "f psi"),
    "drive": ({"lines": {"top": 0.1}, "width": 1e-6}, "lines width"),
    "wait": ({"time": 1}, "time"),
}


@pytest.mark.parametrize(
    ("kind", "key"),
    [(None, key) for key in ARRAY_KEYS]
    + [(kind, key) for kind, (_, keys) in STEP_KEYS.items() for key in keys.split()],
)
@given(value=junk)
def test_any_value_gives_a_design_or_an_input_error(kind, key, value):
    tables = {
        "device": {"name": "thermal-reram"},
        "array": {"conductance": G.tolist()} | ({} if kind else {key: value}),
    }
    tables["schedule"] = [{"step": kind, **STEP_KEYS[kind][0], key: value}] if kind else []
    try:
        design = cs.Design.from_tables(tables)
    except cs.InputError as error:
        assert str(error).startswith(("[array]", "schedule step 1"))
    else:
        assert np.isfinite(design.array.conductance).all()
