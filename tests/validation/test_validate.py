import pytest

import circuitsyn as cs
from circuitsyn.validation import compare, comparison
from circuitsyn.validation.closed_forms import closed_form_jobs
from circuitsyn.validation.suite import sample_array, write_train
from circuitsyn.validation.tile import compare_tile, trained_tile


def test_every_built_in_case_passes(cli, tmp_path):
    outcome = cli("validate", "--json")
    cases = outcome.json["cases"]
    assert [case for case in cases if not 0 <= case["error"] <= case["tolerance"]] == []
    assert outcome.status == 0 and all(case["passed"] for case in cases)
    assert {case["device"] for case in cases} == {
        "fn-junction",
        "fn-synapse",
        "yflash",
        "thermal-reram",
        "resistor",
        "memristor",
        "nonlinear-memristor",
        "vteam",
        "filament",
    }
    assert len([case for case in cases if "tile" in case["name"]]) == 7
    assert len(list((tmp_path / "out" / "validate").glob("*.png"))) >= 30


@pytest.mark.parametrize(
    ("device", "wrong", "fails"),
    [
        (cs.FNSynapse(), {"k1": 1.6e13 * 1.03}, "weight change"),
        (cs.YFlash(), {"p0": cs.YFlash().p0 * 1.03}, "charge change"),
        (cs.YFlash(), {"n_read": cs.YFlash().n_read * 1.001}, "read"),
        (cs.ThermalReRAM(), {"thermal_resistance": 2.06e7}, "rise change"),
        (cs.ThermalReRAM(), {"a_set": 0.15}, "conductance change"),
        (cs.FNSynapse(), {"cc": 1.03e-12}, "energy"),
    ],
)
def test_a_model_with_one_wrong_parameter_fails(device, wrong, fails):
    array = sample_array(device, (1, 1))
    model = cs.Crossbar(device.replace(**wrong), state=array.state)
    cases = compare("cell", array, write_train(array, 3), model).cases
    assert f"cell: {fails}" in [case.name for case in cases if not case.passed]


def test_a_miss_exits_1(cli, root, monkeypatch):
    design = root / "netlists" / "fn-synapse.toml"
    assert cli("validate", design).status == 0
    monkeypatch.setattr(comparison, "CHANGE_TOLERANCE", 1e-9)
    outcome = cli("validate", design)
    assert outcome.status == 1 and "MISS" in outcome.out


def test_a_tile_that_forgets_its_wires_misses_ngspice():
    synapses = trained_tile(cs.ThermalReRAM())
    assert compare_tile(synapses).cases[0].passed
    synapses._wires = None
    assert not compare_tile(synapses).cases[0].passed


@pytest.mark.parametrize(
    "device", [cs.FNSynapse(pulse_voltage=1.0), cs.FNJunction(a=0.5, k2=180.0, read_voltage=12.5)]
)
def test_closed_forms_hold_for_cells_unlike_the_presets(device):
    cases = [case for job in closed_form_jobs(device) for case in job().cases]
    assert cases and all(case.passed for case in cases)
