"""The pictures of `learn maze`."""

from typing import Any

import numpy as np
from matplotlib.colors import ListedColormap, LogNorm, Normalize
from matplotlib.figure import Figure

from circuitsyn.devices.laws import Array
from circuitsyn.learning.maze.agents import STREAK
from circuitsyn.learning.maze.grid import FREE, MOVES
from circuitsyn.learning.maze.maps import HeatMap
from circuitsyn.learning.maze.trials import Trial
from circuitsyn.plotting.figures import panels

ACROSS = {"variability": "variability", "alpha": "α (1/K)"}


def training_figure(learner: Trial, frozen: Trial, limit: int) -> Figure:
    figure, (curves, maze) = panels(1, 2, (4.8, 4.0))
    episodes = np.arange(1, limit + 1)
    for label, done in (("thermal synapses", learner), ("no learning", frozen)):
        there = (done.reached[0] & (done.episodes[0] <= episodes[:, None])).mean(axis=1)
        curves.step(episodes, there, where="post", label=label)
    curves.set(xlabel="episodes", ylabel=f"share of runs with {STREAK} rewards in a row", xscale="log")
    curves.set_ylim(-0.02, 1.02)
    curves.legend(loc="upper left")

    side, squares = learner.agents.mazes.side, learner.agents.mazes.squares[0]
    colours = ListedColormap(["#c0392b", "#f4f4f4", "#f1c40f"])
    maze.pcolormesh(squares.reshape(side, side), cmap=colours, vmin=-1, vmax=1, edgecolors="white")
    free = np.flatnonzero(squares == FREE)
    rows, columns = np.divmod(free, side)
    down, right = np.array(list(MOVES.values()))[learner.agents.synapses.weights[0, free].argmax(axis=1)].T
    maze.quiver(
        columns + 0.5, rows + 0.5, right, down, pivot="middle", angles="xy", scale_units="xy", scale=2
    )
    maze.set(aspect="equal", xticks=[], yticks=[], ylim=(side, 0), title="first run: strongest weights")
    maze.set_xlabel("yellow: cheese, red: traps")
    return figure


def map_figure(found: HeatMap, frozen: Trial, limit: int) -> Figure:
    figure, (left, right) = panels(
        1, 2, (max(4.6, 0.6 * len(found.values)), max(4.2, 0.3 * len(found.gammas)))
    )
    _draw(left, found, found.episodes, frozen.episodes, LogNorm(STREAK, limit + 1), "viridis_r", ".0f")
    _draw(right, found, found.reached, frozen.reached, Normalize(0, 1), "viridis", ".2f")
    left.set_title(f"mean episodes to {STREAK} rewards in a row")
    right.set_title(f"share that got there in {limit}")
    side = frozen.agents.mazes.side
    figure.suptitle(f"{side}×{side} maze, {found.episodes.shape[-1]} runs each")
    return figure


def _draw(
    axes: Any, found: HeatMap, runs: Any, frozen: Any, norm: Normalize, colours: str, form: str
) -> None:
    """The agent that does not learn is a bar under the map."""
    means: Array = np.vstack([np.full(len(found.values), frozen.mean()), runs.mean(axis=-1)])
    image = axes.imshow(means, origin="lower", aspect="auto", cmap=colours, norm=norm)
    labels = [((len(found.values) - 1) / 2, 0, means[0, 0])]
    labels += [(column, row + 1, mean) for (row, column), mean in np.ndenumerate(means[1:])]
    for x, y, mean in labels:
        ink = "black" if image.to_rgba(mean)[1] > 0.55 else "white"
        axes.text(x, y, format(mean, form), ha="center", va="center", color=ink)
    axes.axhline(0.5, color="white", linewidth=4)
    axes.set_xticks(range(len(found.values)), [f"{value:g}" for value in found.values])
    axes.set_yticks(range(len(means)), ["no learning", *(f"γ = {gamma:g}" for gamma in found.gammas)])
    axes.set_xlabel(ACROSS[found.across])
