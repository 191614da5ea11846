"""Each instrument's format, on synthetic samples."""

import io
import shutil
import subprocess
import zipfile

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circuitsyn.errors import InputError
from circuitsyn.measurements import find_curves, read_tables


@pytest.mark.parametrize(("name", "step", "limit"), [("easyexpert", 1.0, 0.01), ("mdm", 1.2, 0.02)])
def test_a_secondary_sweep_gives_a_table_a_step(read, samples, name, step, limit):
    tables = read(samples[name])
    [curve] = find_curves(tables, "yflash-iv", where={"VD": step})
    assert len(tables) == 2
    assert_array_equal(curve["current"], [4.5e-12, 5.5e-9, 6.5e-6])
    assert curve.constants["compliance"] == limit


def test_easyexpert_records_follow_one_another(read, samples):
    tables = read(samples["easyexpert"] + samples["easyexpert"].replace(b"Start, 0.1", b"Start, 2"))
    assert [table.constants["Vd"] for table in tables] == [0.1, 1, 2, 2.9]


def test_easyexpert_saved_again_as_a_workbook(read, samples, workbook):
    rows = [line.split(", ") for line in samples["easyexpert"].decode().splitlines()]
    assert_array_equal(read(workbook({"Sheet": rows}))[1]["Id"], [4.5e-12, 5.5e-9, 6.5e-6])


def test_mdm_temperature_is_in_kelvin(read, samples):
    assert find_curves(read(samples["mdm"]), "yflash-iv")[0].constants["temperature"] == 358.15


def test_mdm_with_a_block_missing_says_so(read, samples):
    [table] = read(samples["mdm"].rpartition(b"BEGIN_DB")[0])
    assert "1 blocks of the 2" in table.notes[0]


@pytest.mark.parametrize(
    ("name", "cut", "message"),
    [
        ("easyexpert", 25, "5 rows where .* 6"),
        ("easyexpert", 2, "cut short"),
        ("mdm", 12, "cut short"),
        ("lvm", 7, "2 rows where Samples promises 3"),
        ("raw-ascii", 10, "cut short"),
        ("raw-binary", 3, "cut short"),
        ("workbook", 50, "damaged"),
        ("pulse-lines", 5, "line 3.*cut short"),
    ],
)
def test_a_truncated_file_is_refused(read, samples, name, cut, message):
    with pytest.raises(InputError, match=message):
        read(samples[name][:-cut])


def test_lvm_time_comes_from_the_segment_header(read, samples):
    [curve] = find_curves(read(samples["lvm"]), "fn-decay")
    assert_array_equal(curve["time"], [1, 1.5, 2])
    assert_allclose(curve["voltage"], [7.125e-3, 7.1e-3, 7.05e-3])


def test_lvm_segments_with_an_x_column_for_each_channel(read):
    segment = (
        "Channels,2,\nSamples,2,,2,\nY_Unit_Label,Volts,,mV,\nX_Dimension,Time,,Time,\n***End_of_Header***,\n"
        "X_Value,A,X_Value,B,Comment\n0,7.5,0,7400\n1,7.25,2,7300\n\n"
    )
    tables = read(
        "LabVIEW Measurement,\nSeparator,Comma\nX_Columns,Multi\n***End_of_Header***,\n\n" + segment * 2
    )
    curves = find_curves(tables, "fn-decay")
    assert [curve["time"][1] for curve in curves] == [1, 2, 1, 2]
    assert [curve["voltage"][1] for curve in curves] == [7.25, 7.3, 7.25, 7.3]


def test_keithley_buffer_units_say_which_column_is_which(read, samples):
    [table] = read(samples["buffer"])
    [curve] = find_curves([table], "fn-iv")
    assert table.names == ["Reading", "Value", "Relative Time"]
    assert_array_equal([curve["voltage"], curve["current"]], [[1, 2], [1.5e-12, 2.5e-9]])
    assert "line 8: left out 1 row" in curve.notes[0]


def test_keithley_buffer_time_joins_its_fraction(read):
    rows = "7.5,Volt DC,03/04/2026,10:00:59,0.75\n7.4,Volt DC,03/04/2026,10:01:01,0.25\n"
    [curve] = find_curves(read(f"Reading,Unit,Date,Time,Fractional Seconds\n{rows}"), "fn-decay")
    assert_array_equal(curve["time"], [0, 1.5])


def test_digitizer_data_sets_keep_their_names_and_lengths(read, samples):
    tables = read(samples["digitizer"])
    assert [(table.name, table.rows) for table in tables] == [("fresh", 3), ("cycled", 2)]
    [curve] = find_curves(tables, "fn-iv", where={"dataset": "Cycled"})
    assert_array_equal(curve["current"], [4.5e-12, 5.5e-9])


@pytest.mark.parametrize("european", [False, True])
def test_pulse_lines(read, samples, european):
    text = samples["pulse-lines"].decode()
    text = text.replace(",", ";").replace(".", ",") if european else text
    erase = find_curves(read(text), "yflash-pulses")[1]
    assert_array_equal(erase["conductance"], [9.5e-10, 4.5e-8, 1.2e-6])
    assert {"device": "(A,0,0)", "operation": "erase", "pulse_width": 1e-4}.items() <= erase.constants.items()


def test_keithley_runs_take_their_own_settings(read, samples):
    curves = find_curves(read(samples["workbook"]), "yflash-iv", where={"DrainV": 1.125})
    assert [(c.constants["compliance"], c.constants["BulkV"]) for c in curves] == [(0.02, -1), (0.01, -1)]
    assert_allclose(curves[1]["current"], [2e-9, 2e-8, 2e-7])
    assert [table.name for table in read(samples["workbook"], table="run1")] == ["Run1"]


def test_numbers_in_a_sheet_ignore_the_decimal_mark_of_its_text(read, workbook):
    [table] = read(workbook({"S": [["V", "I"], [1.234, "0,5"], [2.468, "1,5"]]}))
    assert_array_equal([table["V"], table["I"]], [[1.234, 2.468], [0.5, 1.5]])


def test_a_zip_bomb_is_refused_before_it_is_unpacked(read, samples, monkeypatch):
    monkeypatch.setattr("circuitsyn.measurements.formats.workbook.MAX_BYTES", 100_000)
    stream = io.BytesIO(samples["workbook"])
    with zipfile.ZipFile(stream, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 200_000)
    with pytest.raises(InputError, match="unpacked bytes"):
        read(stream.getvalue())


@pytest.mark.parametrize("name", ["raw-ascii", "raw-binary"])
def test_raw_files_with_two_plots(read, samples, name):
    curves = find_curves(read(samples[name] * 2), "fn-decay")
    assert [curve["voltage"].tolist() for curve in curves] == [[7.5, 7.25, 7.125]] * 2


@pytest.mark.skipif(not shutil.which("ngspice"), reason="ngspice is not installed")
@pytest.mark.parametrize("filetype", ["ascii", "binary"])
def test_raw_files_that_ngspice_wrote(tmp_path, filetype):
    (tmp_path / "r.cir").write_text(
        f"ohm\nv1 a 0 0\nr1 a 0 1k\n.options filetype={filetype}\n.dc v1 0 2 0.5\n.end\n"
    )
    subprocess.run(
        ["ngspice", "-b", "-r", "r.raw", "r.cir"], cwd=tmp_path, check=True, capture_output=True, timeout=60
    )
    [curve] = find_curves(read_tables(tmp_path / "r.raw"), "fn-iv")
    assert_allclose(curve["current"], -np.arange(5) * 0.5e-3)
