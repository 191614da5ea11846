import numpy as np
import pytest
from scipy.integrate import solve_ivp

from circuitsyn.arrays import Crossbar, Pulse
from circuitsyn.devices.yflash import YFlash
from circuitsyn.errors import InputError
from circuitsyn.fitting import fit
from circuitsyn.fitting.yflash.cell import charge_at

WANG = YFlash.preset("wang-2022")


def test_population_and_its_correlation_are_recovered(make, rng, ngspice_gap):
    va = rng.normal(23, 0.7, 8)
    beta = 12 - 0.8 * (va - 23) + rng.normal(0, 0.3, 8)
    cells = [WANG.replace(va=a, beta=b, xi=2e-8) for a, b in zip(va, beta, strict=True)]
    result = fit("yflash-pulses", make.pulse_table(rng, cells, noise=0.02), xi=2e-8)
    found = {name: estimate.value for name, estimate in result.parameters.items()}
    truth = {"va": va.mean(), "beta": beta.mean(), "va_sigma": va.std(ddof=1), "beta_sigma": beta.std(ddof=1)}
    assert found == pytest.approx(truth, abs=0.01)
    assert result.card.population.correlation[0][1] == pytest.approx(np.corrcoef(va, beta)[0, 1], abs=0.02)
    assert ngspice_gap(result) < 0.01
    device = result.card.to_device()
    array = Crossbar(device, conductance=np.full((30, 30), device.g_max / 2), spread=result.card.population)
    assert array.parameters["va"].std() == pytest.approx(truth["va_sigma"], rel=0.1)


def test_one_column_that_goes_down_and_up_is_two_traces(make, rng, recovers):
    down = make.pulse_trace(WANG, "program", 1e-6, 1e-9)
    up = make.pulse_trace(WANG, "erase", down[-1], 1e-6)
    g = np.concatenate([down, up[1:]])
    result = fit("yflash-pulses", {"G (S)": g * rng.lognormal(0, 0.02, len(g))}, xi=WANG.xi)
    recovers(result, 0.01, va=WANG.va, beta=WANG.beta)
    assert set(result.undetermined) == {"va_sigma", "beta_sigma"} and result.card.population is None


def test_program_trace_into_the_noise_floor(make, rng):
    g = make.pulse_trace(WANG, "program", 1e-6, 1e-12)
    result = fit("yflash-pulses", {"G (S)": np.abs(g + rng.normal(0, 3e-10, len(g)))})
    assert result.excluded["noise floor"] > 20 and "beta" in result.undetermined
    assert result.parameters["va"].value == pytest.approx(WANG.va, abs=0.05)


@pytest.mark.parametrize(
    ("g", "message"),
    [
        (np.full(30, 1e-7), "hardly change"),
        (np.geomspace(1, 1e-3, 30), "beyond this cell"),
        ([1e-6, 1e-7], "points"),
    ],
)
def test_unusable_traces_are_declined(g, message):
    with pytest.raises(InputError, match=message):
        fit("yflash-pulses", {"G (S)": g})


def test_ageing_is_recovered_from_a_cell_cycled_by_the_engine(rng):
    truth = {"va": 22.5, "va_drift": 1.2, "va_time": 0.04, "beta": 8.0, "beta_drift": 1.5, "beta_time": 0.015}
    cell = WANG.replace(**truth)
    array = Crossbar(cell, state={"charge": [[charge_at(cell, 2.0, 2e-6)]]})
    rows = []
    for cycle in range(1, 17):
        for operation, end in (("program", 1e-9), ("erase", 1e-6)):
            states = array.run([Pulse(operation, repeat=60)]).states
            g = cell.chord_conductance({"charge": states["charge"][:, 0, 0]})
            last = np.sum(np.sign(end - g[0]) * (g - end) < 0)
            array = Crossbar(cell, state={name: values[last] for name, values in states.items()})
            rows += [(cycle, operation, n, g[n] * rng.lognormal(0, 0.02)) for n in range(last + 1)]
    columns = dict(zip(("cycle", "operation", "pulse", "G (S)"), zip(*rows, strict=True), strict=True))
    result = fit("yflash-pulses", columns, xi=cell.xi)
    assert {name: e.value for name, e in result.parameters.items()} == pytest.approx(truth, rel=0.1)
    assert result.card.population is None


def test_iv_then_pulses_end_in_one_card(make, rng):
    first = fit("yflash-iv", make.yflash_iv(rng, knee="cell"), m=1.8, read_voltage=2.0)
    cell = first.card.to_device().replace(va=21.0)
    second = fit("yflash-pulses", {"G (S)": make.pulse_trace(cell, "program", 1e-6, 1e-9)}, base=first.card)
    assert second.parameters["va"].value == pytest.approx(21.0, abs=0.01)
    assert second.card.parameters["n_read"] == first.card.parameters["n_read"]
    assert set(second.card.uncertainty.sigma) == {"n_read", "va"}
    assert [record["kind"] for record in second.card.source["fits"]] == ["yflash-iv", "yflash-pulses"]


def test_traces_of_another_cell_are_flagged(make, rng):
    data = make.yflash_pulses(rng, devices=2)
    other = fit("yflash-iv", make.yflash_iv(rng), m=1.6, read_voltage=2.0).card
    assert any("misses the program traces" in w for w in fit("yflash-pulses", data, base=other).warnings)
    assert not any("misses" in warning for warning in fit("yflash-pulses", data).warnings)


def test_vth_by_eq_9_and_a_card_that_follows_it(make, rng, recovers, ngspice_gap):
    result = fit("yflash-vth", make.yflash_vth(rng))
    recovers(result, 0.02, alpha=-1.0, tau=12.0, gamma=2.1)
    assert result.metrics["program_rms_volts_card"] < 0.03
    assert ngspice_gap(result) < 0.005


@pytest.mark.parametrize(
    ("law", "starts", "truth"),
    [
        (lambda v: 1e-3 * (0.8 * 5 - v) ** 4, (1.0, 1.3), {"n": 4.0, "rate": 1e-3}),
        (lambda v: -2e6 * (0.8 * 8 + v) * np.exp(-160 / (0.8 * 8 + v)), (2.0, 1.8), {"b_ox": 160.0}),
    ],
)
def test_vth_by_eqs_6_and_8_jointly(rng, recovers, law, starts, truth):
    pulses = np.arange(81)
    traces = solve_ivp(lambda _, v: law(v), (0, 80), starts, t_eval=pulses, rtol=1e-9).y
    data = [{"pulse": pulses, "Vth (V)": trace + rng.normal(0, 2e-3, 81)} for trace in traces]
    recovers(fit("yflash-vth", data, cr=0.8), 0.05, **truth)


def test_alpha_is_for_pulse_0_even_if_that_was_not_read(make, rng, recovers):
    data = {name: column[2:] for name, column in make.yflash_vth(rng).items()}
    recovers(fit("yflash-vth", data), 0.02, alpha=-1.0)


def test_straight_vth_has_no_time_constant(rng):
    result = fit(
        "yflash-vth", {"pulse": np.arange(30), "Vth (V)": np.linspace(1, 1.2, 30) + rng.normal(0, 3e-3, 30)}
    )
    assert {"tau", "gamma"} <= result.undetermined.keys() and "tau" not in result.parameters


def test_96_measured_cells(data):
    result = fit(
        "yflash-pulses", data / "measurements" / "yflash-pulses" / "data_device2device_prog_erase.txt"
    )
    assert result.metrics["program_traces"] == result.metrics["erase_traces"] == 96
    assert result.metrics["program_rms_decades"] <= 0.03 and result.metrics["erase_rms_decades"] <= 0.045
    cell = result.card.to_device()
    for operation, start, end, measured in (("program", 1e-6, 1e-9, 36), ("erase", 1e-9, 1e-6, 23)):
        array = Crossbar(cell, state={"charge": [[charge_at(cell, 2.0, 2.0 * start)]]})
        charge = array.run([Pulse(operation, repeat=45)], engine="ngspice").states["charge"][:, 0, 0]
        pulses = np.sum(np.sign(end - start) * (cell.chord_conductance({"charge": charge}) - end) < 0)
        assert pulses == pytest.approx(measured, rel=0.15)


def test_measured_ageing_from_every_tenth_cycle(data):
    from circuitsyn.measurements import find_curves, read_tables

    curves = find_curves(
        read_tables(data / "measurements" / "yflash-pulses" / "data_cycle2cycle.txt"), "yflash-pulses"
    )
    tables = [
        {"cycle": np.full(len(c), c.constants["cycle"]), "pulse": c["pulse"], "G (S)": c["conductance"]}
        for c in curves
        if c.constants["cycle"] % 10 == 0
    ]
    result = fit("yflash-pulses", tables)
    assert result.conditions["traces"] == "cycles" and result.parameters["beta_drift"].interval[0] > 0
    assert any("errors of beta are at that xi" in warning for warning in result.warnings)
    assert result.metrics["program_pulses_card_last_cycle"] == pytest.approx(43, rel=0.15)
    assert result.metrics["erase_pulses_card_last_cycle"] == pytest.approx(116, rel=0.15)
