"""Several threads on one solve.

The solver posts a job in chunks. Each member of the crew does its own stretch of them, which stays in its
core's cache, and then takes what the others have left. The chunks depend on the array's shape alone, so
the result does not depend on who took which. Helpers wait by yielding their core, since a job is over
sooner than a sleeping thread wakes.
"""

import ctypes
import sys
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from circuitsyn.devices.laws import Array
from circuitsyn.fast.compiling import small_part
from circuitsyn.fast.intrinsics import add_atomically, call, read_atomically, write_atomically

LINE = 8  # whole numbers in a cache line
# Places on the board. From LEFT on, each member has a line with the count of its chunks that are left.
MEMBERS, DISMISSED, DONE, LEFT = 0, 1, LINE, 2 * LINE
SPINS = 300  # before the core is yielded

Whole = tuple[int, int, int, int, int]
Real = tuple[float, float, float]


class Crew(NamedTuple):
    work: int  # the address of the procedure that does chunks
    yield_core: int
    board: NDArray[np.int64]
    whole: NDArray[np.int64]  # the job, then its arguments
    real: Array
    sums: Array  # two for each chunk


@cache
def _yield_core() -> int:
    if sys.platform == "win32":
        function = ctypes.windll.kernel32.SwitchToThread
    else:
        function = ctypes.CDLL(None).sched_yield
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def new_crew(chunks: int) -> Crew:
    board = np.zeros(LEFT + LINE * chunks, np.int64)
    board[MEMBERS] = 1
    return Crew(0, _yield_core(), board, np.zeros(5, np.int64), np.zeros(3), np.zeros((chunks, 2)))


@small_part
def _stretch_end(crew: Crew, member: int) -> int:
    return (member + 1) * len(crew.sums) // crew.board[MEMBERS]


@small_part
def post(crew: Crew, whole: Whole, real: Real) -> None:
    for k in range(len(whole)):
        crew.whole[k] = whole[k]
    for k in range(len(real)):
        crew.real[k] = real[k]
    write_atomically(crew.board, DONE, 0)
    for member in range(crew.board[MEMBERS]):
        count = _stretch_end(crew, member) - _stretch_end(crew, member - 1)
        write_atomically(crew.board, LEFT + LINE * member, count)


@small_part
def take(crew: Crew, member: int) -> int:
    """The number of a chunk, which is then the taker's to do and to report; -1 if none is left."""
    for k in range(crew.board[MEMBERS]):
        owner = (member + k) % crew.board[MEMBERS]
        if read_atomically(crew.board, LEFT + LINE * owner) > 0:
            left = add_atomically(crew.board, LEFT + LINE * owner, -1)
            if left > 0:
                return _stretch_end(crew, owner) - left
    return -1


@small_part
def report(crew: Crew) -> None:
    add_atomically(crew.board, DONE, 1)


@small_part
def _pause(crew: Crew, spins: int) -> int:
    if spins > SPINS:
        call(crew.yield_core)
    return spins + 1


@small_part
def await_reports(crew: Crew) -> None:
    spins = 0
    while read_atomically(crew.board, DONE) < len(crew.sums):
        spins = _pause(crew, spins)


@small_part
def await_job(crew: Crew, member: int) -> bool:
    """False when the crew is dismissed."""
    spins = 0
    while read_atomically(crew.board, LEFT + LINE * member) <= 0:
        if read_atomically(crew.board, DISMISSED):
            return False
        spins = _pause(crew, spins)
    return True
