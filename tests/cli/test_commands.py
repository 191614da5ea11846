import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from circuitsyn.cli.main import app
from circuitsyn.spice.runner import find_ngspice

NETLISTS = Path(__file__).parents[2] / "netlists"
EXAMPLES = sorted(path.stem for path in NETLISTS.glob("*.toml"))


WRONG = """
simulate x.toml --engine spice | unknown engine
simulate missing.toml | missing.toml: cannot read
simulate x.toml --out x.toml/results | cannot write there
netlist missing.toml | cannot read
fit fn-vi x.toml | Did you mean "fn-iv"
fit fn-iv missing.csv | cannot read
fit x.toml --loss huber | unknown loss
fit x.toml --range 3 | LO:HI
fit x.toml --base missing.json | cannot read
inspect x.toml --where 3 | NAME=VALUE
export yflash --format spectre | unknown format
learn mnsit | Did you mean "mnist"
learn vmm --engine spice | unknown engine
sweep x.toml --vary ohms | NAME=VALUE
sweep missing.toml | cannot read
thermal better | unknown geometry
thermal --pulse long | cannot read "long"
validate missing.toml | cannot read
deploy missing.onnx --data x.toml | cannot read
demo --out x.toml | cannot write there
"""


@pytest.mark.parametrize(("words", "message"), [line.split(" | ") for line in WRONG.strip().splitlines()])
def test_a_wrong_argument_is_refused_before_the_heavy_imports(words, message, tmp_path):
    (tmp_path / "x.toml").touch()
    line = [sys.executable, "-X", "importtime", "-m", "circuitsyn", *words.split()]
    done = subprocess.run(line, cwd=tmp_path, capture_output=True, text=True)
    imported = {entry.split()[-1] for entry in done.stderr.splitlines() if entry.startswith("import time")}
    assert done.returncode == 2 and message in done.stderr
    assert "typer" in imported and not imported & {"numpy", "sympy", "matplotlib"}


def test_help_imports_nothing_heavy():
    probe = "import sys, circuitsyn.cli.main; print(*{'numpy', 'sympy', 'pydantic'} & set(sys.modules))"
    assert (
        subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True, check=True).stdout
        == "\n"
    )


@pytest.mark.parametrize("name", [command.name for command in app.registered_commands])
def test_every_help_shows_an_example(cli, name):
    outcome = cli(name, "--help")
    assert outcome.status == 0 and f"circuitsyn {name}" in outcome.out.split("Examples:")[1]


def words_and_numbers(deck):
    tokens = deck.replace("\n+", " ").replace("=", " ").replace("(", " ").replace(")", " ").split()
    is_number = [token.lstrip("-")[:1].isdigit() and token.strip("0123456789.e+-") == "" for token in tokens]
    return [t for t, n in zip(tokens, is_number, strict=True) if not n], [
        float(t) for t, n in zip(tokens, is_number, strict=True) if n
    ]


@pytest.mark.parametrize("name", EXAMPLES)
def test_the_example_decks_are_current_and_run(cli, name):
    assert cli("netlist", NETLISTS / f"{name}.toml", "-o", "deck.cir").status == 0
    (words, numbers), kept = (
        words_and_numbers(path.read_text()) for path in (Path("deck.cir"), NETLISTS / f"{name}.cir")
    )
    assert words == kept[0] and numbers == approx(kept[1], rel=1e-5, abs=0), "run `make generated`"
    assert subprocess.run([find_ngspice(), "-b", "deck.cir"], capture_output=True).returncode == 0


@pytest.mark.parametrize("name", ["resistor", "fn-junction", "thermal-reram"])
def test_simulate_gives_the_same_on_both_engines(cli, name):
    fast, spice = (
        cli("simulate", NETLISTS / f"{name}.toml", "--engine", engine, "--json").json
        for engine in ("fast", "ngspice")
    )
    reference = np.array(spice["currents"])
    assert np.abs(fast["currents"] - reference).max() < 2e-3 * np.abs(reference).max()
    assert fast["energy"] == approx(spice["energy"], rel=0.01, abs=0)
    folder = Path("out") / f"{name}-fast"
    assert np.loadtxt(folder / "currents.csv", delimiter=",", skiprows=1).tolist() == fast["currents"]
    with np.load(folder / "result.npz") as stored:
        assert stored["version"] == 1 and stored["currents"].tolist() == fast["currents"]
    assert (folder / "maps.png").exists()


def test_simulate_names_the_cells_that_write_verify_missed(cli):
    design = (
        '[device]\nname = "yflash"\n[array]\nconductance = [[1e-6]]\nstuck_low = 1.0\n[tune]\ntarget = 2e-6\n'
    )
    Path("stuck.toml").write_text(design)
    outcome = cli("simulate", "stuck.toml", "--out", "here")
    assert outcome.status == 1 and "(0, 0)" in outcome.out
    assert Path("here/pulses.csv").read_text().splitlines()[1].startswith("erase,,0,8.0,")


def test_export_takes_a_fitted_card(cli, root):
    outcome = cli("export", root / "fits" / "fn-decay.json", "--format", "spice")
    assert ".subckt fn_synapse" in outcome.out and "k2 [V, fitted]" in outcome.out


def test_a_failed_write_keeps_the_old_file(cli):
    Path("deck.cir").write_text("old")
    Path("long.toml").write_text(
        (NETLISTS / "yflash.toml").read_text() + '[[schedule]]\nstep = "wait"\ntime = 1e9\n'
    )
    assert cli("netlist", "long.toml", "-o", "deck.cir").status == 2
    assert cli("netlist", "long.toml", "-o", "long.toml").status == 2
    assert Path("deck.cir").read_text() == "old"
    assert sorted(path.name for path in Path().iterdir()) == ["deck.cir", "long.toml"]


def test_an_error_is_json_when_json_is_asked_for(cli):
    outcome = cli("simulate", "none.toml", "--json")
    assert outcome.status == 2 and "none.toml" in outcome.json["error"]


def test_numpy_tools_that_a_fit_defers_still_work_when_asked_for():
    program = """
import sys
from circuitsyn.cli.loading import defer_numpy_tools
defer_numpy_tools()
import scipy.optimize
assert "numpy.f2py.crackfortran" not in sys.modules
from numpy.testing import assert_allclose
assert_allclose(1, 2)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "Not equal to tolerance" in done.stderr
