"""Every setting of every experiment does what it says.

Each is changed in a small run. The result must change, and in the way that the case says. Where a setting is
only handed on, the case looks at the call that took it; the tests of that class say what it does there.
"""

import inspect
from collections import defaultdict
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from pytest import approx

import circuitsyn as cs
from circuitsyn.learning import describe, experiment_list, learn
from circuitsyn.learning.images.mnist import MEASURED_POPULATION

SPIED = {
    "arrays.crossbar": "Crossbar.__init__ Crossbar.run Crossbar.read",
    "synapses.tiled": "TiledSynapses.__init__ TiledSynapses.read_back",
    "synapses.thermal": "ThermalSynapses.__init__ ThermalSynapses.pulse ThermalSynapses.heat_dataframe",
    "synapses.fn": "FNSynapses.__init__",
    "learning.fn.rules": "Adam.__init__ Consolidation.__init__",
    "learning.images.multilayer": "Multilayer.__init__ Multilayer.descend Multilayer.gradients",
    "learning.maze.agents": "Agents.__init__ Agents.episode",
    "learning.speech.network": "Neurons.__init__ Readout.commit",
    "learning.speech.hidden": "Ideal.__init__",
    "learning.speech.training": "with_noise write_checkpoint",
    "learning.yflash.letters": "train",
    "learning.yflash.reading": "steady_read",
    "learning.yflash.hopfield": "storing",
}


@contextmanager
def recording():
    """The arguments of each call to what is spied on, by its name; that of a class for its constructor."""
    calls = defaultdict(list)

    def spy(function, name):
        signature = inspect.signature(function)

        def spied(*arguments, **keywords):
            bound = signature.bind(*arguments, **keywords)
            bound.apply_defaults()
            calls[name].append(SimpleNamespace(**bound.arguments))
            return function(*arguments, **keywords)

        return spied

    with pytest.MonkeyPatch.context() as patch:
        for module, names in SPIED.items():
            for name in names.split():
                owner, (kind, _, member) = import_module(f"circuitsyn.{module}"), name.rpartition(".")
                owner = getattr(owner, kind) if kind else owner
                patch.setattr(
                    owner, member, spy(getattr(owner, member), kind if member == "__init__" else member)
                )
        yield calls


class Outcome:
    """A run: `m` is its metrics, and `calls` what it called."""

    def __init__(self, experiment, options):
        with recording() as self.calls:
            run = learn(experiment, **options)
        self.m, self.notes = run.metrics, " ".join(run.notes)
        self.tables = {name: rows for name, (_, rows) in run.tables.items()}

    def given(self, called, argument):
        """The values that one argument had, without repeats."""
        found = []
        for call in self.calls[called]:
            value = np.asarray(getattr(call, argument))
            found += [item for item in value.ravel().tolist() if item not in found]
        return found

    def first(self, called):
        return self.calls[called][0]

    def last(self, called):
        return self.calls[called][-1]

    def column(self, table, number):
        return [row[number] for row in self.tables[table]]


def handed(value, called, argument):
    return value, lambda r, b: value in r.given(called, argument) and value not in b.given(called, argument)


def flipped_bits(run):
    stored = np.array([list(pattern) for pattern in PATTERNS])
    return {int((stored != np.array(list(start))).sum(axis=1).min()) for start in run.m["ends"]}


def pulse_width(run):
    return next(step.width for step in run.last("run").schedule)


def written(volts):
    return cs.FNSynapse().tracked(cs.FNSynapse().pulsed(cs.FNSynapse().state_for(0.0), volts, 0.5))["weight"][
        0
    ]


def chose_by(run, score):
    """Whether each method's choice has the best such score among its trials."""
    column = {"final": 4, "learnt": 5}[score]
    for method, found in run.m["methods"].items():
        scores = {row[1]: row[column] for row in run.tables["tuning"] if row[0] == method}
        if scores[found["chosen"]["rate"]] < max(scores.values()):
            return False
    return True


def speech_cells(run):
    return run.last("ThermalSynapses")


def hardware(name, value, **more):
    """It reaches every tiled array, and no other option of theirs moves with it."""

    def check(r, b):
        expected = b.first("TiledSynapses").options | {name: value}
        return all(call.options == expected for call in r.calls["TiledSynapses"])

    return value, check, more


def in_place(run):
    return next(iter(run.m["devices"].values()))["in_place"]


def batch_sizes(run):
    return {len(call.batch.y) for call in run.calls["gradients"]}


PATTERNS = ["11110000", "11001100"]
CARD = str(Path(__file__).parents[2] / "models" / "thermal-wide.json")
MAPS = {"maps": True, "gammas": [0, 0.5, 1], "variabilities": [0.0], "alphas": [0.0], "max_episodes": 5}
BASES = {
    "fn-memory": {"synapses": 400, "patterns": 30, "gamma": 10.0},
    "hopfield": {"patterns": PATTERNS, "tolerance": 0.02},
    "letters": {"max_epochs": 4},
    "maze": {"grid": 4, "runs": 3, "max_episodes": 12},
    "mnist": {"data": "images.npz", "device": "thermal-reram", "hidden": [6], "epochs": 2, "batch": 8},
    "speech": {"data": "words.npz", "neurons": 8, "epochs": 1},
    "split-mnist": {
        "data": "images.npz",
        "tasks": 2,
        "hidden": [6],
        "epochs": 1,
        "batch": 8,
        "seeds": 1,
        "trials": 1,
        "least_learnt": 0.0,
    },
    "stdp": {"device": cs.YFlash(program_width=2e-4, erase_width=2e-4)},
    "vmm": {"sizes": [8], "vectors": 4, "tolerance": 0.2, "amplitudes": [0.001]},
    "yflash-array": {"device": cs.YFlash(erase_width=2e-4), "rows": 2, "columns": 2, "amplitudes": [1.0]},
    "yflash-device": {"device": cs.YFlash(program_width=2e-4, erase_width=2e-4)},
}
# A value, a check of that run r beside the base b, and what both runs need for the setting to act.
CASES = {
    "fn-memory": {
        "synapses": (
            1600,
            lambda r, b: r.m["schemes"]["ideal"]["snr_mean"] == approx((1600 / 30) ** 0.5, rel=0.08),
        ),
        "patterns": (
            60,
            lambda r, b: r.m["schemes"]["ideal"]["snr_mean"] == approx((400 / 60) ** 0.5, rel=0.1),
        ),
        "gamma": (40.0, lambda r, b: r.m["schemes"]["held"]["trace_kept"] == approx(41 / 70, rel=0.05)),
        "update": (1e-5, lambda r, b: written(r.m["amplitude_fresh"]) == approx(1e-5, rel=1e-3)),
        "departure": (
            0.4,
            lambda r, b: (
                r.m["schemes"]["held"]["leaves_law_at"] > 2 * b.m["schemes"]["held"]["leaves_law_at"]
            ),
        ),
        "oldest_age": (
            1e8,
            lambda r, b: r.m["amplitude_oldest"] - r.m["amplitude_fresh"] == approx(8.44, abs=0.02),
        ),
    },
    "hopfield": {
        "patterns": (["110100"], lambda r, b: r.m["ends"]["110101"] == "110100"),
        "rule": (*handed("hebb", "storing", "rule"), {"patterns": ["11110000", "11100001", "10101010"]}),
        "flips": (0.25, lambda r, b: max(flipped_bits(r)) == 2 and flipped_bits(b) == {0, 1}),
        "cues": (1, lambda r, b: len(r.m["ends"]) == 4 < len(b.m["ends"])),
        "tolerance": (0.005, lambda r, b: r.m["tuning_error"] <= 0.005 < b.m["tuning_error"] <= 0.02),
        "wire_resistance": handed(7.0, "Crossbar", "wire_resistance"),
        "cycle_spread": handed(0.15, "Crossbar", "cycle_spread"),
    },
    "letters": {
        "max_epochs": (2, lambda r, b: r.column("errors", 0) == [0, 1, 2]),
        "further_epochs": (3, lambda r, b: len(r.tables["errors"]) == b.m["epochs"] + 4, {"max_epochs": 50}),
        "pulse": (3.0, lambda r, b: pulse_width(r) == approx(3 * pulse_width(b))),
        "start_spread": (
            0.2,
            lambda r, b: r.first("Crossbar").conductance.min() == approx(0.8 * 7e-6, rel=0.02),
        ),
        "beta": (5e6, lambda r, b: r.first("train").gain == approx(5e6 * 0.03 * 7e-6)),
        "float_bias_at": (
            2,
            lambda r, b: [call.floating for call in r.calls["steady_read"]][1:3] == [(), (9,)],
        ),
        "wire_resistance": handed(70.0, "Crossbar", "wire_resistance"),
        "cycle_spread": handed(0.15, "Crossbar", "cycle_spread"),
        "read_noise": handed(3e-8, "Crossbar", "read_noise"),
    },
    "maze": {
        "grid": (3, lambda r, b: r.first("ThermalSynapses").weights.shape == (3, 9, 4)),
        "traps": (4, lambda r, b: (r.first("Agents").mazes.squares == -1).sum(axis=1).tolist() == [4] * 3),
        "runs": (5, lambda r, b: r.column("runs", 0) == list(range(5))),
        "max_episodes": (6, lambda r, b: max(r.column("runs", 3)) == 6),
        "max_steps": (
            3,
            lambda r, b: r.first("Agents").rules.steps == 3 and r.m["cut_short"] > b.m["cut_short"],
        ),
        "step_penalty": (0.3, lambda r, b: r.first("Agents").rules.step_penalty == 0.3),
        "gamma": handed(0.3, "ThermalSynapses", "decay"),
        "alpha": handed(0.02, "ThermalSynapses", "alpha"),
        "variability": (
            0.2,
            lambda r, b: (
                r.first("ThermalSynapses").cycle_spread == 0.2
                and r.first("ThermalSynapses").device_spread.sigma["b_set"] == approx(0.2 * 2.216)
            ),
        ),
        "pair_correlation": (*handed(0.7, "ThermalSynapses", "pair_correlation"), {"variability": 0.5}),
        "layout": handed("interleaved", "ThermalSynapses", "layout"),
        "max_temperature": (
            310.0,
            lambda r, b: 300 < r.m["peak_temperature"] < 310 < b.m["peak_temperature"],
        ),
        "bits": (4, lambda r, b: r.first("ThermalSynapses").states == 16),
        "rate": (2.0, lambda r, b: r.first("pulse").share == approx(b.first("pulse").share / 2)),
        "chi": (0.4, lambda r, b: r.first("pulse").share == approx(b.first("pulse").share + 4 * 0.1)),
        "leak": (0.9, lambda r, b: r.first("Agents").rules.leak == 0.9),
        "maps": (True, lambda r, b: np.shape(r.m["alpha_map"]["episodes"]) == (7, 4), {"max_episodes": 5}),
        "gammas": ([0, 0.25, 1], lambda r, b: 0.25 in r.given("ThermalSynapses", "decay"), MAPS),
        "variabilities": ([0.3], lambda r, b: 0.3 in r.given("ThermalSynapses", "cycle_spread"), MAPS),
        "alphas": ([0.03], lambda r, b: 0.03 in r.given("ThermalSynapses", "alpha"), MAPS),
    },
    "mnist": {
        "tile_rows": hardware("tile_rows", 3, wire_resistance=50.0),
        "tile_columns": hardware("tile_columns", 4, wire_resistance=50.0),
        "wire_resistance": hardware("wire_resistance", 50.0),
        "wire_interval": hardware("wire_interval", 1, wire_resistance=20.0),
        "speed_spread": hardware("speed_spread", 0.2),
        "cycle_spread": hardware("cycle_spread", 0.2),
        "stuck_low": hardware("stuck_low", 0.1),
        "stuck_high": hardware("stuck_high", 0.1),
        "dac_bits": hardware("dac_bits", 3),
        "adc_bits": hardware("adc_bits", 7),
        "adc_range": hardware("adc_range", 2.0, adc_bits=7),
        "read_noise": hardware("read_noise", 1e-7),
        "input_voltage": (
            0.05,
            lambda r, b: (
                in_place(r)["energy_per_image"] == approx(in_place(b)["energy_per_image"] / 4, rel=0.01)
            ),
        ),
        "span": (
            0.5,
            lambda r, b: (
                r.first("TiledSynapses").self.tiles[0].conductance.max() == approx(52.5e-6, rel=0.01)
            ),
        ),
        "tolerance": (0.05, lambda r, b: 0.005 < np.abs(r.first("TiledSynapses").self.misses).max() <= 0.05),
        "verify": hardware("verify", "exact", adc_bits=7),
        "training": (
            "stochastic",
            lambda r, b: (
                in_place(r)["pulses"] > in_place(b)["pulses"]
                and "read_back" in r.calls
                and "is stochastic" in r.notes
                and "is mixed-precision" in b.notes
            ),
        ),
        "levels": hardware("levels", 200),
        "pulses": hardware("pulses", "identical"),
        "population": (
            False,
            lambda r, b: r.first("TiledSynapses").spread is None and b.first("TiledSynapses").spread,
            {"device": MEASURED_POPULATION},
        ),
        "mode": (
            "in-place",
            lambda r, b: (
                r.given("TiledSynapses", "for_training") == [True]
                and b.given("TiledSynapses", "for_training") == [False, True]
            ),
        ),
        "hidden": (
            [5, 7],
            lambda r, b: [layer.shape for layer in r.last("Multilayer").layers] == [(7, 5), (6, 7), (8, 6)],
        ),
        "epochs": (3, lambda r, b: len(r.calls["descend"]) == 1.5 * len(b.calls["descend"])),
        "batch": (5, lambda r, b: len(r.first("descend").batch.y) == 5),
        "rate": (0.1, lambda r, b: r.first("descend").rate == 0.1 and r.last("descend").rate < 0.01),
        "limit": (3.0, lambda r, b: r.last("TiledSynapses").limit == approx(3 / 6**0.5)),
        "train_images": (24, lambda r, b: sum(len(call.batch.y) for call in r.calls["descend"]) == 2 * 24),
        "backward": ("arrays", lambda r, b: "read_back" in r.calls and "read_back" not in b.calls),
    },
    "speech": {
        "neurons": (5, lambda r, b: speech_cells(r).weights.shape == (8 + 5, 5)),
        "epochs": (2, lambda r, b: len(r.calls["pulse"]) == 2 * len(b.calls["pulse"])),
        "membrane_time": handed(4.0, "Neurons", "membrane_time"),
        "readout_time": handed(3.0, "Neurons", "readout_time"),
        "rate": (
            0.04,
            lambda r, b: (
                r.first("Ideal").rate == 0.04
                and speech_cells(r).device.a_set == approx(2 * speech_cells(b).device.a_set)
            ),
        ),
        "dataframe": (3, lambda r, b: len(r.calls["pulse"]) == 3 * len(b.calls["pulse"])),
        "full_frames": (4, lambda r, b: r.given("commit", "rate") == approx([0.01])),
        "reset_every": (2, lambda r, b: [call.share for call in r.calls["pulse"][:3]] == [1, -1, 1]),
        "layout": (
            "interleaved",
            lambda r, b: speech_cells(r).layout == "interleaved" != speech_cells(b).layout,
        ),
        "pair_correlation": (*handed(0.7, "ThermalSynapses", "pair_correlation"), {"device_spread": 0.3}),
        "trim_at": (*handed(3.0, "ThermalSynapses", "trim_at"), {"device_spread": 0.3}),
        "coefficient": (
            "heater",
            lambda r, b: (
                len(r.tables["sweeps"]) == len(b.tables["sweeps"]) - 1
                and cs.Card.load(CARD).source["figures"]["coupling_side"] in r.column("sweeps", 1)
            ),
            {"sweeps": ["crosstalk"], "cards": [CARD]},
        ),
        "readout_rate": handed(0.07, "commit", "rate"),
        "input_noise": handed(0.1, "with_noise", "deviations"),
        "weight_limit": (
            1.0,
            lambda r, b: (
                speech_cells(r).limit == 1
                and speech_cells(r).device.a_set == approx(2 * speech_cells(b).device.a_set)
            ),
        ),
        "psi_limit": (
            3.0,
            lambda r, b: (
                r.first("heat_dataframe").psi == approx(b.first("heat_dataframe").psi / 10, rel=1e-5)
            ),
        ),
        "states": handed(64, "ThermalSynapses", "states"),
        "thermal_time": (
            2e-7,
            lambda r, b: (
                speech_cells(r).self.drive.decay == approx(np.exp(-0.1))
                and speech_cells(r).device.thermal_resistance == approx(4e6)
            ),
        ),
        "crosstalk": ([0.2, 0.1], lambda r, b: speech_cells(r).device.crosstalk() == (0.2, 0.1)),
        "device_spread": (
            0.3,
            lambda r, b: (
                np.log(speech_cells(r).self.tiles[0].parameters["a_set"]).std() == approx(0.3, rel=0.15)
            ),
        ),
        "cycle_spread": handed(0.3, "ThermalSynapses", "cycle_spread"),
        "refresh_error": (*handed(0.02, "ThermalSynapses", "refresh_error"), {"rate": 3.0}),
        "alpha": (1e-3, lambda r, b: speech_cells(r).device.alpha == 1e-3),
        "warm_steps": (3, lambda r, b: r.first("heat_dataframe").f.shape[0] == 3, {"alpha": 1e-3}),
        "test_speakers": (["ann"], lambda r, b: "20 utterances train and 20 are scored" in r.notes),
        "tuning": (True, lambda r, b: "30 utterances train and 2 are scored" in r.notes),
        "sweeps": (
            ["cycle_spread"],
            lambda r, b: r.given("ThermalSynapses", "cycle_spread") == [0.0, 0.3, 1.0],
        ),
        "cards": (
            [CARD],
            lambda r, b: (
                cs.Card.load(CARD).to_device().crosstalk()
                in [call.device.crosstalk() for call in r.calls["ThermalSynapses"]]
            ),
            {"sweeps": ["crosstalk"]},
        ),
    },
    "split-mnist": {
        "tasks": (3, lambda r, b: len(r.calls["gradients"]) == 1.5 * len(b.calls["gradients"])),
        "hidden": (
            [5, 7],
            lambda r, b: [layer.shape for layer in r.last("Multilayer").layers] == [(7, 5), (6, 7), (8, 2)],
        ),
        "epochs": (3, lambda r, b: len(r.calls["gradients"]) == 3 * len(b.calls["gradients"])),
        "batch": (7, lambda r, b: batch_sizes(r) == {7}),
        "seeds": (3, lambda r, b: len(r.m["methods"]["fn"]["by_seed"]) == 3),
        "trials": (
            2,
            lambda r, b: (
                r.column("tuning", 0)
                == np.repeat(["fn", "sgd", "adam", "ewc", "fn_sgd", "fn_ewc"], 2).tolist()
            ),
        ),
        "tuning_seeds": (3, lambda r, b: len(r.calls["Multilayer"]) == 6 * (3 + 1)),
        "least_learnt": (
            1.0,
            lambda r, b: chose_by(r, "learnt") and chose_by(b, "final") and not chose_by(b, "learnt"),
            {"tasks": 3, "epochs": 8, "trials": 6, "sgd_rate": [1e-3, 1.0], "adam_rate": [1e-4, 0.3]},
        ),
        "sgd_rate": ([0.01, 1.0], lambda r, b: r.given("descend", "rate") == approx([0.1])),
        "adam_rate": ([1e-3, 0.1], lambda r, b: r.given("Adam", "rate") == approx([0.01])),
        "ewc_strength": ([30.0], lambda r, b: r.given("Consolidation", "strength") == [30.0]),
        "fn_stiffening": ([2.0], lambda r, b: r.given("FNSynapses", "stiffening") == approx([2 / 6**0.5])),
        "train_images": (24, lambda r, b: batch_sizes(r) == {8} and len(r.calls["gradients"]) == 6 * 2 * 2),
    },
    "stdp": {"span": (0.5, lambda r, b: r.m["ltp_span"] == approx(b.m["ltp_span"] / 2, rel=0.05))},
    "vmm": {
        "amplitude": (
            0.015,
            lambda r, b: r.m["error_by_size"]["8"] == approx(b.m["error_by_size"]["8"] / 2, rel=0.05),
        ),
        "amplitudes": (
            [0.1, 0.2],
            lambda r, b: 2 * r.m["error_by_amplitude"]["0.1"] < 1.1 * r.m["error_by_amplitude"]["0.2"],
        ),
        "sizes": ([5], lambda r, b: r.last("Crossbar").conductance.shape == (5, 5)),
        "vectors": (9, lambda r, b: {call.voltages.shape[0] for call in r.calls["read"]} == {9}),
        "tolerance": (0.05, lambda r, b: r.m["tuning_error"] <= 0.05 < b.m["tuning_error"] <= 0.2),
        "wire_resistance": (
            3.0,
            lambda r, b: (
                r.m["wire_error_by_size"]["8"] == approx(3 * b.m["wire_error_by_size"]["8"], rel=0.01)
            ),
        ),
        "read_noise": handed(4e-9, "Crossbar", "read_noise"),
    },
    "yflash-array": {
        "rows": (3, lambda r, b: r.last("run").self.shape == (3, 2)),
        "columns": (3, lambda r, b: r.last("run").self.shape == (2, 3)),
        "amplitudes": (
            [0.9],
            lambda r, b: (
                r.m["programming"]["4.5 V, half"]["program_disturb"]
                < b.m["programming"]["5 V, half"]["program_disturb"]
            ),
        ),
        "reads": (10**7, lambda r, b: r.m["read_disturb"] == approx(10 * b.m["read_disturb"], rel=0.05)),
        "wire_resistance": handed(300.0, "Crossbar", "wire_resistance"),
        "noise": (1e-8, lambda r, b: 320 < r.m["programming"]["5 V, inhibit"]["levels"] <= 345),
    },
    "yflash-device": {
        "noise_margin": (0.053, lambda r, b: r.m["levels"] == 65),
        "linearity": (0.05, lambda r, b: r.m["input_range"] == approx(b.m["input_range"] / 2, rel=0.02)),
    },
}
ELSEWHERE = {"speech": {"checkpoint_every", "resume"}}  # they must leave the result as it is


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Synthetic images and words: clouds around one point for each class."""
    folder, rng = tmp_path_factory.mktemp("data"), np.random.default_rng(0)
    y = np.arange(120) % 6
    np.savez(folder / "images.npz", x=rng.normal(size=(6, 6))[y] + 0.6 * rng.normal(size=(120, 6)), y=y)
    labels = np.repeat(np.arange(40) % 2, 8).reshape(40, 8)
    features = 2 * np.eye(2, 4)[labels] + rng.normal(size=(40, 8, 4))
    np.savez(folder / "words.npz", features=features, labels=labels, speakers=np.repeat(["ann", "bo"], 20))
    return folder


@pytest.fixture(scope="module")
def outcome(folder):
    runs = {}

    def of(experiment, changes):
        if (key := repr((experiment, changes))) not in runs:
            options = BASES[experiment] | changes
            data = {"data": folder / options["data"]} if "data" in options else {}
            runs[key] = Outcome(experiment, options | data)
        return runs[key]

    return of


@pytest.mark.parametrize("experiment", experiment_list())
def test_no_setting_is_left_out_here(experiment):
    assert (
        CASES[experiment].keys() | ELSEWHERE.get(experiment, set()) == describe(experiment)["settings"].keys()
    )


@pytest.mark.parametrize(
    ("experiment", "name"), [(key, name) for key, cases in CASES.items() for name in cases]
)
def test_a_setting_does_what_it_says(outcome, experiment, name):
    value, check, needed = (*CASES[experiment][name], {})[:3]
    base, run = outcome(experiment, needed), outcome(experiment, needed | {name: value})
    assert (run.m, run.tables) != (base.m, base.tables)
    assert check(run, base)


def test_checkpoint_every_and_resume(folder, tmp_path):
    options = BASES["speech"] | {"data": folder / "words.npz", "out": tmp_path, "checkpoint_every": 12}
    first, resumed, afresh = (Outcome("speech", options | more) for more in ({}, {}, {"resume": False}))
    assert [call.state["done"] for call in first.calls["write_checkpoint"]] == [12, 24, 32] * 3
    assert [len(run.calls["pulse"]) for run in (first, resumed, afresh)] == [32, 0, 32]
    assert first.m == resumed.m == afresh.m


@pytest.mark.parametrize("experiment", ["fn-memory", "maze", "mnist", "speech", "split-mnist"])
def test_every_network_scale_result_is_checked_against_its_crossbar(outcome, folder, monkeypatch, experiment):
    run = outcome(experiment, {})
    assert run.m["tile_error"] < 1e-3 and "Warning: tile_error" not in run.notes
    read = cs.Crossbar.read
    monkeypatch.setattr(cs.Crossbar, "read", lambda *arguments, **more: read(*arguments, **more) / 1.05)
    run = outcome(experiment, {"seed": 0})
    assert run.m["tile_error"] == approx(0.05, rel=0.02) and run.notes.startswith(
        "Warning: tile_error is 5.0%"
    )
