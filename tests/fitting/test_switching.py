"""`fit iv-loop` on synthetic loops and endurance tables."""

import numpy as np
import pytest

import circuitsyn as cs

OUT = np.round(np.arange(0, 1.21, 0.1), 1)
TRIP = np.concatenate([OUT, OUT[-2::-1]])
GOING = np.arange(len(TRIP)) < len(OUT)
SET = np.minimum(np.where(GOING & (TRIP < 0.85), 3e-6, 4e-4) * TRIP, 3e-4)
RESET = np.where(GOING & (TRIP < 0.75), 4e-4, 3e-6) * TRIP
TRUTH = {"v_set": 0.9, "v_reset": -0.8, "g_low": 3e-6, "g_high": 4e-4}
VOLTS, AMPS = np.concatenate([TRIP, -TRIP[1:]]), np.concatenate([SET, -RESET[1:]])


def values(result):
    return {name: result.parameters[name].value for name in TRUTH if name in result.parameters}


@pytest.mark.parametrize("base", ["memristor", "vteam"])
def test_a_bipolar_loop_and_a_card_that_switches_alike_in_ngspice(base, ngspice_gap):
    result = cs.fit({"V": VOLTS, "I": AMPS}, base=base)
    assert result.kind == "iv-loop" and values(result) == pytest.approx(TRUTH)
    assert result.metrics["replay_error"] < 0.01 and ngspice_gap(result) < 0.05
    cell = cs.Crossbar(result.card.to_device(), [[3e-6]])
    steps = [cs.Pulse("set", amplitude=0.8), cs.Pulse("set", amplitude=0.9), cs.Pulse("reset")]
    assert cell.run(steps).conductance.ravel() == pytest.approx([3e-6, 3e-6, 4e-4, 3e-6], rel=0.02)


@pytest.mark.parametrize(
    ("volts", "amps", "changed"),
    [
        (VOLTS, np.abs(AMPS), {}),
        (-VOLTS, -AMPS, {"v_set": -0.9, "v_reset": 0.8}),
        (np.abs(VOLTS), np.abs(AMPS), {"v_reset": 0.8}),
        (np.roll(VOLTS[1:], 24), np.roll(AMPS[1:], 24), {}),
        (np.append(VOLTS[36:], VOLTS[1:37]), np.append(AMPS[36:], AMPS[1:37]), {}),
        (TRIP, SET, {"v_reset": None}),
        (-TRIP, -RESET, {"v_set": None}),
        (np.append(OUT, -OUT), np.append(SET[:13], -RESET[:13]), {}),
    ],
    ids=["sizes", "turned", "unipolar", "reset-first", "end-to-end", "set-only", "reset-only", "no-way-back"],
)
def test_layouts_of_a_loop(volts, amps, changed):
    wanted = {name: value for name, value in (TRUTH | changed).items() if value}
    result = cs.fit({"V": volts, "I": amps})
    assert values(result) == pytest.approx(wanted)
    assert result.metrics["replay_error"] < 0.01


def test_each_cycle_is_reported(make, rng, cli, tmp_path):
    table = make.memristor_loops(rng, spread=0.1, cycles=60)
    np.savetxt("loops.csv", np.transpose([table["voltage (V)"], table["current (A)"]]), header="V I")
    found = cli("fit", "loops.csv", "--json").json
    truth = {"v_set": 1.1, "v_reset": -0.7, "g_low": 4e-6, "g_high": 2e-4}
    assert {name: found["parameters"][name]["value"] for name in truth} == pytest.approx(truth, rel=0.06)
    assert found["parameters"]["v_set_sigma"]["value"] == pytest.approx(0.11, rel=0.25)
    assert found["parameters"]["g_high_sigma"]["value"] == pytest.approx(0.1, rel=0.25)
    assert "misses" not in found["warnings"][0]
    cycles = np.genfromtxt(found["outputs"]["cycles"], delimiter=",", names=True)
    assert len(cycles) == 60 and cycles["v_set"] == pytest.approx(found["cycles"]["v_set"])
    assert "set_threshold" in cs.Card.load(found["outputs"]["card"]).population.sigma


def test_sets_and_resets_in_two_files_with_a_sweep_that_fails():
    sets = {"V": np.tile(TRIP, 4), "I": np.concatenate([SET, SET, 3e-6 * TRIP, SET])}
    result = cs.fit([sets, {"V": -np.tile(TRIP, 3), "I": -np.tile(RESET, 3)}])
    assert values(result) == pytest.approx(TRUTH) and result.metrics["cycles"] == 3
    assert "1 sweep in which the cell did not switch" in " ".join(result.warnings)


def test_a_cell_that_is_not_ohmic_gets_a_card_that_is_not(ngspice_gap):
    low = 1e-9 * np.sinh(TRIP / 0.15)
    amps = np.append(
        np.where(GOING & (TRIP < 0.85), low, 4e-5 * TRIP), -np.where(GOING & (TRIP < 0.75), 4e-5 * TRIP, low)
    )
    table = {"V": np.append(TRIP, -TRIP), "I": amps}
    result = cs.fit(table)
    assert result.card.device == "nonlinear-memristor" and result.metrics["replay_error"] < 0.01
    assert result.card.to_device().low_reverse == pytest.approx(0.15, rel=0.03) and ngspice_gap(result) < 0.05
    with pytest.raises(cs.InputError, match=r"declined.*v_set = 0.9.*--base nonlinear-memristor"):
        cs.fit(table, base="memristor")


def test_a_filament_resets_gradually_as_measured(make, rng):
    result = cs.fit(make.memristor_loops(rng, cycles=1), base="filament")
    assert result.card.device == "filament" and result.metrics["replay_error"] < 0.1


def test_a_curve_without_a_loop_is_declined():
    with pytest.raises(cs.InputError, match="iv-loop does not fit an I–V sweep"):
        cs.fit("iv-loop", {"V": VOLTS, "I": 1e-6 * np.sinh(3 * VOLTS)})


@pytest.fixture
def states(rng):
    return 2e5 * rng.lognormal(0, 0.3, 201), 4e3 * rng.lognormal(0, 0.1, 201)


@pytest.mark.parametrize("layout", ["named", "plain", "in turn", "currents"])
def test_endurance_tables(states, layout):
    (high, low), cycle = states, np.arange(1, 202)
    table, options = {
        "named": ({"Cycle": cycle, "LRS (kOhm)": low / 1e3, "HRS (kOhm)": high / 1e3}, {}),
        "plain": ({"cycles": cycle, "R1 (Ohm)": high, "R2 (Ohm)": low}, {}),
        "in turn": ({"cycle": cycle.repeat(2), "R (Ohm)": np.column_stack([low, high]).ravel()}, {}),
        "currents": ({"I_on (A)": 0.2 / low, "I_off (A)": 0.2 / high}, {"read_voltage": 0.2}),
    }[layout]
    result = cs.fit(table, **options)
    assert result.measurement == "endurance"
    assert values(result) == pytest.approx({"g_low": 1 / np.median(high), "g_high": 1 / np.median(low)})
    assert result.parameters["g_low_sigma"].value == pytest.approx(0.3, rel=0.15)
    assert result.cycles["g_high"] == pytest.approx(1 / low)
    assert "misses" not in result.warnings[0]


def test_a_cell_that_fails_and_its_switching_voltages(states, rng):
    high, low = states
    volts = {"Vset (V)": rng.normal(1.2, 0.1, 201), "Vreset (V)": rng.normal(-0.9, 0.05, 201)}
    result = cs.fit(
        {"cycle": np.arange(201), "HRS": np.append(high[:120], 1.1 * low[120:]), "LRS": low} | volts
    )
    assert result.metrics["cycles_to_failure"] == 120
    assert values(result) == pytest.approx(
        {"v_set": 1.2, "v_reset": -0.9, "g_low": 5e-6, "g_high": 2.5e-4}, rel=0.06
    )
