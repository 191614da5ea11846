"""What `inspect` says that a table measured. All numbers are synthetic."""

from pathlib import Path

import numpy as np
import pytest

N, UP = np.arange(40.0), np.linspace(0, 2, 21)
TRIP = np.concatenate([UP, UP[-2::-1]])
RAMP, SCATTER = 1e-5 * (2 - np.exp(-N / 10)), np.random.default_rng(0).lognormal(0, 0.03, 40)
LOOP = np.where(np.arange(41) < 12, 1e-6, 1e-4) * TRIP
TURN_ON = 1e-5 * np.log1p(np.exp((UP - 1) / 0.12) / 100) ** 2 + 1e-13
TABLES = [
    ("iv", {"V": UP, "I": 1e-6 * UP}),
    ("iv", {"V": TRIP, "I": 1e-6 * np.sinh(3 * TRIP)}),
    ("iv", {"Time": UP, "AI": 2e-4 * (UP + 4) ** 2 * np.exp(-70 / (UP + 4)), "AV": UP + 4}),
    ("iv", {"V": UP, "I": 1e-6 * UP, "Resistance (ohm)": 1e6 + 0 * UP}),
    ("iv", {"Vg": UP, "Ig": 1e-12 * np.exp(5 * UP)}),
    ("iv", {"pulse voltage": UP, "current": 1e-6 * np.sinh(UP)}),
    ("iv", {"V": UP / 2, "I": 0.05 * np.log1p(np.exp((UP / 2 - 0.7) / 0.04))}),
    ("iv-loop", {"V": TRIP, "I": LOOP}),
    (
        "iv-loop",
        {"V": np.append(TRIP, -TRIP), "I": np.concatenate([TURN_ON, 3e-4 * TRIP[21:], -1e-7 * TRIP])},
    ),
    ("iv-loop", {"a": TRIP, "b": LOOP}),
    ("transfer", {"Vg": UP, "Id": TURN_ON}),
    ("transfer", {"voltage": UP, "current": TURN_ON}),
    ("transfer", {"voltage": -UP, "current": -TURN_ON}),
    ("pulse-ramp", {"Pulse #": N, "I (A)": RAMP}),
    ("pulse-ramp", {"a": RAMP, "b": RAMP[::-1]}),
    ("pulse-ramp", {"a": N, "b": RAMP}),
    ("pulse-ramp", {"time (s)": np.arange(80.0), "G": np.append(RAMP, RAMP[::-1])}),
    ("pulse-ramp", {"Vwrite": N / 10, "Vread": 0 * N + 0.1, "I": RAMP}),
    ("pulse-ramp", {"V": np.tile([2, 0.1], 40), "I": np.repeat(RAMP, 2) * np.tile([2, 0.1], 40)}),
    ("pulse-ramp", {"pulse": N, "Vth": 1e5 * RAMP}),
    ("pulse-change", {"G0": RAMP, "dG": RAMP / 10}),
    ("decay", {"t (s)": N, "V": 7 - N / 100}),
    ("retention", {"time (s)": 30 * N, "R": 1 / RAMP, "res min": 0 * N + 6e4}),
    ("retention", {"time (s)": np.geomspace(1e-3, 1, 40), "G": RAMP}),
    ("retention", {"time (s)": N, "HRS": 1e6 * SCATTER, "LRS": 1e3 * SCATTER}),
    ("retention", {"time (s)": N, "V": 0 * N + 0.1, "I": 1e-6 * SCATTER}),
    ("endurance", {"cycle": N, "Ron": 1e3 * SCATTER, "Roff": 1e6 * SCATTER}),
    ("endurance", {"index": N, "R": np.tile([1e3, 1e6], 20) * SCATTER}),
    ("unknown", {"time (s)": N / 10, "G": RAMP}),
    ("unknown", {"a": UP, "b": 1e-6 * UP**2}),
    ("unknown", {"wavelength (nm)": 400 + N, "counts": 1e4 * SCATTER}),
    ("unknown", {"G": 1e-5 * SCATTER}),
]


@pytest.mark.parametrize(("name", "table"), TABLES, ids=[f"{name}: {','.join(t)}" for name, t in TABLES])
def test_measurement(cli, name, table):
    np.savetxt(
        "run.csv", np.transpose(list(table.values())), delimiter=",", header=",".join(table), comments=""
    )
    assert [table["measurement"] for table in cli("inspect", "run.csv", "--json").json["tables"]] == [name]
    assert f"measurement: {name}" in cli("inspect", "run.csv").out


@pytest.mark.parametrize(
    ("file", "name"),
    [
        ("al2o3-tunnelling/breakdown.csv", "iv"),
        ("ihp-nmos/idvg_300K.mdm", "transfer"),
        ("sky130-nfet/idvg.mdm", "transfer"),
        ("keithley-4200/idvd.xls", "iv"),
        ("labview/short.lvm", "unknown"),
        ("pulse-ramps/set.csv", "pulse-ramp"),
        ("pulse-response/gong_et_al.csv", "pulse-ramp"),
        ("yflash-pulses/data_device2device_prog_erase.txt", "pulse-ramp"),
    ],
)
def test_real_files(cli, data, file, name):
    assert {
        t["measurement"] for t in cli("inspect", data / "measurements" / file, "--json").json["tables"]
    } == {name}


def test_a_real_retention_file_once_its_columns_are_named(cli, data):
    file = data / "measurements/retention/techB_bake.tsv.gz"
    assert cli("inspect", file, "--json").json["tables"][0]["measurement"] == "unknown"
    (table,) = cli("inspect", file, "--names", "cell,time (s),R,G,T (degC)", "--json").json["tables"]
    assert (table["measurement"], table["rows"]) == ("retention", 163840)


def test_a_state_column_of_text_is_refused_at_its_first_cell(cli):
    rows = "".join(f"{n},{1e5 + n},{n}x?\n" for n in range(1, 9))
    Path("run.csv").write_text(f"cycle,HRS (ohm),LRS (ohm)\n{rows}")
    outcome = cli("fit", "run.csv")
    assert outcome.status == 2 and "line 2" in outcome.err and "LRS" in outcome.err


def test_one_state_of_an_endurance_table_is_not_taken_for_both(cli):
    rows = "".join(f"{n},{ohms},\n" for n, ohms in enumerate([1e5, 1.1e5, 0.9e5, 1.2e5, 1e5, 1.3e5], 1))
    Path("run.csv").write_text(f"cycle,HRS (ohm),LRS (ohm)\n{rows}")
    outcome = cli("fit", "run.csv")
    assert outcome.status == 2 and '"HRS" is the only state' in outcome.err


def test_a_sweep_with_an_unreadable_voltage_is_not_taken_for_pulses(cli):
    cells = [f"{v:.1f}" if n != 3 else "(0.3)" for n, v in enumerate(UP)]
    Path("run.csv").write_text("V,I\n" + "".join(f"{c},{v}e-6\n" for c, v in zip(cells, UP, strict=True)))
    outcome = cli("fit", "run.csv")
    assert outcome.status == 2 and 'line 5, column "V"' in outcome.err
