"""No command writes over its input, leaves stale results, or finds out late that it cannot write."""

import json
import os
import shutil
from pathlib import Path

import pytest

import circuitsyn as cs
from circuitsyn.folders import LISTING, results_folder

PLAIN = '[device]\nname = "yflash"\n[array]\nconductance = [[2e-6]]\n'
TUNED = PLAIN + "[tune]\ntarget = 1e-6\n"
NAMING = '[device]\ncard = "cell.json"\n[array]\nconductance = "g.csv"\n'

# A command line, an input that it reads, and an output that it writes.
CLASHES = [
    ("simulate named.toml --out o", "g.csv", "conductance.csv"),
    ("simulate named.toml --out o", "cell.json", "maps.png"),
    ("simulate tuned.toml --out o", "tuned.toml", "pulses.csv"),
    ("netlist named.toml -o o/deck.cir", "g.csv", "deck.cir"),
    ("netlist named.toml -o o/deck.cir", "cell.json", "deck.cir"),
    ("export cell.json -o o/cell.lib", "cell.json", "cell.lib"),
    ("fit yflash-iv iv.csv --base cell.json --out o", "cell.json", "card.json"),
    ("fit iv.csv --out o", "iv.csv", "report.html"),
    ("thermal --card reram.json --out o", "reram.json", "card.json"),
    ("learn letters --device cell.json --out o", "cell.json", "settings.json"),
    ("learn hopfield --data patterns.txt --out o", "patterns.txt", "paths.csv"),
    ("learn mnist --data data.npz --out o", "data.npz", "metrics.json"),
    ("sweep named.toml --out o", "g.csv", "summary.csv"),
    ("sweep named.toml --out o", "cell.json", "sweep.json"),
    ("sweep net.onnx --data data.npz --out o", "data.npz", "yield.png"),
    ("deploy net.onnx --data data.npz --out o", "data.npz", "chip.npz"),
    ("deploy net.onnx --data data.npz --device cell.json --out o", "cell.json", "metrics.json"),
    ("deploy net.onnx --data data.npz --deck 0:0 --out o", "net.onnx", "tile-0-0.cir"),
]


def contents():
    return {path: path.read_bytes() for path in Path().rglob("*") if path.is_file()}


@pytest.fixture(autouse=True)
def inputs(cli, root, write_network):
    for name, text in (("plain.toml", PLAIN), ("tuned.toml", TUNED), ("named.toml", NAMING)):
        Path(name).write_text(text)
    Path("g.csv").write_text("4e-6,4e-6\n4e-6,4e-6\n")
    Path("patterns.txt").write_text("0101\n1100\n")
    cs.Card.from_preset("yflash").save("cell.json")
    cs.Card.from_preset("thermal-reram").save("reram.json")
    shutil.copy(root / "fits" / "yflash-iv.csv", "iv.csv")
    write_network()
    Path("o").mkdir()


@pytest.fixture
def no_work(monkeypatch):
    """Fails the test if any command comes to its long work."""
    for work in (
        "arrays.crossbar.Crossbar.run",
        "arrays.crossbar.Crossbar.read",
        "chips.deploying._programmed",
        "fitting.run._Request.run",
        "sweeps.running.on_processes",
        "thermal.solve",
    ):
        monkeypatch.setattr(f"circuitsyn.{work}", lambda *_, **__: pytest.fail("the work began"))


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(("line", "source", "output"), CLASHES)
def test_a_clash_is_refused_before_the_work(cli, no_work, line, source, output, link):
    link(Path(source).absolute(), Path("o", output))
    before = contents()
    outcome = cli(*line.split())
    assert outcome.status == 2 and "would overwrite the input" in outcome.err and source in outcome.err
    assert contents() == before


@pytest.mark.parametrize("out", ["g.csv/below", "loop"])
@pytest.mark.parametrize(
    "line",
    [*dict.fromkeys(line.rsplit(maxsplit=1)[0] for line, *_ in CLASHES if "--out" in line), "demo --out"],
)
def test_a_folder_that_cannot_be_written_is_refused_before_the_work(cli, no_work, line, out):
    Path("loop").symlink_to("loop")
    outcome = cli(*line.split(), out)
    assert outcome.status == 2 and "cannot write there" in outcome.err


def test_an_output_that_no_file_can_take(cli, no_work):
    assert "too long" in cli("simulate", "plain.toml", "--out", "new/" + "n" * 300).err
    Path("o/maps.png").mkdir()
    assert "maps.png: cannot write there (it is a folder)" in cli("simulate", "plain.toml", "--out", "o").err


def test_a_chained_fit_needs_another_folder(cli, no_work):
    base = cs.Card.from_preset("yflash").save("out/fit-yflash-iv/card.json")
    before = contents()
    outcome = cli("fit", "iv.csv", "--base", base)
    assert outcome.status == 2 and "--out" in outcome.err and contents() == before


def test_python_leaves_the_inputs_whole_too():
    Path("o/conductance.csv").symlink_to("../g.csv")
    Path("o/card.json").symlink_to("../cell.json")
    design, fit, before = cs.Design.load("named.toml"), cs.fit("iv.csv", base="cell.json"), contents()
    for write in (
        lambda: design.run().save("o"),
        lambda: design.write_netlist("g.csv"),
        lambda: fit.save("o"),
    ):
        with pytest.raises(cs.InputError, match="would overwrite the input"):
            write()
    assert contents() == before


def test_a_sweep_does_not_write_among_its_data(cli, no_work):
    outcome = cli("sweep", "mnist", "--data", "o", "--out", "o/results")
    assert outcome.status == 2 and "among the data" in outcome.err and not Path("o/results").exists()


def test_a_stale_file_goes_only_after_a_success(cli):
    Path("o/notes.csv").write_text("mine")
    Path("bad.toml").write_text(PLAIN + "misspelt = 1\n")
    assert cli("simulate", "tuned.toml", "--out", "o").status == 0
    assert cli("simulate", "bad.toml", "--out", "o").status == 2 and Path("o/pulses.csv").exists()
    files = cli("simulate", "plain.toml", "--out", "o", "--json").json["files"]
    assert set(Path("o").iterdir()) == {*map(Path, files), Path("o/notes.csv"), Path("o", LISTING)}


def test_a_changed_file_and_the_results_of_another_command_stay(cli):
    cli("fit", "iv.csv", "--no-overlay", "--out", "o")
    cli("simulate", "tuned.toml", "--out", "o")
    Path("o/pulses.csv").write_text("edited")
    assert cli("simulate", "plain.toml", "--out", "o").status == 0
    assert Path("o/pulses.csv").read_text() == "edited" and Path("o/card.json").exists()


def test_an_earlier_result_that_is_read_stays(cli):
    options = ("--data", "data.npz", "--no-spice", "--out", "o")
    assert cli("deploy", "net.onnx", "--deck", "0:0", *options).status == 0
    assert cli("deploy", "o/chip.npz", *options).status == 0
    assert Path("o/chip.npz").exists() and not Path("o/tile-0-0.cir").exists()


def test_a_listing_reaches_nothing_outside_its_folder():
    with results_folder("o", "test", ()):
        cs.Card.from_preset("yflash").save("o/cell.json")
    listing = json.loads(Path("o", LISTING).read_text())
    (digest,) = listing["sha256"]["test"].values()
    Path("o/up").symlink_to("..")
    names = ("../cell.json", "up/cell.json", str(Path("cell.json").absolute()), "\0", "cell.json")
    Path("o", LISTING).write_text(json.dumps(listing | {"sha256": {"test": dict.fromkeys(names, digest)}}))
    with results_folder("o", "test", ()):
        pass
    assert Path("cell.json").exists() and not Path("o/cell.json").exists()


def test_a_link_stays_a_link_and_its_file_keeps_its_mode(cli):
    Path("real.cir").touch(0o600)
    Path("o/link.cir").symlink_to("../real.cir")
    assert cli("netlist", "plain.toml", "-o", "o/link.cir").status == 0
    assert Path("o/link.cir").is_symlink() and ".end" in Path("real.cir").read_text()
    assert Path("real.cir").stat().st_mode & 0o777 == 0o600


@pytest.mark.parametrize(
    "line",
    [
        "simulate plain.toml",
        "netlist plain.toml",
        "inspect iv.csv",
        "fit iv.csv --no-overlay",
        "deploy net.onnx --data data.npz --no-spice",
    ],
)
def test_a_file_name_that_is_not_utf8(cli, line):
    command, source, *options = line.split()
    try:
        name = shutil.copy(source, os.fsdecode(b"caf\xe9") + Path(source).suffix)
    except (OSError, UnicodeError):
        pytest.skip("this file system takes only Unicode names")
    outcome = cli(command, name, *options)
    assert outcome.status == 0, outcome.err


@pytest.mark.parametrize("name", ["training.png", "training.csv"])
def test_a_folder_in_the_way_of_an_experiment_shows_before_the_run(tmp_path, name):
    (tmp_path / name).mkdir()
    with pytest.raises(cs.InputError, match=f"{name}.*it is a folder"):
        cs.learn("speech", out=tmp_path, progress=lambda *_: pytest.fail("it ran"))
