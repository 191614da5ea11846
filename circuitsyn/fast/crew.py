"""Several threads on one solve.

The solver posts a job in chunks, and it and its helpers each take the next chunk that is left. The chunks
depend on the array's shape alone, so the result does not depend on who took which. Helpers wait by
yielding their core, since a job is over sooner than a sleeping thread wakes.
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

LEFT, DONE, DISMISSED = 0, 8, 16  # places on the board, a cache line apart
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
    function = (
        ctypes.windll.kernel32.SwitchToThread if sys.platform == "win32" else ctypes.CDLL(None).sched_yield
    )
    return ctypes.cast(function, ctypes.c_void_p).value or 0


def new_crew(chunks: int) -> Crew:
    return Crew(
        0, _yield_core(), np.zeros(24, np.int64), np.zeros(5, np.int64), np.zeros(3), np.zeros((chunks, 2))
    )


@small_part
def post(crew: Crew, chunks: int, whole: Whole, real: Real) -> None:
    for k in range(len(whole)):
        crew.whole[k] = whole[k]
    for k in range(len(real)):
        crew.real[k] = real[k]
    write_atomically(crew.board, DONE, 0)
    write_atomically(crew.board, LEFT, chunks)


@small_part
def take(crew: Crew) -> int:
    """The number of a chunk, which is then the taker's to do and to report; under 0 if none is left."""
    return add_atomically(crew.board, LEFT, -1) - 1


@small_part
def report(crew: Crew) -> None:
    add_atomically(crew.board, DONE, 1)


@small_part
def _pause(crew: Crew, spins: int) -> int:
    if spins > SPINS:
        call(crew.yield_core)
    return spins + 1


@small_part
def await_reports(crew: Crew, chunks: int) -> None:
    spins = 0
    while read_atomically(crew.board, DONE) < chunks:
        spins = _pause(crew, spins)


@small_part
def await_job(crew: Crew) -> bool:
    """False when the crew is dismissed."""
    spins = 0
    while read_atomically(crew.board, LEFT) <= 0:
        if read_atomically(crew.board, DISMISSED):
            return False
        spins = _pause(crew, spins)
    return True
