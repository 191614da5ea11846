"""The steps of an episode, compiled: a read meets one row, so the rest of an array need not be worked out."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import cached_on_disk
from circuitsyn.learning.maze.grid import CHEESE, FREE, Indices

TIE = 1e-9  # noise far under one conductance state, which settles equal potentials by chance


class Cells(NamedTuple):
    """`weights` is (agents, squares, 2·actions): each cold cell's part of its pair's weight.

    `gain` is the share by which one step's heat raises a conductance. `felt` (3, 2·actions, actions)
    is the share of an action's heat that a cell feels from the row before, its own and the next.
    """

    weights: Array
    gamma: Array
    gain: Array
    felt: Array


class Walk(NamedTuple):
    """For each agent: its steps, its last square and whether it ended there, and its summed reward.

    For each square it has its `visits`, and for each action there the heat `held`, in steps.
    """

    steps: Indices
    last: Indices
    ended: NDArray[np.bool_]
    reward: Array
    visits: Array
    held: Array


@cached_on_disk()
def walk_all(
    cells: Cells,
    squares: Indices,
    moves: Indices,
    rules: tuple[int, float, float, float],
    walking: np.ndarray,
    rng: np.random.Generator,
    walk: Walk,
) -> None:
    """Fill in `walk`, which holds the starts as `last`. `rules` are the most steps, the prize, a step's cost
    and the leak.
    """
    most, prize, cost, leak = rules
    count, actions = moves.shape
    for agent in np.flatnonzero(walking):
        held, gamma, square = walk.held[agent], cells.gamma[agent], walk.last[agent]
        potential, drawn, cooled_at = np.zeros(actions), np.zeros(actions), np.zeros(count, np.int64)
        for step in range(most):
            first, end = max(square - 1, 0), min(square + 2, count)
            for row in range(first, end):
                kept, cooled_at[row] = gamma ** (step - cooled_at[row]), step
                for action in range(actions):
                    held[row, action] *= kept
            for action in range(actions):
                potential[action] *= leak
                for cell in (2 * action, 2 * action + 1):
                    heat = 0.0
                    for row in range(first, end):
                        for other in range(actions):
                            heat += cells.felt[row - square + 1, cell, other] * held[row, other]
                    potential[action] += cells.weights[agent, square, cell] * (1 + cells.gain[agent] * heat)
                drawn[action] = potential[action] + TIE * rng.random()
            winner = drawn.argmax()
            # Homeostasis. Plain halving would favour a winner whose potential is negative.
            potential[winner] -= abs(potential[winner]) / 2
            for action in range(actions):  # eqs. 4 and 5
                held[square, action] = gamma * held[square, action] + (action == winner)
            cooled_at[square], walk.steps[agent], walk.last[agent] = step + 1, step + 1, square
            walk.visits[agent, square] += 1
            square = moves[square, winner]
            found = squares[agent, square]
            walk.reward[agent] += found * prize - (found != CHEESE) * cost
            if found != FREE:
                walk.ended[agent] = True
                break
        for row in range(count):
            held[row] *= gamma ** (walk.steps[agent] - cooled_at[row])
