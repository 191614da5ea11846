import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.learning import learn
from circuitsyn.learning.maze.agents import Agents, Rules
from circuitsyn.learning.maze.grid import CHEESE, FREE, TRAP, Mazes
from circuitsyn.learning.maze.maps import best_gamma
from circuitsyn.learning.maze.trials import device_spread
from circuitsyn.synapses.thermal import ThermalSynapses

UP, DOWN, LEFT, RIGHT = range(4)
SQUARES = [FREE, FREE, CHEESE, FREE, FREE, FREE, FREE, FREE, TRAP]
ALONE = ThermalReRAM(crosstalk_side=0.0, crosstalk_diagonal=0.0)


def agents(preferences, count, gamma=0.5, leak=0.0, steps=6, heat=1.0):
    """Agents in the 3×3 maze above, with these weights for the actions on every square."""
    weights = np.tile(np.array(preferences, dtype=float), (count, 9, 1))
    synapses = ThermalSynapses(weights, ALONE, decay=gamma, alpha=0.0, refresh=False)
    mazes, rules = Mazes(3, np.tile(SQUARES, (count, 1))), Rules(steps, 0.1, leak, 0.5, heat)
    return Agents(mazes, synapses, np.full(count, gamma), np.zeros(count), rules, np.random.default_rng(0))


def test_the_cheese_can_be_reached_from_every_start():
    mazes = Mazes.random(5, 8, 30, np.random.default_rng(0))
    assert mazes.moves[[0, 7]].tolist() == [[0, 5, 0, 1], [2, 12, 6, 8]]
    for squares in mazes.squares:
        links = np.zeros((25, 25))
        links[np.arange(25)[:, None], mazes.moves] = 1
        assert connected_components(links[squares != TRAP][:, squares != TRAP])[0] == 1
        assert [(squares == kind).sum() for kind in (CHEESE, TRAP)] == [1, 8]
    assert (mazes.squares[np.arange(30), mazes.starts(50, np.random.default_rng(1))] == FREE).all()


def test_rewards_for_the_cheese_a_trap_and_running_out_of_steps():
    walk = agents([0, 0, 0, 0.2], 3).walk(np.array([0, 6, 3]), np.ones(3, bool))
    assert walk.reward == pytest.approx([3 - 0.1, -3 - 0.2, -0.6])
    assert walk.steps.tolist() == [2, 2, 6] and walk.ended.tolist() == [True, True, False]


@pytest.mark.parametrize("weights", [[0.2, 0, 0.19, 0], [-0.19, -0.9, -0.2, -0.9]])
def test_homeostasis_makes_near_equals_take_turns(weights):
    walk = agents(weights, 1, leak=1.0, steps=2).walk(np.array([0]), np.ones(1, bool))
    assert walk.held[0, 0, [UP, LEFT]].tolist() == [0.5, 1]


def test_the_pulse_is_eq_27_at_the_discounted_heat_however_long_the_others_walk():
    team = agents([0, 0, 0, 0.2], 4)
    before, drive = team.synapses.conductance, team.synapses.drive
    team.episode(np.array([0, 6, 3, 0]), np.ones(4), np.array([True, True, True, False]))
    change = team.synapses.conductance - before
    for agent, squares, reward, operation in ((0, [0, 1], 2.9, "set"), (1, [6, 7], -3.2, "reset")):
        share, start = abs(1 / (1 + np.exp(-reward / 3)) - 0.5), before[agent, squares, 2 * RIGHT]
        whole = ALONE.pulsed(start, drive.step_rise * np.array([0.5, 1]), operation) - start
        assert change[agent, squares, 2 * RIGHT] == pytest.approx(share * whole, rel=2e-3)
        assert (np.abs(change[agent]) > 1e-12).sum() == 2
    assert not change[3].any() and not team.synapses.rise.any()


@pytest.mark.parametrize("layout", ["separate", "interleaved"])
def test_a_walk_equals_stepping_the_whole_array(layout):
    rng, gamma, alpha = np.random.default_rng(0), np.tile([0.0, 0.7, 1.0], 4), np.tile([1e-2, -1e-3], 6)
    device, mazes = ThermalReRAM(crosstalk_side=0.3, crosstalk_diagonal=0.1), Mazes(3, np.full((12, 9), FREE))
    synapses = ThermalSynapses(
        rng.uniform(-0.3, 0.3, (12, 9, 4)), device, decay=gamma, alpha=alpha, layout=layout
    )
    square, potential, everyone = rng.integers(9, size=12), np.zeros((12, 4)), np.ones(12, bool)
    warm, cold = (
        Agents(mazes, synapses, gamma, a, Rules(30, 0.1, 0.5, 0.5), rng).walk(square, everyone)
        for a in (alpha, 0 * alpha)
    )
    for _ in range(30):
        potential = 0.5 * potential + synapses.read(np.eye(9)[square])
        action = potential.argmax(axis=1)
        potential -= np.eye(4)[action] * np.abs(potential) / 2
        synapses.heat(np.eye(9)[square], np.eye(4)[action])
        square = mazes.moves[square, action]
    assert warm.held == pytest.approx(synapses.snapshot()["rise"][..., ::2] / synapses.drive.step_rise)
    assert not np.array_equal(warm.visits, cold.visits)


def test_a_turned_down_heater_writes_as_much_with_its_longer_pulse():
    changes = []
    for heat in (1.0, 0.1):
        team = agents([0, 0, 0, 0.01], 2, gamma=0.0, heat=heat)
        before = team.synapses.weights
        team.episode(np.array([0, 6]), np.full(2, 0.1), np.ones(2, bool))
        changes.append((team.synapses.weights - before).sum(axis=(1, 2)))
        assert team.synapses.peak_rise == pytest.approx(heat * team.synapses.drive.step_rise)
    assert changes[1] == pytest.approx(changes[0], rel=0.02) and changes[0][0] > 0 > changes[0][1]


def test_cells_that_never_cool_get_a_warning_or_stay_under_the_limit():
    hot, held = (
        learn("maze", grid=4, runs=5, max_episodes=10, gamma=1.0, max_temperature=t) for t in (None, 400.0)
    )
    assert hot.metrics["peak_temperature"] > 1000 and any("holds only up to 400 K" in n for n in hot.notes)
    assert 320 < held.metrics["peak_temperature"] <= 400.01


def test_episodes_count_to_the_fifth_reward_in_a_row():
    starts = np.array([[0] * 10, [0, 0, 0, 0, 6, 0, 0, 0, 0, 0], [0, 0, 0, 0, 3] * 2]).T
    episodes, reached = agents([0, 0, 0, 0.2], 3).train(starts, np.zeros(3), lambda done: None)
    assert episodes.tolist() == [5, 10, 10] and reached.tolist() == [True, True, False]


def test_variability_is_each_coefficients_relative_deviation():
    drawn = device_spread(ALONE, 0.5).draw(ALONE, np.random.default_rng(0), (20_000,))
    assert [abs(v.std() / v.mean()) for v in drawn.values()] == pytest.approx([0.5] * 8, rel=0.05)


@pytest.mark.parametrize(
    ("means", "verdict"), [([90, 50, 60, 90], True), ([90, 60, 50, 40], False), ([50] * 4, False)]
)
def test_a_middle_gamma_must_beat_both_ends(means, verdict):
    episodes = np.random.default_rng(0).normal(means, 10, (20, 4)).T
    assert best_gamma([0, 0.3, 0.6, 1], episodes)["middle_is_best"] is verdict


def test_agents_learn_and_frozen_ones_do_not():
    metrics = learn("maze", grid=4, max_episodes=100).metrics
    assert metrics["gamma"] == pytest.approx(np.exp(-0.1001))
    assert metrics["episodes"] < metrics["frozen_episodes"] / 2
    assert metrics["success"] > 0.6 and metrics["frozen_success"] < 0.3


def test_without_heat_nothing_is_learnt():
    cold = ThermalReRAM(heater_voltage=1e-6)
    metrics = learn("maze", grid=4, max_episodes=60, device=cold).metrics
    assert metrics["success"] == pytest.approx(metrics["frozen_success"], abs=0.03)


def test_the_command_writes_maps_and_repeats_itself(cli, root, tmp_path):
    sets = [
        "grid=3",
        "runs=3",
        "max_episodes=12",
        "maps=true",
        "gammas=1,0,0.5",
        "variabilities=0,1",
        "alphas=1e-3",
    ]
    arguments = ["learn", "maze", "--device", root / "models/thermal-wide.json", "--json"]
    arguments += [part for pair in sets for part in ("--set", pair)]
    metrics = cli(*arguments).json["metrics"]
    assert metrics["variability_map"]["gamma"] == [0, 0.5, 1]
    table = np.loadtxt(tmp_path / "out/maze/gamma-variability.csv", delimiter=",", skiprows=1)
    assert table[:, 3].reshape(3, 2, 3).mean(axis=-1).tolist() == metrics["variability_map"]["episodes"]
    assert (tmp_path / "out/maze/gamma-alpha.png").exists()
    assert cli(*arguments).json["metrics"] == metrics


@pytest.mark.parametrize(
    ("sets", "message"),
    [
        ("gamma=1.5", "gamma"),
        ("grid=3 traps=8", "no room"),
        ("grid=10 traps=70", "into parts"),
        ("grid=20 runs=1000 maps=true", "over the limit"),
        ("gammas=0,0.5,1", "maps=true"),
        ("maps=true gammas=0,1,1", "three different"),
    ],
)
def test_bad_settings_are_refused(cli, sets, message):
    run = cli("learn", "maze", *(part for pair in sets.split() for part in ("--set", pair)))
    assert run.status == 2 and message in run.err
