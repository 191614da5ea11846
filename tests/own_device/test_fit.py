"""The fits that take any device. Synthetic data come from closed forms, never from the engines."""

import numpy as np
import pytest

import circuitsyn as cs

NAME = "threshold-memristor"
TRUTH = {"set_speed": 3e4, "set_shape": -1.0, "reset_speed": 1.5e4, "reset_shape": 0.6}


def ramp(operation, pulses, done=0.1, speed=1.0):
    """The memristor's conductance at 0, 1, ... pulses of 1 µs, for the values in TRUTH."""
    shape, travel = (
        TRUTH[f"{operation}_shape"],
        TRUTH[f"{operation}_speed"] * speed * 1e-6 * np.arange(pulses + 1),
    )
    done = -np.log(np.exp(-shape * done) - shape * travel) / shape
    return 1.6e-3 + 0.9e-3 * (done if operation == "set" else 1 - done)


def noisy(values, seed=0):
    return values * (1 + 5e-4 * np.random.default_rng(seed).standard_normal(len(values)))


def test_one_trace_up_and_down_gives_all_four_parameters(memristor):
    up = ramp("set", 35)
    down = ramp("reset", 35, done=(2.5e-3 - up[-1]) / 0.9e-3)
    result = cs.fit("pulses", {"G (S)": noisy(np.append(up, down[1:]))}, base=NAME)
    for name, value in TRUTH.items():
        found = result.parameters[name]
        assert abs(found.value - value) < 3.5 * found.stderr < 0.15 * abs(value)
        assert result.card.parameters[name].value == found.value


def test_errors_come_from_the_scatter_between_ramps(memristor):
    speeds = np.exp(0.05 * np.random.default_rng(0).standard_normal(12))
    ramps = {f"G{n} (S)": noisy(ramp("set", 25, speed=speed), n) for n, speed in enumerate(speeds)}
    result = cs.fit("pulses", ramps, base=NAME, free="set_speed", set_shape=-1.0)
    found = result.parameters["set_speed"]
    assert found.value == pytest.approx(3e4 * speeds.mean(), rel=0.02)
    assert found.stderr / found.value == pytest.approx(speeds.std(ddof=1) / np.sqrt(12), rel=0.3)


def test_a_far_guess_is_found_and_an_unmeasured_operation_is_left_alone(memristor):
    base = cs.Card.from_preset(NAME).with_values({"set_speed": 30.0}, "illustrative")
    result = cs.fit("pulses", {"G (S)": noisy(ramp("set", 30))}, base=base)
    assert result.parameters["set_speed"].value == pytest.approx(3e4, rel=0.03)
    assert set(result.undetermined) == {"reset_speed", "reset_shape"}
    assert result.card.parameters["reset_speed"].value == memristor.reset_speed


@pytest.mark.parametrize("count", [1, 6])
def test_parameters_that_trade_off_get_no_number(memristor, count):
    ramps = {f"G{n} (S)": noisy(ramp("set", 20), n) for n in range(count)}
    result = cs.fit("pulses", ramps, base=NAME, free=["set_speed", "pulse_width", "set_shape"])
    assert set(result.undetermined) == {"set_speed", "pulse_width"}
    assert result.parameters["set_shape"].value == pytest.approx(-1.0, abs=0.1)


def test_each_device_gives_a_population(memristor):
    speeds = np.array([0.8, 1.0, 1.25])
    ramps = {f"G{n} (S)": noisy(ramp("set", 20, speed=speed), n) for n, speed in enumerate(speeds)}
    card = cs.fit("pulses", ramps, base=NAME, free="set_speed", set_shape=-1.0, each=True).card
    assert card.population.sigma["set_speed"] == pytest.approx(np.log(1.25), rel=0.05)


def test_currents_taken_for_conductances_are_not_fitted_quietly(memristor):
    with pytest.raises(cs.InputError, match="--read-voltage"):
        cs.fit("pulses", {"G (S)": 0.1 * ramp("set", 20)}, base=NAME)


def test_the_examples_values_are_the_fit_of_the_measured_ramps(memristor, data, cli):
    files = [data / "measurements" / "pulse-ramps" / f"{name}.csv" for name in ("set", "reset")]
    outcome = cli("fit", "pulses", *files, "--base", NAME, "--read-voltage", 0.1, "--json")
    found, metrics = outcome.json["parameters"], outcome.json["metrics"]
    assert set(found) == set(TRUTH)
    for name, entry in found.items():
        assert getattr(memristor, name) == pytest.approx(entry["value"], abs=0.2 * entry["stderr"])
    assert (metrics["set_ramps"], metrics["reset_ramps"]) == (39, 40)
    assert not [warning for warning in outcome.json["warnings"] if "ngspice" in warning]

    device = cs.Card.load(outcome.json["outputs"]["card"]).to_device()
    for file in files:
        measured = np.genfromtxt(file, delimiter=",", skip_header=1)[:120, 20] / 0.1
        simulated = cs.Crossbar(device, [[measured[0]]]).run([cs.Pulse(file.stem, repeat=119)], "ngspice")
        assert simulated.conductance.ravel() == pytest.approx(measured, abs=0.03 * 0.9e-3)


def test_a_nonlinear_cells_pulses_agree_with_its_own_fit(root):
    file, choice = root / "fits" / "yflash-pulses.csv", {"where": {"device": 1, "operation": "program"}}
    special = cs.fit("yflash-pulses", file, **choice).parameters["va"]
    generic = cs.fit("pulses", file, base="yflash:wang-2022", free="va", g_min=1e-9, g_max=2e-5, **choice)
    assert generic.parameters["va"].value == pytest.approx(special.value, abs=special.stderr)


def test_an_iv_fit_finds_the_barrier_of_a_measured_oxide(data):
    file = next((data / "measurements" / "al2o3-tunnelling").glob("*.csv"))
    # Its Fowler-Nordheim plot bends, so a slope depends on the weights. They are even well above the noise.
    result = cs.fit("iv", file, base="fn-junction", free="k2", range=(6.0, 9.0), loss="linear")
    (curve,) = result.panels[0].series
    volts, amps = curve.x[curve.used], curve.y[curve.used]
    slope = np.polyfit(1 / volts, np.log(amps / volts**2), 1)[0]
    assert result.parameters["k2"].value == pytest.approx(-slope, rel=0.03)
    whole = cs.fit("iv", file, base="fn-junction", free="k2", range=(2.8, 9.0))
    assert any("only approximate" in warning for warning in whole.warnings)


def test_an_iv_fit_gives_each_curve_its_state_and_sees_past_the_noise_floor(cli, tmp_path):
    volts, rng = np.linspace(0.1, 12, 120), np.random.default_rng(0)
    clean = [a * volts**2 * np.exp(-180 / volts) for a in (0.5, 2.0)]
    columns = [c * (1 + 0.01 * rng.standard_normal(120)) + 1e-13 * rng.standard_normal(120) for c in clean]
    np.savetxt("iv.csv", np.transpose([volts, *columns]), delimiter=",", header="V,I1,I2", comments="")
    outcome = cli("fit", "iv", "iv.csv", "--y", "I1,I2", "--base", "fn-junction", "--free", "k2", "--json")
    found = outcome.json["parameters"]["k2"]
    assert abs(found["value"] - 180) < 3.5 * found["stderr"] < 0.5
    assert "red rings" in (tmp_path / "out/fit-iv/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"base": "resistor"}, "no write operation"),
        ({"base": NAME, "free": "set_sped"}, 'Did you mean "set_speed"'),
        ({"base": NAME, "free": "set_speed", "set_speed": 1}, "both set and free"),
        ({"base": NAME, "free": "reset_speed"}, "do not depend on reset_speed"),
        ({"base": NAME, "operation": "form"}, "unknown threshold-memristor operation"),
        ({"base": NAME, "range": (0, 1)}, "no ramp has 4 readings"),
    ],
)
def test_bad_input_is_refused(memristor, options, message):
    with pytest.raises(cs.InputError, match=message):
        cs.fit("pulses", {"G (S)": ramp("set", 10)}, **options)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("count", [1, 4, 24])
def test_odd_numbers_give_a_finite_fit_or_a_message(memristor, count):
    x, scatter = np.arange(count, dtype=float), np.random.default_rng(0).uniform(-1, 1, count)
    for y in (0 * x, 1 + 0 * x, scatter, 1 + 0.1 * scatter, 1 + x / 200, -1 - x, 1e-200 * x):
        for kind, table, options in (
            ("pulses", {"pulse": x, "G (S)": 2e-3 * y}, {"base": NAME}),
            ("iv", {"V (V)": x, "I (A)": 1e-9 * y}, {"base": "fn-junction", "free": "k2"}),
        ):
            try:
                result = cs.fit(kind, table, **options)
            except cs.CircuitsynError:
                continue
            assert all(np.isfinite([e.value, e.stderr]).all() for e in result.parameters.values())
            assert result.parameters or result.undetermined


def test_an_iv_fit_needs_a_device(memristor):
    with pytest.raises(cs.InputError, match=r"Name one with --base: .*threshold-memristor"):
        cs.fit("iv", {"V": [1, 2, 3, 4], "I (nA)": [1, 3, 9, 27]})


def test_a_prefactor_that_trades_off_with_the_state_does_not_stop_the_fit(root):
    result = cs.fit("iv", root / "fits/fn-iv.csv", base="fn-junction", free="a,k2", range=(8, 12))
    assert result.parameters["k2"].value == pytest.approx(180, rel=0.02)
    assert "a" in result.undetermined
