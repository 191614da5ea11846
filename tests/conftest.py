import json
import os
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from hypothesis import settings

from circuitsyn.cli.main import main

ROOT = Path(__file__).resolve().parents[1]
LONGEST = ("test_installed.py", "test_validate.py", "test_agreement.py")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")

_approx = pytest.approx


def _approx_in_si_units(expected, rel=None, abs=None, **options):
    """pytest takes all numbers under 1e-12 for equal, and so picoamperes and femtojoules would all pass."""
    values = np.asarray(list(expected.values()) if isinstance(expected, dict) else expected)
    if abs is None and values.dtype.kind == "f" and (size := np.nanmax(np.abs(values), initial=0)):
        rel, abs = 1e-6 if rel is None else rel, 1e-12 * min(float(size), 1.0)
    return _approx(expected, rel, abs, **options)


pytest.approx = _approx_in_si_units


def pytest_collection_modifyitems(items):
    """The longest go first, so that no worker is left alone with one at the end."""
    items.sort(key=lambda item: item.path.name not in LONGEST)


@pytest.fixture(scope="session")
def root():
    return ROOT


@pytest.fixture(scope="session")
def data():
    """The folder of real measurements and data sets, which the project may not carry."""
    folder = Path(os.environ.get("CIRCUITSYN_DATA", ROOT.parent / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip("the real data are absent: set CIRCUITSYN_DATA to their folder")
    return folder.resolve()


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Run the command line in an empty folder. An exception that would be a traceback fails the test."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main([str(argument) for argument in arguments])
        return Outcome(stop.value.code or 0, *capsys.readouterr())

    return run


@pytest.fixture
def own_devices(monkeypatch):
    """Devices that a test loads from files are forgotten after it."""
    monkeypatch.setattr("circuitsyn.devices.user_files._loaded", {})
