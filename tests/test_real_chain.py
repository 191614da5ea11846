"""The main job on real measurements: lab file, fit, card, design, deck, ngspice, validation."""

import subprocess
from pathlib import Path

import pytest

from circuitsyn.spice.runner import find_ngspice

PULSES = '[[schedule]]\nstep = "pulse"\noperation = "{}"\ncolumns = 1\nrepeat = 3\n'
READ = '[[schedule]]\nstep = "read"\n'


@pytest.mark.parametrize(
    ("kind", "file", "options", "cells", "schedule"),
    [
        ("fn-iv", "al2o3-tunnelling/breakdown.csv", ["--range", "2.8:9.0"], "state = { size = 1.0 }", READ),
        (
            "yflash-iv",
            "ihp-nmos/idvg_300K.mdm",
            ["--where", "vb=0", "--where", "vd=0.1"],
            "weights = 0.5",
            READ,
        ),
        (
            "yflash-pulses",
            "yflash-pulses/data_device2device_prog_erase.txt",
            [],
            'conductance = 1e-6\nspread = "card"',
            PULSES.format("program") + PULSES.format("erase") + READ,
        ),
        (
            "reram-dg",
            "pulse-ramps/set.csv",
            ["--read-voltage", "0.1"],
            "conductance = 2e-3",
            PULSES.format("set") + READ,
        ),
    ],
)
def test_from_lab_file_to_validated_array(cli, data, kind, file, options, cells, schedule):
    assert (
        cli("fit", kind, data / "measurements" / file, *options, "--no-overlay", "--out", "fit").status == 0
    )
    array = f"[array]\nrows = 2\ncolumns = 2\nwire_resistance = 2.0\n{cells}\n"
    Path("design.toml").write_text(f'[device]\ncard = "fit/card.json"\n{array}{schedule}')
    assert cli("netlist", "design.toml", "-o", "array.cir").status == 0
    assert subprocess.run([find_ngspice(), "-b", "array.cir"], capture_output=True).returncode == 0
    outcome = cli("validate", "design.toml", "--json")
    assert outcome.status == 0 and len(outcome.json["cases"]) >= 2
