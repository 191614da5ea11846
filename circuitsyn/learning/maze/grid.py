"""Square mazes with one cheese and some traps. Squares are numbered row by row from the top left."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from circuitsyn.errors import InputError

Indices = NDArray[np.intp]

MOVES = {"up": (-1, 0), "down": (1, 0), "left": (0, -1), "right": (0, 1)}
TRAP, FREE, CHEESE = -1, 0, 1
ATTEMPTS = 1000


@dataclass(frozen=True, eq=False)
class Mazes:
    """`squares` is (mazes, side²), and holds TRAP, FREE or CHEESE."""

    side: int
    squares: Indices

    @classmethod
    def random(cls, side: int, traps: int, count: int, rng: np.random.Generator) -> Self:
        """Mazes in which the cheese can be reached from every free square."""
        if traps > side**2 - 2:
            raise InputError(f"{traps} traps leave no room on a {side}×{side} grid. Lower traps.")
        pieces = np.repeat([CHEESE, TRAP, FREE], [1, traps, side**2 - 1 - traps])

        def one() -> Indices:
            for _ in range(ATTEMPTS):
                squares = rng.permutation(pieces)
                if ndimage.label(squares.reshape(side, side) != TRAP)[1] == 1:
                    return squares
            raise InputError(f"{traps} traps cut a {side}×{side} grid into parts. Lower traps.")

        return cls(side, np.array([one() for _ in range(count)]))

    @cached_property
    def moves(self) -> Indices:
        """(squares, actions): where each action leads. A move into the outer wall goes nowhere."""
        here = np.column_stack(np.divmod(np.arange(self.side**2), self.side))
        there = np.clip(here[:, None] + np.array(list(MOVES.values())), 0, self.side - 1)
        return there @ np.array([self.side, 1])

    def starts(self, episodes: int, rng: np.random.Generator) -> Indices:
        """(episodes, mazes): a random free square for each."""
        free = np.nonzero(self.squares == FREE)[1].reshape(len(self.squares), -1)
        chosen = rng.integers(free.shape[1], size=(episodes, len(free)))
        return free[np.arange(len(free)), chosen]
