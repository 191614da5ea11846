"""Synthetic samples of each format: every number here is made up."""

import gzip
import io
import re
import zipfile

import numpy as np
import openpyxl
import pytest
from scipy.io import savemat

from circuitsyn.measurements import ReadOptions, read_tables

DELIMITED = """\
Vg (V),Id (nA),Ig (pA),T [°C]
0.0,0.012,0.5,27.5
0.25,1.75,-0.4,27.5
0.5,240.5,0.3,27.5
0.75,1234.5,0.1,27.5
1.0,8812.25,0.7,27.5
"""

EASYEXPERT = """\
SetupTitle, Transfer
PrimitiveTest, I/V Sweep
TestParameter, Channel.IName, Ig, Id, Is
TestParameter, Channel.VName, Vg, Vd, Vs
TestParameter, Channel.Mode, V, V, COMMON
TestParameter, Channel.Func, VAR1, VAR2, CONST
TestParameter, Measurement.Primary.Compliance, 0.001
TestParameter, Measurement.Secondary.Start, 0.1
TestParameter, Measurement.Secondary.Step, 0.9
TestParameter, Measurement.Secondary.Compliance, 0.01
TestParameter, Measurement.Bias.Source, 0, 0, 0
Dimension1, 3, 3, 3
Dimension2, 2, 2, 2
DataName, Vg, Ig, Id
DataValue, 0, 1E-13, 1.5E-12
DataValue, 0.5, 2E-13, 2.5E-09
DataValue, 1, 3E-13, 3.5E-06
DataValue, 0, 4E-13, 4.5E-12
DataValue, 0.5, 5E-13, 5.5E-09
DataValue, 1, 6E-13, 6.5E-06
"""

MDM = """\
! VERSION = 6.00
BEGIN_HEADER
 ICCAP_INPUTS
  vg V G GROUND SMU2 0.001 LIN 1 0 1 3 0.5
  vd V D GROUND SMU1 0.02 LIST 2 2 0.1 1.2
 ICCAP_OUTPUTS
  ig I G GROUND SMU2 B
  id I D GROUND SMU1 B
 ICCAP_VALUES
  TEMP "85"
END_HEADER
BEGIN_DB
 ICCAP_VAR vd 0.1
 #vg ig id
 0 1e-13 1.5e-12
 0.5 2e-13 2.5e-09
 1 3e-13 3.5e-06
END_DB
BEGIN_DB
 ICCAP_VAR vd 1.2
 #vg ig id
 0 4e-13 4.5e-12
 0.5 5e-13 5.5e-09
 1 6e-13 6.5e-06
END_DB
"""

LVM = """\
LabVIEW Measurement\t
Separator\tTab
Decimal_Separator\t,
X_Columns\tNo
***End_of_Header***\t

Channels\t1\t
Samples\t3\t
Y_Unit_Label\tmV\t
X_Dimension\tTime\t
X0\t1,0E+0\t
Delta_X\t0,500\t
***End_of_Header***\t\t
X_Value\tFloating gate\tComment
\t7,125\tstart
\t7,100
\t7,050
"""

BUFFER = """\
Style,Standard
Append Mode,1
Capacity,100000
Count,3
Index,Reading,Unit,Range Digits,Math,Value,Unit,Digits,Source Limit,Relative Time
1,1.5e-12,Amp DC,1e-08,F,1,Volt DC,2,F,0
2,2.5e-09,Amp DC,1e-08,F,2,Volt DC,2,F,0.25
3,9.9e+37,Amp DC,1e-08,F,3,Volt DC,20,T,0.5
"""

DIGITIZER = """\
fresh,,cycled,
X,Y,X,Y
0.1,1.5e-12,0.2,4.5e-12
0.5,2.5e-9,0.6,5.5e-9
0.9,3.5e-6,,
"""

PULSE_LINES = """\
(A,0,0),tprog=0.0002,Gprog, 1.1e-06, 5.5e-07, 2.5e-08, 9.5e-10
(A,0,0),terase=0.0001,Gerase, 9.5e-10, 4.5e-08, 1.2e-06
(A,0,1),tprog=0.0002,Gprog, 1.3e-06, 6.5e-08, 8.5e-10
"""

BLOCKS = """\
pulse,G (uS),,V,I (pA/um),,cycle,HRS,LRS
1,1.5,,0.1,2,,1,1e5,1e3
2,2.5,,0.2,5,,2,2e5,2e3
3,3.25,,0.3,90,,3,1e5,1e3
4,3.5,,0.2,60,,4,3e5,2e3
5,3.75,,0.1,30,,5,1e5,1e3
Vread =,0.1
"""

RAW_HEADER = """\
Title: synthetic
Date: Thu Jan  1 00:00:00  2026
Plotname: Transient Analysis
Flags: real
No. Variables: 2
No. Points: 3
Variables:
\t0\ttime\ttime
\t1\tv(a)\tvoltage
"""
RAW_VALUES = np.array([[0, 7.5], [1, 7.25], [2, 7.125]])


def workbook_bytes(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    stream = io.BytesIO()
    book.save(stream)
    # Without the dates, so that a seeded test damages the same bytes in every run.
    with zipfile.ZipFile(stream) as dated, zipfile.ZipFile(plain := io.BytesIO(), "w") as target:
        for name in dated.namelist():
            content = re.sub(rb"20\d\d-[\d-]+T[\d:]+Z", b"2020-01-01T00:00:00Z", dated.read(name))
            target.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return plain.getvalue()


def matlab_bytes(compressed):
    run = {
        "V": np.arange(4.0),
        "I": np.ones((4, 2), "f4"),
        "die": "A3",
        "parts": np.array([[1, 2], "x"], object),
    }
    savemat(stream := io.BytesIO(), {"n": np.arange(3), "run": run}, do_compression=compressed)
    return b"MATLAB 5.0".ljust(116) + stream.getvalue()[116:]  # without the date


def keithley_workbook():
    def run(gain):
        header = ["GateV(1)", "DrainI(1)", "DrainV(1)", "GateV(2)", "DrainI(2)", "DrainV(2)"]
        return [header] + [[v, gain * 10**v, 0.1, v, 2 * gain * 10**v, 1.125] for v in (0, 1, 2)]

    def settings(name, limit):
        return [
            [name],
            ["Test Name", "vgs-id"],
            ["Name", "DrainV", "GateV", "BulkV"],
            ["Forcing Function", "Voltage Step", "Voltage Sweep", "Voltage Bias"],
            ["Start/Level", "0.1", "0", "-1"],
            ["Compliance", limit, "0.001", "0.1"],
        ]

    both = settings("Run2", "0.02") + settings("Run1", "0.01")
    return workbook_bytes({"Run2": run(2e-9), "Run1": run(1e-9), "Calc": [], "Settings": both})


@pytest.fixture(scope="session")
def samples():
    points = "".join(f" {n}\t{t:e}\n\t{v:e}\n\n" for n, (t, v) in enumerate(RAW_VALUES))
    texts = {
        "delimited": DELIMITED,
        "easyexpert": EASYEXPERT,
        "mdm": MDM,
        "lvm": LVM,
        "buffer": BUFFER,
        "digitizer": DIGITIZER,
        "pulse-lines": PULSE_LINES,
        "raw-ascii": f"{RAW_HEADER}Values:\n{points}",
    }
    return {name: text.encode() for name, text in texts.items()} | {
        "raw-binary": f"{RAW_HEADER}Binary:\n".encode() + RAW_VALUES.astype("<f8").tobytes(),
        "workbook": keithley_workbook(),
        "gzip": gzip.compress(DELIMITED.encode(), mtime=0),
        "matlab": matlab_bytes(False),
        "matlab-packed": matlab_bytes(True),
        "blocks": BLOCKS.encode(),
    }


@pytest.fixture(scope="session")
def workbook():
    return workbook_bytes


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Read text or bytes from a file whose extension tells nothing."""
    path = tmp_path_factory.mktemp("lab") / "run.dat"

    def read_content(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_tables(path, ReadOptions(**options))

    return read_content
