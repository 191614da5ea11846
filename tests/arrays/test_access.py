"""Selectors, diodes and transistors in series with a cell; reads of single cells; and worst-case margins."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx
from scipy.optimize import brentq

import circuitsyn as cs
from circuitsyn.validation import compare

CELL = cs.Memristor()
VT = 8.617333262e-5 * 300.15
LAWS = {
    cs.Selector(): lambda u: 1e-12 * np.sinh(u / 0.04),
    cs.Diode(): lambda u: 1e-12 * np.expm1(u / (1.2 * VT)) + 1e-11 * u,
    cs.AccessTransistor(): lambda u: 1e-3 * (2 - min(u, 2) / 2) * min(u, 2) + 1e-11 * u,
}


def lone_current(law, g, volts):
    across = brentq(lambda u: law(u) - g * (volts - u), min(volts, 0), max(volts, 0), xtol=1e-30, rtol=1e-15)
    return law(across)


@pytest.mark.parametrize("access", LAWS, ids=lambda access: access.kind)
@given(st.floats(5e-6, 1e-4), st.floats(1e-4, 2.2), st.sampled_from([-1, 1]))
def test_a_lone_cell_against_a_root_search(access, g, size, sign):
    expected = approx(lone_current(LAWS[access], g, sign * size), rel=1e-9)
    assert cs.Crossbar(CELL, [[g]], access=access).read([sign * size])[0] == expected
    # A selected line takes the compiled solver, where the plain read of so few cells takes NumPy.
    array = cs.Crossbar(CELL, [[g]], access=access)
    assert array.read(sign * size, rows=0, columns=0)[0] == expected and array.conductance[0, 0] == approx(g)


@pytest.mark.parametrize("device", [cs.Resistor(), cs.Filament()], ids=lambda device: device.name)
def test_other_cells_and_far_too_many_volts(device):
    array = cs.Crossbar(device, np.full((2, 3), 3e-5), access=cs.Selector(), wire_resistance=50.0)
    volts = [[12.0, -0.3], [1e-3, 0.0]]
    assert array.read(volts) == approx(array.read(volts, "ngspice"), rel=1e-5)


@pytest.mark.parametrize(
    ("scheme", "row", "column"), [("half", 1 / 2, 1 / 2), ("third", 1 / 3, 2 / 3), ("ground", 0, 0)]
)
def test_a_read_of_one_cell_biases_the_other_lines(scheme, row, column):
    g = np.random.default_rng(0).uniform(5e-6, 1e-4, (3, 4))
    rows, columns = -0.2 * np.array([row, 1, row]), -0.2 * np.array([column, column, 0, column])
    array, expected = cs.Crossbar(CELL, g), approx((g * (rows[:, None] - columns)).sum(axis=0))
    step = cs.Read(-0.2, rows=1, columns=2, scheme=scheme)
    assert array.read(-0.2, rows=1, columns=2, scheme=scheme) == expected
    assert array.read(-0.2, "ngspice", rows=1, columns=2, scheme=scheme) == expected
    assert array.run([step]).currents[0] == expected
    assert f"Vbottom_0 bottom_0 0 DC {float(columns[0])!r}".removesuffix(".0") in array.netlist([step])


def test_word_lines_keep_other_cells_from_reads_and_pulses():
    array = cs.Crossbar(CELL, np.full((4, 4), 5e-5), access=cs.AccessTransistor(), wire_resistance=5.0)
    alone = lone_current(LAWS[cs.AccessTransistor()], 5e-5, 0.1)
    assert array.read(0.1, rows=1, columns=2, scheme="half")[2] == approx(alone, rel=0.01)
    result = array.run([cs.Pulse("set", 1, 2, amplitude=1.2)])
    assert result.conductance[-1, 1, 2] > 5.2e-5 and not result.disturb.any()
    tuning = cs.tune(array, np.random.default_rng(0).uniform(2e-5, 8e-5, (4, 4)))
    assert not tuning.unconverged and tuning.array.access == cs.AccessTransistor()
    assert [case for case in compare("x", array, tuning.schedule[:6]).cases if not case.passed] == []


def test_a_design_takes_an_access_device_whose_parameters_may_spread():
    tables = {"device": {"name": "memristor"}, "schedule": [{"step": "read", "voltages": 0.5, "rows": 0}]}
    tables["array"] = {"rows": 2, "columns": 50, "conductance": 1e-4, "spread": {"access_i0": 0.2}}
    tables["array"]["access"] = {"kind": "selector", "i0": 2e-12}
    design = cs.Design.from_tables(tables)
    sizes = np.log(design.run().currents[0] / (2e-12 * np.sinh(0.5 / 0.04)))
    assert abs(sizes.mean()) < 0.15 and sizes.std() == approx(0.2, rel=0.3)
    copy = pickle.loads(pickle.dumps(design.array))
    assert (copy.device, copy.access) == (CELL, cs.Selector(i0=2e-12))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cs.Crossbar(cs.YFlash(), [[1e-6]], access=cs.Selector()), "two-terminal"),
        (lambda: cs.Crossbar(CELL, [[1e-5]], access="selector"), "a Selector, a Diode"),
        (lambda: cs.Selector(v0=0), "v0"),
        (lambda: cs.Crossbar(CELL, [[1e-5]]).read([0.1], scheme="half"), "Name the rows"),
        (lambda: cs.Crossbar(CELL, [[1e-5]]).read(0.1, rows=0, scheme="halves"), 'mean "half"'),
        (lambda: cs.margins(CELL, [1]), "from 2 to"),
        (lambda: cs.margins(CELL, [4], read_noise=1e-9), "takes no read_noise"),
        (lambda: cs.margins(cs.FNSynapse()), "signed"),
    ],
)
def test_refusals(call, message):
    with pytest.raises(cs.InputError, match=message):
        call()


def test_margins_on_ideal_wires_are_the_textbook_ones():
    sizes = np.array([2, 5, 9])
    half, third = (cs.margins(CELL, sizes, read_scheme=name, write_scheme=name) for name in ("half", "third"))
    assert (half.read, third.read) == (approx(1 - (sizes - 1) / 2), approx(1 - (sizes - 1) / 3))
    assert (half.write, third.write) == (approx([1 / 2] * 3), approx([2 / 3] * 3))


def test_access_devices_keep_the_margins_of_a_larger_array():
    passive, selector, transistor = (
        cs.margins(CELL, [32], access=access, wire_resistance=5.0) for access in (None, *[*LAWS][::2])
    )
    assert passive.read[0] < 0 and min(selector.read[0], transistor.read[0]) > 0.8
    assert passive.write[0] < 0.5 < selector.write[0] < 0.9 < transistor.write[0]
    assert selector.read_voltage == approx(0.1 + 0.04 * np.arcsinh(1e-5 / 1e-12), rel=1e-5)
    assert list(cs.margins(CELL, [4], access=cs.Diode()).write_voltages) == ["set"]
