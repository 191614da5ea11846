import csv

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.validation import compare

WANG = cs.YFlash.preset("wang-2022")


def problem(device, shape=(5, 6), **options):
    low, high = device.weight_range()
    rng = np.random.default_rng(0)
    if low > 0:
        start, target = np.exp(rng.uniform(np.log(1.1 * low), np.log(0.9 * high), (2, *shape)))
    else:
        start, target = 0.3 * rng.uniform(low, high, (2, *shape))
    return cs.Crossbar(device, start, **({"wire_resistance": 2} | options)), target


@pytest.mark.parametrize(
    ("device", "spread"),
    [
        (cs.YFlash(), {"va": 0.03}),
        (WANG, {"va": 0.03, "beta": 0.08}),
        (cs.ThermalReRAM(), {"a_set": 0.3}),
        (cs.FNSynapse(), {"k1": 0.3}),
    ],
)
def test_every_cell_reaches_one_percent_despite_spread(device, spread):
    array, target = problem(device, spread=spread, cycle_spread=0.2)
    tuning = cs.tune(array, target)
    replayed = array.run(tuning.schedule).array.conductance
    unit = target if target.min() > 0 else np.abs(target).max()
    assert np.abs((replayed - target) / unit).max() <= 0.01
    assert tuning.unconverged == ()


@pytest.mark.parametrize("device", [cs.YFlash(), cs.ThermalReRAM()])
def test_stuck_cells_are_named_and_the_rest_converge(device):
    array, target = problem(device, stuck_low=0.1, stuck_high=0.1)
    assert array.stuck.any()
    assert [list(cell) for cell in cs.tune(array, target).unconverged] == np.argwhere(array.stuck).tolist()


def test_overshoot_from_wild_pulses_is_made_good():
    array, target = problem(WANG, cycle_spread=0.5)
    tuning = cs.tune(array, target)
    kinds = [step.operation for step in tuning.schedule if step.columns == 0]
    assert "erase" in kinds[kinds.index("program") :]
    assert tuning.unconverged == ()


def test_verifying_through_the_wires_makes_up_for_them():
    array, target = problem(cs.ThermalReRAM(), wire_resistance=20)
    target = np.minimum(target, 6e-5)
    errors = [
        np.abs(cs.tune(array, target, verify=mode).array.read(0.1 * np.eye(5)) / (0.1 * target) - 1).max()
        for mode in ("array", "cell")
    ]
    assert errors[0] <= 0.01 < errors[1]


def test_noise_over_the_tolerance_is_reported_not_hidden():
    array, target = problem(cs.ThermalReRAM(), read_noise=1e-7)
    tuning = cs.tune(array, target, max_rounds=20)
    missed = np.argwhere(np.abs(tuning.array.conductance / target - 1) > 0.01).tolist()
    assert missed and [list(cell) for cell in tuning.unconverged] == missed


@pytest.mark.parametrize("device", [WANG, cs.ThermalReRAM(), cs.FNSynapse()])
def test_the_pulses_come_as_a_table_and_do_the_same_in_ngspice(tmp_path, device):
    array, target = problem(device, (1, 2), differential=True)
    tuning = cs.tune(array, target)
    with tuning.write_csv(tmp_path / "pulses.csv").open() as stream:
        lines = list(csv.DictReader(stream))
    assert len(lines) == len(tuning.schedule)
    pulses = [
        (line["operation"], int(line["column"]), float(line["width (s)"])) for line in lines if line["scheme"]
    ]
    assert pulses == [(s.operation, s.columns, s.width) for s in tuning.schedule if isinstance(s, cs.Pulse)]
    assert tuning.write_netlist(tmp_path / "pulses.cir").read_text() == array.netlist(
        tuning.schedule, "write-verify"
    )
    assert [case for case in compare("tuning", array, tuning.schedule).cases if not case.passed] == []


def test_a_resistor_cannot_be_tuned():
    with pytest.raises(cs.InputError, match="cannot be tuned"):
        cs.tune(cs.Crossbar(cs.Resistor(), [[1e-5]]), 2e-5)


def test_verify_reads_go_through_the_adc_unless_they_are_exact():
    adc = cs.Converter(4, 0.0, 15e-6)  # one code is 10 µS at the read voltage
    array, target = problem(cs.ThermalReRAM(), (3, 3), adc=adc)
    coarse, exact = (cs.tune(array, target, verify=mode) for mode in ("cell", "exact"))
    assert coarse.unconverged and not exact.unconverged
    np.testing.assert_array_equal(adc(0.1 * coarse.array.conductance), adc(0.1 * target))
    assert coarse.rounds < 50
