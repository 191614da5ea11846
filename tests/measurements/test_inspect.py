"""`circuitsyn inspect` and the readers, against the known answers of real files."""

import numpy as np
import pytest

from circuitsyn.measurements import find_curves, read_tables


@pytest.mark.parametrize(
    ("name", "tables", "rows", "columns"),
    [
        ("al2o3-tunnelling/breakdown.csv", 1, 101, 2),
        ("ihp-nmos/idvg_300K.mdm", 15, 83, 5),
        ("sky130-nfet/idvg.mdm", 6, 37, 4),
        ("keithley-4200/idvd.xls", 1, 51, 28),
        ("labview/short.lvm", 1, 10, 3),
        ("pulse-ramps/set.csv", 1, 192, 39),
        ("pulse-ramps/reset.csv", 1, 153, 40),
    ],
)
def test_shapes_of_real_files(cli, data, name, tables, rows, columns):
    found = cli("inspect", data / "measurements" / name, "--json").json["tables"]
    assert [(table["rows"], len(table["columns"])) for table in found] == [(rows, columns)] * tables


def test_tunnelling_slope(data):
    [curve] = find_curves(read_tables(data / "measurements/al2o3-tunnelling/breakdown.csv"), "fn-iv")
    inside = (curve["voltage"] > 2.79) & (curve["voltage"] < 9.01)
    volts, amperes = curve["voltage"][inside], curve["current"][inside]
    assert (curve.columns, curve.constants["compliance"]) == ({"voltage": "V3", "current": "I3"}, 0.1)
    assert -np.polyfit(1 / volts, np.log(amperes / volts**2), 1)[0] == pytest.approx(48.86, abs=0.01)


def test_labview_decimal_commas(data):
    [table] = read_tables(data / "measurements/labview/short.lvm")
    assert (table[2][0], table[3][0]) == (0.914018, 1.204792)


def test_keithley_steps(data):
    curves = find_curves(read_tables(data / "measurements/keithley-4200/idvd.xls"), "yflash-iv")
    assert [curve.constants["GateV"] for curve in curves] == list(range(7))
    assert curves[0].columns == {"voltage": "DrainV", "current": "DrainI"}


def test_ninety_six_devices(data):
    tables = read_tables(data / "measurements/yflash-pulses/data_device2device_prog_erase.txt")
    curves = find_curves(tables, "yflash-pulses", where={"operation": "erase"})
    assert len({curve.constants["device"] for curve in curves}) == len(curves) == 96
    assert {curve.constants["pulse_width"] for curve in curves} == {1e-4}


def test_eight_hundred_traces_fit_on_a_screen(cli, data):
    text = cli("inspect", data / "measurements/yflash-pulses/data_cycle2cycle.txt").out
    assert "800 tables" in text
    assert "cycle takes 400 values" in text
    assert len(text.splitlines()) < 30


def test_roles_and_selection(cli, tmp_path, samples):
    (tmp_path / "run").write_bytes(samples["mdm"])
    found = cli("inspect", "run", "--where", "vd=1.2", "--json").json
    assert [table["ranges"][2] for table in found["tables"]] == [[4.5e-12, 6.5e-6]]
    assert found["fits"]["yflash-iv"] == {"curves": 1, "roles": {"voltage": ["vg"], "current": ["id"]}}


def test_a_bad_cell_fails_after_the_tables_are_shown(cli, tmp_path):
    (tmp_path / "run.csv").write_text("Vg,Id,[bold]note\n1,2,a\n2,8.7 pV,b\n")
    text, as_json = cli("inspect", "run.csv"), cli("inspect", "run.csv", "--json")
    assert (text.status, as_json.status) == (2, 2)
    assert "[bold]note" in text.out
    assert 'run.csv, line 3, column "Id"' in as_json.json["error"] in text.err


def test_a_missing_file(cli):
    outcome = cli("inspect", "absent.csv")
    assert (outcome.status, "absent.csv" in outcome.err) == (2, True)
