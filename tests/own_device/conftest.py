import subprocess
import sys
import zipfile

import pytest

from circuitsyn.devices.registry import device_class


@pytest.fixture(scope="session")
def site(root, tmp_path_factory):
    """A folder in which the example is installed from its own wheel."""
    folder = tmp_path_factory.mktemp("site")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=root / "examples" / "threshold_memristor", check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder)
    return folder


@pytest.fixture
def memristor(site, monkeypatch):
    monkeypatch.syspath_prepend(site)
    return device_class("threshold-memristor")()
