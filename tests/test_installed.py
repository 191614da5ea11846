"""The demo, from a built wheel, outside the checkout."""

import json
import os
import shutil
import subprocess
import sys
import zipfile

from pytest import approx

import circuitsyn as cs


def lend_compiled_code(checkout, installed):
    """Numba takes it for a source of the same size and time. Compiling all again takes minutes."""
    for source in checkout.rglob("*.py"):
        twin = installed / source.relative_to(checkout)
        assert twin.read_bytes() == source.read_bytes()
        shutil.copystat(source, twin)
        for compiled in source.parent.glob(f"__pycache__/{source.stem}.*.nb[ic]"):
            (twin.parent / "__pycache__").mkdir(exist_ok=True)
            shutil.copy(compiled, twin.parent / "__pycache__")


def test_the_demo_runs_from_a_wheel(root, tmp_path):
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path]
    subprocess.run(build, cwd=root, check=True, capture_output=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
    lend_compiled_code(root / "circuitsyn", tmp_path / "site" / "circuitsyn")
    program = "import circuitsyn.cli.main as m, sys; assert sys.argv[1] in m.__file__; m.main(sys.argv[2:])"
    done = subprocess.run(
        [sys.executable, "-c", program, tmp_path, "demo", "--json"],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(tmp_path / "site")},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    summary, out = json.loads(done.stdout), tmp_path / "out" / "demo"
    assert summary["fits"]["fn-decay"]["k2"]["value"] == approx(325, rel=0.02)
    assert summary["metrics"]["accuracy"] == 1
    assert all(
        (tmp_path / "site/circuitsyn" / name).exists()
        for name in ("py.typed", "__init__.pyi", "demo/files/examples/file-to-card.ipynb")
    )
    assert summary["network"]["accuracy"] > summary["network"]["float_accuracy"] - 0.05 > 0.8
    assert summary["network"]["spice_error"] < 0.01
    for device in ("fn-synapse", "yflash", "thermal-reram"):
        assert cs.Design.load(out / device / "design.toml").card.source["fits"]
        assert any(case["device"] == device and "change" in case["name"] for case in summary["cases"])
        assert (out / device / "array.cir").read_text().endswith(".end\n")
    assert (out / "report.html").read_text().count("data:image/png") >= 10
