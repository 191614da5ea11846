"""The wire solvers against a nodal analysis written apart from them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.sparse.linalg import spsolve

import circuitsyn as cs
from circuitsyn.fast import direct, layout, marching, ohmic, steady


def nodal_read(law, shape, volts, row, column, driver=0.0, sense=0.0, floating_rows=(), floating_columns=()):
    """Modified nodal analysis, with a branch current for each wire so that 0 ohm is allowed.

    `law` gives the cells' currents and slopes from their voltages.
    """
    rows, cols = shape
    cells = rows * cols
    top, bottom = np.arange(2 * cells).reshape(2, rows, cols)
    wires = []  # from (None for a source), to, ohms, source volts
    for i in range(rows):
        wires.append((None, top[i, 0], *((1e12, 0) if i in floating_rows else (row + driver, volts[i]))))
        wires += [(top[i, j], top[i, j + 1], row, 0) for j in range(cols - 1)]
    for j in range(cols):
        wires.append((None, bottom[-1, j], 1e12 if j in floating_columns else column + sense, 0))
        wires += [(bottom[i, j], bottom[i + 1, j], column, 0) for i in range(rows - 1)]
    ends = sparse.lil_array((len(wires), 2 * cells))
    for k, (a, b, _, _) in enumerate(wires):
        ends[k, b] = -1
        if a is not None:
            ends[k, a] = 1
    ohms, sources = np.array([wire[2:] for wire in wires]).T
    across = sparse.hstack([sparse.eye_array(cells), -sparse.eye_array(cells)]).tocsr()
    drop = np.repeat(volts, cols)
    for _ in range(200):
        current, slope = (values.ravel() for values in law(drop.reshape(shape)))
        matrix = sparse.block_array(
            [[across.T @ sparse.diags_array(slope) @ across, ends.T], [ends, sparse.diags_array(-ohms)]]
        )
        solution = spsolve(matrix.tocsc(), np.concatenate([across.T @ (slope * drop - current), -sources]))
        previous, drop = drop, across @ solution[: 2 * cells]
        if np.abs(drop - previous).max() < 1e-9:
            return law(drop.reshape(shape))[0].sum(axis=0)
    raise AssertionError("the reference did not converge")


def assert_close(found, wanted, tolerance=1e-7):
    assert np.abs(found - wanted).max() <= tolerance * np.abs(wanted).max()


shapes = st.tuples(*[st.sampled_from([1, 1, 2, 3, 7, 16, 33])] * 2)
ohms = st.sampled_from([0.0, 1e-3, 1.0, 1e3]) | st.floats(0.01, 1e3)
seeds = st.integers(0, 2**31)


def crossbar(device, g, wires):
    return cs.Crossbar(
        device,
        g,
        **dict(
            zip(
                ("row_resistance", "column_resistance", "driver_resistance", "sense_resistance"),
                wires,
                strict=True,
            )
        ),
    )


@given(shapes, st.tuples(ohms, ohms, ohms, ohms), st.sampled_from([1e-7, 5e-5, 1e-2]), seeds)
def test_linear_reads(shape, wires, load, seed):
    rng = np.random.default_rng(seed)
    g, volts = load * rng.random(shape) * (rng.random(shape) > 0.1), rng.uniform(-0.3, 0.3, shape[0])
    wanted = nodal_read(lambda v: (g * v, g), shape, volts, *wires)
    assert_close(crossbar(cs.Resistor(), g, wires).read(volts), wanted)


@given(shapes, st.tuples(ohms, ohms, ohms, ohms), st.sampled_from([1e-7, 5e-5, 1e-2, 1e3]), seeds)
def test_linear_reads_of_many_vectors(shape, wires, load, seed):
    rng = np.random.default_rng(seed)
    g = load * rng.random(shape) * (rng.random(shape) > 0.1)
    volts = rng.uniform(0.0, 0.3, (40, shape[0]))
    wanted = nodal_read(lambda v: (g * v, g), shape, volts[-1], *wires)
    assert_close(crossbar(cs.Resistor(), g, wires).read(volts)[-1], wanted, 1e-7 if load < 1 else 1e-5)


@given(shapes, st.tuples(ohms, ohms, ohms, ohms), seeds)
def test_reads_with_floating_lines(shape, wires, seed):
    rng = np.random.default_rng(seed)
    g, volts = rng.uniform(1e-6, 1e-3, shape), rng.uniform(0.1, 0.3, shape[0])
    off = {
        name: [k for k in range(1, n) if rng.random() < 0.6]
        for name, n in zip(("floating_rows", "floating_columns"), shape, strict=True)
    }
    wanted = nodal_read(lambda v: (g * v, g), shape, volts, *wires, **off)
    assert_close(crossbar(cs.Resistor(), g, wires).read(volts, **off), wanted)


JUNCTION = cs.FNJunction(a=1e-3, k2=30.0, read_voltage=4.0)


def junction_law(g):
    def unit(v):
        decay = np.exp(-30 / np.maximum(np.abs(v), 1e-9))
        return v * np.abs(v) * decay, (2 * np.abs(v) + 30) * decay

    return lambda v: tuple(g / unit(4.0)[1] * part for part in unit(v))


@given(shapes, st.tuples(ohms, ohms, ohms, ohms), st.sampled_from([1e-6, 1e-3]), seeds)
def test_nonlinear_reads(shape, wires, load, seed):
    rng = np.random.default_rng(seed)
    g, volts = load * rng.uniform(0.02, 1, shape), rng.uniform(3, 4.5, shape[0])
    assert_close(crossbar(JUNCTION, g, wires).read(volts), nodal_read(junction_law(g), shape, volts, *wires))


def test_a_large_batch_equals_single_reads():
    rng = np.random.default_rng(0)
    for device in cs.Resistor(), cs.FNSynapse():
        array, volts = (
            cs.Crossbar(device, rng.uniform(1e-6, 4e-5, (96, 80)), wire_resistance=2),
            rng.random((2, 60, 96)),
        )
        found = array.read(volts)
        assert found.shape == (2, 60, 80)
        assert_close(found[1, 7], array.read(volts[1, 7]))


@pytest.mark.parametrize("wires", [(1e3, 1e3, 0, 0), (0, 5, 100, 0), (3, 0, 0, 0)])
def test_the_direct_fallback_takes_over_when_iterations_fail(monkeypatch, wires):
    monkeypatch.setattr(steady, "solve_steady", lambda *_: False)
    g, volts = np.random.default_rng(0).uniform(1e-5, 1e-3, (9, 6)), np.linspace(3, 4.5, 9)
    assert_close(
        crossbar(JUNCTION, g, wires).read(volts), nodal_read(junction_law(g), g.shape, volts, *wires)
    )


def test_a_load_too_heavy_for_conjugate_gradients_still_gives_the_answer():
    g, volts, wires = 10 ** np.random.default_rng(0).uniform(-2, 2, (48, 48)), np.ones(48), (1e3, 1e3, 0, 0)
    assert ohmic.column_currents(g, volts[None], np.array(wires, float), 1e-9) is None
    assert_close(
        crossbar(cs.Resistor(), g, wires).read(volts),
        nodal_read(lambda v: (g * v, g), g.shape, volts, *wires),
        1e-6,
    )


def test_a_read_that_no_solver_settles_is_an_error(monkeypatch):
    monkeypatch.setattr(steady, "solve_steady", lambda *_: False)
    monkeypatch.setattr(direct.newton, "MAX_NEWTON_STEPS", 1)
    with pytest.raises(cs.SimulationError, match="did not converge"):
        crossbar(JUNCTION, np.full((4, 4), 1e-3), (1e3, 1e3, 0, 0)).read(np.full(4, 4.5))


def test_no_voltage_gives_no_current():
    for device in cs.Resistor(), cs.FNSynapse(), cs.YFlash():
        assert not cs.Crossbar(device, np.full((3, 3), 1e-6), wire_resistance=1).read(np.zeros(3)).any()


@pytest.mark.parametrize("ohms", [20.0, 60.0, 300.0])
def test_a_large_array_on_heavy_wires(ohms):
    rng = np.random.default_rng(0)
    g, volts = rng.uniform(1e-6, 5e-5, (70, 61)), rng.uniform(0, 0.1, 70)
    found = ohmic.column_currents(g, volts[None], np.array([ohms, ohms, 0, 0]), 1e-9)
    wanted = nodal_read(lambda v: (g * v, g), g.shape, volts, ohms, ohms)
    assert_close(found[0], wanted)
    assert_close(volts @ marching.transfer_matrix(g, np.array([ohms, ohms, 0, 0])), wanted, 1e-9)


def test_columns_that_are_solved_in_bands():
    rng = np.random.default_rng(0)
    g, volts = rng.uniform(2e-6, 1e-4, (1200, 12)), rng.uniform(3, 4.5, 1200)
    array, wires = crossbar(JUNCTION, g, (2, 0.05, 10, 5)), (2, 0.05, 10, 5)
    assert len(layout.lay_out(array.wiring, False).crew.sums) > 1
    assert_close(array.read(volts), nodal_read(junction_law(g), g.shape, volts, *wires))
