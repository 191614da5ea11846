import numpy as np
import pytest
from scipy.sparse.csgraph import connected_components

from circuitsyn.devices.thermal_reram import ThermalReRAM
from circuitsyn.learning import learn
from circuitsyn.learning.maze.agents import Agents, Rules
from circuitsyn.learning.maze.grid import CHEESE, FREE, TRAP, Mazes
from circuitsyn.learning.maze.maps import best_gamma
from circuitsyn.learning.maze.reads import RowReader
from circuitsyn.learning.maze.trials import device_spread
from circuitsyn.synapses.thermal import ThermalSynapses

UP, DOWN, LEFT, RIGHT = range(4)
SQUARES = [FREE, FREE, CHEESE, FREE, FREE, FREE, FREE, FREE, TRAP]
ALONE = ThermalReRAM(crosstalk_side=0.0, crosstalk_diagonal=0.0)


def agents(preferences, count, gamma=0.5, leak=0.0):
    """Agents in the 3×3 maze above, with these weights for the actions on every square."""
    weights = np.tile(np.array(preferences, dtype=float), (count, 9, 1))
    synapses = ThermalSynapses(weights, ALONE, decay=gamma, alpha=0.0, refresh=False)
    mazes, rules = Mazes(3, np.tile(SQUARES, (count, 1))), Rules(6, 0.1, leak, 0.5)
    return Agents(mazes, synapses, RowReader(synapses, gamma, 0.0), rules, np.random.default_rng(0))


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
    assert walk.reward * 3 == pytest.approx([3 - 0.1, -3 - 0.2, -0.6])
    assert walk.taken.sum(axis=0).tolist() == [2, 2, 6]


@pytest.mark.parametrize("weights", [[0.2, 0, 0.19, 0], [-0.19, -0.9, -0.2, -0.9]])
def test_homeostasis_makes_near_equals_take_turns(weights):
    walk = agents(weights, 1, leak=1.0).walk(np.array([0]), np.ones(1, bool))
    assert walk.actions[:2, 0].tolist() == [UP, LEFT]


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


def test_reading_one_row_equals_stepping_the_whole_array():
    rng, gamma, alpha = np.random.default_rng(0), [0.0, 0.7, 1.0], [1e-2, 5e-3, -1e-3]
    device = ThermalReRAM(crosstalk_side=0.3, crosstalk_diagonal=0.1)
    synapses = ThermalSynapses(rng.uniform(-0.3, 0.3, (3, 4, 4)), device, decay=gamma, alpha=alpha)
    reader, cold = RowReader(synapses, gamma, alpha), synapses.weights
    for rows, actions in rng.integers(4, size=(12, 2, 3)):
        assert reader.read(rows) == pytest.approx(synapses.read(np.eye(4)[rows]), abs=1e-6)
        reader.heat(rows, actions)
        synapses.heat(np.eye(4)[rows], np.eye(4)[actions])
    assert (np.abs(synapses.weights - cold).max(axis=(1, 2)) > 0.01).all()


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
