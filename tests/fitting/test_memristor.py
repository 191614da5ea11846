"""`fit pulses` on synthetic ramps from closed forms that are not the memristor's own law."""

import numpy as np
import pytest

import circuitsyn as cs
from circuitsyn.measurements import ReadOptions

N = np.arange(61.0)
SHAPES = {
    "linear": N / 60,
    "saturating": 1 - np.exp(-N / 12),
    "steep": 1 - np.exp(-N / 1.5),
    "logarithmic": np.log1p(N / 0.3),
    "square root": np.sqrt(N),
    "two speeds": 1.6 - np.exp(-N / 2) - 0.6 * np.exp(-N / 40),
    "convex": np.exp(N / 20),
    "logistic": 1 / (1 + np.exp(-(N - 30) / 5)),
    "avrami": 1 - np.exp(-((N / 25) ** 3)),
}


def scaled(shape, low=8e-6, high=70e-6):
    return low + (high - low) * (shape - shape[0]) / (shape[-1] - shape[0])


def noisy(values, share, seed=0):
    return values + share * np.ptp(values) * np.random.default_rng(seed).standard_normal(values.shape)


def pulsed(card, first, *steps, engine="fast"):
    return cs.Crossbar(card.to_device(), [[first]]).run(steps, engine).conductance.ravel()


def miss(found, wanted):
    return np.sqrt(np.mean((found - wanted) ** 2)) / np.ptp(wanted)


@pytest.mark.parametrize("operation", ["set", "reset"])
@pytest.mark.parametrize("name", SHAPES)
def test_the_card_follows_a_ramp_of_any_shape_from_its_first_reading(name, operation):
    truth = scaled(SHAPES[name], *(8e-6, 70e-6)[:: 1 if operation == "set" else -1])
    measured = noisy(truth, 0.003)
    result = cs.fit({"pulse": N, "G (S)": measured})
    replay = pulsed(result.card, measured[0], cs.Pulse(operation, repeat=60))
    assert (result.kind, result.card.device) == ("pulses", "memristor")
    assert miss(replay, truth) < 0.02
    assert result.metrics["replay_error"] == pytest.approx(miss(replay, measured), rel=0.01)
    assert result.card.cycle_spread < 0.1


def test_falls_within_a_noisy_ramp_are_read_noise():
    truth = scaled(SHAPES["logarithmic"], 20e-6, 24e-6)
    measured = noisy(truth, 0.05)
    result = cs.fit({"G (S)": measured}, read_voltage=0.2)
    assert result.metrics["set_ramps"] == 1 and not result.excluded
    assert miss(pulsed(result.card, measured[0], cs.Pulse("set", repeat=60)), truth) < 0.03
    assert result.card.read_noise == pytest.approx(0.2 * np.std(measured - truth), rel=0.25)
    assert "misses" not in " ".join(result.warnings)


@pytest.mark.parametrize("cycles", [1, 5])
def test_up_and_down_in_one_column_replay_as_one_run(cycles):
    up, down = scaled(SHAPES["saturating"]), scaled(SHAPES["square root"], 70e-6, 8e-6)
    truth = np.concatenate([up[:1], *[up[1:], down[1:]] * cycles])
    measured = noisy(truth, 0.004)
    result = cs.fit({"R (kOhm)": 1e-3 / measured})
    assert (result.metrics["set_ramps"], result.metrics["reset_ramps"]) == (cycles, cycles)
    steps = [cs.Pulse("set", repeat=60), cs.Pulse("reset", repeat=60)] * cycles
    assert miss(pulsed(result.card, measured[0], *steps), truth) < 0.02
    assert miss(pulsed(result.card, measured[0], *steps[:2], engine="ngspice"), truth[:121]) < 0.02


def test_ramps_that_speed_up_do_not_drift_from_cycle_to_cycle():
    up, down = scaled(N**1.8), scaled(SHAPES["convex"], 70e-6, 8e-6)
    truth = np.concatenate([up[:1], *[up[1:], down[1:]] * 3])
    measured = noisy(truth, 0.01)
    steps = [cs.Pulse("set", repeat=60), cs.Pulse("reset", repeat=60)] * 3
    assert miss(pulsed(cs.fit({"G (S)": measured}).card, measured[0], *steps), truth) < 0.03


def test_two_files_fitted_together_or_in_turn_give_one_card():
    up, down = scaled(SHAPES["logistic"]), scaled(SHAPES["saturating"], 70e-6, 8e-6)
    together = cs.fit([{"G (S)": up}, {"G (S)": down}])
    first = cs.fit({"G (S)": up})
    assert first.card.parameters["reset_rate"].origin == "illustrative" and "reset_rate" in first.undetermined
    for card in (together.card, cs.fit({"G (S)": down}, base=first.card).card):
        assert miss(pulsed(card, up[0], cs.Pulse("set", repeat=60)), up) < 0.02
        assert miss(pulsed(card, down[0], cs.Pulse("reset", repeat=60)), down) < 0.02


def test_readings_over_decades_are_followed_at_the_low_end_too():
    truth = 1e-9 * 1000 ** (1 - N / 60)
    replay = pulsed(cs.fit({"G (S)": truth}).card, truth[0], cs.Pulse("reset", repeat=60))
    assert miss(np.log(replay), np.log(truth)) < 0.01 and miss(replay, truth) < 0.01


def test_readings_that_skip_pulses_and_a_glitch():
    counts = np.array([0, 1, 2, 5, 10, 20, 50, 100, 200, 300, 500, 700, 1000.0])
    truth = scaled(np.log1p(counts / 20))
    measured = np.where(counts == 100, 3 * truth, truth)
    result = cs.fit({"pulse number": counts, "G (S)": measured})
    assert result.excluded == {"outlier": 1}
    assert miss(pulsed(result.card, truth[0], cs.Pulse("set", repeat=1000))[counts.astype(int)], truth) < 0.01


def by_voltage(volts):
    """Each pulse closes a share of the way that grows e-fold in 0.25 V."""
    return scaled(np.array([0, 1.0]))[0] + 62e-6 * (1 - np.exp(-np.cumsum(0.02 * np.exp((volts - 2) / 0.25))))


def test_ramps_at_several_amplitudes_predict_another():
    volts = np.repeat([1.8, 2.0, 2.4], 40)
    levels = np.concatenate([by_voltage(np.append(0, own[1:])) for own in np.split(volts, 3)])
    table = {"pulse": np.tile(np.arange(40), 3), "amplitude (V)": volts, "width (us)": 5 + 0 * volts}
    card = cs.fit(table | {"G (S)": noisy(levels, 0.002)}).card
    assert (card.parameters["set_width"].value, card.parameters["set_width"].origin) == (5e-6, "given")
    unseen = pulsed(card, 8.2e-6, cs.Pulse("set", amplitude=2.2, repeat=39))
    assert miss(unseen, by_voltage(np.append(0, np.full(39, 2.2)))) < 0.02


def test_a_staircase_with_three_reads_a_row():
    volts = np.arange(1, 3.01, 0.05)
    truth = by_voltage(volts)
    reads = {f"i_{n}": -0.1 * noisy(truth, 0.004, n) for n in range(3)}
    result = cs.fit({"pulse_v": volts, "meas_v": 0 * volts - 0.1} | reads)
    steps = [cs.Pulse("set", amplitude=v) for v in volts[1:]]
    assert miss(pulsed(result.card, max(truth[0], result.metrics["g_min"]), *steps), truth) < 0.01
    assert result.card.read_noise == pytest.approx(0.1 * 0.004 * np.ptp(truth), rel=0.3)
    assert result.card.population is None


def test_a_log_of_writes_and_reads_in_turn():
    truth = np.concatenate([scaled(SHAPES["saturating"]), scaled(SHAPES["saturating"], 70e-6, 8e-6)[1:]])
    writes = np.where(np.arange(121) <= 60, 1.5, -1.2)
    volts = np.column_stack([writes, writes, 0 * writes, *[0 * writes + 0.2] * 3]).ravel()
    amps = volts * np.repeat(truth, 6) * np.where(np.abs(volts) > 1, 4, 1)
    card = cs.fit({"t (s)": np.arange(len(volts)) * 1e-3, "V (V)": volts, "I (A)": amps}).card
    device = card.to_device()
    assert (device.set_voltage, device.reset_voltage, device.read_voltage) == (1.5, 1.2, 0.2)
    assert (
        miss(pulsed(card, truth[0], cs.Pulse("set", repeat=60), cs.Pulse("reset", repeat=60)), truth) < 0.01
    )


@pytest.mark.parametrize("ends", [(-1, 1), (0, 1)])
@pytest.mark.parametrize("heading", ["up", "Normalized conductance", "G (a.u.)"])
def test_normalised_readings_need_their_range(heading, ends):
    table = {heading: scaled(SHAPES["saturating"], *ends)}
    with pytest.raises(cs.InputError, match=r"--set g_min=.*--set g_max="):
        cs.fit(table)
    replay = pulsed(cs.fit(table, g_min=2e-6, g_max=3e-5).card, 2e-6, cs.Pulse("set", repeat=60))
    assert miss(replay, scaled(SHAPES["saturating"], 2e-6, 3e-5)) < 0.01


def test_negative_readings_are_no_siemens_whatever_the_unit():
    table = {"up": scaled(SHAPES["saturating"], -1, 1)}
    with pytest.raises(cs.InputError, match="g_min"):
        cs.fit("reram-dg", table, options=ReadOptions(units={"*": "uS"}))


def test_the_three_spreads_are_told_apart(make, rng):
    card = cs.fit(
        make.memristor_pulses(rng, device_spread=0.2, cycle_spread=0.3, noise=3e-7, devices=60)
    ).card
    assert card.population.sigma == pytest.approx({"set_rate": 0.2, "reset_rate": 0.2}, rel=0.25)
    assert card.cycle_spread == pytest.approx(0.3, rel=0.1)
    assert card.read_noise == pytest.approx(3e-8, rel=0.1)


def test_cells_that_are_alike_get_no_spread(make, rng):
    card = cs.fit(make.memristor_pulses(rng, device_spread=0, cycle_spread=0, devices=12)).card
    assert card.population is None and card.cycle_spread == 0


def test_cells_of_different_ranges(rng):
    sizes = rng.lognormal(0, 0.25, 20)
    cycle = np.concatenate([scaled(SHAPES["saturating"]), scaled(SHAPES["saturating"], 70e-6, 8e-6)[1:]])
    card = cs.fit({f"dev{n} (S)": noisy(size * cycle, 0.002, n) for n, size in enumerate(sizes)}).card
    array = cs.Crossbar(card.to_device(), state={"level": np.zeros((40, 40))}, spread=card.population)
    tops = array.run([cs.Pulse("set", repeat=60)], history=False).conductance[-1]
    assert np.log(tops).std() == pytest.approx(np.log(sizes).std(ddof=1), rel=0.1)
    assert np.log(tops).mean() == pytest.approx(np.log(70e-6 * sizes).mean(), abs=0.04)


def test_arrays_take_the_spreads_and_the_noise_from_the_card(root):
    path = root / "fits" / "memristor-pulses.json"
    card, taken = cs.Card.load(path), dict.fromkeys(("spread", "cycle_spread", "read_noise"), "card")
    tables = {
        "device": {"card": str(path)},
        "array": {"rows": 1, "columns": 2000, "conductance": 2e-5} | taken,
    }
    for array in (
        cs.Design.from_tables(tables).array,
        cs.Crossbar(card.to_device(), np.full((1, 2000), 2e-5), **card.imperfections()),
    ):
        assert array.read([0.1]).std() == pytest.approx(card.read_noise, rel=0.1)
        change = array.run([cs.Pulse("set")]).conductance[-1] - 2e-5
        expected = np.hypot(card.cycle_spread, card.population.sigma["set_rate"])
        assert np.log(change).std() == pytest.approx(expected, rel=0.1)
    with pytest.raises(cs.InputError, match='cycle_spread = "card" needs'):
        cs.Design.from_tables(
            {"device": {"name": "memristor"}, "array": {"conductance": [[1e-5]], "cycle_spread": "card"}}
        )


def test_a_stated_amplitude_under_the_usual_threshold():
    truth = scaled(SHAPES["saturating"])
    card = cs.fit({"G (S)": truth}, set_voltage=0.3, set_width=1e-2, read_voltage=0.05).card
    assert miss(pulsed(card, truth[0], cs.Pulse("set", repeat=60), cs.Read(repeat=50))[:61], truth) < 0.01


def test_vteam_gets_its_range_and_speed_from_its_own_closed_form():
    resistance = np.linspace(2e3, 2e4, 31)
    result = cs.fit("pulses", {"R (Ohm)": noisy(resistance, 0.001)}, base="vteam")
    assert result.parameters["k_off"].value == pytest.approx(1 / 30e-6, rel=0.02)
    assert result.metrics["replay_error"] < 0.01


def test_measured_ramps_of_crosssim(data):
    files = [data / "measurements" / "pulse-ramps" / f"{name}.csv" for name in ("set", "reset")]
    result = cs.fit(files, read_voltage=0.1)
    assert result.metrics["replay_error"] < 0.03
    for file in files:
        measured = np.genfromtxt(file, delimiter=",", skip_header=1) / 0.1
        run = cs.Crossbar(result.card.to_device(), measured[:1]).run(
            [cs.Pulse(file.stem, repeat=len(measured) - 1)]
        )
        known = ~np.isnan(measured)
        assert miss(run.conductance[:, 0][known], measured[known]) < 0.03


def test_the_measured_response_of_gong_et_al_is_missed_by_its_noise_alone(data):
    file = data / "measurements" / "pulse-response" / "gong_et_al.csv"
    result = cs.fit(file, g_min=2e-5, g_max=6e-5)
    assert "misses" not in " ".join(result.warnings)
    for operation, column in zip(("set", "reset"), np.loadtxt(file, delimiter=",").T, strict=True):
        measured, pulse = 4e-5 + 2e-5 * column, np.arange(1000)
        smooth = np.polynomial.Polynomial.fit(pulse, measured, 4)(pulse)
        replay = pulsed(result.card, measured[0], cs.Pulse(operation, repeat=999))
        assert miss(replay, measured) < 1.1 * miss(smooth, measured)
