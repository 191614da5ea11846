"""The mesh, the current and the heat flow, against closed forms and a dense solver."""

import numpy as np
import pytest
from scipy.linalg import eigh

from circuitsyn.errors import InputError, SimulationError
from circuitsyn.thermal import checks, heat
from circuitsyn.thermal.current import joule_heat
from circuitsyn.thermal.heat import heat_flow
from circuitsyn.thermal.mesh import Mesh, graded_axis


def test_an_axis_keeps_its_marks_and_grows_away_from_them():
    edges = graded_axis([(0.0, 0.01), (0.3, 1.0), (0.3, 1.0), (10.0, 5.0)], 1.0)
    widths = np.diff(edges)
    assert edges[[0, -1]] == pytest.approx([0, 10])
    assert np.isclose(edges, 0.3).sum() == 1
    assert 0 < widths[0] < 0.015 and widths[-1] > 2
    assert (widths[1:] / widths[:-1]).max() < 1.7


def test_a_mesh_over_the_limit_is_refused():
    with pytest.raises(InputError, match="Lower the refinement"):
        Mesh([np.arange(200.0)] * 3)


def test_two_bars_in_series_share_the_heat_by_their_resistance():
    mesh = Mesh([np.array([0, 1, 2, 5.0]), np.array([0, 3.0]), np.array([0, 0.5, 2, 3, 7.0])])
    x, _, z = mesh.centres
    conductivity = np.where(z < 2, 4.0, 0.5) * (x < 2)
    contacts = mesh.contact(conductivity, 2, 0), mesh.contact(conductivity, 2, -1)
    watts, current = joule_heat(mesh, conductivity, *contacts)
    lower, upper = 2 / (4 * 6), 5 / (0.5 * 6)
    assert current == pytest.approx(1 / (lower + upper))
    assert watts[:, :, :2].sum() == pytest.approx(current**2 * lower)
    assert watts[:, :, 2:].sum() == pytest.approx(current**2 * upper)
    assert not watts[2].any()


def test_the_block_meets_its_fourier_series_at_second_order():
    coarse, usual = checks.analytic_case(0.5), checks.analytic_case(1.0)
    assert usual.passed and not coarse.passed
    assert coarse.error / usual.error > 3


@pytest.fixture(scope="module")
def mixed():
    rng = np.random.default_rng(0)
    mesh = Mesh([np.cumsum(rng.uniform(1e-9, 3e-8, n)) for n in (8, 7, 10)])
    source = np.zeros(mesh.shape)
    source[1, 2, 6] = 1e-6
    return mesh, rng.choice([0.5, 72.0], mesh.shape), rng.uniform(1e6, 3e6, mesh.shape), source


def test_the_modes_give_the_whole_meshs_response_to_a_pulse(mixed):
    mesh, conductivity, capacity, source = mixed
    matrix = mesh.network(conductivity, mesh.contact(conductivity, 2, 0)).toarray()
    rates, modes = eigh(matrix, np.diag((capacity * mesh.volumes).ravel()))

    def step(time):
        return modes @ (modes.T @ source.ravel() / rates * -np.expm1(-rates * max(time, 0)))

    flow = heat_flow(*mixed)
    for time in (1e-10, 1e-9, 3e-9, 1e-8):
        exact = step(time) - step(time - 2e-9)
        assert np.abs(flow.field(time, 2e-9).ravel() - exact).max() < 2e-3 * exact.max()


def test_too_few_modes_break_the_balance_and_give_no_result(mixed, monkeypatch):
    for name, value in (("STEADY_VECTORS", 1), ("SHIFTED_VECTORS", 0), ("MOST_VECTORS", 1)):
        monkeypatch.setattr(heat, name, value)
    with pytest.raises(SimulationError, match="energy balance"):
        heat_flow(*mixed)
