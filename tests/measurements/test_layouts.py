"""Packed and MATLAB files, footers, odd headings and blocks side by side. All numbers are synthetic."""

import bz2
import gzip
import io
import pickle
import zipfile

import numpy as np
import pytest
from scipy.io import savemat

from circuitsyn.errors import InputError
from circuitsyn.measurements import containers, find_curves
from circuitsyn.measurements.formats import matlab

ROWS = "1e-9\t4\n2e-8\t5\n3e-7\t6\n"


def mat(variables, **options):
    savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def zipped(name):
    with zipfile.ZipFile(stream := io.BytesIO(), "w") as archive:
        archive.writestr(name, ROWS)
    return stream.getvalue()


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_vectors_matrices_and_structures(read, compressed):
    volts, amps = np.arange(4.0), np.arange(24.0).reshape(6, 4)
    run = {"t": np.arange(7), "R": np.full(7, 5.0), "Vread": 0.1}
    first, second = read(
        mat({"V": volts, "I": amps, "note": "die 3", "run": run, "Z": volts * 1j}, do_compression=compressed)
    )
    assert first.names == ["V", *(f"I {n}" for n in range(1, 7))] and list(first["I 2"]) == [4, 5, 6, 7]
    assert (second.name, second.names, second.constants) == (
        "run",
        ["t", "R"],
        {"note": "die 3", "Vread": 0.1},
    )
    assert "left out Z" in first.notes[0]


def test_gzip_holds_any_format(read, samples):
    for content in samples.values():
        if not content.startswith(b"\x1f\x8b"):
            assert [t.names for t in read(gzip.compress(content))] == [t.names for t in read(content)]


def test_what_unpacks_past_the_limit_is_refused(read, monkeypatch):
    for module in (containers, matlab):
        monkeypatch.setattr(module, "MAX_BYTES", 1000)
    for content in (gzip.compress(ROWS.encode() * 100), mat({"V": np.zeros(500)}, do_compression=True)):
        with pytest.raises(InputError, match="limit of 1,000 unpacked bytes"):
            read(content)


@pytest.mark.parametrize(
    ("content", "name"),
    [
        (b"\x89HDF\r\n\x1a\n\0\0", "HDF5"),
        (b"MATLAB 7.3 MAT-file, Platform: GLNXA64" + bytes(500), "MATLAB 7.3"),
        (b"TDSm\x0e\0\0\0", "TDMS"),
        (b"%PDF-1.7\n1 0 obj", "PDF"),
        (b"CPYUA 4.3", "Origin"),
        (b'{"V": [1, 2], "I": [3, 4]}', "JSON"),
        (b"version https://git-lfs.github.com/spec/v1\nsize 12\n", "LFS"),
        (pickle.dumps([1.0]), "pickle"),
        (bz2.compress(ROWS.encode()), "bzip2"),
        (zipped("run.csv"), "zip archive"),
        (zipped("V.npy"), "npz"),
        (gzip.compress(ROWS.encode())[:-9], "gzip file is damaged"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_other_formats_are_named(read, content, name):
    with pytest.raises(InputError, match=name):
        read(content)


@pytest.mark.parametrize("heading", ["Current Voltage", "I (A), V (V)", "I (A) V (V)", "# I;V"])
def test_a_heading_parted_otherwise_than_its_rows(read, heading):
    [curve] = find_curves(read(f"{heading}\n{ROWS}"), "fn-iv")
    assert list(curve["voltage"]) == [4, 5, 6]


def test_a_line_that_is_not_taken_as_the_heading_is_told_of(read):
    [table] = read(f"Leck Speisung\n{ROWS}")
    assert "--names" in table.notes[0]
    [table] = read(f"Leck Speisung\n{ROWS}", names="I (nA),V")
    assert (table["I"][0], table.notes) == (1e-18, ())
    with pytest.raises(InputError, match="3 names, and the file has 2 columns"):
        read(ROWS, names=["a", "b", "c"])


@pytest.mark.parametrize(
    "footer", ["\t\nV_DS = \t0.500\nAverages = \t3\n", "V_DS\t500 mV\n", "\nV_DS: 0.5\n"]
)
def test_settings_in_a_footer(read, footer):
    [table] = read(f"I\tV\n{ROWS}{footer}")
    assert (table.rows, table.constants["V_DS"], table.notes) == (3, 0.5, ())


@pytest.mark.parametrize(
    ("text", "quantity", "value"),
    [
        ("x\n2 pA/um\n", "current per length", 2e-6),
        ("x\n2 mA/cm2\n", "current per area", 20.0),
        ("Id (uA/µm)\n2\n", "current per length", 2.0),
        ("J (A cm-2)\n2\n", "current per area", 2e4),
        ("E (MV/cm)\n2\n", "voltage per length", 2e8),
        ("V rate (mV/s)\n2\n", "mV per s", 2.0),
    ],
)
def test_a_compound_unit_makes_a_column_of_its_own_kind(read, text, quantity, value):
    [column] = read(text, delimiter="comma")[0].columns
    assert (column.quantity, column.values[0], column.fault) == (quantity, pytest.approx(value), None)


SIDE_BY_SIDE = "LTP pulse no,Cell1,Cell2,,LTD pulse no,Cell1,Cell2\n" + "".join(
    f"{n},{n}e-6,{n}.5e-6,,{n + 10},{9 - n}e-6,{9 - n}.5e-6\n" for n in range(1, 6)
)


@pytest.mark.parametrize(
    ("y", "firsts"),
    [
        (None, [1, 1.5, 8, 8.5]),
        ("2,3", [1, 1.5]),
        ("Cell*(1)", [1, 1.5]),
        ("Cell2", [1.5, 8.5]),
        ("2,6", [1, 8.5]),
    ],
)
@pytest.mark.parametrize("gap", [",,", ","])
def test_blocks_side_by_side_are_chosen_as_inspect_shows_them(read, gap, y, firsts):
    curves = find_curves(read(SIDE_BY_SIDE.replace(",,", gap)), "pulses", y=y)
    assert [curve["conductance"][0] * 1e6 for curve in curves] == pytest.approx(firsts)
    assert [curve["pulse"][0] for curve in curves] == [1 if first < 5 else 11 for first in firsts]


@pytest.mark.parametrize("spoilt", ["Vb", "Ig", "Time", "Temperature", "note"])
def test_an_unreadable_column_that_is_not_needed(read, spoilt):
    tables = read(f"Vg,Id,{spoilt}\n1,1e-9,0\n2,1e-8,1..2\n3,1e-7,0\n")
    assert [list(curve["current"]) for curve in find_curves(tables, "yflash-iv")] == [[1e-9, 1e-8, 1e-7]]


def test_a_current_that_restates_another_is_no_second_curve(read):
    rows = "".join(f"{n},{-(3**n)}e-12,{3**n}e-12,{3**n / 7}e-12,{3**n * 7}e-12\n" for n in range(8))
    [curve] = find_curves(read("Vg,Id,-Id,IdrainPerWg,CurrCoeff\n" + rows), "yflash-iv")
    assert curve.columns["current"] == "Id"
