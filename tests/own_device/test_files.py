"""A device in a Python file, without a package."""

from pathlib import Path

import pytest

import circuitsyn as cs

pytestmark = pytest.mark.usefixtures("own_devices")
SLOW = """import circuitsyn as cs
from circuitsyn.devices import parameter

class Slow(cs.Resistor):
    name = "slow"
    g_max: float = parameter(2e-5, "S", "highest")
"""


def test_cards_designs_and_sweeps_find_it_only_when_it_is_named(cli, monkeypatch):
    Path("slow.py").write_text(SLOW)
    assert cli("export", "slow.py", "--format", "card", "-o", "card.json").status == 0
    Path("d.toml").write_text('[device]\ncard = "card.json"\n[array]\nconductance = [[1e-5]]\n')
    monkeypatch.setattr("circuitsyn.devices.user_files._loaded", {})
    assert "--load FILE.py" in cli("simulate", "d.toml").err
    done = cli(
        "sweep",
        "d.toml",
        "--load",
        "slow.py",
        "--vary",
        "array.wire_resistance=1,2",
        "--workers",
        1,
        "--json",
    )
    assert (done.json["runs"], done.json["failed"]) == (2, 0)


def test_one_of_several_and_a_changed_file(tmp_path):
    (path := tmp_path / "two.py").write_text(SLOW + 'class Other(Slow):\n    name = "other"\n')
    assert (cs.load_device(path, "other").name, cs.load_device(path, "Slow")().g_max) == ("other", 2e-5)
    with pytest.raises(cs.InputError, match="several devices"):
        cs.load_device(path)
    path.write_text(SLOW.replace("2e-5", "3e-5"))
    assert cs.load_device(path)().g_max == 3e-5


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x = (\n", "mine.py, line 1: SyntaxError"),
        ("\nimport nothing_like_it", "mine.py, line 2: ModuleNotFoundError"),
        ("raise SystemExit", "SystemExit"),
        ("x = 1", "defines no device"),
        (SLOW.replace('"slow"', '"yflash"'), "built-in"),
        (
            SLOW + "    @classmethod\n    def model(cls, p, v, x):\n        return 1 / 0\n",
            "line 9: ZeroDivisionError",
        ),
    ],
)
def test_faults_name_their_place(cli, text, message):
    Path("mine.py").write_text(text)
    done = cli("validate", "--device", "mine.py")
    assert done.status == 2 and message in done.err
