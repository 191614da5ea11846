"""Roles, selection and parting into curves, on synthetic tables."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from circuitsyn.errors import InputError
from circuitsyn.measurements import find_curves, table_from

SWEEP = np.linspace(0, 1, 5)


def curves(kind, data, **choices):
    return find_curves([table_from(data)], kind, **choices)


@pytest.mark.parametrize(
    "names",
    [
        ("Ig", "Vd", "Id", "Vg"),
        ("IG", "VDS", "IDS", "VGS"),
        ("GateI", "DrainV", "DrainI", "GateV"),
        ("gate current (A)", "drain voltage (V)", "drain current (A)", "gate voltage (V)"),
        ("I_g", "V_d", "I_d", "V_g"),
    ],
)
def test_a_family_in_long_form_gives_drain_current_against_the_sweep(names):
    noise = np.random.default_rng(0).normal(0, 1e-5, 10)
    columns = (np.ones(10), np.repeat([0.1, 1.2], 5) + noise, np.arange(10.0), np.tile(SWEEP, 2))
    data = dict(zip(names, columns, strict=True))
    _, high = curves("yflash-iv", data)
    assert_array_equal([high["voltage"], high["current"]], [SWEEP, np.arange(5, 10)])
    [low] = curves("yflash-iv", data, where={names[1].lower(): "100 mV"})
    assert_array_equal(low["current"], np.arange(5))


def test_the_gate_current_is_taken_only_when_asked_for():
    data = {"Vg": SWEEP, "Ig": SWEEP}
    with pytest.raises(InputError, match=r"drain current.*--y"):
        curves("yflash-iv", data)
    assert curves("yflash-iv", data, y="IG")[0].columns["current"] == "Ig"


@pytest.mark.parametrize("y", ["A,B", "2,3", "?"])
def test_several_voltages_need_a_choice(y):
    data = {"time": SWEEP, "A (V)": SWEEP + 1, "B (V)": SWEEP + 2}
    with pytest.raises(InputError, match=r"any of A, B\. Choose with --y"):
        curves("fn-decay", data)
    assert [curve["voltage"][0] for curve in curves("fn-decay", data, y=y)] == [1, 2]


def test_the_current_of_the_swept_channel_is_taken():
    [curve] = curves("fn-iv", {"V1": 0 * SWEEP, "I1": -SWEEP, "V3": SWEEP, "I3": SWEEP})
    assert curve.columns == {"voltage": "V3", "current": "I3"}


def test_three_bare_columns_need_a_choice(read):
    tables = read("1,2,3\n2,3,4\n")
    with pytest.raises(InputError, match="--x"):
        find_curves(tables, "fn-iv")
    assert_array_equal(find_curves(tables, "fn-iv", x=3, y="1")[0]["voltage"], [3, 4])


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"y": "J"}, 'no column "J"; the file has V, I'),
        ({"x": "I", "y": "V"}, "is in nA, not a unit of voltage"),
        ({"x": "V", "y": "V"}, "two roles"),
        ({"where": {"vb": 0}}, 'no column or constant "vb"'),
        ({"where": {"V": 7}}, "one of: 0, 0.25"),
        ({"where": {"V": "high"}}, "give a number"),
    ],
)
def test_wrong_choices(choices, message):
    with pytest.raises(InputError, match=message):
        curves("fn-iv", {"V": SWEEP, "I (nA)": SWEEP}, **choices)


def test_a_sweep_parts_where_it_restarts_but_not_where_it_turns():
    assert len(curves("fn-iv", {"V": np.tile(SWEEP, 3), "I": np.ones(15)})) == 3
    assert len(curves("fn-iv", {"V": np.r_[SWEEP, SWEEP[::-1]], "I": np.ones(10)})) == 1


@pytest.mark.parametrize(("y", "expected"), [(None, [1, 2]), ("I", [1, 2]), ("I(2)", [2]), ("4", [2])])
def test_repeated_headings_are_steps(read, y, expected):
    found = find_curves(read("V,I (nA),V,I (nA)\n0,1,0,2\n1,3,1,4\n2,5,,\n"), "fn-iv", y=y)
    assert [curve["current"][0] * 1e9 for curve in found] == pytest.approx(expected)


def test_pulses_in_wide_form(read):
    down, up = find_curves(
        read("pulse,dev7_prog (uS),dev7_erase (uS)\n0,1,0.1\n1,0.5,1\n2,0.1,\n"), "yflash-pulses"
    )
    assert (down.constants["operation"], up.constants["operation"], up.constants["device"]) == (
        "program",
        "erase",
        7,
    )
    assert_allclose(up["conductance"], [1e-7, 1e-6])
    assert not up.notes


def test_pulses_in_long_form_with_resistance(read):
    rows = "".join(
        f"{cell},{mode},{n},{2**n}\n" for cell in "aB" for mode in ("PGM", "ERS") for n in range(3)
    )
    tables = read(f"Cell,Mode,Pulse #,R (MOhm)\n{rows}".replace("B,ERS,1", "b,ERS,1"))
    assert len(find_curves(tables, "yflash-pulses")) == 4
    [curve] = find_curves(tables, "yflash-pulses", where={"device": "b", "operation": "erase"})
    assert_allclose(curve["conductance"], [1e-6, 5e-7, 2.5e-7])
    assert curve.constants["operation"] == "erase"


def test_pulses_along_the_rows(read):
    tables = read("device,p0,p1,p2,p3\nA,1e-6,5e-7,1e-7,1e-8\nB,1.1e-6,4e-7,2e-8,\n")
    _, second = find_curves(tables, "yflash-pulses")
    assert_array_equal(second["conductance"], [1.1e-6, 4e-7, 2e-8])
    assert (second.constants["device"], second.constants["operation"]) == ("B", "program")


def test_bare_columns_of_a_change_are_not_taken_for_ramps(read):
    tables = read("1e-5,300,2e-6\n2e-5,350,3e-6\n")
    with pytest.raises(InputError, match="--x and --y"):
        find_curves(tables, "reram-dg")
    assert_array_equal(find_curves(tables, "reram-dg", x=1, y=3)[0]["temperature"], [300, 350])


@pytest.mark.parametrize("monitor", [{"T (K)": [300, 303] * 5}, {"Vb": [0, 1e-5] * 5}])
def test_a_wandering_monitor_parts_nothing(monitor):
    assert len(curves("fn-iv", {"V": np.arange(10), "I": np.ones(10)} | monitor)) == 1


def test_an_operation_that_returns_starts_a_new_curve():
    data = {"operation": np.repeat(["program", "erase", "program"], 3), "G": np.arange(9.0)}
    assert sorted(curve["conductance"][0] for curve in curves("yflash-pulses", data)) == [0, 3, 6]


def test_a_read_current_needs_its_voltage():
    data = {"I (uA)": [2, 1]}
    with pytest.raises(InputError, match="--read-voltage"):
        curves("yflash-pulses", data)
    for found in (
        curves("yflash-pulses", data, read_voltage=2),
        curves("yflash-pulses", data | {"Vread": [2, 2]}),
    ):
        assert_allclose(found[0]["conductance"], [1e-6, 5e-7])
        assert found[0].constants["operation"] == "program"


@pytest.mark.parametrize(
    "change",
    [
        {"ΔG (µS)": [1, 4]},
        {"delta_g_uS": [1, 4]},
        {"dG/G0": [0.1, 0.2]},
        {"ΔG/G0 (%)": [10, 20]},
        {"G1 (uS)": [11, 24]},
    ],
)
def test_conductance_changes(change):
    [curve] = curves("reram-dg", {"T [°C]": [25, 85], "G0 (uS)": [10, 20]} | change)
    assert_allclose(
        [curve["g0"], curve["dg"], curve["temperature"]], [[1e-5, 2e-5], [1e-6, 4e-6], [298.15, 358.15]]
    )


def test_a_low_temperature_needs_a_unit():
    with pytest.raises(InputError, match=r"°C or in kelvin.*--unit"):
        curves("reram-dg", {"G0": [1e-5], "dG": [1e-6], "T": [85]})


def test_a_ramp_gives_no_change_across_a_missing_reading():
    [curve] = curves("reram-dg", {"G": [1, 2, np.nan, 7, 10], "T (C)": [85] * 5}, where={"T": 85})
    assert_array_equal([curve["g0"], curve["dg"], curve["temperature"]], [[1, 7], [1, 3], [358.15] * 2])


def test_threshold_by_pulse():
    [curve] = curves("yflash-vth", {"pulses": [0, 1, 2], "Vprog": [5, 5.1, 5], "Vth (mV)": [900, 950, 980]})
    assert_allclose(curve["voltage"], [0.9, 0.95, 0.98])


def test_a_data_frame():
    pandas = pytest.importorskip("pandas")
    frame = pandas.DataFrame(
        {"t": pandas.to_timedelta([0, 1, 2], "min"), "V (mV)": pandas.array([7, None, 5])}
    )
    [curve] = curves("fn-decay", frame)
    assert_array_equal([curve["time"], curve["voltage"]], [[0, 120], [7e-3, 5e-3]])


@pytest.mark.parametrize("data", [{}, [1, 2], {"V": [1], "I": [1, 2]}, {"V": [[1]]}, {"V": [1j]}, {"V": []}])
def test_arrays_of_the_wrong_shape(data):
    with pytest.raises(InputError, match="data"):
        table_from(data)
