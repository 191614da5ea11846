import runpy
from types import SimpleNamespace

import numpy as np
import pytest


@pytest.fixture(scope="session")
def make(root):
    """The makers of synthetic data."""
    return SimpleNamespace(**runpy.run_path(str(root / "fits" / "make_examples.py")))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture(scope="session")
def recovers():
    def check(result, within, **truth):
        """Each true value lies within four standard errors, and those are small enough to mean something."""
        for name, value in truth.items():
            estimate = result.parameters[name]
            assert abs(estimate.value - value) < 4 * estimate.stderr, (name, estimate)
            assert estimate.value == pytest.approx(value, rel=within), name

    return check


@pytest.fixture(scope="session")
def ngspice_gap():
    def largest(result):
        """The largest relative distance of the card in ngspice from the fitted curves."""
        runs = [run for panel in result.panels if panel.replay for run in panel.replay("ngspice")]
        return max(np.abs(run.simulated / run.expected - 1).max() for run in runs)

    return largest
