"""Synthetic text files as people save them give the clean file's numbers, or a message with the mend."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circuitsyn.errors import InputError
from circuitsyn.measurements import find_curves, limits

VOLTS, AMPERES = [0.5, 1.0, 1.5], [2.5e-9, 4e-8, 1.25e-6]
BODY = "0.5,2.5e-9\n1,4e-8\n1.5,1.25e-6\n"
MICRO = "U [V];I [µA]\n0,5;0,0025\n1;0,04\n1,5;1,25\n"

SAME = {
    "plain": f"V,I\n{BODY}",
    "no header": BODY,
    "no last line break": f"V,I\n{BODY}".strip(),
    "old Mac line ends": f"V,I\n{BODY}".replace("\n", "\r"),
    "doubled returns": f"V,I\n{BODY}".replace("\n", "\r\r\n"),
    "titles": f"Wafer 7, die 3\nOperator: Kim\n\nV,I\n{BODY}",
    "title, no header": f"Sample 12 at 300 K\n{BODY}",
    "padded title": f"Sweep of sample B,\n,\nV,I\n{BODY}",
    "settings": f"Source,Voltage\nPoints,3\nDelay,0.1\nMode,fast\nNPLC,1\nVoltage,Current\n{BODY}",
    "settings, no header": f"Points,3\nDelay,0.1\n{BODY}",
    "comments": "# made today\n# V I\n0.5 2.5e-9\n# pause\n1 4e-8\n1.5 1.25e-6\n",
    "remark below the header": f"V,I\n# run 3\n{BODY}",
    "empty rows": "V,I\n\n0.5,2.5e-9\n,\n\n1,4e-8\n1.5,1.25e-6\n\n",
    "trailing separators": f"V,I\n{BODY}".replace("\n", ",\n"),
    "leading separators": ",V,I\n,0.5,2.5e-9\n,1,4e-8\n,1.5,1.25e-6\n",
    "index column": ",V,I\n0,0.5,2.5e-9\n1,1,4e-8\n2,1.5,1.25e-6\n",
    "footer": f"V,I\n{BODY}Mean,4.3e-7\nEnd of data\n",
    "repeated header": "V,I\n0.5,2.5e-9\nV,I\n1,4e-8\n1.5,1.25e-6\n",
    "semicolons": MICRO,
    "sep line": f"sep=;\n{MICRO}",
    "quoted commas": 'V,I\n"0,5","2,5e-9"\n"1","4e-8"\n"1,5","1,25e-6"\n',
    "spaces and commas": "V I\n0,5 2,5e-9\n1 4e-8\n1,5 1,25e-6\n",
    "comma and tab": f"V,I\n{BODY}".replace(",", ",\t"),
    "pipes": f"V,I\n{BODY}".replace(",", " | "),
    "aligned": "Gate voltage (V)  Drain current (nA)\n  0.5     2.5\n  1.0    40.0\n  1.5  1250.0\n",
    "unit row": "Voltage,Current\nmV,nA\n500,2.5\n1000,40\n1500,1250\n",
    "bracketed unit row": "V\tI\n(V)\t(nA)\n0.5\t2.5\n1\t40\n1.5\t1250\n",
    "unit row and comments": "Voltage,Current\nV,nA\nforward,sample B\n0.5,2.5\n1,40\n1.5,1250\n",
    "unit under a break": '"V\n(mV)","I\n(nA)"\n500,2.5\n1000,40\n1500,1250\n',
    "unit in each cell": "V,I\n500 mV,2.5 nA\n1V,40nA\n1.5 V,1.25 µA\n",
    "units between spaces": "V I\n500 mV 2.5 nA\n1 V 40 nA\n1.5 V 1.25 uA\n",
    "unit column": "V,I,Unit\n0.5,2.5,nA\n1,40,nA\n1.5,1.25,uA\n",
    "prefix in each cell": "V,I\n500m,2.5n\n1,40n\n1.5,1.25u\n",
    "suffixes": "voltage_mV,current_nA\n500,2.5\n1000,40\n1500,1250\n",
    "slashes": "V / mV,I/nA\n500,2.5\n1000,40\n1500,1250\n",
    "upper case": "VOLTAGE (V),CURRENT (NA)\n0.5,2.5\n1,40\n1.5,1250\n",
    "multiplier": "V,I (x10^-9 A)\n0.5,2.5\n1,40\n1.5,1250\n",
    "digit groups": 'V,I (nA)\n0.5,2.5\n1,40\n1.5,"1,250.0"\n',
    "full width": "V（V）,I（nA）\n０.５,2.5\n1,40\n1.5,1250\n",
    "Fortran": "V,I\n0.5,2.5D-09\n1,4.0D-08\n1.5,1.25D-06\n",
    "markers": f"V,I\n0,9.91E+37\n{BODY}2,OVERFLOW\n3,199.999E+99\n4,7e22\n5,#N/A\n6,\n7,inf\n",
    "sparse remarks": "V,I,Remark\n0.5,2.5e-9\n1,4e-8,probe slipped\n1.5,1.25e-6\n",
    "labels first": "Sample,V,I\nB,0.5,2.5e-9\nB,1,4e-8\nB,1.5,1.25e-6\n",
}


@pytest.mark.parametrize("form", SAME)
def test_every_form_gives_the_clean_numbers(read, form):
    curves = find_curves(read(SAME[form]), "fn-iv")
    assert_allclose(np.concatenate([curve["voltage"] for curve in curves]), VOLTS, rtol=1e-12)
    assert_allclose(np.concatenate([curve["current"] for curve in curves]), AMPERES, rtol=1e-12)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437", "gbk"]
)
def test_encodings(read, encoding):
    text = MICRO.replace("µ", "μ") if encoding == "gbk" else MICRO
    assert_allclose(read(text.encode(encoding))[0]["I"], AMPERES)


REFUSED = {
    "V\tI\n1\t1,234\n2\t2,468\n": 'line 2, column "I": "1,234".*--decimal',
    "V;I\n0,5;1.234\n1,5;2.468\n": 'line 2, column "I": "1.234".*--decimal',
    "V;I\n1;0.5\n2;1,5\n3;2.5\n": 'line 3, column "I": "1,5"',
    "G\n1,5e-6\n2,5e-6\n": "line 2.*--decimal comma",
    "V,I\n0,5,2,5\n1,5,3,5\n": "line 2.*4 cells where 2",
    "V,I (MA)\n1,2\n": "milli or mega.*--unit",
    "V,I (A/cm2)\n1,2\n": "not a unit of current.*--unit",
    "V,I (?A)\n1,2\n": "not a unit of current.*--unit",
    "V,I (mV)\n1,2\n": "not a unit of current",
    "Vg,Id,Ig\n1,2 pA,0\n2,8.7 pV,0\n": 'line 3, column "Id": cannot read "8.7 pV" as a current.*Vg, Id, Ig',
    "V,I\n1,2 pA\n2,3\n": "line 3.*has no unit",
    "V,I\n1,2\n2,oops\n3,4\n": 'line 3, column "I": cannot read "oops"',
    "V,I\noops,2\n2,3\n3,4\n": 'line 2, column "V": cannot read "oops"',
    "V,I\n1,2\n2,1_000\n": 'line 3, column "I"',
    "V,I\n1,2\nERR,ERR\n3,4\n": "line 3.*text among the numbers",
    "V,I\n1,2\n2\n3,4\n": "line 3.*1 cell where 2",
    "V I T\n1 2 3\n1 2 3\n2 3\n": "line 4.*2 cells where 3",
    "V,I\n1,2\n2,3,4\n3,4\n": "line 3.*3 cells where 2",
    "V,I\n1,2\n2,3\n3": "line 4.*cut short",
    "V,I\n1,1.5e-09\n2,2.5e-09\n3,3.5e-09\n4,4.5e-0": "line 5.*cut short",
    "V,I\n1,1.5e-09\n2,2.5e-09\n3,3.5e-09\n4,4.5": "line 5.*cut short",
    "V,I\n1,nan\n2,nan\n": "--y",
    "V,I (pA rms)\n1,2\n": "not a unit of current",
    "V,I (A) x 1e-9\n1,2\n": "not a unit of current",
    "V,log10(I)\n1,2\n": "no column is known",
    "V,J (mA/cm2)\n1,2\n": "not a unit of current.*size",
    "V,I\n1,2\n2x,3x\n": 'line 3, column "V"',
    "V,I\n1,2\nerror: timeout\n3,4\n": "line 3.*text among the numbers",
    "V,I\n": "no rows of numbers",
    "": "no rows of numbers",
    "\x89PNG\r\n\x1a\n\0\0\0\rIHDR" + "x" * 40: "neither text nor",
}


@pytest.mark.parametrize("text", REFUSED)
def test_what_cannot_be_read_surely_is_refused(read, text):
    with pytest.raises(InputError, match=f"run.dat.*{REFUSED[text]}"):
        find_curves(read(text), "yflash-iv")


@pytest.mark.parametrize(("decimal", "value"), [("comma", 1.234), ("point", 1234)])
def test_decimal_settles_an_ambiguous_number(read, decimal, value):
    assert read("V\tI\n1\t1,234\n", decimal=decimal)[0]["I"] == [value]


def test_decimal_settles_a_single_column(read):
    assert_array_equal(read("G\n1,5e-6\n2,5e-6\n", decimal="comma")[0]["G"], [1.5e-6, 2.5e-6])


@pytest.mark.parametrize(
    ("title", "value"),
    [
        ("R (MΩ)", 2e6),
        ("R (mΩ)", 2e-3),
        ("R [kOhm]", 2e3),
        ("G (mS)", 2e-3),
        ("g (us)", 2e-6),
        ("TIME (S)", 2),
        ("T (ms)", 2e-3),
        ("time (min)", 120),
        ("t_h", 7200),
        ("T [°C]", 275.15),
        ("temp_C", 275.15),
        ("T (K)", 2),
        ("I (nA) at 300 K", 2e-9),
        ("V_s", 2),
        ("t (d)", 172800),
        ("hours", 7200),
        ("mV", 2e-3),
        ("InA", 2e-9),
        ("I.nA", 2e-9),
    ],
)
def test_units_in_a_heading(read, title, value):
    assert_allclose(read(f"n,{title}\n1,2\n")[0][2], [value])


@pytest.mark.parametrize("key", ["I", "i", "2", "I (MA)", "I*"])
def test_unit_overrides_the_file(read, key):
    assert read("V,I (MA)\n1,2\n", units={key: "mA"})[0]["I"] == [2e-3]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"J": "nA"}}, 'no column "J".*V, I'),
        ({"units": {"I": "furlong"}}, "unknown unit"),
        ({"table": "9"}, 'no table "9"'),
        ({"encoding": "klingon"}, "is unknown"),
        ({"decimal": "dot"}, "point, comma"),
    ],
)
def test_wrong_options(read, options, message):
    with pytest.raises(InputError, match=message):
        read(SAME["plain"], **options)


def test_a_bad_column_leaves_the_others_usable(read):
    [curve] = find_curves(read("Vg,Id,Ig\n1,2,3\n2,3,8.7 pV\n"), "yflash-iv")
    assert_array_equal(curve["current"], [2, 3])


def test_blocks_keep_their_settings_and_lines(read):
    first, second = read("T = 85 °C\nVd = 100 mV\nV,I\n1,2\n2,3\n\n# Vd = 0.5\n1,4\n2,5\n")
    assert (first.constants, second.constants) == ({"T": 358.15, "Vd": 0.1}, {"T": 358.15, "Vd": 0.5})
    assert second.names == ["V", "I"]
    assert second.place(1).endswith("run.dat, line 9")


def test_time_stamps_become_seconds(read):
    [table] = read("time,V\n2026-01-31 23:59:59,7.5\n2026-02-01 00:00:01.5,7.4\n")
    assert_array_equal(table["time"], [0, 2.5])


@pytest.mark.parametrize("last", ["", "2999,\n", "End\n"])
def test_the_quick_path_agrees_with_the_careful_one(read, last):
    rows = "".join(f"{n},{n * 0.37!r}\n" + "\n" * (n == 1500) for n in range(2000))
    [table] = read(f"Title\nt (ms),V\n{rows}{last}")
    assert_array_equal(table["V"][:2000], np.arange(2000) * 0.37)
    assert (table["t"][1999], table.lines[1999]) == (1.999, 2003)


@pytest.mark.parametrize("ending", ["", ";"])
def test_a_long_file_with_decimal_commas(read, ending):
    text = "t;V\n" + f"1;0,5{ending}\n" * 1500
    assert read(text + "2;1,234\n")[0]["V"][-1] == 1.234
    with pytest.raises(InputError, match=r"line 1502.*--decimal"):
        read(text + "2;1.234\n")[0]["V"]


@pytest.mark.parametrize("last", ["0.1", "0.00012", "4.5e-9", "0"])
def test_a_whole_last_number_needs_no_line_break(read, last):
    assert read(f"V,I\n1,1.5e-12\n2,2.5e-12\n3,{last}")[0]["I"][-1] == float(last)


def test_a_fault_deep_in_a_long_file_is_located(read):
    with pytest.raises(InputError, match="line 1502"):
        read("t,V\n" + "1,2\n" * 1500 + "1\n" + "1,2\n" * 10)


def test_too_many_lines_or_columns_are_refused(read):
    with pytest.raises(InputError, match=r"limit of .* lines"):
        read("\n" * (limits.MAX_LINES + 1))
    with pytest.raises(InputError, match=r"limit of .* columns"):
        read("1," * limits.MAX_COLUMNS + "1\n")
